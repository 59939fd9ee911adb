"""Keeps a bench's clock in step with the clock of the code under test."""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from backlit.devices.kit.clock import MS, S
from backlit.emulator.bench.ops import Ops


class HostLookAhead(NamedTuple):
    """`Ops.look_ahead` in the host's time, with infinity for never."""

    time_ns: int
    until_ns: float
    stretch_from_ns: float
    high: Sequence[int]
    overridden: Sequence[int]
    sda_stuck: bool


class ClockFollower:
    """Moves a bench, in process or on a daemon, to the times that a host gives.

    Times are the host's. A bench on the wall clock is held, so that durations are exact, and is
    never moved faster than real time. A daemon's clock runs on after `idle_timeout_ms` with no
    request; the host does not see that time pass.
    """

    def __init__(self, ops: Ops, idle_timeout_ms: int = 10_000) -> None:
        self.ops = ops
        self.on_wall_clock = ops.info()["clock"] == "wall"
        # The longest step for a host that must notice signals and time-outs between steps.
        self.stride_ns = 50 * MS if self.on_wall_clock else S
        self._idle_timeout_ms = idle_timeout_ms
        self._renew_at_s: float | None = None
        self.start()

    def start(self, time_ns: int = 0) -> None:
        """From now on, the bench's present time is the host's `time_ns`."""
        self.reached_ns = time_ns
        self._origin_ns = self.ops.now_ns() - time_ns

    @contextmanager
    def following(self, time_ns: int = 0) -> Iterator[None]:
        """Start at `time_ns`. Inside this, only the host moves the bench's clock."""
        with self.ops.hold(self._idle_timeout_ms):
            self.start(time_ns)
            self._renew_at_s = 0 if self.on_wall_clock else None
            try:
                yield
            finally:
                self._renew_at_s = None

    def at(self, time_ns: int) -> Ops:
        """The bench's operations, once its clock has reached `time_ns`. It never goes back."""
        if self._renew_at_s is not None and time.monotonic() > self._renew_at_s:
            with self.ops.hold(self._idle_timeout_ms):
                self.start(self.reached_ns)
            self._renew_at_s = time.monotonic() + self._idle_timeout_ms / 4000
        if time_ns > self.reached_ns:
            self.ops.advance(time_ns - self.reached_ns)
            self.reached_ns = time_ns
        return self.ops

    def catch_up(self) -> int:
        """The time that the bench has reached. Call it right after a timed operation."""
        return self._note(self.ops.now_ns())

    def look_ahead(self, lines: Sequence[int] = (), pwm_lines: Sequence[int] = ()) -> HostLookAhead:
        """Catch up, and learn how far the host may run before it could notice the bench."""
        ahead = self.ops.look_ahead(lines, pwm_lines)
        time_ns = self._note(ahead.time_ns)
        until_ns, stretch_from_ns = ahead.until_ns, ahead.stretch_from_ns
        return HostLookAhead(
            time_ns,
            math.inf if until_ns is None else until_ns - self._origin_ns,
            math.inf if stretch_from_ns is None else stretch_from_ns - self._origin_ns,
            ahead.high,
            ahead.overridden,
            ahead.sda_stuck,
        )

    def to_host_ns(self, bench_ns: int) -> int:
        return bench_ns - self._origin_ns

    def to_bench_ns(self, host_ns: int) -> int:
        return host_ns + self._origin_ns

    def _note(self, bench_ns: int) -> int:
        if bench_ns - self._origin_ns < self.reached_ns:  # another client restored a snapshot
            self._origin_ns = bench_ns - self.reached_ns
        self.reached_ns = bench_ns - self._origin_ns
        return self.reached_ns
