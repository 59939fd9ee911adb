"""Serves any session of bytes on TCP, within one limit on connections for all ports."""

import asyncio
import re
import socket
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import asynccontextmanager, suppress
from typing import Any, cast
from weakref import WeakKeyDictionary

from backlit.emulator.transport.access import address_text, cause_text
from backlit.emulator.transport.session import MAX_UNREAD_BYTES, READ_BYTES, MakeSession, Session

MAX_CONNECTIONS = 512  # to all ports together
RESERVED_CONNECTIONS = 32  # for each port, however full the others are
_WANTED_FILES = 1024  # a connection to the embedded broker takes two
_ACCEPT_RETRY_S = 0.1
_HTTP_REQUEST = re.compile(rb"(GET|HEAD|POST|PUT|PATCH|DELETE|OPTIONS) [/*]")
_HTTP_REFUSAL = (
    b"HTTP/1.0 400 Bad Request\r\nContent-Type: text/plain\r\n\r\n"
    b"This port does not speak HTTP. 'backlit serve' prints the address of the page.\n"
)

# What each listener has accepted. File descriptors belong to the process, and so does this.
_accepted: WeakKeyDictionary[socket.socket, list[socket.socket]] = WeakKeyDictionary()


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
        self._peers.add(self)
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

    def stop_echo(self) -> None:
        pass

    def close(self) -> None:
        self.transport.close()


def listen(host: str, port: int) -> socket.socket:
    """A listening socket, on the first address of `host`. A failure names the address."""
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        family, *_, address = min(found, key=lambda each: each[0] != socket.AF_INET)
        listener = socket.create_server(address[:2], family=family, backlog=MAX_CONNECTIONS)
    except OSError as error:
        text = f"cannot listen on {address_text(host, port)}: {cause_text(error)}"
        raise OSError(error.errno, text) from None
    listener.setblocking(False)
    _accepted[listener] = []
    return listener


def _connection_limit() -> int:
    """`MAX_CONNECTIONS`, or fewer if the process may not open enough files."""
    try:
        import resource
    except ImportError:  # Windows, whose `select` watches 512 sockets
        return MAX_CONNECTIONS * 512 // _WANTED_FILES
    files, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= files < _WANTED_FILES:
        files = min(most, _WANTED_FILES) if most >= 0 else _WANTED_FILES
        resource.setrlimit(resource.RLIMIT_NOFILE, (files, most))
        return MAX_CONNECTIONS * files // _WANTED_FILES
    return MAX_CONNECTIONS


def _has_room(listener: socket.socket, limit: int) -> bool:
    own = _accepted[listener] = [each for each in _accepted[listener] if each.fileno() >= 0]
    reserved = RESERVED_CONNECTIONS * limit // MAX_CONNECTIONS
    if len(own) < reserved:
        return True
    listeners = [each for ref in _accepted.keyrefs() if (each := ref()) and each.fileno() >= 0]
    counts = (sum(peer.fileno() >= 0 for peer in _accepted[each]) for each in listeners)
    return sum(max(count, reserved) for count in counts) < limit


def run_loop(main: Coroutine[Any, Any, None]) -> None:
    """`asyncio.run`, on a loop that can watch sockets. Windows' default loop cannot."""
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        runner.run(main)


async def readable(sock: socket.socket) -> None:
    """Wait until the socket has something to read or to accept. Other tasks always get a turn."""
    loop, ready = asyncio.get_running_loop(), asyncio.Event()
    loop.add_reader(sock, ready.set)
    try:
        await ready.wait()
    finally:
        loop.remove_reader(sock)


async def connections(listener: socket.socket) -> AsyncIterator[socket.socket]:
    """The new connections to a socket from `listen`. Those over the limit are closed at once."""
    loop, limit = asyncio.get_running_loop(), _connection_limit()
    while True:
        if isinstance(loop, asyncio.SelectorEventLoop):  # Windows' default loop is not one
            await readable(listener)
        try:
            peer, _ = await loop.sock_accept(listener)
        except OSError:  # such as too many open files
            await asyncio.sleep(_ACCEPT_RETRY_S)
            continue
        if not _has_room(listener, limit):
            peer.close()
            continue
        _accepted[listener].append(peer)
        with suppress(OSError):  # the client may have gone already
            peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            peer.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        yield peer


async def accept_forever(
    listener: socket.socket, make_protocol: Callable[[], asyncio.BaseProtocol]
) -> None:
    """Give each connection to a new protocol, until this is cancelled."""
    async for peer in connections(listener):
        await asyncio.get_running_loop().connect_accepted_socket(make_protocol, peer)


@asynccontextmanager
async def serve_tcp(make: MakeSession, host: str, port: int) -> AsyncIterator[str]:
    """Make a session for each connection. Yields `tcp://HOST:PORT`."""
    peers: set[_TcpConnection] = set()
    with listen(host, port) as listener:
        server = asyncio.create_task(accept_forever(listener, lambda: _TcpConnection(make, peers)))
        try:
            yield f"tcp://{address_text(*listener.getsockname()[:2])}"
        finally:
            server.cancel()
            await asyncio.wait([server])
            for peer in list(peers):
                peer.transport.abort()
            await asyncio.sleep(0)
