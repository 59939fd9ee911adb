"""Runs the services that it is given on one bench, and keeps that bench's clock going."""

import asyncio
import logging
from collections.abc import AsyncIterator, Mapping
from contextlib import AbstractAsyncContextManager, AsyncExitStack, asynccontextmanager
from os import PathLike

from backlit.emulator.bench.local import Bench, local_ops
from backlit.emulator.bench.ops import LocalOps
from backlit.emulator.ticks import until_tick_s
from backlit.emulator.transport.paths import announcing

# Entering a service starts it and gives its URL. Leaving it stops it.
Service = AbstractAsyncContextManager[str]

_IDLE_SYNC_S = 0.05
_log = logging.getLogger(__name__)


async def _follow_host(ops: LocalOps) -> None:
    """Fire a wall clock's deadlines while no client is asking."""
    while True:
        await asyncio.sleep(until_tick_s(_IDLE_SYNC_S))
        try:
            ops.sync()
        except Exception:
            _log.exception("a deadline failed")


@asynccontextmanager
async def serve(
    bench: Bench, services: Mapping[str, Service], ready_file: str | PathLike[str] | None
) -> AsyncIterator[dict[str, str]]:
    """Start the services in order, and yield their URLs by name."""
    ops = local_ops(bench)
    async with AsyncExitStack() as stack:
        stack.enter_context(ops.shared())
        announce = stack.enter_context(announcing(ready_file)) if ready_file else None
        urls = {name: await stack.enter_async_context(each) for name, each in services.items()}
        if ops.clock_kind == "wall":
            stack.callback(asyncio.create_task(_follow_host(ops)).cancel)
        if announce:
            announce(urls)
        yield urls
