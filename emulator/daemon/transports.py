"""Serves any session of bytes on a pseudo-terminal or on TCP."""

import asyncio
import os
import re
import socket
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from importlib import import_module
from typing import Protocol, cast

from backlit.emulator.daemon.access import address_text, cause_text

MAX_CONNECTIONS = 512  # to one listener
READ_BYTES = 32_768
MAX_UNREAD_BYTES = 1 << 20
_HTTP_REQUEST = re.compile(rb"(GET|HEAD|POST|PUT|PATCH|DELETE|OPTIONS) [/*]")
_HTTP_REFUSAL = (
    b"HTTP/1.0 400 Bad Request\r\nContent-Type: text/plain\r\n\r\n"
    b"This port does not speak HTTP. 'backlit serve' prints the address of the page.\n"
)


class Link(Protocol):
    """A session's way to its client. No call blocks."""

    congested: bool  # the client has stopped reading; nothing is received until it reads again

    def send(self, data: bytes) -> None: ...

    def pause(self, paused: bool) -> None:
        """Stop or resume taking the client's bytes."""

    def baud_rate(self) -> int | None:
        """What a terminal's client has set, if that is a standard rate."""

    def close(self) -> None:
        """Hang up, after what was sent. A pseudo-terminal stays."""


class Session:
    """One TCP connection, or the whole life of a pseudo-terminal. It runs on the loop's thread."""

    def __init__(self, link: Link) -> None:
        self.link = link

    def opened(self) -> None:
        """A client has connected, or has flushed the terminal's input, as pyserial does on open."""

    def received(self, data: bytes) -> None:
        raise NotImplementedError

    def drained(self) -> None:
        """The link is no longer congested."""

    def finished(self) -> None:
        """A TCP client will send no more, though it may still read."""
        self.link.close()

    def closed(self) -> None:
        """The link is gone."""


class _Connection(asyncio.BufferedProtocol):
    def __init__(self, make: Callable[[Link], Session], peers: set["_Connection"]) -> None:
        self.congested = False
        self._make, self._peers = make, peers
        self._buffer = memoryview(bytearray(READ_BYTES))
        self._session: Session | None = None
        self._paused = False
        self._spoke = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        if len(self._peers) >= MAX_CONNECTIONS:
            self.transport.close()
            return
        self._peers.add(self)
        peer = transport.get_extra_info("socket")
        peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        peer.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        self._session = self._make(self)
        self._session.opened()

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._buffer

    def buffer_updated(self, nbytes: int) -> None:
        data = self._buffer[:nbytes].tobytes()
        if not self._spoke:
            self._spoke = True
            # Any web site can make a browser post bytes of its choice to a loopback port.
            if _HTTP_REQUEST.match(data):
                self.send(_HTTP_REFUSAL)
                self.close()
                return
        if self._session:
            self._session.received(data)

    def eof_received(self) -> bool:
        if self._session:
            self._session.finished()
        return True

    def connection_lost(self, exc: Exception | None) -> None:
        self._peers.discard(self)
        session, self._session = self._session, None
        if session:
            session.closed()

    def pause_writing(self) -> None:
        self.congested = True
        self.pause(self._paused)

    def resume_writing(self) -> None:
        self.congested = False
        self.pause(self._paused)
        if self._session:
            self._session.drained()

    def send(self, data: bytes) -> None:
        if self.congested and self.transport.get_write_buffer_size() > MAX_UNREAD_BYTES:
            self.transport.abort()
        elif not self.transport.is_closing():
            self.transport.write(data)

    def pause(self, paused: bool) -> None:
        self._paused = paused
        if paused or self.congested:
            self.transport.pause_reading()
        else:
            self.transport.resume_reading()

    def baud_rate(self) -> int | None:
        return None

    def close(self) -> None:
        self.transport.close()


def listen(host: str, port: int) -> socket.socket:
    """A listening socket, on the first address of `host`. A failure names the address."""
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        family, *_, address = min(found, key=lambda each: each[0] != socket.AF_INET)
        return socket.create_server(address[:2], family=family, backlog=MAX_CONNECTIONS)
    except OSError as error:
        text = f"cannot listen on {address_text(host, port)}: {cause_text(error)}"
        raise OSError(error.errno, text) from None


@asynccontextmanager
async def serve_tcp(make: Callable[[Link], Session], host: str, port: int) -> AsyncIterator[str]:
    """Make a session for each connection. Yields `tcp://HOST:PORT`."""
    peers: set[_Connection] = set()
    with listen(host, port) as listener:
        server = await asyncio.get_running_loop().create_server(
            lambda: _Connection(make, peers), sock=listener, backlog=MAX_CONNECTIONS
        )
        try:
            yield f"tcp://{address_text(*listener.getsockname()[:2])}"
        finally:
            server.close()
            await asyncio.sleep(0)  # lets a connection that was just accepted join `peers`
            for peer in list(peers):
                peer.transport.abort()
            await asyncio.sleep(0)


def has_terminals() -> bool:
    """Whether this system has pseudo-terminals. Windows has not."""
    try:
        import_module("backlit.emulator.daemon.terminal")
    except ImportError:
        return False
    return hasattr(os, "openpty")


def serve_pty(
    make: Callable[[Link], Session], path: str | os.PathLike[str] | None = None
) -> AbstractAsyncContextManager[str]:
    """Make one session on a new pseudo-terminal. Yields the link at `path`, or the device."""
    if not has_terminals():
        raise ValueError(f"{path}: this system has no pseudo-terminals; use TCP")
    from backlit.emulator.daemon.terminal import serve_terminal

    return serve_terminal(make, path)
