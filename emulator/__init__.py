"""The bench, and the daemon and hosts that lead to it."""

from backlit.devices import Event, State, Violation
from backlit.emulator.bench.bus import I2cError
from backlit.emulator.bench.handles import BenchInterface, Device, I2c, Injection, Wire
from backlit.emulator.bench.local import Bench

__all__ = [
    "Bench", "BenchInterface", "Device", "Event", "I2c", "I2cError", "Injection", "State",
    "Violation", "Wire",
]  # fmt: skip
