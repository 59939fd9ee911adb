"""The bench, and the daemon and hosts that lead to it."""

from backlit.emulator.lazy import lazy_names

TYPE_CHECKING = False  # as `typing` is slow to import
if TYPE_CHECKING:
    from backlit.devices import Event, State, Violation
    from backlit.emulator.bench.handles import BenchInterface, Device, I2c, Injection, Wire
    from backlit.emulator.bench.local import Bench
    from backlit.emulator.bench.ops import I2cError

__all__ = [
    "Bench", "BenchInterface", "Device", "Event", "I2c", "I2cError", "Injection", "State",
    "Violation", "Wire",
]  # fmt: skip

__getattr__ = lazy_names(
    __name__,
    dict.fromkeys(__all__, ".bench.handles") | {"Bench": ".bench.local", "I2cError": ".bench.ops"},
)
