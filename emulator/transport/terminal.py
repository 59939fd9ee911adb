"""A session on a pseudo-terminal. This module imports only where the system has them."""

import asyncio
import fcntl
import os
import re
import struct
import termios
import tty
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from pathlib import Path

from backlit.emulator.ticks import until_tick_s
from backlit.emulator.transport.paths import linking
from backlit.emulator.transport.session import MAX_UNREAD_BYTES, READ_BYTES, MakeSession

_NEARLY_FULL_BYTES = 1000  # one read gives at most 4 KiB on Linux, and 1 KiB on the BSDs
_UNLOCK_S = 0.05
_BAUD_RATES = {
    code: int(name[1:]) for name, code in vars(termios).items() if re.fullmatch(r"B\d+", name)
}


class _Terminal:
    """The master's side. Like a UART it never waits for its client: what goes unread is lost."""

    congested = False

    def __init__(self, make: MakeSession, master: int, slave: int) -> None:
        self._loop = asyncio.get_running_loop()
        self._master, self._slave = master, slave
        self._unsent = bytearray()
        self._open = True
        self.pause(False)
        self._session = make(self)
        self._keep_unlocked()

    def send(self, data: bytes) -> None:
        if not self._open:
            return
        if not self._unsent:
            data = data[self._write(data) :]
            if data:
                self._loop.add_writer(self._master, self._writable)
        self._unsent += data
        del self._unsent[:-MAX_UNREAD_BYTES]

    def pause(self, paused: bool) -> None:
        if self._open and paused:
            self._loop.remove_reader(self._master)
        elif self._open:
            self._loop.add_reader(self._master, self._readable)

    def baud_rate(self) -> int | None:
        return _BAUD_RATES.get(termios.tcgetattr(self._master)[tty.OSPEED])

    def stop_echo(self) -> None:
        settings = termios.tcgetattr(self._master)
        if settings[tty.LFLAG] & termios.ECHO:
            settings[tty.LFLAG] &= ~termios.ECHO
            termios.tcsetattr(self._master, termios.TCSANOW, settings)

    def close(self) -> None:
        pass

    def stop(self) -> None:
        self._open = False
        self._unlocker.cancel()
        self._loop.remove_reader(self._master)
        self._loop.remove_writer(self._master)
        self._session.closed()

    def _keep_unlocked(self) -> None:
        self._unlock()
        self._unlocker = self._loop.call_later(until_tick_s(_UNLOCK_S), self._keep_unlocked)

    def _unlock(self) -> None:
        """Undo a client's TIOCEXCL. On a pseudo-terminal it would outlive that client."""
        with suppress(OSError):
            fcntl.ioctl(self._slave, termios.TIOCNXCL)

    def _write(self, data: bytes | bytearray) -> int:
        try:
            return os.write(self._master, data)
        except BlockingIOError:
            return 0

    def _writable(self) -> None:
        del self._unsent[: self._write(self._unsent)]
        if not self._unsent:
            self._loop.remove_writer(self._master)

    def _readable(self) -> None:
        """Take all that is there: bytes left behind would pass for those of the next client."""
        data, status = b"", 0
        with suppress(BlockingIOError):
            while len(data) < READ_BYTES:
                packet = os.read(self._master, READ_BYTES)
                data, status = data + packet[1:], int.from_bytes(packet[:1])
                if status or len(data) < _NEARLY_FULL_BYTES:
                    break
        self._unlock()
        if data:
            self._session.received(data)
        if status & termios.TIOCPKT_FLUSHREAD:
            self._unsent.clear()
            self._loop.remove_writer(self._master)
            self._session.opened()


@asynccontextmanager
async def serve_terminal(
    make: MakeSession, path: str | os.PathLike[str] | None
) -> AsyncIterator[str]:
    async with AsyncExitStack() as stack:
        point_at = stack.enter_context(linking(path)) if path else None
        master, slave = os.openpty()
        stack.callback(os.close, master)
        stack.callback(os.close, slave)  # held, or the master would fail whenever a client closes
        tty.setraw(slave)
        os.fchmod(slave, 0o600)
        os.set_blocking(master, False)
        fcntl.ioctl(master, termios.TIOCPKT, struct.pack("i", 1))
        stack.callback(_Terminal(make, master, slave).stop)
        device: str | Path = os.ttyname(slave)
        if path and point_at:
            point_at(str(device))
            device = Path(path).expanduser().absolute()
        yield str(device)
