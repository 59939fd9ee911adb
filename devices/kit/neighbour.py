"""Another device on the I²C bus, which gives no light."""

from collections.abc import Sequence
from functools import cache
from typing import ClassVar

from backlit.devices.kit.circuit import Load, Output
from backlit.devices.kit.declare import Fault, Parameter, Rule, Severity, StartMode
from backlit.devices.kit.i2c import I2cChip
from backlit.devices.kit.pin import Pin
from backlit.devices.kit.ratings import Rating
from backlit.devices.kit.records import State
from backlit.devices.kit.registers import Register


class _NoConverter:
    def idle(self, load: Load) -> Output:
        return Output((), 0.0)

    def solve(self, asked_ma: Sequence[float], load: Load) -> Output:
        return self.idle(load)


class I2cNeighbour(I2cChip):
    """A device with registers and no LEDs, such as a sensor. It answers while its supply is on.

    Declare `address` and `register_map`, and give it behaviour in `on_write` and `on_read`.
    """

    channels = 0
    max_i2c_hz = 3_400_000
    register_map: ClassVar[tuple[Register, ...]] = ()
    start_modes: ClassVar[tuple[StartMode, ...]] = ()

    @classmethod
    @cache
    def all_parameters(cls) -> dict[str, Parameter]:
        return {parameter.name: parameter for parameter in cls.parameters}

    @classmethod
    @cache
    def all_rules(cls) -> dict[str, Rule]:
        of_light = {
            "supply-range",
            "absolute-maximum",
            "recommended-range",
            "blink",
            "flash",
            "flicker",
        }
        return {name: rule for name, rule in super().all_rules().items() if name not in of_light}

    @classmethod
    @cache
    def all_faults(cls) -> dict[str, Fault]:
        return {
            name: each for name, each in super().all_faults().items() if name.startswith("pin-")
        }

    @classmethod
    def all_ratings(cls) -> tuple[Rating, ...]:
        return ()

    def demand(self) -> None:
        return None

    def converter(self) -> _NoConverter:
        return _NoConverter()

    def why_dark(self) -> None:
        return None

    def state(self) -> State:
        return State(
            status="on" if self.powered else "off", current_ma=(), faults=(), vout_v=0.0,
            input_ma=0.0, **self.details(Output((), 0.0)),
        )  # fmt: skip

    def update(self, duty_of: Pin | None = None) -> None:
        self._publish_modes(Output((), 0.0), "on" if self.powered else "off")

    def _apply_params(self, severity: Severity) -> None:
        self._follow_supply()

    def _disturb(self) -> None:
        self.update()

    def _follow_supply(self) -> None:
        if self.powered != self.supply_on:
            self.powered = self.supply_on
            self.on_power()
