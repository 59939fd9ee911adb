"""The rule `flicker`: light that is modulated, by the chip, by the host, or by jitter in PWM."""

from collections import deque

from backlit.devices.kit.clock import LONG_AGO_NS, MS, US, S
from backlit.devices.kit.history import History
from backlit.devices.kit.judge import Finding
from backlit.devices.kit.meter import STEADY_PERIODS
from backlit.devices.kit.part import Part
from backlit.devices.kit.pin import Pin
from backlit.devices.kit.records import Violation

SHORTEST_LEVEL_NS = 400 * US  # half a period of 1,250 Hz
_SLOWEST_CYCLE_NS = 95 * MS  # slower changes are steps, which `flash` and `blink` judge
_FUSED_HZ = 50  # from here up, the eye cannot tell one flash from the next

_BIN_NS, _BINS = 2 * MS, 5  # the light is averaged over 10 ms
_JITTER_RATIO = 1.2
_JITTER_SWINGS = 5  # up and down, in a second
_STRAY_NS, _STRAY_PERIODS = 2 * MS, 3  # a duty that is taken back this soon was not meant
_AFTER_STRAY_NS = 20 * MS


def modulation_finding(hz: float, depth_percent: float, since_ns: int) -> Finding | None:
    """The finding for light that is modulated beyond the low-risk line of IEEE 1789-2015."""
    most_percent = round((0.025 if hz < 90 else 0.08) * hz, 6)
    if depth_percent <= most_percent:
        return None
    what = f"the light is modulated by {depth_percent:.3g} % at {hz:.6g} Hz"
    what += f"; the low-risk limit at that frequency is {most_percent:.3g} %"
    return Finding("flicker", what, depth_percent, most_percent, since_ns)


class Modulation:
    """Finds a host that moves the light up and down between the same levels, again and again."""

    def __init__(self, chip: Part) -> None:
        self._judge = chip.judge
        self.forget()

    def forget(self) -> None:
        self._level = (LONG_AGO_NS, 0.0)  # the last one, as (when it ended, mA)
        self._rising = False
        self._turns: deque[tuple[int, float]] = deque(maxlen=4)
        self._like_turns = self._since_ns = 0
        self._violation: Violation | None = None

    def level_ended(self, now_ns: int, length_ns: int, ma: float, pin: Pin | None) -> None:
        """A level lasted `length_ns`. One of a few periods of PWM is jitter, and is left out."""
        if pin and length_ns < _STRAY_PERIODS * pin.period_ns:
            return
        last, self._level = self._level, (now_ns, ma)
        if ma != last[1] and (ma > last[1]) != self._rising:
            self._rising = not self._rising
            self._turns.append(last)
            if len(self._turns) == 4:
                self._judge_cycle()

    def _judge_cycle(self) -> None:
        (first_ns, _), (from_ns, from_ma), (middle_ns, middle_ma), (to_ns, to_ma) = self._turns
        cycle_ns, (low_ma, high_ma) = to_ns - from_ns, sorted((middle_ma, to_ma))
        if (
            cycle_ns > _SLOWEST_CYCLE_NS
            or 5 * abs(middle_ns - first_ns - cycle_ns) > cycle_ns
            or 10 * abs(to_ma - from_ma) > high_ma - low_ma
            or (high_ma > 2 * low_ma and cycle_ns > S / _FUSED_HZ)
        ):
            self._like_turns, self._since_ns, self._violation = 0, middle_ns, None
            return
        self._like_turns += 1
        if self._violation:
            self._violation.count += self._like_turns % 2
        elif self._like_turns >= 2 * STEADY_PERIODS:
            depth_percent = 100 * (high_ma - low_ma) / (high_ma + low_ma)
            finding = modulation_finding(round(S / cycle_ns, 1), depth_percent, self._since_ns)
            self._violation = finding and self._judge.report(finding)


