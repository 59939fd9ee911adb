"""Shows updates: as a live view on a terminal, and otherwise as a line each, of text or JSON."""

import asyncio
import json
import os
import sys
from argparse import ArgumentParser, Namespace
from collections import deque
from collections.abc import Awaitable, Callable, Sequence
from contextlib import ExitStack, suppress

from backlit.clients.cli.keyboard import quit_key
from backlit.clients.cli.signals import stop_on_signals
from backlit.clients.cli.update_text import line_of
from backlit.clients.feeds import Show, Update
from backlit.emulator.text import (
    seconds,
)
from backlit.emulator.transport.tcp import run_loop

_FRAME_S = 0.1


def add_options(parser: ArgumentParser) -> None:
    parser.add_argument("--for", dest="length", metavar="TIME", help="stop after this, such as 5s")
    parser.add_argument(
        "--plain", action="store_true", help="print a line for each change, even on a terminal"
    )


def length_s(args: Namespace) -> float | None:
    return seconds(args.length, "--for")


def is_live(args: Namespace) -> bool:
    capable = sys.stdout.isatty() and os.environ.get("TERM") not in ("dumb", "unknown")
    return capable and not (args.json or args.plain)


def _print(args: Namespace, updates: Sequence[Update]) -> None:
    for update in updates:
        if line := line_of(update):
            print(json.dumps(update) if args.json else line)
    sys.stdout.flush()


def present(
    args: Namespace, follow: Callable[[Show], Awaitable[None]], heading: Sequence[str] = ()
) -> None:
    """Show what `follow` gives, until `--for` has passed, a signal comes, or `q` is pressed.

    `heading` stays at the top of a live view.
    """
    pending: deque[Update] = deque()
    limit_s = length_s(args)

    async def main(draw: Callable[[Sequence[Update]], None], quits: Callable[[], bool]) -> None:
        def flush() -> None:
            if pending:
                draw([pending.popleft() for _ in range(len(pending))])

        loop, stop = asyncio.get_running_loop(), asyncio.Event()
        stop_on_signals(stop)
        if limit_s is not None:
            loop.call_later(limit_s, stop.set)
        feed = asyncio.ensure_future(follow(pending.append))
        try:
            while not (stop.is_set() or feed.done() or quits()):
                await asyncio.wait([feed], timeout=_FRAME_S)
                flush()
        finally:
            feed.cancel()
            with suppress(asyncio.CancelledError):
                await feed
        flush()

    with ExitStack() as stack:
        if is_live(args):
            from backlit.clients.cli.live_view import live_view

            run_loop(main(stack.enter_context(live_view(heading)), stack.enter_context(quit_key())))
        else:
            run_loop(main(lambda updates: _print(args, updates), lambda: False))
