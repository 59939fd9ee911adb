"""Shows updates: as a live view on a terminal, and otherwise as a line each, of text or JSON."""

import asyncio
import json
import os
import sys
from argparse import ArgumentParser, Namespace
from collections import deque
from collections.abc import Awaitable, Callable, Sequence
from contextlib import ExitStack, suppress

from backlit.clients.cli.signals import stop_on_signals
from backlit.clients.feeds import Show, Update
from backlit.devices.kit.clock import S
from backlit.emulator.text import (
    fault_text,
    one_line,
    pairs_text,
    seconds,
    state_text,
    violation_text,
)

_FRAME_S = 0.1
_HEAD = ("bench", "device", "kind", "time_ns")
# Anyone may publish on a broker, so an update's fields may be missing, or of any type.
MALFORMED = (LookupError, TypeError, ValueError, AttributeError, OverflowError, RecursionError)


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


def fields(update: Update) -> Update:
    return {key: value for key, value in update.items() if key not in _HEAD}


def _words(update: Update) -> str:
    match update:
        case {"kind": "state"}:
            return state_text(fields(update))
        case {"kind": "status" | "broker", "status": word}:
            return f"{'the broker is ' if update['kind'] == 'broker' else ''}{word}"
        case {"kind": "violation"}:
            return violation_text(update)
        case {"kind": "withdrawn", "rule": rule}:
            return f"{rule} is withdrawn: it was a secondary violation, caused by another"
        case {"kind": "fault", "fault": fault, "active": active, "arguments": arguments}:
            what = fault_text({**arguments, "fault": fault})
            return f"{'injected' if active else 'cleared'} {what}"
        case {"kind": "i2c", "faults": faults}:
            return f"a transfer met {', '.join(faults)}"
        case {"kind": "mode", "faults": faults}:
            modes = [str(value) for key, value in fields(update).items() if key != "faults"]
            return f"now {', '.join([*modes, *faults])}"
        case {"kind": "set", "params": params}:
            return f"set {pairs_text(params)}"
        case {"kind": "command", "ok": ok}:
            return "command obeyed" if ok else f"command refused: {update['error']}"
        case {"kind": "dropped", "count": count}:
            return f"{count} event(s) were dropped"
        case {"kind": "driver", "text": text}:
            return f"driver: {text}"
    return f"{update['kind']} {pairs_text(fields(update))}".rstrip()


def line_of(update: Update) -> str | None:
    """An update in words, or None if it is malformed."""
    try:
        when = f"{update['time_ns'] / S:.3f} s" if "time_ns" in update else ""
        where = "/".join(filter(None, (update["bench"], update.get("device"))))
        return one_line(f"{when:>10}  {where:<14}  {_words(update)}")
    except MALFORMED:
        return None


def _print(args: Namespace, updates: Sequence[Update]) -> None:
    for update in updates:
        if line := line_of(update):
            print(json.dumps(update) if args.json else line)
    sys.stdout.flush()


def present(
    args: Namespace, follow: Callable[[Show], Awaitable[None]], heading: Sequence[str] = ()
) -> None:
    """Show what `follow` gives, until `--for` has passed, or Ctrl-C or SIGTERM comes.

    `heading` stays at the top of a live view.
    """
    pending: deque[Update] = deque()
    limit_s = length_s(args)

    async def main(draw: Callable[[Sequence[Update]], None]) -> None:
        def flush() -> None:
            if pending:
                draw([pending.popleft() for _ in range(len(pending))])

        loop, stop = asyncio.get_running_loop(), asyncio.Event()
        stop_on_signals(stop)
        if limit_s is not None:
            loop.call_later(limit_s, stop.set)
        feed = asyncio.ensure_future(follow(pending.append))
        try:
            while not (stop.is_set() or feed.done()):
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

            asyncio.run(main(stack.enter_context(live_view(heading))))
        else:
            asyncio.run(main(lambda updates: _print(args, updates)))
