"""The two ways to start a daemon: on the running event loop, or in a thread."""

import asyncio
import threading
from collections.abc import AsyncIterator
from concurrent.futures import Future
from contextlib import asynccontextmanager
from typing import Self

from backlit.emulator.bench.local import Bench, local_ops
from backlit.emulator.daemon.core import serve
from backlit.emulator.daemon.options import Options, services_of
from backlit.emulator.transport.tcp import run_loop


@asynccontextmanager
async def serving(bench: Bench, options: Options | None = None) -> AsyncIterator[dict[str, str]]:
    """Serve `bench` on the running loop. Yields what the ready file holds.

    Meanwhile, use the bench only on the loop's thread, or through a client.
    """
    options = options or Options()
    async with serve(bench, services_of(bench, options), options.ready_file) as urls:
        yield urls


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
            local_ops(self._bench).interrupt()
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
