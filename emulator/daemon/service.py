"""Starts everything that serves a bench, and stops it again."""

import asyncio
import logging
import os
import re
import threading
from collections.abc import AsyncIterator, Coroutine
from concurrent.futures import Future
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Any, Self

from backlit.emulator.bench.board import Board
from backlit.emulator.bench.local import Bench, board_of
from backlit.emulator.daemon.access import check_token, is_loopback, parse_address
from backlit.emulator.daemon.bridge import Bridge
from backlit.emulator.daemon.options import Options
from backlit.emulator.daemon.paths import announcing
from backlit.emulator.daemon.transports import has_terminals, serve_pty, serve_tcp

_IDLE_SYNC_S = 0.05
_log = logging.getLogger(__name__)


def _guarded(option: str, text: str, scheme: str, token: str | None) -> tuple[str, int]:
    """The address of a listener that can check a token."""
    host, port = parse_address(text, option, scheme)
    if not token and not is_loopback(host):
        raise ValueError(
            f"{option} {text} is open to other machines, so it needs a token: "
            "set BACKLIT_TOKEN, or give --token-file"
        )
    return host, port


def _check_firmata(where: str, insecure: bool) -> None:
    if re.fullmatch(r"[^/]*:[0-9]+", where):
        raise ValueError(f"--firmata takes a path or tcp://HOST:PORT; did you mean tcp://{where}?")
    if "://" in where and not is_loopback(parse_address(where, "--firmata")[0]) and not insecure:
        raise ValueError(
            f"--firmata {where} is open to other machines, and Firmata cannot check a token: "
            "bind it to 127.0.0.1, or give --insecure"
        )


def _check_distinct(*paths: str | os.PathLike[str] | None) -> None:
    whole = [os.path.abspath(path) for path in paths if path]
    for path in whole:
        if whole.count(path) > 1:
            raise ValueError(f"{path} is given to two options; each needs a path of its own")


async def _follow_host(board: Board) -> None:
    """Fire a wall clock's deadlines while no client is asking."""
    while True:
        await asyncio.sleep(_IDLE_SYNC_S)
        try:
            board.sync()
        except Exception:
            _log.exception("a deadline failed")


@asynccontextmanager
async def serving(bench: Bench, options: Options | None = None) -> AsyncIterator[dict[str, str]]:
    """Serve `bench` on the running loop. Yields what the ready file holds.

    Meanwhile, use the bench only on the loop's thread, or through a client.
    """
    options = options or Options()
    token = None if options.token is None else check_token(options.token)
    tcp = _guarded("--tcp", options.tcp, "tcp", token) if options.tcp is not None else None
    http = _guarded("--http", options.http, "http", token) if options.http else None
    firmata = os.fspath(options.firmata or "")
    _check_firmata(firmata, options.insecure)
    _check_distinct(options.tty, options.i2cdriver, firmata, options.ready_file)
    board, urls = board_of(bench), {}
    async with AsyncExitStack() as stack:
        start = stack.enter_async_context
        stack.callback(setattr, board, "blocks", board.blocks)
        board.blocks = False
        announce = options.ready_file and stack.enter_context(announcing(options.ready_file))
        bridge = Bridge(board, token)
        if tcp:
            urls["tcp"] = await start(serve_tcp(bridge.tcp_session, *tcp))
        if options.tty or has_terminals():
            urls["tty"] = await start(serve_pty(bridge.tty_session, options.tty))
        if options.i2cdriver:
            from backlit.emulator.adapters import serve_i2cdriver

            urls["i2cdriver"] = await start(serve_i2cdriver(bench, os.fspath(options.i2cdriver)))
        if firmata:
            from backlit.emulator.adapters import serve_firmata

            urls["firmata"] = await start(serve_firmata(bench, firmata, options.firmata_pwm_hz))
        if http:
            from backlit.emulator.web import serve_page

            try:
                urls["http"] = await start(serve_page(bench, *http, token))
            except OSError:
                if not options.http_may_move:
                    raise
                urls["http"] = await start(serve_page(bench, http[0], 0, token))
        if options.mqtt:
            from backlit.emulator.mqtt import serve_mqtt

            urls["mqtt"] = await start(serve_mqtt(bench, options.mqtt))
        if board.clock_kind == "wall":
            stack.callback(asyncio.create_task(_follow_host(board)).cancel)
        if callable(announce):
            announce(urls)
        yield urls


def run_loop(main: Coroutine[Any, Any, None]) -> None:
    """`asyncio.run`, on a loop that can watch sockets. Windows' default loop cannot."""
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        runner.run(main)


class DaemonThread:
    """Serves a bench from a thread, as a context manager. Meanwhile, reach it through `urls`."""

    def __init__(self, bench: Bench, options: Options | None = None) -> None:
        self.urls: dict[str, str] = {}
        self._bench, self._options = bench, options

    def __enter__(self) -> Self:
        started: Future[dict[str, str]] = Future()
        self._stop: Future[None] = Future()
        self._thread = threading.Thread(
            target=lambda: run_loop(self._serve(started)), name="backlit", daemon=True
        )
        self._thread.start()
        try:
            self.urls = started.result()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        if not self._stop.done():
            self._stop.set_result(None)
        self._thread.join()

    async def _serve(self, started: Future[dict[str, str]]) -> None:
        try:
            async with serving(self._bench, self._options) as urls:
                started.set_result(urls)
                await asyncio.wrap_future(self._stop)
        except BaseException as error:
            if started.done():
                raise
            started.set_exception(error)
