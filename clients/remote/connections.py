"""The two ways to a daemon, for the blocking client."""

import errno
import os
import socket
import struct
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING

from backlit.clients.remote.conversation import SILENCE_S, Conversation

if TYPE_CHECKING:
    from serial import Serial

_READ_BYTES = 32_768
_SILENCE_TIMEVAL = struct.pack("ll", 0, round(SILENCE_S * 1e6))


class Connection:
    def __init__(self, conversation: Conversation, close: Callable[[], None]) -> None:
        self._conversation, self._close = conversation, close
        self.is_open = True

    def swap(self, data: bytes) -> bytes:
        """Send `data`, and return what comes next, which is nothing after a silence."""
        raise NotImplementedError

    def close(self) -> None:
        self.is_open = False
        self._close()

    def _failed(self, error: OSError) -> ConnectionError:
        if not self.is_open:
            return self._conversation.closed()
        self.close()
        return self._conversation.lost(error)


def open_connection(conversation: Conversation) -> Connection:
    conversation.refuse_dead_tty()
    try:
        if conversation.address:
            return _Tcp(conversation.address, conversation)
        return _Tty(conversation)
    except OSError as error:
        raise conversation.lost(error, connected=False) from None


def open_port(conversation: Conversation) -> "Serial":
    """The TTY, locked: two clients on one would read each other's replies."""
    import serial

    path = os.path.expanduser(conversation.url)
    try:
        return serial.Serial(
            path, 115_200, timeout=SILENCE_S, write_timeout=conversation.timeout_s, exclusive=True
        )
    except serial.SerialException as error:
        if error.errno is None:
            raise ValueError(f"{path} is not a TTY") from None
        code = errno.EBUSY if error.errno == errno.EAGAIN else error.errno
        raise OSError(code, str(error)) from None


class _Tcp(Connection):
    def __init__(self, address: tuple[str, int], conversation: Conversation) -> None:
        self._socket = socket.create_connection(address, conversation.greeting_timeout_s)
        super().__init__(conversation, self._socket.close)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if sys.platform == "linux":  # the kernel's time-outs save Python's poll before each call
            self._socket.settimeout(None)
            for option in (socket.SO_RCVTIMEO, socket.SO_SNDTIMEO):
                self._socket.setsockopt(socket.SOL_SOCKET, option, _SILENCE_TIMEVAL)
        else:
            self._socket.settimeout(SILENCE_S)
        self._unsent = b""

    def swap(self, data: bytes) -> bytes:
        try:
            if data := self._unsent or data:  # a frame that is dropped here is sent again
                self._unsent = data
                self._unsent = data[self._socket.send(data) :]
            if received := self._socket.recv(_READ_BYTES):
                return received
            raise ConnectionResetError("it closed the connection")
        except (BlockingIOError, TimeoutError):
            return b""
        except OSError as error:
            raise self._failed(error) from None


class _Tty(Connection):
    def __init__(self, conversation: Conversation) -> None:
        self._port = open_port(conversation)
        super().__init__(conversation, self._port.close)

    def swap(self, data: bytes) -> bytes:
        port = self._port
        try:
            if data:
                port.write(data)
            first = port.read(1)
            return first and first + port.read(port.in_waiting)
        except OSError as error:
            raise self._failed(error) from None
