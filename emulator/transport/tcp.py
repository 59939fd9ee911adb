"""Serves any session of bytes on TCP."""

import asyncio
import re
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import cast

from backlit.emulator.transport.access import address_text, cause_text
from backlit.emulator.transport.session import MAX_UNREAD_BYTES, READ_BYTES, MakeSession, Session

MAX_CONNECTIONS = 512  # to one listener
_HTTP_REQUEST = re.compile(rb"(GET|HEAD|POST|PUT|PATCH|DELETE|OPTIONS) [/*]")
_HTTP_REFUSAL = (
    b"HTTP/1.0 400 Bad Request\r\nContent-Type: text/plain\r\n\r\n"
    b"This port does not speak HTTP. 'backlit serve' prints the address of the page.\n"
)


class _TcpConnection(asyncio.BufferedProtocol):
    def __init__(self, make: MakeSession, peers: set["_TcpConnection"]) -> None:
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
async def serve_tcp(make: MakeSession, host: str, port: int) -> AsyncIterator[str]:
    """Make a session for each connection. Yields `tcp://HOST:PORT`."""
    peers: set[_TcpConnection] = set()
    with listen(host, port) as listener:
        server = await asyncio.get_running_loop().create_server(
            lambda: _TcpConnection(make, peers), sock=listener, backlog=MAX_CONNECTIONS
        )
        try:
            yield f"tcp://{address_text(*listener.getsockname()[:2])}"
        finally:
            server.close()
            await asyncio.sleep(0)  # lets a connection that was just accepted join `peers`
            for peer in list(peers):
                peer.transport.abort()
            await asyncio.sleep(0)