class Jitter:
    """Finds uneven PWM that shows in the light. It averages only while stray duties come."""

    def __init__(self, chip: Part, history: History) -> None:
        self._judge, self._clock, self._history = chip.judge, chip.clock, history
        self._timer = chip.timer(self._average)
        self.forget()

    def forget(self) -> None:
        self._timer.cancel()
        self._rise_ns = self._fall_ns = self._stray_ns = self._averaged_ns = LONG_AGO_NS
        self._bins: deque[float] = deque(maxlen=_BINS)
        self._high_ma = self._low_ma = 0.0
        self._rising: bool | None = None
        # Each is its time, and the lowest and the highest current on the way.
        self._moves: deque[tuple[int, float, float]] = deque(maxlen=2 * _JITTER_SWINGS)
        self._violation: Violation | None = None
        self._pin_name = ""

    def is_reported(self, now_ns: int) -> bool:
        """Whether it has been reported and goes on, so that its pulses are no flashes."""
        return self._violation is not None and now_ns - self._moves[-1][0] <= S

    def duty_changed(self, now_ns: int, old_ma: float, new_ma: float, pin: Pin) -> None:
        if new_ma > _JITTER_RATIO * old_ma:
            self._rise_ns, since_ns = now_ns, self._fall_ns
        elif old_ma > _JITTER_RATIO * new_ma:
            self._fall_ns, since_ns = now_ns, self._rise_ns
        else:
            return
        length_ns = now_ns - since_ns
        if length_ns <= _STRAY_NS or length_ns <= _STRAY_PERIODS * min(
            pin.period_ns, pin.slowest_ns
        ):
            self._stray_ns, self._pin_name = now_ns, pin.name
            if self._timer.due_ns is None:
                begin_ns = since_ns - _BINS * _BIN_NS
                if begin_ns > self._averaged_ns:
                    self._averaged_ns = begin_ns
                    self._bins.clear()
                self._timer.set(now_ns + _BINS * _BIN_NS)

    def _average(self) -> None:
        now_ns = self._clock.now_ns
        while (end_ns := self._averaged_ns + _BIN_NS) <= now_ns:
            pieces = self._history.pieces(self._averaged_ns, end_ns)
            self._bins.append(sum([(to - start) * ma for start, to, ma in pieces]) / _BIN_NS)
            self._averaged_ns = end_ns
            if len(self._bins) == _BINS:
                self._follow(end_ns, sum(self._bins) / _BINS)
        if now_ns < self._stray_ns + _AFTER_STRAY_NS:
            self._timer.set(now_ns + _BINS * _BIN_NS)

    def _follow(self, time_ns: int, ma: float) -> None:
        """Count each move of the average by over 20 % against its last move."""
        if not self._high_ma:
            self._low_ma = ma
        self._high_ma, self._low_ma = max(self._high_ma, ma), min(self._low_ma, ma)
        rose = self._rising is not True and ma > _JITTER_RATIO * self._low_ma
        fell = self._rising is not False and self._high_ma > _JITTER_RATIO * ma
        if not (rose or fell):
            return
        if not self.is_reported(time_ns):
            self._violation = None
        self._moves.append((time_ns, self._low_ma, self._high_ma))
        self._rising, self._high_ma, self._low_ma = rose, ma, ma
        since_ns = self._moves[0][0]
        if self._violation:
            self._violation.count += fell
        elif len(self._moves) == self._moves.maxlen and time_ns - since_ns <= S:
            _, low_ma, high_ma = max(self._moves, key=lambda move: move[2] - move[1])
            percent = round(100 * (high_ma - low_ma) / low_ma) if low_ma else 100
            what = (
                f"jitter in the PWM on {self._pin_name} moved the light up and down five times in "
                f"a second, as far as from {low_ma:.3g} mA to {high_ma:.3g} mA; moves of over 20 % "
                "are seen as flicker"
            )
            since_ns -= _AFTER_STRAY_NS
            self._judge.withdraw(("blink", "flash"), since_ns)
            effect = "Make the PWM with a hardware timer."
            finding = Finding("flicker", what, percent, 20, since_ns, effect, end_ns=time_ns)
            self._violation = self._judge.report(finding)
