"""The program's time, virtual or real, and the bench that follows it."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from backlit.devices.kit.clock import MS, S
from backlit.emulator.bench.ops import Ops
from backlit.emulator.hosts.clock import ClockFollower

NEVER_NS = 100 * 365 * 86400 * S
_IDLE_TIMEOUT_MS = 600


class ProgramClock:
    """`now_ns` counts from the start of the run. The bench catches up only when it is used."""

    def __init__(self, ops: Ops, virtual: bool) -> None:
        self.virtual = virtual
        self.now_ns = 0
        self.latches: dict[int, tuple[int, Callable[[Ops], None]]] = {}  # by line: when, and what
        self.follower = follower = ClockFollower(ops, _IDLE_TIMEOUT_MS)
        self.stride_ns = follower.stride_ns if follower.on_wall_clock else NEVER_NS
        self._real_origin_ns = time.monotonic_ns()

    @contextmanager
    def briefly_virtual(self) -> Iterator[None]:
        """Inside this a program's wall clock is exact too. At the end, every latch has fired."""
        if self.virtual or not self.follower.on_wall_clock:
            yield
            return
        with self.follower.ops.hold():
            self.virtual, self.now_ns = True, self.follower.catch_up()
            try:
                yield
                self.finish()
            finally:
                self.virtual = False

    def tick(self) -> int:
        """The time, which on the wall clock has moved by itself."""
        if not self.virtual:
            self.now_ns = max(self.now_ns, time.monotonic_ns() - self._real_origin_ns)
        return self.now_ns

    def advance_to(self, time_ns: int) -> None:
        if not self.virtual and (left_ns := time_ns - self.tick()) > 0:
            time.sleep(left_ns / S)
        if time_ns > self.now_ns:
            self.now_ns = time_ns
        if self.now_ns - self.follower.reached_ns >= MS:
            self.bench()

    def bench(self) -> Ops:
        """The bench, brought up to the program's time."""
        now_ns = self.now_ns if self.virtual else self.tick()
        if not self.virtual and self.follower.on_wall_clock:
            return self.follower.ops  # both keep real time
        while self.latches:
            line = min(self.latches, key=lambda each: self.latches[each][0])
            if self.latches[line][0] > now_ns:
                break
            time_ns, action = self.latches.pop(line)
            action(self.follower.at(time_ns))
        return self.follower.at(now_ns)

    def rest(self) -> None:
        """Nothing is going on: let the bench show what has happened so far."""
        if self.latches and self.follower.on_wall_clock:
            self.finish()
        elif self.tick() > self.follower.reached_ns:
            self.bench()

    def catch_up(self) -> None:
        """Follow the bench after an operation that may have taken time."""
        if (bench_ns := self.follower.catch_up()) > self.now_ns:
            self.now_ns = bench_ns

    def finish(self) -> None:
        self.now_ns = max([self.tick(), *(time_ns for time_ns, _ in self.latches.values())])
        self.bench()
