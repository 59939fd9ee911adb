"""Runs the services that it is given on one bench, and keeps that bench's clock going."""

import asyncio
import logging
from collections.abc import AsyncIterator, Mapping
from contextlib import AbstractAsyncContextManager, AsyncExitStack, asynccontextmanager
from os import PathLike

from backlit.emulator.bench.board import Board
from backlit.emulator.bench.local import Bench, board_of
from backlit.emulator.transport.paths import announcing

# Entering a service starts it and gives its URL. Leaving it stops it.
Service = AbstractAsyncContextManager[str]

_IDLE_SYNC_S = 0.05
_log = logging.getLogger(__name__)


async def _follow_host(board: Board) -> None:
    """Fire a wall clock's deadlines while no client is asking."""
    while True:
        await asyncio.sleep(_IDLE_SYNC_S)
        try:
            board.sync()
        except Exception:
            _log.exception("a deadline failed")


@asynccontextmanager
async def serve(
    bench: Bench, services: Mapping[str, Service], ready_file: str | PathLike[str] | None
) -> AsyncIterator[dict[str, str]]:
    """Start the services in order, and yield their URLs by name."""
    board = board_of(bench)
    async with AsyncExitStack() as stack:
        stack.callback(setattr, board, "blocks", board.blocks)
        board.blocks = False
        announce = stack.enter_context(announcing(ready_file)) if ready_file else None
        urls = {name: await stack.enter_async_context(each) for name, each in services.items()}
        if board.clock_kind == "wall":
            stack.callback(asyncio.create_task(_follow_host(board)).cancel)
        if announce:
            announce(urls)
        yield urls
