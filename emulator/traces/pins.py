"""Draws one pin, and leaves out the middle of long steady PWM.

There the wire is `x`, and two real signals beside it give the period and the high time. Waveforms
go through the same code as edges, so both kinds of PWM give the same picture.
"""

from collections import deque

from backlit.devices.kit.pin import Wave
from backlit.emulator.traces.dump import Dump, Signal

PERIOD_SUFFIX = "_period_ns"
HIGH_SUFFIX = "_high_ns"

_HEAD_PERIODS = 5000  # drawn at the start of each steady run, while the pin's budget lasts
_BUDGET_PERIODS = 50_000
_LEAST_HEAD_PERIODS = 12
_TAIL_PERIODS = 3
_ROUNDING_NS = 1


class _Run:
    """Periods that are within 5 % of each other, and the jitter that they have shown."""

    def __init__(self, period_ns: int, high_ns: int) -> None:
        self.length = 1
        self._periods_ns = (period_ns, period_ns)
        self._highs_ns = (high_ns, high_ns)

    @property
    def jitters(self) -> bool:
        return any(b - a > _ROUNDING_NS for a, b in (self._periods_ns, self._highs_ns))

    def covers(self, period_ns: int, high_ns: int) -> bool:
        periods_ns, highs_ns = self._periods_ns, self._highs_ns
        return periods_ns[0] <= period_ns <= periods_ns[1] and highs_ns[0] <= high_ns <= highs_ns[1]

    def stretch(self, period_ns: int, high_ns: int) -> bool:
        """Take in a period that it does not cover, if that is like enough."""
        periods_ns = min(self._periods_ns[0], period_ns), max(self._periods_ns[1], period_ns)
        highs_ns = min(self._highs_ns[0], high_ns), max(self._highs_ns[1], high_ns)
        if max(b - a for a, b in (periods_ns, highs_ns)) > period_ns // 20 + _ROUNDING_NS:
            return False
        self._periods_ns, self._highs_ns = periods_ns, highs_ns
        return True


