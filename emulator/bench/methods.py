"""The methods that blocking, asyncio and batch handles share.

Each is written once, in its blocking form, and returns what one operation returns. So under
`Awaited` it gives that operation's coroutine, and under `Batched` nothing.
"""

from collections.abc import Callable, Coroutine, Iterable
from functools import wraps
from inspect import getmembers_static, isfunction
from typing import Any, Concatenate, ParamSpec, Protocol, TypeVar, cast, overload

from backlit.emulator.bench import arguments
from backlit.emulator.bench.ops import Ops, WireId

_P = ParamSpec("_P")
_R_co = TypeVar("_R_co", covariant=True)
_FIELDS = ("name", "i2c", "url", "results")
_HOMES = ("backlit.emulator.bench.", "backlit.clients.remote.")
_SHARED: set[Callable[..., Any]] = set()


class Awaited:
    """Makes a handle's shared methods into coroutine functions."""

    def __init_subclass__(cls) -> None:
        for name, method in getmembers_static(cls, isfunction):
            if method in _SHARED:
                setattr(cls, name, _awaited(method))


class Batched:
    """Marks a handle whose operations are only collected."""


def _awaited(method: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(method)
    async def call(*args: Any, **kwargs: Any) -> Any:
        return await method(*args, **kwargs)

    return call


class _Shared(Protocol[_P, _R_co]):
    """The type of a shared method, on each kind of handle."""

    @overload
    def __get__(self, on: Awaited, kind: Any) -> Callable[_P, Coroutine[Any, Any, _R_co]]: ...
    @overload
    def __get__(self, on: Batched, kind: Any) -> Callable[_P, None]: ...
    @overload
    def __get__(self, on: object, kind: Any) -> Callable[_P, _R_co]: ...


def _shared(method: Callable[Concatenate[Any, _P], _R_co]) -> _Shared[_P, _R_co]:
    _SHARED.add(method)
    return cast(_Shared[_P, _R_co], method)


class Handle:
    """It refuses a new attribute, as a mistyped setting would otherwise do nothing."""

    def __setattr__(self, name: str, value: object) -> None:
        kind = type(self)
        member = getattr(kind, name, None)
        patches = isfunction(member) and callable(value)  # unlike `pin.pwm = 0.5`
        known = name[0] == "_" or name in _FIELDS or patches or isinstance(member, property)
        if known or not kind.__module__.startswith(_HOMES):  # any other subclass may add some
            super().__setattr__(name, value)
        else:
            raise AttributeError(f"{kind.__name__} has no setting {name!r}; {self._advice(name)}")

    def _advice(self, name: str) -> str:
        return "use add(), advance(), bench.i2c.speed_hz or a device's set()"


class WireMethods(Handle):
    def _advice(self, name: str) -> str:
        return "use drive(level), release() or pwm(hz, duty)"

    def __init__(self, ops: Ops, wire: WireId) -> None:
        self._ops, self._wire = ops, wire

    @_shared
    def drive(self, level: int) -> None:
        """Drive the wire low (0) or high (1)."""
        return self._ops.drive(self._wire, level)

    @_shared
    def release(self, *, pull_up: bool = False, pull_down: bool = False) -> None:
        """Stop driving. `pull_up` or `pull_down` turns on the host's own resistor."""
        return self._ops.release(self._wire, pull_up, pull_down)

    @_shared
    def read(self) -> int:
        """The level on the wire: 0 or 1."""
        return self._ops.read(self._wire)

    @_shared
    def pwm(self, hz: float, duty: float, restart: bool = False) -> None:
        """Run PWM until replaced. A new setting waits for the period to end, unless `restart`."""
        return self._ops.pwm(self._wire, *arguments.waveform_ns(hz, duty), restart)

    @_shared
    def play(self, pulses: Iterable[tuple[int | None, float]]) -> None:
        """Play `(level, µs)` pairs; None releases. Time advances, and the last level stays."""
        return self._ops.play(self._wire, arguments.pulses_ns(pulses))


class FaultTarget(Handle):
    def __init__(self, ops: Ops, name: str) -> None:
        self._ops = ops
        self.name = name

    @_shared
    def clear(self, fault: str | None = None, /, **arguments: Any) -> None:
        """Clear a fault, or all of them. Arguments narrow it down, as in `string=2`."""
        return self._ops.clear(self.name, fault, arguments)


class I2cMethods(FaultTarget):
    def __init__(self, ops: Ops, name: str, bus: int = 1) -> None:
        super().__init__(ops, name)
        self._bus = bus

    def _advice(self, name: str) -> str:
        return "the one setting of a bus is speed_hz, and its faults are injected with inject()"

    @_shared
    def write(self, address: int, data: bytes | Iterable[int]) -> None:
        """Write the bytes in one transfer, to a 7-bit address."""
        return self._ops.i2c_write(address, arguments.as_bytes(data), self._bus)

    @_shared
    def read(self, address: int, count: int) -> bytes:
        """Read `count` bytes in one transfer, from a 7-bit address."""
        return self._ops.i2c_read(address, arguments.as_count(count), self._bus)

    @_shared
    def write_read(self, address: int, data: bytes | Iterable[int], count: int) -> bytes:
        """A write, a repeated START, and a read."""
        if type(data) is not bytes or type(count) is not int:
            data, count = arguments.as_bytes(data), arguments.as_count(count)
        return self._ops.write_read(address, data, count, self._bus)

    @_shared
    def transfer(self, messages: Iterable[tuple[int, bytes | int]]) -> list[bytes]:
        """`(address, bytes to write or count to read)` pairs. Returns what each read got."""
        return self._ops.transfer(arguments.as_messages(messages), self._bus)


class DeviceMethods(FaultTarget):
    def _advice(self, name: str) -> str:
        return f"use set({name}=…) for a parameter, pin(name) for a pin, or inject() for a fault"

    @_shared
    def set(self, /, **params: Any) -> None:
        """Change parameters of the chip, as in `set(vin_v=3.0)`."""
        return self._ops.set(self.name, params)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name!r}>"


class ClockMethods(Handle):
    _ops: Ops

    @_shared
    def advance(self, *, s: float = 0, ms: float = 0, us: float = 0, ns: float = 0) -> None:
        """Let this much time pass. The arguments are added together."""
        return self._ops.advance(arguments.duration_ns(s, ms, us, ns))


class BenchMethods(ClockMethods):
    @_shared
    def settle(self) -> None:
        """Let delays, ramps and filters finish. Steady PWM goes on, even if given edge by edge."""
        return self._ops.settle()

    @_shared
    def remove(self, name: str) -> None:
        """Take a device off the bench."""
        return self._ops.remove(name)

    @_shared
    def schedule(self, /, **entry: Any) -> None:
        """Add a fault for later, with the keys of a bench file's `[[faults]]`."""
        return self._ops.schedule(entry)

    @_shared
    def waive(self, rule: str, device: str | None = None) -> None:
        """Leave a rule out of `violations`, for one device or all, past breaches included."""
        return self._ops.waive(rule, device)

    @_shared
    def reset(self) -> None:
        """Go back to the state after loading: chips, faults, violations and time."""
        return self._ops.reset()

    @_shared
    def snapshot(self) -> object:
        """Save the whole bench. Returns a mark to give to `restore`."""
        return self._ops.snapshot()

    @_shared
    def restore(self, mark: object) -> None:
        """Go back to a snapshot. A mark can be restored many times."""
        return self._ops.restore(mark)
