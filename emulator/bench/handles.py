"""The interface that users hold. It is the same in process and on a daemon: only `Ops` differs."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Self

from backlit.devices import Event, State, Violation
from backlit.devices.kit.values import choose, integer
from backlit.emulator.bench import arguments
from backlit.emulator.bench.ops import MAX_LINE, Ops, WireId


class Injection:
    """A fault that is in place. As a context manager, it is cleared at the end of the block."""

    def __init__(self, ops: Ops, device: str, fault: str, given: Mapping[str, Any]) -> None:
        ops.inject(device, fault, given)
        self._ops, self._fault = ops, (device, fault, given)

    def clear(self) -> None:
        self._ops.clear(*self._fault)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.clear()


class _Faultable:
    def __init__(self, ops: Ops, name: str) -> None:
        self._ops = ops
        self.name = name

    def inject(self, fault: str, /, **arguments: Any) -> Injection:
        return Injection(self._ops, self.name, fault, arguments)

    def clear(self, fault: str | None = None, /, **arguments: Any) -> None:
        """Clear a fault, or all of them. Arguments narrow it down, as in `string=2`."""
        self._ops.clear(self.name, fault, arguments)


class Wire:
    """A chip's pin or a host line, from the host's side."""

    def __init__(self, ops: Ops, wire: WireId) -> None:
        self._ops, self._wire = ops, wire

    def drive(self, level: int) -> None:
        self._ops.drive(self._wire, level)

    def release(self, *, pull_up: bool = False) -> None:
        """Stop driving. `pull_up` turns on the host's own resistor."""
        self._ops.release(self._wire, pull_up)

    def read(self) -> int:
        return self._ops.read(self._wire)

    def pwm(self, hz: float, duty: float) -> None:
        """Start with the high phase, and run until replaced."""
        self._ops.pwm(self._wire, *arguments.waveform_ns(hz, duty))

    def play(self, pulses: Iterable[tuple[int | None, float]]) -> None:
        """Play `(level, µs)` pairs; None releases. Time advances, and the last level stays."""
        self._ops.play(self._wire, arguments.pulses_ns(pulses))


class I2c(_Faultable):
    """The bus, from the controller's side. A failed transfer raises `I2cError`."""

    @property
    def speed_hz(self) -> int:
        return self._ops.i2c_speed_hz()

    @speed_hz.setter
    def speed_hz(self, speed_hz: int) -> None:
        self._ops.set_i2c_speed_hz(speed_hz)

    def write(self, address: int, data: bytes | Iterable[int]) -> None:
        self._ops.transfer(((address, arguments.as_bytes(data)),))

    def read(self, address: int, count: int) -> bytes:
        return self._ops.transfer(((address, arguments.as_count(count)),))[0]

    def write_read(self, address: int, data: bytes | Iterable[int], count: int) -> bytes:
        """A write, a repeated START, and a read."""
        if type(data) is not bytes or type(count) is not int:
            data, count = arguments.as_bytes(data), arguments.as_count(count)
        return self._ops.write_read(address, data, count)

    def transfer(self, messages: Iterable[tuple[int, bytes | int]]) -> list[bytes]:
        """`(address, bytes to write or count to read)` pairs. Returns what each read got."""
        return self._ops.transfer(arguments.as_messages(messages))


class Device(_Faultable):
    """One chip on a bench."""

    @property
    def state(self) -> State:
        return self._ops.state(self.name)

    @property
    def info(self) -> dict[str, Any]:
        """Its `chip`, `params`, `wiring`, `pull_up`, `pins`, `injected` faults and `registers`."""
        return self._ops.device_info(self.name)

    def pin(self, name: str) -> Wire:
        info = self.info
        return Wire(self._ops, (self.name, choose(f"{info['chip']} pin", name, info["pins"])))

    def set(self, /, **params: Any) -> None:
        self._ops.set(self.name, params)

    def __repr__(self) -> str:
        return f"<Device {self.name!r}>"


class BenchInterface:
    """What `Bench` and `connect` have in common."""

    def __init__(self, ops: Ops) -> None:
        self._ops = ops
        self.i2c = I2c(ops, "i2c")

    @property
    def name(self) -> str:
        return str(self._ops.info()["name"])

    @property
    def clock(self) -> str:
        """`virtual` or `wall`."""
        return str(self._ops.info()["clock"])

    @property
    def now_ns(self) -> int:
        return self._ops.now_ns()

    def advance(self, *, s: float = 0, ms: float = 0, us: float = 0, ns: float = 0) -> None:
        self._ops.advance(arguments.duration_ns(s, ms, us, ns))

    def settle(self) -> None:
        """Let delays, ramps and filters finish. Steady PWM goes on, even if given edge by edge."""
        self._ops.settle()

    def add(self, chip: str, name: str | None = None, **settings: Any) -> Device:
        """Add a chip. `settings` are its parameters, and `wiring`, `pull_up` and `waive`."""
        return Device(self._ops, self._ops.add(chip, name, settings))

    def remove(self, name: str) -> None:
        self._ops.remove(name)

    def __getitem__(self, name: str) -> Device:
        return Device(self._ops, self._ops.device_info(name)["name"])

    def __iter__(self) -> Iterator[str]:
        return iter(list(self._ops.info()["devices"]))

    @property
    def devices(self) -> dict[str, Device]:
        return {name: Device(self._ops, name) for name in self}

    def line(self, number: int) -> Wire:
        """Host line `number`, with every pin that is wired to it."""
        return Wire(self._ops, integer("a host line", number, 0, MAX_LINE))

    def schedule(self, **entry: Any) -> None:
        """Add a fault for later, with the keys of a bench file's `[[faults]]`."""
        self._ops.schedule(entry)

    def waive(self, rule: str, device: str | None = None) -> None:
        """Leave a rule out of `violations`, for one device or all, past breaches included."""
        self._ops.waive(rule, device)

    @property
    def violations(self) -> list[Violation]:
        return self._ops.violations()

    @property
    def violations_dropped(self) -> int:
        """How many repeats the full log had no room for."""
        return int(self._ops.info()["violations_dropped"])

    def events(self, last: int = 100) -> list[Event]:
        """The latest events, oldest first."""
        return self._ops.events(-integer("last", last, 1))[0]

    def snapshot(self) -> object:
        return self._ops.snapshot()

    def restore(self, mark: object) -> None:
        self._ops.restore(mark)

    def close(self) -> None:
        """Let go of the connection, if there is one."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def ops_of(bench: BenchInterface) -> Ops:
    """The operations behind a bench, for Backlit's own adapters."""
    return bench._ops
