"""The chips that are installed, and what each declares."""

import math
from dataclasses import asdict
from functools import cache
from typing import TYPE_CHECKING, Any, TypeVar

from backlit.devices.i2c_memory import I2cMemory
from backlit.devices.kit import common
from backlit.devices.kit.chip import Chip
from backlit.devices.kit.declare import Fault, Parameter
from backlit.devices.kit.i2c import I2cChip
from backlit.devices.kit.ratings import Rating
from backlit.devices.kit.records import plain
from backlit.devices.kit.values import choose
from backlit.protocols.singlewire import LIMITS

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

ChipT = TypeVar("ChipT", bound=type[Chip])
_REGISTERED: dict[str, type[Chip]] = {I2cMemory.chip: I2cMemory}


@cache
def _entry_points() -> dict[str, "EntryPoint"]:
    from importlib.metadata import entry_points

    return {point.name: point for point in entry_points(group="backlit.chips")}


def chip_names() -> list[str]:
    """The chips registered under the `backlit.chips` entry point."""
    return sorted(_entry_points())


def device_types() -> list[str]:
    """All that a bench can hold: the installed chips, `i2c-memory`, and the registered classes."""
    return list(dict.fromkeys([*chip_names(), *_REGISTERED]))


def register_chip(model: ChipT) -> ChipT:
    """A class decorator that makes a chip known in this process, with no package to install."""
    if model.chip in (*chip_names(), I2cMemory.chip):
        raise ValueError(f"the name {model.chip!r} belongs to an installed chip; choose another")
    _REGISTERED[model.chip] = model
    return model


def chip_class(name: str) -> type[Chip]:
    """The class of the chip that has this name."""
    name = choose("chip", name, device_types())
    if name not in _entry_points():
        return _checked(_REGISTERED[name])
    point = _entry_points()[name]
    try:
        found = point.load()
    except Exception as error:
        raise ValueError(f"chip {point.name!r} does not load from {point.value}: {error}") from None
    if not (isinstance(found, type) and issubclass(found, Chip)):
        raise ValueError(f"chip {point.name!r} is {point.value}, which is not a Chip")
    return _checked(found)


@cache
def _checked(model: type[Chip]) -> type[Chip]:
    """Name what a chip's author left out, before it fails somewhere else."""
    needed = ["chip", "supply", "thermal"] if model.channels else ["chip"]
    if issubclass(model, I2cChip):
        own_address = "address" in (each.name for each in model.parameters)
        needed += ["register_map"] if own_address else ["register_map", "address"]
    missing = [name for name in needed if not hasattr(model, name)]
    if missing := missing + sorted(model.__abstractmethods__):
        name = getattr(model, "chip", model.__name__)
        raise ValueError(f"chip {name!r} does not declare {', '.join(missing)}")
    return model


def _parameter(parameter: Parameter) -> dict[str, Any]:
    return asdict(parameter) | {"high": None if parameter.high == math.inf else parameter.high}


def _rating(rating: Rating) -> dict[str, Any]:
    """JSON has no infinity, so a missing limit is None."""
    limits = {"absolute": rating.absolute, "recommended": rating.recommended}
    finite = {key: [v if math.isfinite(v) else None for v in pair] for key, pair in limits.items()}
    return rating._asdict() | finite


def describe_fault(fault: Fault) -> dict[str, Any]:
    arguments = [
        _parameter(each) | {"required": each.name in fault.required} for each in fault.arguments
    ]
    return dict(plain({"name": fault.name, "doc": fault.doc, "arguments": arguments}))


def describe(chip: str | type[Chip]) -> dict[str, Any]:
    """All that a chip declares, in JSON's types."""
    model = chip_class(chip) if isinstance(chip, str) else chip
    try:
        return _describe(model)
    except (AttributeError, KeyError, TypeError) as error:
        raise ValueError(f"chip {model.chip!r} has a wrong declaration: {error}") from None


def _describe(model: type[Chip]) -> dict[str, Any]:
    on_bus = model if issubclass(model, I2cChip) else None
    assumptions = common.ASSUMPTIONS if model.channels else ()
    not_modelled = common.NOT_MODELLED if model.channels else ()
    description = {
        "chip": model.chip,
        "title": model.title,
        "channels": model.channels,
        "address": getattr(model, "address", None),
        "pins": [asdict(spec) for spec in model.pin_specs],
        "enable_pin": model.enable_pin,
        "single_wire_pin": model.single_wire_pin,
        "single_wire_timing": [each._asdict() for each in LIMITS if model.single_wire_pin],
        "start_modes": model.mode_names(),
        "parameters": [_parameter(each) for each in model.all_parameters().values()],
        "registers": [asdict(each) for each in on_bus.register_map] if on_bus else [],
        "i2c_timing": [each._asdict() for each in on_bus.i2c_timing] if on_bus else [],
        "ratings": [_rating(each) for each in model.all_ratings()],
        "state": {**common.STATE_FIELDS, **model.state_fields},
        "rules": [asdict(rule) for rule in model.all_rules().values()],
        "faults": [describe_fault(fault) for fault in model.all_faults().values()],
        "assumptions": [asdict(each) for each in (*model.assumptions, *assumptions)],
        "not_modelled": (*model.not_modelled, *not_modelled),
    }
    return dict(plain(description))
