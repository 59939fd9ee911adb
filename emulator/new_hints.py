"""Picks the hints that are worth reporting while a bench is still in use."""

import asyncio
import re
import time
from collections.abc import Callable, Iterable

from backlit.emulator.bench.ops import Hint, LocalOps
from backlit.emulator.ticks import until_tick_s

_POLL_S = 0.25
_STEADY_S = 0.4  # a driver that is starting a chip leaves it dark for a moment
_FOR_THE_END = ("nothing-touched", "fault-never-struck")  # before the end, these mean "not yet"
_STARTING = "still starting"  # on a virtual clock, this lasts until a client moves the time
_TIME = re.compile(r"[\d.]+ [nµm]?s\b")


class NewHints:
    """A hint is reported once it has lasted a moment, and again only if it goes and returns."""

    def __init__(self) -> None:
        self._since_s: dict[object, float | None] = {}  # None once it is reported

    def take(self, hints: Iterable[Hint]) -> list[Hint]:
        """`hints` are all that the bench has now."""
        now_s, before, new = time.monotonic(), self._since_s, []
        self._since_s = {}
        for hint in hints:
            if hint["hint"] not in _FOR_THE_END and _STARTING not in hint["message"]:
                key = hint["hint"], hint["device"], _TIME.sub("", hint["message"])
                since_s = before.get(key, now_s)
                if since_s is not None and now_s - since_s >= _STEADY_S:
                    new.append(hint)
                    since_s = None
                self._since_s[key] = since_s
        return new


async def follow_hints(ops: LocalOps, report: Callable[[Hint], None]) -> None:
    """Report each new hint, for ever."""
    hints = NewHints()
    while True:
        start_s = time.thread_time()
        for hint in hints.take(ops.hints()):
            report(hint)
        # However large the bench is, this takes a small share of its time.
        await asyncio.sleep(max(until_tick_s(_POLL_S), 50 * (time.thread_time() - start_s)))
