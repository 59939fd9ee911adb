"""Binds the page's socket at once, and loads the web server only when somebody connects."""

import asyncio
import importlib
import logging
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from backlit.emulator.bench.local import Bench
from backlit.emulator.transport.access import address_text, is_loopback
from backlit.emulator.transport.tcp import listen, readable

_log = logging.getLogger(__name__)


@asynccontextmanager
async def serve_page(
    bench: Bench, host: str, port: int, token: str | None = None
) -> AsyncIterator[str]:
    """Serve the page on the running loop, and yield its URL. Beyond loopback it needs `token`."""
    if not token and not is_loopback(host):
        raise ValueError(f"the page on {host} is open to other machines, so it needs a token")
    with listen(host, port) as listener:
        serving = asyncio.create_task(_serve(bench, listener, host, token))
        try:
            yield _url(listener)
        finally:
            serving.cancel()
            await asyncio.wait([serving])


def _url(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://{address_text(host, port)}"


async def _serve(bench: Bench, listener: socket.socket, host: str, token: str | None) -> None:
    await readable(listener)
    try:
        # The visitor waits in the socket's backlog, and the bench goes on meanwhile.
        app = await asyncio.to_thread(importlib.import_module, "backlit.emulator.web.app")
        await app.serve_forever(bench, listener, host, token)
    except Exception:
        _log.exception("the page has stopped")
        listener.close()
