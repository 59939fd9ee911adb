"""The adapters on the daemon's loop: their pace, their timers and what opening a port does."""

import asyncio
from collections.abc import Iterator

from backlit.devices import MS
from backlit.devices.kit.clock import S
from backlit.emulator.adapters.firmata import Firmata
from backlit.emulator.adapters.i2cdriver import I2cDriver
from backlit.emulator.bench.local import Bench, board_of
from backlit.emulator.daemon.transports import Link, Session

_TURN_S = 0.01  # then the daemon's other clients are served
_LONGEST_WAIT_NS = 50 * MS
_BOOT_S = 0.1
_EXPRESS_BAUD = 115_200  # here pymata4 expects FirmataExpress, and fails on a banner


class _Paced(Session):
    """Works in short turns, and lets the host catch up with a wall clock that ran ahead."""

    def __init__(self, link: Link, bench: Bench) -> None:
        super().__init__(link)
        self._board = board_of(bench)
        self._loop = asyncio.get_running_loop()
        self._next_turn: asyncio.Handle | None = None

    def _work(self, steps: Iterator[None]) -> None:
        end_s = self._loop.time() + _TURN_S
        for _ in steps:
            if self._loop.time() > end_s:
                self.link.pause(True)
                self._next_turn = self._loop.call_soon(self._work, steps)
                return
        wait_ns = min(self._board.lead_ns(), _LONGEST_WAIT_NS)
        if wait_ns > MS:
            self.link.pause(True)
            self._next_turn = self._loop.call_later(wait_ns / S, self._resume)
        elif self._next_turn:
            self._resume()
        self._worked()

    def _resume(self) -> None:
        self._next_turn = None
        self.link.pause(False)

    def _worked(self) -> None:
        """All that was received has been carried out."""

    def closed(self) -> None:
        if self._next_turn:
            self._next_turn.cancel()


class I2cDriverSession(_Paced):
    def __init__(self, link: Link, bench: Bench) -> None:
        super().__init__(link, bench)
        self._adapter = I2cDriver(bench, link.send)

    def opened(self) -> None:
        self._adapter.restart()

    def received(self, data: bytes) -> None:
        self._work(self._adapter.receive(data))

    def closed(self) -> None:
        super().closed()
        self._adapter.restart()


class FirmataSession(_Paced):
    """A client that opens the port and stays silent is waiting for the board to boot."""

    def __init__(self, link: Link, bench: Bench, pwm_hz: float) -> None:
        super().__init__(link, bench)
        self._adapter = Firmata(bench, link.send, pwm_hz)
        self._boot: asyncio.Handle | None = None
        self._sampler: asyncio.Handle | None = None

    def opened(self) -> None:
        self._cancel_timers()
        self._boot = self._loop.call_later(_BOOT_S, self._booted)

    def received(self, data: bytes) -> None:
        if self._boot:
            self._cancel_timers()
        self._work(self._adapter.receive(data))

    def closed(self) -> None:
        super().closed()
        self._cancel_timers()

    def _booted(self) -> None:
        self._boot = None
        self._adapter.stop_reporting()
        if self.link.baud_rate() != _EXPRESS_BAUD:
            self._adapter.announce()

    def _worked(self) -> None:
        if self._adapter.reports and not self._sampler:
            wait_ns = max(self._adapter.sampling_ms * MS, self._board.lead_ns())
            self._sampler = self._loop.call_later(wait_ns / S, self._sample)

    def _sample(self) -> None:
        self._sampler = None
        if not self.link.congested:
            self._adapter.sample()
        self._worked()

    def _cancel_timers(self) -> None:
        for timer in filter(None, (self._boot, self._sampler)):
            timer.cancel()
        self._boot = self._sampler = None
