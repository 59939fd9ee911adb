"""The asyncio client: the bench's interface, in which every call and property is awaited."""

from collections.abc import AsyncIterator, Awaitable, Generator
from contextlib import asynccontextmanager
from os import PathLike
from typing import Any, Self, TypeVar, cast

from backlit.clients.remote.async_ops import AsyncOps
from backlit.clients.remote.batch import Batch
from backlit.clients.remote.conversation import DEFAULT_TIMEOUT_S, Conversation
from backlit.devices import Event, State, Violation
from backlit.devices.kit.values import integer
from backlit.emulator.bench.arguments import bus_number, line_number
from backlit.emulator.bench.methods import (
    Awaited,
    BenchMethods,
    DeviceMethods,
    FaultTarget,
    I2cMethods,
    WireMethods,
)
from backlit.emulator.bench.ops import Hint, Ops, Table, bus_name

_T = TypeVar("_T")


def _pending(result: _T) -> Awaitable[_T]:
    """The true type of what an operation of `AsyncOps` returns."""
    return cast(Awaitable[_T], result)


class _Handle(Awaited):
    """It is made without a request. Awaiting it makes sure of it, and gives it back."""

    async def _prepare(self) -> None:
        raise NotImplementedError

    async def _prepared(self) -> Self:
        await self._prepare()
        return self

    def __await__(self) -> Generator[Any, None, Self]:
        return self._prepared().__await__()


class AsyncInjection(_Handle):
    """Await it to inject the fault, or have it for the length of an `async with` block."""

    def __init__(self, ops: Ops, device: str, fault: str, given: Table) -> None:
        self._ops: Any = ops
        self._fault = device, fault, given
        self._injected = False

    async def _prepare(self) -> None:
        if not self._injected:
            await self._ops.inject(*self._fault)
            self._injected = True

    async def clear(self) -> None:
        """End the fault."""
        await self._ops.clear(*self._fault)

    async def __aenter__(self) -> Self:
        return await self

    async def __aexit__(self, *exception: object) -> None:
        await self.clear()


class _Injecting(FaultTarget, Awaited):
    def inject(self, fault: str, /, **arguments: Any) -> AsyncInjection:
        """Start a fault. Its arguments are those of a bench file's `[[faults]]`."""
        return AsyncInjection(self._ops, self.name, fault, arguments)


class AsyncWire(WireMethods, _Handle):
    async def _prepare(self) -> None:
        await self.read()


class AsyncI2c(I2cMethods, _Injecting, _Handle):
    async def _prepare(self) -> None:
        await self.speed_hz

    @property
    async def speed_hz(self) -> int:
        return await _pending(self._ops.i2c_speed_hz(self._bus))

    async def set_speed_hz(self, speed_hz: int) -> None:
        await cast(Any, self._ops).set_i2c_speed_hz(speed_hz, self._bus)


class AsyncDevice(DeviceMethods, _Injecting, _Handle):
    async def _prepare(self) -> None:
        self.name = (await self.info)["name"]

    @property
    def state(self) -> Awaitable[State]:
        """The chip's status, currents and other readings now."""
        return _pending(self._ops.state(self.name))

    @property
    async def info(self) -> dict[str, Any]:
        return await _pending(self._ops.device_info(self.name))

    def pin(self, name: str) -> AsyncWire:
        """One of its pins. Driving it drives the whole line that it is wired to."""
        return AsyncWire(self._ops, (self.name, name))


class AsyncBench(BenchMethods, _Handle):
    """A daemon's bench. Tasks may share it: their requests take turns."""

    def __init__(self, conversation: Conversation) -> None:
        self.url = conversation.url
        self._remote = AsyncOps(conversation)
        self._ops = self._remote.as_ops()
        self._holds = 0
        self.i2c = AsyncI2c(self._ops, "i2c")

    async def _prepare(self) -> None:
        await self._remote.open()

    @property
    async def name(self) -> str:
        """The bench's name."""
        return str((await self._remote.info())["name"])

    @property
    async def clock(self) -> str:
        """`virtual` or `wall`."""
        return str((await self._remote.info())["clock"])

    @property
    async def now_ns(self) -> int:
        """The bench's time, in nanoseconds."""
        return int(await self._remote.now_ns())

    async def add(self, chip: str, name: str | None = None, **settings: Any) -> AsyncDevice:
        """Add a chip. `settings` are the keys of a bench file's device."""
        return AsyncDevice(self._ops, await self._remote.add(chip, name, settings))

    def __getitem__(self, name: str) -> AsyncDevice:
        return AsyncDevice(self._ops, name)

    __iter__ = None  # or Python would count through `__getitem__` for ever

    async def __aiter__(self) -> AsyncIterator[str]:
        for name in await self.devices:
            yield name

    @property
    async def devices(self) -> dict[str, AsyncDevice]:
        """Every device, by name."""
        return {name: self[name] for name in (await self._remote.info())["devices"]}

    def bus(self, number: int) -> AsyncI2c:
        """I²C bus `number`. `i2c` is bus 1."""
        number = bus_number(number)
        return AsyncI2c(self._ops, bus_name(number), number)

    def line(self, number: int) -> AsyncWire:
        """Host line `number`, with every pin that is wired to it."""
        return AsyncWire(self._ops, line_number(number))

    @property
    async def violations(self) -> list[Violation]:
        """The broken rules so far, in time order."""
        return list(await self._remote.violations())

    @property
    async def violations_dropped(self) -> int:
        """How many repeats the full log had no room for."""
        return int((await self._remote.info())["violations_dropped"])

    @property
    async def hints(self) -> list[Hint]:
        """Why a chip is dark or does not answer, and which faults never struck."""
        return list(await self._remote.hints())

    async def events(self, last: int = 100) -> list[Event]:
        """The latest events, oldest first."""
        return (await self._remote.events(-integer("last", last, 1)))[0]

    @asynccontextmanager
    async def batch(self) -> AsyncIterator[Batch]:
        """As `RemoteBench.batch`. What goes into the batch is not awaited."""
        batch = Batch()
        yield batch
        await batch._send(self._remote._ask)

    @asynccontextmanager
    async def hold(self, silence_ms: int = 1000) -> AsyncIterator[None]:
        """As `RemoteBench.hold`."""
        await self._remote.set_hold(silence_ms)
        self._holds += 1
        try:
            yield
        finally:
            self._holds -= 1
            if self._remote.is_open and not self._holds:
                await self._remote.set_hold(0)

    async def close(self) -> None:
        """Close the connection."""
        await self._remote.close()

    async def __aenter__(self) -> Self:
        return await self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()

    def __repr__(self) -> str:
        return f"<AsyncBench {self.url}>"


def connect_async(
    url: str | PathLike[str] | None = None,
    *,
    token: str | None = None,
    timeout_s: float = DEFAULT_TIMEOUT_S,
) -> AsyncBench:
    """As `connect`. Await it, or use it with `async with`."""
    return AsyncBench(Conversation(url, token, timeout_s))
