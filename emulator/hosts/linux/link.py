"""The program's clock, and the way from it to a bench on either kind of clock."""

import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

from backlit.devices import MS
from backlit.devices.kit.clock import S
from backlit.emulator.bench.handles import BenchInterface, ops_of
from backlit.emulator.bench.ops import Ops

NEVER_NS = 100 * 365 * 86400 * S
_LEAST_LINES = 64
_LIVE_STRIDE_NS = 50 * MS
_HOLD_MS = 600  # a daemon's wall clock runs on after this much silence from us


class Link:
    """`now_ns` counts from the start of the run. The bench catches up only when it is used."""

    def __init__(self, bench: BenchInterface, virtual: bool) -> None:
        self.virtual = virtual
        self.now_ns = 0
        self.latches: dict[int, tuple[int, Callable[[Ops], None]]] = {}  # by line: when, and what
        self._ops = ops_of(bench)
        self._bench_follows_host = bench.clock == "wall"
        # The longest move of the clock that leaves us able to notice signals and time-outs.
        self.stride_ns = _LIVE_STRIDE_NS if self._bench_follows_host else NEVER_NS
        self._hold: Callable[[int], None] | None = None
        self._held_s = float("-inf")
        self._origin_ns = self._ops.now_ns()
        self._bench_ns = 0
        self._host_origin_ns = time.monotonic_ns()
        devices = [each.info for each in bench.devices.values()]
        self.wiring = [
            (each["name"], pin, line)
            for each in devices
            for pin, line in each["wiring"].items()
            if isinstance(line, int)
        ]
        self.line_count = max([_LEAST_LINES, *(line + 1 for _, _, line in self.wiring)])

    @contextmanager
    def running(self) -> Iterator[None]:
        """For a program in virtual time, this makes a bench on the wall clock follow it."""
        if not (self.virtual and self._bench_follows_host):
            yield
        else:
            self._hold = getattr(self._ops, "hold", None)
            with self._exact():
                self._origin_ns = self._ops.now_ns()
                yield

    @contextmanager
    def exactly(self) -> Iterator[None]:
        """Inside this a program's wall clock is exact too, and the latches are seen out."""
        if self.virtual or not self._bench_follows_host:
            yield
            return
        with self._exact():
            self.virtual, self.now_ns = True, 0
            try:
                self.catch_up()
                yield
                self.finish()
            finally:
                self.virtual = False

    def tick(self) -> int:
        """The time, which on the wall clock has moved by itself."""
        if not self.virtual:
            self.now_ns = max(self.now_ns, time.monotonic_ns() - self._host_origin_ns)
        return self.now_ns

    def advance_to(self, time_ns: int) -> None:
        if not self.virtual and (left_ns := time_ns - self.tick()) > 0:
            time.sleep(left_ns / S)
        if time_ns > self.now_ns:
            self.now_ns = time_ns
        if self.now_ns - self._bench_ns >= MS:
            self.bench()

    def bench(self) -> Ops:
        """The bench, brought up to the program's time."""
        if self._hold and time.monotonic() - self._held_s > _HOLD_MS / 4000:
            self._hold(_HOLD_MS)
            self._origin_ns = self._ops.now_ns() - self._bench_ns
            self._held_s = time.monotonic()
        now_ns = self.now_ns if self.virtual else self.tick()
        while self.latches:
            line = min(self.latches, key=lambda each: self.latches[each][0])
            if self.latches[line][0] > now_ns:
                break
            time_ns, action = self.latches.pop(line)
            self._run_bench_to(time_ns)
            action(self._ops)
        if now_ns > self._bench_ns:
            self._run_bench_to(now_ns)
        return self._ops

    def rest(self) -> None:
        """Nothing is going on: let the bench show what has happened so far."""
        if self._hold and self.latches:
            self.finish()
        elif self.tick() > self._bench_ns:
            self.bench()

    def catch_up(self) -> None:
        """Follow the bench after an operation that may have taken time."""
        self._bench_ns = bench_ns = self._ops.now_ns() - self._origin_ns
        if bench_ns > self.now_ns:
            self.now_ns = bench_ns

    def from_bench_ns(self, time_ns: int) -> int:
        return time_ns - self._origin_ns

    def finish(self) -> None:
        self.now_ns = max([self.tick(), *(time_ns for time_ns, _ in self.latches.values())])
        self.bench()

    def _exact(self) -> AbstractContextManager[None]:
        """Both a board and a connection offer this, though `Ops` does not ask for it."""
        exact: Callable[[], AbstractContextManager[None]] = getattr(self._ops, "exact", nullcontext)
        return exact()

    def _run_bench_to(self, time_ns: int) -> None:
        if time_ns > self._bench_ns:
            if self.virtual or not self._bench_follows_host:
                self._ops.advance(time_ns - self._bench_ns)
            self._bench_ns = time_ns
