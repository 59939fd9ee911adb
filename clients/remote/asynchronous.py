"""The asyncio client: the bench's interface, in which every call and property is awaited."""

from collections.abc import AsyncIterator, Awaitable, Generator, Iterable, Mapping
from contextlib import asynccontextmanager
from os import PathLike
from typing import Any, Self, cast

from backlit.clients.remote.async_link import AsyncOps
from backlit.clients.remote.batch import Batch
from backlit.clients.remote.conversation import DEFAULT_TIMEOUT_S, Conversation
from backlit.devices import Event, State, Violation
from backlit.devices.kit.values import integer
from backlit.emulator.bench import arguments
from backlit.emulator.bench.ops import MAX_LINE, WireId


class _Handle:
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

    def __init__(self, ops: AsyncOps, device: str, fault: str, given: Mapping[str, Any]) -> None:
        self._ops, self._fault = ops, (device, fault, given)
        self._injected = False

    async def _prepare(self) -> None:
        if not self._injected:
            await self._ops.inject(*self._fault)
            self._injected = True

    async def clear(self) -> None:
        await self._ops.clear(*self._fault)

    async def __aenter__(self) -> Self:
        return await self

    async def __aexit__(self, *exception: object) -> None:
        await self.clear()


class _Faultable:
    def __init__(self, ops: AsyncOps, name: str) -> None:
        self._ops = ops
        self.name = name

    def inject(self, fault: str, /, **arguments: Any) -> AsyncInjection:
        return AsyncInjection(self._ops, self.name, fault, arguments)

    async def clear(self, fault: str | None = None, /, **arguments: Any) -> None:
        await self._ops.clear(self.name, fault, arguments)


class AsyncWire(_Handle):
    def __init__(self, ops: AsyncOps, wire: WireId) -> None:
        self._ops, self._wire = ops, wire

    async def _prepare(self) -> None:
        await self.read()

    async def drive(self, level: int) -> None:
        await self._ops.drive(self._wire, level)

    async def release(self, *, pull_up: bool = False) -> None:
        await self._ops.release(self._wire, pull_up)

    async def read(self) -> int:
        return int(await self._ops.read(self._wire))

    async def pwm(self, hz: float, duty: float) -> None:
        await self._ops.pwm(self._wire, *arguments.waveform_ns(hz, duty))

    async def play(self, pulses: Iterable[tuple[int | None, float]]) -> None:
        await self._ops.play(self._wire, arguments.pulses_ns(pulses))


class AsyncI2c(_Faultable):
    @property
    async def speed_hz(self) -> int:
        return int(await self._ops.i2c_speed_hz())

    async def set_speed_hz(self, speed_hz: int) -> None:
        await self._ops.set_i2c_speed_hz(speed_hz)

    async def write(self, address: int, data: bytes | Iterable[int]) -> None:
        await self._ops.i2c_write(address, arguments.as_bytes(data))

    async def read(self, address: int, count: int) -> bytes:
        return bytes(await self._ops.i2c_read(address, arguments.as_count(count)))

    async def write_read(self, address: int, data: bytes | Iterable[int], count: int) -> bytes:
        data, count = arguments.as_bytes(data), arguments.as_count(count)
        return bytes(await self._ops.write_read(address, data, count))

    async def transfer(self, messages: Iterable[tuple[int, bytes | int]]) -> list[bytes]:
        return list(await self._ops.transfer(arguments.as_messages(messages)))


class AsyncDevice(_Faultable, _Handle):
    async def _prepare(self) -> None:
        self.name = (await self.info)["name"]

    @property
    def state(self) -> Awaitable[State]:
        return cast(Awaitable[State], self._ops.state(self.name))

    @property
    async def info(self) -> dict[str, Any]:
        return dict(await self._ops.device_info(self.name))

    def pin(self, name: str) -> AsyncWire:
        return AsyncWire(self._ops, (self.name, name))

    async def set(self, /, **params: Any) -> None:
        await self._ops.set(self.name, params)

    def __repr__(self) -> str:
        return f"<AsyncDevice {self.name!r}>"


class AsyncBench(_Handle):
    """A daemon's bench. Tasks may share it: their requests take turns."""

    def __init__(self, conversation: Conversation) -> None:
        self.url = conversation.url
        self._ops = AsyncOps(conversation)
        self._holds = 0
        self.i2c = AsyncI2c(self._ops, "i2c")

    async def _prepare(self) -> None:
        await self._ops.open()

    @property
    async def name(self) -> str:
        return str((await self._ops.info())["name"])

    @property
    async def clock(self) -> str:
        return str((await self._ops.info())["clock"])

    @property
    async def now_ns(self) -> int:
        return int(await self._ops.now_ns())

    async def advance(self, *, s: float = 0, ms: float = 0, us: float = 0, ns: float = 0) -> None:
        await self._ops.advance(arguments.duration_ns(s, ms, us, ns))

    async def settle(self) -> None:
        await self._ops.settle()

    async def add(self, chip: str, name: str | None = None, **settings: Any) -> AsyncDevice:
        return AsyncDevice(self._ops, await self._ops.add(chip, name, settings))

    async def remove(self, name: str) -> None:
        await self._ops.remove(name)

    def __getitem__(self, name: str) -> AsyncDevice:
        return AsyncDevice(self._ops, name)

    __iter__ = None  # or Python would count through `__getitem__` for ever

    async def __aiter__(self) -> AsyncIterator[str]:
        for name in await self.devices:
            yield name

    @property
    async def devices(self) -> dict[str, AsyncDevice]:
        return {name: self[name] for name in (await self._ops.info())["devices"]}

    def line(self, number: int) -> AsyncWire:
        return AsyncWire(self._ops, integer("a host line", number, 0, MAX_LINE))

    async def schedule(self, **entry: Any) -> None:
        await self._ops.schedule(entry)

    async def waive(self, rule: str, device: str | None = None) -> None:
        await self._ops.waive(rule, device)

    @property
    async def violations(self) -> list[Violation]:
        return list(await self._ops.violations())

    @property
    async def violations_dropped(self) -> int:
        return int((await self._ops.info())["violations_dropped"])

    async def events(self, last: int = 100) -> list[Event]:
        return (await self._ops.events(-integer("last", last, 1)))[0]

    async def snapshot(self) -> object:
        return await self._ops.snapshot()

    async def restore(self, mark: object) -> None:
        await self._ops.restore(mark)

    @asynccontextmanager
    async def batch(self) -> AsyncIterator[Batch]:
        """As `RemoteBench.batch`. What goes into the batch is not awaited."""
        batch = Batch()
        yield batch
        await batch._send(self._ops._ask)

    @asynccontextmanager
    async def hold(self, silence_ms: int = 1000) -> AsyncIterator[None]:
        """As `RemoteBench.hold`."""
        await self._ops.set_hold(silence_ms)
        self._holds += 1
        try:
            yield
        finally:
            self._holds -= 1
            if self._ops.is_open and not self._holds:
                await self._ops.set_hold(0)

    async def close(self) -> None:
        await self._ops.close()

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
