"""The bench's clock: integer nanoseconds, and the deadlines that wait on it."""

from collections.abc import Callable
from heapq import heappop, heappush

US = 1_000  # A microsecond, in nanoseconds.
MS = 1_000_000  # A millisecond, in nanoseconds.
S = 1_000_000_000  # A second, in nanoseconds.
LONG_AGO_NS = -(2**62)  # the clock is under 0 while a bench is powered before a program starts


class Clock:
    """Time moves only through `run_until`, which fires each deadline on the way."""

    def __init__(self) -> None:
        self.now_ns = 0
        self.following_host = False  # time is being moved by the host's clock, not by a client
        self.queue: list[tuple[int, int, Timer]] = []
        self.timers_made = 0

    @property
    def next_deadline_ns(self) -> int | None:
        """No deadline fires before this."""
        return (self.queue[0][0] + 1) // 2 if self.queue else None

    def run_until(self, time_ns: int) -> None:
        queue = self.queue
        while queue and queue[0][0] <= 2 * time_ns:
            key, _, timer = heappop(queue)
            if key != timer.queued_key:
                continue
            timer.queued_key = None
            due_ns = timer.due_ns
            if due_ns is None:
                continue
            if due_ns > key >> 1:
                timer.set(due_ns)
                continue
            timer.due_ns = None
            if due_ns > self.now_ns:
                self.now_ns = due_ns
            timer.callback()
        self.now_ns = time_ns


class Timer:
    """One movable deadline. Its callback must be a bound method, so that snapshots can copy it.

    A `late` timer fires only once time moves past its instant. Waveform edges are late, which puts
    them where an edge that a client gives at that instant would be: after the deadlines.
    """

    __slots__ = ("_clock", "_late", "_order", "callback", "due_ns", "queued_key")

    def __init__(self, clock: Clock, callback: Callable[[], None], *, late: bool = False) -> None:
        self._clock = clock
        self._late = int(late)
        clock.timers_made += 1
        self._order = clock.timers_made
        self.callback = callback
        self.due_ns: int | None = None
        self.queued_key: int | None = None

    def set(self, time_ns: int) -> None:
        """Fire at `time_ns`, and not at any time set before."""
        self.due_ns = time_ns
        key = 2 * time_ns + self._late
        # Moving a deadline later costs no queue work: the old entry puts it back when it comes up.
        if self.queued_key is None or key < self.queued_key:
            self.queued_key = key
            heappush(self._clock.queue, (key, self._order, self))

    def cancel(self) -> None:
        """Do not fire."""
        self.due_ns = None
