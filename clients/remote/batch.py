"""Many operations in one round trip."""

from collections.abc import Callable, Iterable
from typing import Any

from backlit.clients.remote.conversation import error_from
from backlit.clients.remote.requests import Reader, Requests
from backlit.emulator.bench import arguments
from backlit.emulator.bench.ops import WireId
from backlit.protocols.bridge import LAYOUTS, Reply, Request

_OK = int(Reply.OK)


class _Recorder(Requests):
    def __init__(self) -> None:
        self.items: list[tuple[int, bytes]] = []
        self.readers: list[Reader] = []
        self.is_open = True

    def _ask(self, type: int, payload: bytes, read: Reader) -> None:
        if not self.is_open:
            raise ValueError("this batch has been sent; begin another")
        self.items.append((type, payload))
        self.readers.append(read)


class BatchWire:
    def __init__(self, ops: Requests, wire: WireId) -> None:
        self._ops, self._wire = ops, wire

    def drive(self, level: int) -> None:
        self._ops.drive(self._wire, level)

    def release(self, *, pull_up: bool = False) -> None:
        self._ops.release(self._wire, pull_up)

    def read(self) -> None:
        self._ops.read(self._wire)

    def pwm(self, hz: float, duty: float) -> None:
        self._ops.pwm(self._wire, *arguments.waveform_ns(hz, duty))

    def play(self, pulses: Iterable[tuple[int | None, float]]) -> None:
        self._ops.play(self._wire, arguments.pulses_ns(pulses))


class _Faultable:
    def __init__(self, ops: Requests, name: str) -> None:
        self._ops, self._name = ops, name

    def inject(self, fault: str, /, **arguments: Any) -> None:
        self._ops.inject(self._name, fault, arguments)

    def clear(self, fault: str | None = None, /, **arguments: Any) -> None:
        self._ops.clear(self._name, fault, arguments)


class BatchI2c(_Faultable):
    def write(self, address: int, data: bytes | Iterable[int]) -> None:
        self._ops.i2c_write(address, arguments.as_bytes(data))

    def read(self, address: int, count: int) -> None:
        self._ops.i2c_read(address, arguments.as_count(count))

    def write_read(self, address: int, data: bytes | Iterable[int], count: int) -> None:
        if type(data) is not bytes or type(count) is not int:
            data, count = arguments.as_bytes(data), arguments.as_count(count)
        self._ops.write_read(address, data, count)

    def transfer(self, messages: Iterable[tuple[int, bytes | int]]) -> None:
        self._ops.transfer(arguments.as_messages(messages))


class BatchDevice(_Faultable):
    def pin(self, name: str) -> BatchWire:
        return BatchWire(self._ops, (self._name, name))

    def set(self, /, **params: Any) -> None:
        self._ops.set(self._name, params)


class Batch:
    """Collects operations, which run at the end of its block with nothing between them.

    Then `results` has what each read got, in order. The first failure ends the batch and is raised.
    """

    def __init__(self) -> None:
        self._ops = _Recorder()
        self.i2c = BatchI2c(self._ops, "i2c")
        self.results: list[Any] = []

    def __getitem__(self, name: str) -> BatchDevice:
        return BatchDevice(self._ops, name)

    def line(self, number: int) -> BatchWire:
        return BatchWire(self._ops, number)

    def advance(self, *, s: float = 0, ms: float = 0, us: float = 0, ns: float = 0) -> None:
        self._ops.advance(arguments.duration_ns(s, ms, us, ns))

    def _send(self, ask: Callable[[int, bytes, Reader], Any]) -> Any:
        self._ops.is_open = False
        payload = LAYOUTS[Request.BATCH].request.build(self._ops.items)
        return ask(Request.BATCH, payload, self._read)

    def _read(self, reply: bytes) -> None:
        [outcomes] = LAYOUTS[Request.BATCH].reply.parse(reply)
        for (type, payload), read in zip(outcomes, self._ops.readers, strict=False):
            if type != _OK:
                raise error_from(payload)
            if read:
                self.results.append(read(payload))
