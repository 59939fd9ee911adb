"""The interface that users hold. It is the same in process and on a daemon: only `Ops` differs."""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import Any, Self

from backlit.devices import Event, State, Violation
from backlit.devices.kit.values import choose, integer
from backlit.emulator.bench.arguments import bus_number, line_number
from backlit.emulator.bench.methods import (
    BenchMethods,
    DeviceMethods,
    FaultTarget,
    I2cMethods,
    WireMethods,
)
from backlit.emulator.bench.ops import Hint, Ops, Table, bus_name


class Injection:
    """A fault that is in place. As a context manager, it is cleared at the end of the block."""

    def __init__(self, ops: Ops, device: str, fault: str, given: Table) -> None:
        ops.inject(device, fault, given)
        self._ops, self._fault = ops, (device, fault, given)

    def clear(self) -> None:
        """End the fault."""
        self._ops.clear(*self._fault)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.clear()


class _Injecting(FaultTarget):
    def inject(self, fault: str, /, **arguments: Any) -> Injection:
        """Start a fault. Its arguments are those of a bench file's `[[faults]]`."""
        return Injection(self._ops, self.name, fault, arguments)


class Wire(WireMethods):
    """A chip's pin or a host line, from the host's side."""


class I2c(I2cMethods, _Injecting):
    """A bus, from the controller's side. A failed transfer raises `I2cError`."""

    @property
    def speed_hz(self) -> int:
        """The frequency of SCL. A byte takes nine periods."""
        return self._ops.i2c_speed_hz(self._bus)

    @speed_hz.setter
    def speed_hz(self, speed_hz: int) -> None:
        self._ops.set_i2c_speed_hz(speed_hz, self._bus)


class Device(DeviceMethods, _Injecting):
    """One chip on a bench."""

    @property
    def state(self) -> State:
        """The chip's status, currents and other readings now."""
        return self._ops.state(self.name)

    @property
    def info(self) -> dict[str, Any]:
        """Its `chip`, `params`, `wiring`, `pull_up`, `pins`, `injected` faults and `registers`."""
        return self._ops.device_info(self.name)

    def pin(self, name: str) -> Wire:
        """One of its pins. Driving it drives the whole line that it is wired to."""
        info = self.info
        return Wire(self._ops, (self.name, choose(f"{info['chip']} pin", name, info["pins"])))


class BenchInterface(BenchMethods):
    """What `Bench` and `connect` have in common."""

    def __init__(self, ops: Ops) -> None:
        self._ops = ops
        self.i2c = I2c(ops, "i2c")

    @property
    def name(self) -> str:
        """The bench's name."""
        return str(self._ops.info()["name"])

    @property
    def clock(self) -> str:
        """`virtual` or `wall`."""
        return str(self._ops.info()["clock"])

    @property
    def now_ns(self) -> int:
        """The bench's time, in nanoseconds."""
        return self._ops.now_ns()

    def hold(self, silence_ms: int = 1000) -> AbstractContextManager[None]:
        """Inside this a wall clock moves only as operations move it, so bit-banging is exact.

        A daemon lets go by itself if no request comes for `silence_ms`.
        """
        return self._ops.hold(silence_ms)

    def add(self, chip: str, name: str | None = None, **settings: Any) -> Device:
        """Add a chip. `settings` are the keys of a bench file's device."""
        return Device(self._ops, self._ops.add(chip, name, settings))

    def __getitem__(self, name: str) -> Device:
        return Device(self._ops, self._ops.device_info(name)["name"])

    def __iter__(self) -> Iterator[str]:
        return iter(list(self._ops.info()["devices"]))

    @property
    def devices(self) -> dict[str, Device]:
        """Every device, by name."""
        return {name: Device(self._ops, name) for name in self}

    def bus(self, number: int) -> I2c:
        """I²C bus `number`. `i2c` is bus 1."""
        number = bus_number(number)
        self._ops.i2c_speed_hz(number)  # refuses a bus that the bench does not have
        return I2c(self._ops, bus_name(number), number)

    def line(self, number: int) -> Wire:
        """Host line `number`, with every pin that is wired to it."""
        return Wire(self._ops, line_number(number))

    @property
    def violations(self) -> list[Violation]:
        """The broken rules so far, in time order."""
        return self._ops.violations()

    @property
    def violations_dropped(self) -> int:
        """How many repeats the full log had no room for."""
        return int(self._ops.info()["violations_dropped"])

    @property
    def hints(self) -> list[Hint]:
        """Why a chip is dark or does not answer, and which faults never struck."""
        return self._ops.hints()

    def events(self, last: int = 100) -> list[Event]:
        """The latest events, oldest first."""
        return self._ops.events(-integer("last", last, 1))[0]

    def close(self) -> None:
        """Let go of the connection, if there is one."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def ops_of(bench: BenchInterface) -> Ops:
    """The operations behind a bench, for Backlit's own adapters."""
    return bench._ops
