"""The chips that are installed, and what each declares."""

import math
from dataclasses import asdict
from functools import cache
from typing import TYPE_CHECKING, Any

from backlit.devices.kit import common
from backlit.devices.kit.chip import Chip
from backlit.devices.kit.declare import Fault, Parameter
from backlit.devices.kit.i2c import I2cChip
from backlit.devices.kit.records import plain
from backlit.devices.kit.values import choose
from backlit.protocols.singlewire import LIMITS

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint


@cache
def _entry_points() -> dict[str, "EntryPoint"]:
    from importlib.metadata import entry_points

    return {point.name: point for point in entry_points(group="backlit.chips")}


def chip_names() -> list[str]:
    """The chips registered under the `backlit.chips` entry point."""
    return sorted(_entry_points())


def chip_class(name: str) -> type[Chip]:
    point = _entry_points()[choose("chip", name, chip_names())]
    try:
        found = point.load()
    except Exception as error:
        raise ValueError(f"chip {point.name!r} does not load from {point.value}: {error}") from None
    if not (isinstance(found, type) and issubclass(found, Chip)):
        raise ValueError(f"chip {point.name!r} is {point.value}, which is not a Chip")
    return found


def _parameter(parameter: Parameter) -> dict[str, Any]:
    return asdict(parameter) | {"high": None if parameter.high == math.inf else parameter.high}


def describe_fault(fault: Fault) -> dict[str, Any]:
    arguments = [
        _parameter(each) | {"required": each.name in fault.required} for each in fault.arguments
    ]
    return dict(plain({"name": fault.name, "doc": fault.doc, "arguments": arguments}))


def describe(chip: str | type[Chip]) -> dict[str, Any]:
    """All that a chip declares, in JSON's types."""
    model = chip_class(chip) if isinstance(chip, str) else chip
    on_bus = model if issubclass(model, I2cChip) else None
    description = {
        "chip": model.chip,
        "title": model.title,
        "channels": model.channels,
        "address": on_bus.address if on_bus else None,
        "pins": [asdict(spec) for spec in model.pin_specs],
        "enable_pin": model.enable_pin,
        "single_wire_pin": model.single_wire_pin,
        "single_wire_timing": [each._asdict() for each in LIMITS if model.single_wire_pin],
        "start_modes": model.mode_names(),
        "parameters": [_parameter(each) for each in model.all_parameters().values()],
        "registers": [asdict(each) for each in on_bus.register_map] if on_bus else [],
        "i2c_timing": [each._asdict() for each in on_bus.i2c_timing] if on_bus else [],
        "state": {**common.STATE_FIELDS, **model.state_fields},
        "rules": [asdict(rule) for rule in model.all_rules().values()],
        "faults": [describe_fault(fault) for fault in model.all_faults().values()],
        "assumptions": [asdict(each) for each in (*model.assumptions, *common.ASSUMPTIONS)],
        "not_modelled": (*model.not_modelled, *common.NOT_MODELLED),
    }
    return dict(plain(description))
