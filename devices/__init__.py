"""Chip models, and the kit that they are built from. Nothing here does I/O."""

from backlit.devices.catalogue import chip_class, chip_names, describe, device_types, register_chip
from backlit.devices.kit.chip import Chip
from backlit.devices.kit.circuit import Boost, ChargePump, Converter, Output, PumpMode
from backlit.devices.kit.clock import MS, US, S, Timer
from backlit.devices.kit.common import FLASH, boost_parameters
from backlit.devices.kit.curves import ZERO, Curve, Filter, Level, Stairs
from backlit.devices.kit.declare import Assumption, Figure, Parameter, PinSpec, Rule, StartMode
from backlit.devices.kit.i2c import I2cChip, I2cTiming
from backlit.devices.kit.judge import Finding, Judge
from backlit.devices.kit.neighbour import I2cNeighbour
from backlit.devices.kit.pin import Pin
from backlit.devices.kit.protection import OpenAction, ShortGuard, Supply, Thermal
from backlit.devices.kit.ratings import Rating
from backlit.devices.kit.records import Event, State, Violation
from backlit.devices.kit.registers import Field, Register

__all__ = [
    "FLASH",
    "MS",
    "US",
    "ZERO",
    "Assumption",
    "Boost",
    "ChargePump",
    "Chip",
    "Converter",
    "Curve",
    "Event",
    "Field",
    "Figure",
    "Filter",
    "Finding",
    "I2cChip",
    "I2cNeighbour",
    "I2cTiming",
    "Judge",
    "Level",
    "OpenAction",
    "Output",
    "Parameter",
    "Pin",
    "PinSpec",
    "PumpMode",
    "Rating",
    "Register",
    "Rule",
    "S",
    "ShortGuard",
    "Stairs",
    "StartMode",
    "State",
    "Supply",
    "Thermal",
    "Timer",
    "Violation",
    "boost_parameters",
    "chip_class",
    "chip_names",
    "describe",
    "device_types",
    "register_chip",
]
