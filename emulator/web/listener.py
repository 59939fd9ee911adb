"""Binds the page's socket at once, and loads the web server only when somebody connects."""

import asyncio
import importlib
import ipaddress
import logging
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from backlit.emulator.bench.local import Bench

_log = logging.getLogger(__name__)


@asynccontextmanager
async def serve_page(
    bench: Bench, host: str, port: int, token: str | None = None
) -> AsyncIterator[str]:
    """Serve the page on the running loop, and yield its URL. Beyond loopback it needs `token`."""
    with _listen(host, port, token) as listener:
        serving = asyncio.create_task(_serve(bench, listener, host, token))
        try:
            yield _url(listener)
        finally:
            serving.cancel()
            await asyncio.wait([serving])


def _listen(host: str, port: int, token: str | None) -> socket.socket:
    try:
        found = socket.getaddrinfo(
            host or None, port, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE
        )
        family, *_, address = min(found, key=lambda each: each[0] != socket.AF_INET)
        if not token and not ipaddress.ip_address(address[0]).is_loopback:
            raise ValueError(
                f"the page on {host} would be open to other machines, so it needs a token: "
                "set BACKLIT_TOKEN, or bind 127.0.0.1"
            )
        return socket.create_server(address, family=family)
    except OSError as error:
        cause = str(error.strerror).partition(" (while")[0]
        raise OSError(
            error.errno,
            f"the page cannot listen on {host}:{port}: {cause}; "
            "give --http another address, port 0 or off",
        ) from None


def _url(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


async def _serve(bench: Bench, listener: socket.socket, host: str, token: str | None) -> None:
    await _first_visitor(listener)
    try:
        # The visitor waits in the socket's backlog, and the bench goes on meanwhile.
        app = await asyncio.to_thread(importlib.import_module, "backlit.emulator.web.app")
        await app.serve_forever(bench, listener, host, token)
    except Exception:
        _log.exception("the page has stopped")
        listener.close()


async def _first_visitor(listener: socket.socket) -> None:
    loop, knocked = asyncio.get_running_loop(), asyncio.Event()
    loop.add_reader(listener, knocked.set)
    try:
        await knocked.wait()
    finally:
        loop.remove_reader(listener)
