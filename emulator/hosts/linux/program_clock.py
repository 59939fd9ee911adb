"""The program's time, virtual or real, and the bench that follows it."""

import time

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
        self.follower = follower = ClockFollower(ops, _IDLE_TIMEOUT_MS)
        self.stride_ns = follower.stride_ns if follower.on_wall_clock else NEVER_NS
        self._real_origin_ns = time.monotonic_ns()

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
        if self.virtual:
            return self.follower.at(self.now_ns)
        now_ns = self.tick()
        return self.follower.ops if self.follower.on_wall_clock else self.follower.at(now_ns)

    def rest(self) -> None:
        """Nothing is going on: let the bench show what has happened so far."""
        if self.tick() > self.follower.reached_ns:
            self.bench()

    def catch_up(self) -> None:
        """Follow the bench after an operation that may have taken time."""
        if (bench_ns := self.follower.catch_up()) > self.now_ns:
            self.now_ns = bench_ns
