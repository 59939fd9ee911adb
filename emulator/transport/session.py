"""A protocol's side of a stream of bytes, the same on TCP and on a pseudo-terminal."""

from collections.abc import Callable
from typing import Protocol

READ_BYTES = 32_768
MAX_UNREAD_BYTES = 1 << 20


class Connection(Protocol):
    """A session's way to its client. No call blocks."""

    congested: bool  # the client has stopped reading; nothing is received until it reads again

    def send(self, data: bytes) -> None: ...

    def pause(self, paused: bool) -> None:
        """Stop or resume taking the client's bytes."""

    def baud_rate(self) -> int | None:
        """What a terminal's client has set, if that is a standard rate."""

    def stop_echo(self) -> None:
        """Keep a terminal from sending back what it is sent."""

    def close(self) -> None:
        """Hang up, after what was sent. A pseudo-terminal stays."""


class Session:
    """One TCP connection, or the whole life of a pseudo-terminal. It runs on the loop's thread."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection

    def opened(self) -> None:
        """A client has connected, or has flushed the terminal's input, as pyserial does on open."""

    def received(self, data: bytes) -> None:
        raise NotImplementedError

    def drained(self) -> None:
        """The connection is no longer congested."""

    def finished(self) -> None:
        """A TCP client will send no more, though it may still read."""
        self.connection.close()

    def closed(self) -> None:
        """The connection is gone."""


MakeSession = Callable[[Connection], Session]
