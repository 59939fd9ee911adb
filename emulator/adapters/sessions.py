"""The adapters on the daemon's loop: their pace, their timers and what opening a port does."""

import asyncio
from collections import deque
from collections.abc import Callable, Iterator

from backlit.devices import MS
from backlit.devices.kit.clock import S
from backlit.emulator.adapters.firmata import Firmata
from backlit.emulator.adapters.i2cdriver import I2cDriver
from backlit.emulator.bench.local import Bench, local_ops
from backlit.emulator.transport.session import Connection, Session
from backlit.protocols.i2cdriver import FILLER, LONGEST_BURST

_TURN_S = 0.01  # then the daemon's other clients are served
_LONGEST_WAIT_NS = 50 * MS
_MAX_BACKLOG = 32  # reads
_BOOT_S = 0.1
_EXPRESS_BAUD = 115_200  # here pymata4 expects FirmataExpress, and fails on a banner


def _one_step(action: Callable[[], None]) -> Iterator[None]:
    action()
    yield


class _Paced(Session):
    """Works in short turns, and lets the host catch up with a wall clock that ran ahead.

    It reads on meanwhile, so as to see a new client, who must not get the last one's replies.
    """

    def __init__(self, connection: Connection, bench: Bench) -> None:
        super().__init__(connection)
        self._ops = local_ops(bench)
        self._loop = asyncio.get_running_loop()
        self._backlog: deque[Iterator[None]] = deque()
        self._stale = 0  # how much of the backlog is an earlier client's
        self._unsent = bytearray()
        self._paused = self._closed = False
        self._next_turn: asyncio.Handle | None = None

    def opened(self) -> None:
        self._stale = len(self._backlog)
        self._unsent.clear()

    def finished(self) -> None:
        self._take(_one_step(self._hang_up))

    def closed(self) -> None:
        """What the client sent before it left is still carried out."""
        self._closed = True

    def _send(self, data: bytes) -> None:
        """Replies wait for the port to be read once more, as their client may just have gone."""
        if not (self._stale or self._closed):
            if not self._unsent:
                self._loop.call_later(0, self._deliver)  # unlike call_soon, after the readers
            self._unsent += data

    def _deliver(self) -> None:
        data, self._unsent = bytes(self._unsent), bytearray()
        if data:
            self.connection.send(data)

    def _hang_up(self) -> None:
        self._deliver()
        self.connection.close()

    def _take(self, steps: Iterator[None]) -> None:
        self._backlog.append(steps)
        if self._next_turn:
            self._throttle()
        else:
            self._work()

    def _work(self) -> None:
        self._next_turn, end_s = None, self._loop.time() + _TURN_S
        worked = bool(self._backlog)
        while self._backlog and self._loop.time() < end_s:
            if next(self._backlog[0], self) is self:
                self._backlog.popleft()
                self._stale = max(self._stale - 1, 0)
        wait_ns = min(self._ops.lead_ns(), _LONGEST_WAIT_NS)
        if self._backlog:
            self._next_turn = self._loop.call_soon(self._work)
        elif worked and wait_ns > MS:
            self._next_turn = self._loop.call_later(wait_ns / S, self._work)
        self._throttle()
        self._worked()

    def _throttle(self) -> None:
        if not self._closed and self._paused != (len(self._backlog) >= _MAX_BACKLOG):
            self._paused = not self._paused
            self.connection.pause(self._paused)

    def _worked(self) -> None:
        """A turn has ended."""


class I2cDriverSession(_Paced):
    def __init__(self, connection: Connection, bench: Bench, bus: int) -> None:
        super().__init__(connection, bench)
        self._adapter = I2cDriver(bench, self._send, bus)

    def opened(self) -> None:
        super().opened()
        self._take(_one_step(self._adapter.restart))

    def received(self, data: bytes) -> None:
        if FILLER * LONGEST_BURST in data:  # how a client begins
            super().opened()
        self._take(self._adapter.receive(data))

    def closed(self) -> None:
        super().closed()
        self._take(_one_step(self._adapter.restart))


class FirmataSession(_Paced):
    """A client that opens the port and stays silent is waiting for the board to boot."""

    def __init__(self, connection: Connection, bench: Bench, pwm_hz: float, bus: int) -> None:
        super().__init__(connection, bench)
        self._adapter = Firmata(bench, self._send, pwm_hz, bus)
        self._boot: asyncio.Handle | None = None
        self._sampler: asyncio.Handle | None = None

    def opened(self) -> None:
        super().opened()
        self._cancel_timers()
        self._boot = self._loop.call_later(_BOOT_S, self._take, _one_step(self._booted))

    def received(self, data: bytes) -> None:
        if self._boot:
            self._cancel_timers()
        self._take(self._adapter.receive(data))

    def closed(self) -> None:
        super().closed()
        self._cancel_timers()

    def _booted(self) -> None:
        self._adapter.stop_reporting()
        if self.connection.baud_rate() != _EXPRESS_BAUD:
            self._adapter.announce()

    def _worked(self) -> None:
        if self._adapter.reports and not (self._sampler or self._boot or self._closed):
            wait_ns = max(self._adapter.sampling_ms * MS, self._ops.lead_ns())
            self._sampler = self._loop.call_later(wait_ns / S, self._sample)

    def _sample(self) -> None:
        self._sampler = None
        if not self.connection.congested:
            self._adapter.sample()
        self._worked()

    def _cancel_timers(self) -> None:
        for timer in filter(None, (self._boot, self._sampler)):
            timer.cancel()
        self._boot = self._sampler = None
