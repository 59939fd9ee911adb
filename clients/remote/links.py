"""The two ways to a daemon, for the blocking client."""

import errno
import os
import socket
from time import monotonic
from typing import TYPE_CHECKING, Protocol

from backlit.clients.remote.conversation import SILENCE_S, Conversation

if TYPE_CHECKING:
    from serial import Serial

_READ_BYTES = 32_768


class Link(Protocol):
    def swap(self, data: bytes) -> bytes:
        """Send `data`, and return what comes next, which is nothing after a silence."""

    def close(self) -> None: ...


def open_link(conversation: Conversation) -> Link:
    try:
        if conversation.address:
            return _Tcp(conversation.address, conversation)
        return _Tty(open_port(conversation))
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


class _Tcp:
    def __init__(self, address: tuple[str, int], conversation: Conversation) -> None:
        self._timeout_s = conversation.timeout_s
        self._socket = socket.create_connection(address, conversation.greeting_timeout_s)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.settimeout(SILENCE_S)
        self.close = self._socket.close

    def swap(self, data: bytes) -> bytes:
        deadline_s = 0.0
        while data:
            try:
                data = data[self._socket.send(data) :]
            except TimeoutError:
                deadline_s = deadline_s or monotonic() + self._timeout_s
                if monotonic() > deadline_s:
                    raise
        try:
            received = self._socket.recv(_READ_BYTES)
        except TimeoutError:
            return b""
        if not received:
            raise ConnectionResetError("it closed the connection")
        return received


class _Tty:
    def __init__(self, port: "Serial") -> None:
        self._port = port
        self.close = port.close

    def swap(self, data: bytes) -> bytes:
        port = self._port
        if data:
            port.write(data)
        first = port.read(1)
        return first and first + port.read(port.in_waiting)
