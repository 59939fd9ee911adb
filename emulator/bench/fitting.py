"""How a device is fitted to the bench: the settings that are not the chip's own parameters."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from backlit.devices import Chip, I2cChip
from backlit.devices.kit.values import choose, integer, shown
from backlit.emulator.bench.arguments import bus_number
from backlit.emulator.bench.ops import MAX_LINE, SUPPLY_PIN


@dataclass
class Fitting:
    wiring: dict[str, int | str]
    pull_up: list[str]
    pull_down: list[str]
    waive: list[str]
    bus: int | None
    serial_number: int = 0


def wirable_pins(model: type[Chip]) -> list[str]:
    return list(dict.fromkeys([*(spec.name for spec in model.pin_specs), SUPPLY_PIN]))


def check_wiring(model: type[Chip], given: object) -> dict[str, int | str | None]:
    if not isinstance(given, Mapping):
        raise ValueError(f"wiring must map pins to host lines, not {shown(given)}")
    wiring: dict[str, int | str | None] = {}
    for key, line in given.items():
        pin = choose(f"{model.chip} pin", key, wirable_pins(model))
        if pin in wiring:
            raise ValueError(f"{pin} is wired twice")
        if line is None:
            wiring[pin] = None
        elif isinstance(line, str) and not line.strip().isdigit():
            wiring[pin] = choose(f"level for {pin}", line, ("high", "low"))
        else:
            wiring[pin] = integer(f"the host line of {pin}", line, 0, MAX_LINE)
    return wiring


def check_bus(model: type[Chip], given: object) -> int | None:
    if issubclass(model, I2cChip):
        return 1 if given is None else bus_number(given)
    if given is not None:
        raise ValueError(f"{model.chip} has no I²C interface, so it takes no bus")
    return None


def _names(what: str, given: object, valid: list[str]) -> list[str]:
    if isinstance(given, str):
        given = [given]
    if not isinstance(given, list | tuple | set | frozenset):
        raise ValueError(f"expected a list of {what} names, not {shown(given)}")
    return [choose(what, each, valid) for each in given]


def split_settings(model: type[Chip], settings: object) -> tuple[dict[str, Any], Fitting]:
    """The chip's parameters, which are not checked yet, and its fitting."""
    if not isinstance(settings, Mapping):
        raise ValueError(f"a device's settings must be a table, not {shown(settings)}")
    own = model.all_parameters()
    keys = [*own, "wiring", "pull_up", "pull_down", "waive", "bus"]
    names = [choose(f"{model.chip} parameter", key, keys) for key in settings]
    for name in ("bus", "pull_down"):  # for the older keys, the last one wins
        if names.count(name) > 1:
            raise ValueError(f"{name} is given twice")
    params = dict(zip(names, settings.values(), strict=True))
    pin, pins = f"{model.chip} pin", wirable_pins(model)
    wiring = check_wiring(model, params.pop("wiring", None) or {})
    fitting = Fitting(
        {name: line for name, line in wiring.items() if line is not None},
        _names(pin, params.pop("pull_up", None) or (), pins),
        _names(pin, params.pop("pull_down", None) or (), pins),
        _names(f"{model.chip} rule", params.pop("waive", ()), list(model.all_rules())),
        check_bus(model, None if "bus" in own else params.pop("bus", None)),
    )
    for both in set(fitting.pull_up) & set(fitting.pull_down):
        raise ValueError(f"{both} is in both pull_up and pull_down; give it one resistor")
    return params, fitting