class PinDrawer:
    def __init__(self, dump: Dump, scope: str, name: str) -> None:
        self._dump, self._scope, self._name = dump, scope, name
        self._wire = dump.signal(scope, "wire", name, 0)
        self._lines = (self._wire.change(0), self._wire.change(1))
        self._track = dump.track(exact=True)
        self._reals: tuple[Signal, Signal] | None = None
        self._level: int | None = 0
        self._wave: Wave | None = None
        self._wave_from_ns = 0
        self._rise_ns: int | None = None
        self._fall_ns = 0
        self._run: _Run | None = None
        self._budget = _BUDGET_PERIODS
        self._to_draw = 0  # periods, before leaving out may resume
        # While periods are left out:
        self.skipping = False
        self._skip_from_ns = self._skipped = self._skipped_high_ns = 0
        self._tail: deque[tuple[int, int]] = deque()

    def begin(self, signal: int | Wave | None) -> None:
        """What the pin carries as the trace starts. None is unknown."""
        start_ns = self._dump.start_ns
        if isinstance(signal, Wave):
            self._wave, self._wave_from_ns = signal, start_ns
            signal = signal.level_at(start_ns)
        self._level = signal
        self._dump.initial[self._wire] = "x" if signal is None else signal

    def put(self, time_ns: int, signal: int | Wave | None) -> None:
        if self._wave:
            self._draw_wave(self._wave, time_ns)
        if isinstance(signal, Wave):
            if self._run and not self._run.covers(signal.period_ns, signal.high_ns):
                self._end_run()
            self._wave, self._wave_from_ns = signal, time_ns
            signal = signal.level_at(time_ns)
        if signal is None:
            self._end_run()
            self._level = self._rise_ns = None
            self._track.add(time_ns, self._wire.change("x"))
        elif signal != self._level:
            self._edge(time_ns, signal)

    def finish(self, end_ns: int) -> None:
        if self._wave:
            self._draw_wave(self._wave, end_ns)
        self._end_run()
        if self._track.last_ns > self._dump.start_ns:
            self._dump.in_use.setdefault(self._wire.name, self._wire)

    def _draw_wave(self, wave: Wave, end_ns: int) -> None:
        self._wave, held_edges = None, 0
        time_ns = wave.edge_after(self._wave_from_ns)
        while time_ns < end_ns:
            level = wave.level_at(time_ns)
            self._edge(time_ns, level)
            held_edges = held_edges + 1 if self.skipping else 0
            if level and held_edges > 2 * _TAIL_PERIODS + 4:
                periods = (end_ns - 1 - time_ns) // wave.period_ns
                leap_ns = periods * wave.period_ns
                self._skipped += periods
                self._skipped_high_ns += periods * wave.high_ns
                self._tail = deque((rise + leap_ns, fall + leap_ns) for rise, fall in self._tail)
                self._rise_ns = time_ns = time_ns + leap_ns
            time_ns = wave.edge_after(time_ns)

    def _edge(self, time_ns: int, level: int) -> None:
        if not level:
            self._fall_ns = time_ns
        else:
            if self._rise_ns is not None:
                self._close_period(self._rise_ns, time_ns)
            self._rise_ns = time_ns
        self._level = level
        if not self.skipping:
            self._track.add(time_ns, self._lines[level])

    def _close_period(self, rise_ns: int, time_ns: int) -> None:
        period_ns, high_ns, run = time_ns - rise_ns, self._fall_ns - rise_ns, self._run
        if not (run and run.covers(period_ns, high_ns)):
            # A change in PWM that was exact is the host's doing, however small.
            meant = self.skipping and run and not run.jitters
            self._stop_skipping()
            self._to_draw = _LEAST_HEAD_PERIODS
            if meant or not (run and 0 < high_ns < period_ns and run.stretch(period_ns, high_ns)):
                self._run = _Run(period_ns, high_ns) if 0 < high_ns < period_ns else None
        elif self.skipping:
            self._tail.append((rise_ns, self._fall_ns))
            if len(self._tail) > _TAIL_PERIODS:
                old_rise_ns, old_fall_ns = self._tail.popleft()
                self._skipped += 1
                self._skipped_high_ns += old_fall_ns - old_rise_ns
        elif self._to_draw:
            self._to_draw -= 1
        elif run.length < _HEAD_PERIODS and self._budget:
            run.length += 1
            self._budget -= 1
        else:
            self.skipping, self._skip_from_ns = True, time_ns
            self._skipped = self._skipped_high_ns = 0

    def _end_run(self) -> None:
        self._stop_skipping()
        self._run = None

    def _stop_skipping(self) -> None:
        if not self.skipping:
            return
        assert self._rise_ns is not None
        self.skipping = False
        edges_ns = [time_ns for period in self._tail for time_ns in period] + [self._rise_ns]
        if not self._level:
            edges_ns.append(self._fall_ns)
        self._tail.clear()
        if self._skipped:
            self._describe(self._skip_from_ns, edges_ns[0])
        for index, time_ns in enumerate(edges_ns):
            self._track.add(time_ns, self._lines[1 - index % 2])

    def _describe(self, from_ns: int, to_ns: int) -> None:
        """Stand in for the skipped periods by their mean, in whole periods of whole ns."""
        if self._reals is None:
            self._reals = (
                self._dump.signal(self._scope, "real", self._name + PERIOD_SUFFIX, 0),
                self._dump.signal(self._scope, "real", self._name + HIGH_SUFFIX, 0),
            )
        period, high = self._reals
        period_ns, longer = divmod(to_ns - from_ns, self._skipped)
        rest = high.change(round(self._skipped_high_ns / self._skipped)) + self._wire.change("x")
        self._track.add(from_ns, period.change(period_ns) + rest)
        if longer:
            self._track.add(to_ns - longer * (period_ns + 1), period.change(period_ns + 1) + rest)
        self._track.add(to_ns, period.change(0) + high.change(0))
