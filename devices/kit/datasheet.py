"""What an LED driver declares on its class: its datasheet, as tables."""

from collections.abc import Mapping
from functools import cache
from typing import Any, ClassVar

from backlit.devices.kit import common
from backlit.devices.kit.declare import Fault, Parameter, Rule, StartMode
from backlit.devices.kit.faults import declare_faults
from backlit.devices.kit.part import Part
from backlit.devices.kit.protection import ShortGuard, Supply, Thermal
from backlit.devices.kit.ratings import Rating


class Datasheet(Part):
    """The declarations of `Chip`, and what follows from them with no chip on a bench."""

    channels: ClassVar[int] = 1
    supply: ClassVar[Supply]
    thermal: ClassVar[Thermal]
    ratings: ClassVar[tuple[Rating, ...]] = ()  # beside those in `supply` and `thermal`
    short_guard: ClassVar[ShortGuard | None] = None
    audible_below_hz: ClassVar[float] = 0  # the datasheet advises against pulses under this
    unfitted_is_open: ClassVar[bool] = False  # a channel past `strings` counts as an open string
    state_fields: ClassVar[Mapping[str, str]] = {}  # what `details` adds, and what each means
    enable_pin: ClassVar[str | None] = None  # high while it runs; the first pin, unless declared
    single_wire_pin: ClassVar[str | None] = None  # takes the frames of `protocols.singlewire`
    start_modes: ClassVar[tuple[StartMode, ...]] = (StartMode("pwm"),)

    def __init_subclass__(cls) -> None:
        pins = [spec.name for spec in cls.pin_specs]
        if "pin_specs" in vars(cls) and "enable_pin" not in vars(cls):
            cls.enable_pin = pins[0] if pins else None
        for pin in {cls.enable_pin, cls.single_wire_pin} - {None, *pins}:
            raise ValueError(f"{cls.__name__} names the pin {pin!r}, which is not in pin_specs")

    @classmethod
    @cache
    def all_parameters(cls) -> dict[str, Parameter]:
        shared = {each.name: each for each in common.parameters(cls.channels, cls.supply)}
        return shared | super().all_parameters()

    @classmethod
    @cache
    def all_rules(cls) -> dict[str, Rule]:
        audible = [common.AUDIBLE_PWM] if cls.audible_below_hz else []
        return {rule.name: rule for rule in (*common.RULES, *audible)} | super().all_rules()

    @classmethod
    @cache
    def all_faults(cls) -> dict[str, Fault]:
        return declare_faults(cls.channels, tuple(spec.name for spec in cls.pin_specs))

    @classmethod
    def all_ratings(cls) -> tuple[Rating, ...]:
        supply, thermal = cls.supply, cls.thermal
        return (
            Rating("V_IN", "vin_v", "V", (-0.3, supply.absolute_max_v), supply.range_v),
            Rating("T_J", "junction_c", "°C", thermal.absolute_range_c, thermal.recommended_c),
            *cls.ratings,
        )

    @classmethod
    def mode_names(cls) -> list[str]:
        """The modes that a capture may begin in."""
        return ["off", "on", *(each.name for each in cls.start_modes)]

    @classmethod
    def start_writes(
        cls, mode: str, registers: Mapping[int, int] | None = None
    ) -> list[tuple[int, int]]:
        """The `(register, byte)` pairs that select `mode`. `registers` holds the present bytes."""
        return []

    @classmethod
    def start_pulses(cls, mode: str, state: Mapping[str, Any]) -> list[tuple[int, float]]:
        """What a host then plays on the enable pin. `state` holds state fields to restore."""
        return [pulse for each in cls.start_modes if each.name == mode for pulse in each.pulses]
