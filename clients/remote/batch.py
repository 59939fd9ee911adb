"""Many operations in one round trip."""

from collections.abc import Callable
from typing import Any

from backlit.clients.remote.conversation import error_from
from backlit.clients.remote.requests import Reader, Requests
from backlit.emulator.bench.arguments import bus_number
from backlit.emulator.bench.methods import (
    Batched,
    ClockMethods,
    DeviceMethods,
    FaultTarget,
    I2cMethods,
    WireMethods,
)
from backlit.emulator.bench.ops import bus_name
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


class BatchWire(WireMethods, Batched):
    pass


class _Injecting(FaultTarget, Batched):
    def inject(self, fault: str, /, **arguments: Any) -> None:
        self._ops.inject(self.name, fault, arguments)


class BatchI2c(I2cMethods, _Injecting):
    pass


class BatchDevice(DeviceMethods, _Injecting):
    def pin(self, name: str) -> BatchWire:
        return BatchWire(self._ops, (self.name, name))


class Batch(ClockMethods, Batched):
    """Collects operations, which run at the end of its block with nothing between them.

    Then `results` has what each read got, in order. The first failure ends the batch and is raised.
    """

    def __init__(self) -> None:
        self._recorder = _Recorder()
        self._ops = self._recorder.as_ops()
        self.i2c = BatchI2c(self._ops, "i2c")
        self.results: list[Any] = []

    def __getitem__(self, name: str) -> BatchDevice:
        return BatchDevice(self._ops, name)

    def bus(self, number: int) -> BatchI2c:
        """I²C bus `number`. `i2c` is bus 1."""
        number = bus_number(number)
        return BatchI2c(self._ops, bus_name(number), number)

    def line(self, number: int) -> BatchWire:
        """Host line `number`, with every pin that is wired to it."""
        return BatchWire(self._ops, number)

    def _send(self, ask: Callable[[int, bytes, Reader], Any]) -> Any:
        self._recorder.is_open = False
        payload = LAYOUTS[Request.BATCH].request.build(self._recorder.items)
        return ask(Request.BATCH, payload, self._read)

    def _read(self, reply: bytes) -> None:
        [outcomes] = LAYOUTS[Request.BATCH].reply.parse(reply)
        for (type, payload), read in zip(outcomes, self._recorder.readers, strict=False):
            if type != _OK:
                raise error_from(payload)
            if read:
                self.results.append(read(payload))
