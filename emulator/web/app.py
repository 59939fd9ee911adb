"""The page's routes. Importing this is slow, so `listener` does it late and off the loop."""

import asyncio
import logging
import re
import socket
from contextlib import suppress
from importlib.resources import files
from pathlib import PurePath
from urllib.parse import parse_qs

from aiohttp import WSCloseCode, WSMsgType, web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler

from backlit.emulator.bench.calls import Calls
from backlit.emulator.bench.local import Bench, local_ops
from backlit.emulator.report.lanes import as_json
from backlit.emulator.transport.tcp import accept_forever
from backlit.emulator.web import commands
from backlit.emulator.web.access import Access
from backlit.emulator.web.budget import Budget
from backlit.emulator.web.download import vcd_of
from backlit.emulator.web.feed import Feed

MAX_TABS = 32
MAX_BODY_BYTES = 16_384
SILENCE_S = 10  # a connection has this long to send a request
_UPDATE_S = 0.05
_HEARTBEAT_S = 60
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_FILES = {
    file.name: file.read_bytes()
    for package in ("report", "web")
    for file in files(f"backlit.emulator.{package}.static").iterdir()
    if PurePath(file.name).suffix in _TYPES
}
_OPEN_PATHS = ("/login", "/static/theme.css", "/static/icon.svg")
_HEADERS = {
    # With no trusted types, the browser itself refuses to turn a string into markup.
    "Content-Security-Policy": (
        "default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'; trusted-types 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def _is_our_fault(record: logging.LogRecord) -> bool:
    """A malformed or abandoned request is no reason for a traceback on the daemon's terminal."""
    theirs = (HttpProcessingError, web.RequestPayloadError, ConnectionError)
    return not (record.exc_info and isinstance(record.exc_info[1], theirs))


_log = logging.getLogger(__name__)
_log.addFilter(_is_our_fault)


def _file(name: str, status: int = 200) -> web.Response:
    if name not in _FILES:
        raise web.HTTPNotFound
    content_type = _TYPES[PurePath(name).suffix]
    return web.Response(
        body=_FILES[name], status=status, content_type=content_type, charset="utf-8"
    )


async def _body(request: web.Request) -> bytes:
    try:
        return await asyncio.wait_for(request.read(), SILENCE_S)
    except TimeoutError:
        raise web.HTTPRequestTimeout from None


class _Page:
    def __init__(self, bench: Bench, access: Access) -> None:
        self._bench = bench
        self._ops = local_ops(bench)
        self._calls = Calls(self._ops)
        self._access = access
        self._silent: dict[web.RequestHandler, asyncio.TimerHandle] = {}
        self._budget = Budget()
        self._downloading = asyncio.Lock()
        self._tabs: set[web.WebSocketResponse] = set()

    def application(self) -> web.Application:
        app = web.Application(middlewares=[self._guard], client_max_size=MAX_BODY_BYTES)
        app.router.add_get("/", self._index)
        app.router.add_get("/static/{name}", self._static)
        app.router.add_post("/login", self._login)
        app.router.add_get("/live", self._live)
        app.router.add_get("/bench", self._info)
        app.router.add_post("/command", self._command)
        app.router.add_post("/call", self._call)
        app.router.add_get("/trace.vcd", self._vcd)
        app.on_response_prepare.append(self._add_headers)
        app.on_shutdown.append(self._close_tabs)
        return app

    def await_request(self, connection: web.RequestHandler) -> web.RequestHandler:
        """Close a new connection that stays silent, so that such ones cannot fill the port."""

        def close() -> None:
            del self._silent[connection]
            connection.force_close()

        self._silent[connection] = asyncio.get_running_loop().call_later(SILENCE_S, close)
        return connection

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if timer := self._silent.pop(request.protocol, None):
            timer.cancel()
        access = self._access
        if refusal := access.refusal(request.headers):
            return web.Response(status=403, text=refusal + "\n")
        if request.path == "/" and "token" in request.query:
            return self._let_in(request.query["token"])
        authorization = request.headers.get("Authorization", "")
        if request.path in _OPEN_PATHS or access.admits(authorization, request.cookies):
            return await handler(request)
        if request.path == "/":
            return _file("login.html", 401)
        return web.Response(status=401, text="The page needs the daemon's token.\n")

    def _let_in(self, token: str) -> web.Response:
        """Trade the token for a cookie, which also takes it out of the address bar."""
        access = self._access
        if not access.is_token(token.strip()):
            refused = _FILES["login.html"].replace(b" hidden>", b">")
            return web.Response(body=refused, status=401, content_type="text/html", charset="utf-8")
        response = web.Response(status=303, headers={"Location": "./"})
        response.set_cookie(access.cookie_name, access.cookie, httponly=True, samesite="Lax")
        return response

    async def _add_headers(self, request: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(_HEADERS)
        if response.status == 401:
            response.headers["WWW-Authenticate"] = "Bearer"

    async def _index(self, request: web.Request) -> web.Response:
        return _file("index.html")

    async def _static(self, request: web.Request) -> web.Response:
        return _file(request.match_info["name"])

    async def _login(self, request: web.Request) -> web.Response:
        form = parse_qs((await _body(request)).decode(errors="replace"))
        return self._let_in(form.get("token", [""])[0])

    async def _info(self, request: web.Request) -> web.Response:
        return web.json_response(self._ops.info() | {"tabs": len(self._tabs)})

    async def _command(self, request: web.Request) -> web.Response:
        if request.content_type != "application/json":  # which a form on another site cannot send
            return web.json_response({"error": "a command must be application/json"}, status=415)
        try:
            commands.obey(self._ops, await _body(request))
        except (ValueError, LookupError) as error:
            return web.json_response({"error": str(error)}, status=400)
        return web.json_response({})

    async def _call(self, request: web.Request) -> web.Response:
        if request.content_type != "application/json":
            refusal = {"ok": False, "error": "a call must be application/json"}
            return web.json_response(refusal, status=415)
        answer = self._calls.answer(await _body(request))
        return web.json_response(answer, status=200 if answer["ok"] else 400, dumps=as_json)

    async def _vcd(self, request: web.Request) -> web.Response:
        async with self._downloading:
            body = await vcd_of(self._ops)
        name = re.sub(r"[^\w-]", "_", self._ops.name, flags=re.ASCII)
        headers = {"Content-Disposition": f'attachment; filename="{name}.vcd"'}
        return web.Response(body=body, content_type="text/plain", headers=headers)

    async def _live(self, request: web.Request) -> web.StreamResponse:
        """Answer each message from a tab with one update."""
        if len(self._tabs) >= MAX_TABS:
            return web.Response(status=503, text=f"The page serves at most {MAX_TABS} tabs.\n")
        tab = web.WebSocketResponse(heartbeat=_HEARTBEAT_S, compress=False, max_msg_size=1024)
        feed = Feed(self._ops, self._budget, request.query.get("devices", ""))
        self._tabs.add(tab)
        try:
            await tab.prepare(request)
            async for message in tab:
                if message.type is WSMsgType.TEXT:
                    await tab.send_str(await feed.update())
                await asyncio.sleep(_UPDATE_S)
        except ConnectionError:
            pass
        finally:
            self._tabs.discard(tab)
        return tab

    async def _close_tabs(self, app: web.Application) -> None:
        closing = [tab.close(code=WSCloseCode.GOING_AWAY) for tab in self._tabs if tab.prepared]
        with suppress(TimeoutError):
            await asyncio.wait_for(asyncio.gather(*closing), 0.2)


async def serve_forever(
    bench: Bench, listener: socket.socket, host: str, token: str | None
) -> None:
    address, port = listener.getsockname()[:2]
    page = _Page(bench, Access(host, address, port, token))
    runner = web.AppRunner(
        page.application(),
        access_log=None,
        logger=_log,
        shutdown_timeout=0.2,
        keepalive_timeout=SILENCE_S,
        lingering_time=SILENCE_S,
    )
    await runner.setup()
    server = runner.server
    assert server
    try:
        await accept_forever(listener, lambda: page.await_request(server()))
    finally:
        await runner.cleanup()
