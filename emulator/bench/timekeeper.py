"""The operations on time: they move a virtual clock, or keep a wall clock with the host's."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from backlit.devices import MS, S, Timer
from backlit.devices.kit.values import LONGEST_TIME_NS, choose, format_time
from backlit.emulator.bench.arguments import check_length_ns
from backlit.emulator.bench.world import World

MAX_LEAD_NS = 60 * S


class Timekeeper:
    """On the wall clock, pulse trains and transfers run ahead, and then wait for the host."""

    def __init__(self, clock: str, world: World) -> None:
        self.clock_kind = choose("clock", clock, ("virtual", "wall"))
        self._on_wall = self._follows = self.clock_kind == "wall"
        self._shared = False
        self._syncs = 0
        self._interruption: Timer | None = None
        self._adopt(world)

    def _adopt(self, world: World) -> None:
        self._world, self._clock = world, world.context.clock
        self._epoch_ns = time.monotonic_ns() - self._clock.now_ns

    @contextmanager
    def _standing_still(self) -> Iterator[None]:
        """Inside this a wall clock stands still, and it goes on from there."""
        follows, self._follows = self._follows, False
        try:
            yield
        finally:
            self._follows = follows
            self._adopt(self._world)

    @contextmanager
    def shared(self) -> Iterator[None]:
        shared, self._shared = self._shared, True
        try:
            yield
        finally:
            self._shared = shared
            if self._interruption:
                self._interruption.cancel()
                self._interruption = None

    def interrupt(self) -> None:
        if self._shared and not self._interruption:
            self._interruption = Timer(self._clock, self._refuse_if_interrupted)
            self._interruption.set(-LONGEST_TIME_NS)  # so it is the next deadline

    def _refuse_if_interrupted(self) -> None:
        if self._interruption and not self._clock.following_host:
            raise ValueError("the daemon is stopping")

    def sync(self) -> None:
        if not self._follows:
            return
        self._syncs += 1
        host_ns = time.monotonic_ns() - self._epoch_ns
        if host_ns > self._clock.now_ns:
            self._clock.following_host = True
            try:
                self._clock.run_until(host_ns)
            finally:
                self._clock.following_host = False

    def lead_ns(self) -> int:
        if not self._on_wall:
            return 0
        return max(self._clock.now_ns - (time.monotonic_ns() - self._epoch_ns), 0)

    @contextmanager
    def hold(self, silence_ms: int = 1000) -> Iterator[None]:
        self.sync()
        follows, self._follows = self._follows, False
        try:
            yield
        finally:
            self._follows = follows
        self._pace()

    def _pace(self) -> None:
        if self._follows:
            self._wait_for_host()

    def _wait_for_host(self) -> None:
        if not self._shared and (lead_ns := self.lead_ns()) > MS:
            time.sleep(lead_ns / S)

    def _check_lead(self, length_ns: int) -> None:
        """Exact time runs ahead of the host at once, and every client's transfers wait for it."""
        if self._on_wall and self._shared and self.lead_ns() + length_ns > MAX_LEAD_NS:
            raise ValueError(
                f"on a daemon's wall clock, a pulse train, a batch or a hold runs at most "
                f"{format_time(MAX_LEAD_NS)} ahead of real time; split it, or use the virtual clock"
            )

    def reached_ns(self) -> int:
        return self._clock.now_ns

    def now_ns(self) -> int:
        if self._follows:
            self.sync()
        return self._clock.now_ns

    def advance(self, length_ns: int) -> None:
        if type(length_ns) is not int or not 0 <= length_ns <= S or self._interruption:
            length_ns = self.check_length(length_ns)
        if not self._on_wall:
            self._clock.run_until(self._clock.now_ns + length_ns)
        elif self._follows and not self._shared:
            end_ns = self.now_ns() + length_ns
            while (left_ns := end_ns - self.now_ns()) > 0:
                time.sleep(min(left_ns + self.lead_ns(), S) / S)
        else:
            self._check_lead(length_ns)
            self._clock.run_until(self.now_ns() + length_ns)
            self._wait_for_host()

    def check_length(self, length_ns: object) -> int:
        self._refuse_if_interrupted()
        length_ns = check_length_ns(length_ns, self._clock.now_ns)
        if length_ns > S:
            self._world.refuse_endless_work(length_ns)
        return length_ns
