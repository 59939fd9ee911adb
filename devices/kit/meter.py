"""The chip's side of a pin: it times edges, and measures period and duty."""

from typing import Any, Self

from backlit.devices.kit.clock import MS, US, S, Timer
from backlit.devices.kit.declare import PinSpec
from backlit.devices.kit.hooks import PinHooks

STEADY_PERIODS = 10
SLOWEST_PERIOD_NS = 100 * MS  # anything slower is switching on and off, not PWM
_QUICKLY_TRUSTED_NS = 10 * MS + 1  # two such periods in a row are taken for PWM
_LONGEST_FIRST_TIMEOUT_NS = 200 * US
_TOGGLING_PERIOD_NS = 1 * MS


class Meter:
    """A period runs from one rising edge to the next, and `duty` is that of the last whole one.

    With no edge for its idle time-out, which is two periods, the pin is *at rest*. Its duty is
    then its level.
    """

    # Without slots, an object with this many attributes reads each of them slowly.
    __slots__ = (
        "_chip", "_clock", "_idle_timeout_ns", "_jitter_ns", "_knows_period", "_least_timeout_ns",
        "_long_low_timer", "_period_high_ns", "_rest_timer", "_rested", "_rise_ns", "_same_periods",
        "_sensed", "_toggling", "at_rest", "duty", "edge_ns", "high_ns", "level", "like_periods",
        "low_ns", "name", "period_ns", "periods", "run_start_ns", "slowest_ns", "spec",
    )  # fmt: skip

    def __init__(self, spec: PinSpec, part: PinHooks[Self]) -> None:
        context = part.context
        self.spec = spec
        self.name = spec.name
        self.level = 0  # as the chip's logic sees it
        self.duty = 0.0
        self.edge_ns = context.clock.now_ns  # of the last edge
        self.high_ns = self.low_ns = self.period_ns = 0  # the last whole ones
        self.periods = 0
        self.like_periods = 0  # in a row, within 5 % of each other
        self.run_start_ns = 0  # when those began
        self.at_rest = True
        self.slowest_ns = round(S / spec.pwm_hz[0]) if spec.pwm_hz else 0  # the longest period
        self._chip: PinHooks[Any] = part
        self._clock = context.clock
        self._sensed = 0
        self._rise_ns: int | None = None
        self._period_high_ns = 0
        self._same_periods = 0  # in a row, equal to the nanosecond
        self._rested = True  # in this period
        self._knows_period = False  # one has been measured since the pin last kept a level
        self._toggling = False
        self._jitter_ns = 2 * context.resolution_ns
        self._least_timeout_ns = _TOGGLING_PERIOD_NS
        if spec.pwm_hz:
            timeout_ns = min(self.slowest_ns, _LONGEST_FIRST_TIMEOUT_NS)
            self._least_timeout_ns = timeout_ns + 2 + self._jitter_ns
        self._idle_timeout_ns = self._least_timeout_ns
        self._rest_timer = Timer(context.clock, self._rest)
        self._long_low_timer = Timer(context.clock, self._long_low)

    @property
    def steady(self) -> bool:
        return self.like_periods >= STEADY_PERIODS

    def take_level(self) -> None:
        """Take the level as the duty now, as a chip does when this pin enables it."""
        self._idle_timeout_ns = self._least_timeout_ns
        self.duty = 0.0 if self.spec.full_after_ns else float(self.level)
        self._rest_timer.set(self._clock.now_ns + self._idle_timeout_ns)

    def restart_run(self) -> None:
        """The periods so far were not PWM, however alike they were."""
        self.like_periods = 0
        self.periods += 1  # a gap in the count ends every streak of broken periods

    def _edge(self, level: int, time_ns: int) -> None:
        spec, chip = self.spec, self._chip
        old_duty = self.duty
        if self.at_rest and time_ns - self.edge_ns >= self.slowest_ns:
            self._knows_period = False
        if level:
            self.low_ns = time_ns - self.edge_ns
            self._long_low_timer.due_ns = None
            self._close_period(time_ns)
        else:
            self.high_ns = time_ns - self.edge_ns
            if spec.long_low_ns:
                self._long_low_timer.set(time_ns + spec.long_low_ns)
        self.edge_ns, self._sensed, self.at_rest = time_ns, level, False
        self._rest_timer.set(time_ns + self._idle_timeout_ns)
        if spec.pwm_hz is None:
            self._logic_edge(level)
            return
        self.level = level
        chip.on_edge(self)
        if level and self.like_periods:
            chip.on_period(self)
        if self.duty != old_duty:
            chip.on_duty(self)

    def _close_period(self, time_ns: int) -> None:
        rise_ns, self._rise_ns = self._rise_ns, time_ns
        rested, self._rested = self._rested, False
        if rise_ns is None:
            return
        period_ns, previous_ns, high_ns = time_ns - rise_ns, self.period_ns, self.high_ns
        change_ns = abs(period_ns - previous_ns)
        same = not change_ns and high_ns == self._period_high_ns
        self._same_periods = self._same_periods + 1 if same else 0
        self.period_ns, self._period_high_ns = period_ns, high_ns
        self.periods += 1
        if not 0 < period_ns <= SLOWEST_PERIOD_NS:
            self.like_periods = 0
            return
        if self.like_periods and change_ns <= previous_ns // 20 + self._jitter_ns:
            self.like_periods += 1
        else:
            # Replacing a waveform cuts one period short, and that one has no duty worth taking.
            is_cut = self.like_periods > 1 and period_ns < previous_ns and not rested
            self.like_periods, self.run_start_ns = 1, rise_ns
            if is_cut:
                return
        if rested:
            # The pin seemed at rest during this period: a gap, unless the PWM is just that slow.
            if self.spec.pwm_hz is None:
                return
            if self.steady:
                self._chip.on_slow_pwm(self.run_start_ns - period_ns)
            elif period_ns <= _QUICKLY_TRUSTED_NS and 4 * change_ns <= previous_ns:
                self._chip.on_slow_pwm(rise_ns - previous_ns - period_ns)
            elif (
                self._knows_period
                or not self.spec.full_after_ns
                or period_ns > self.slowest_ns + 1 + self._jitter_ns
            ):
                return
        self._knows_period = True
        # Rounding and sampling make like periods differ a little, and that is no change of duty.
        duty = high_ns / period_ns
        is_noise = self.like_periods > 1 and self._same_periods < 2 and 0 < self.duty < 1
        if not is_noise or abs(duty - self.duty) * period_ns > 2 + self._jitter_ns:
            self.duty = duty
        least_ns = self._least_timeout_ns
        self._idle_timeout_ns = 2 * period_ns if 2 * period_ns > least_ns else least_ns

    def _logic_edge(self, level: int) -> None:
        if level:
            toggling = self.steady and self.period_ns <= _TOGGLING_PERIOD_NS
            if toggling and not self._toggling:
                self._chip.on_toggling(self)
            self._toggling = toggling
        self._show(0 if self._toggling else level)

    def _show(self, level: int) -> None:
        if level != self.level:
            self._chip.wake_pins()
            self.level = level
            self._chip.on_edge(self)

    def _rest(self) -> None:
        self.at_rest = self._rested = True
        self._idle_timeout_ns = self._least_timeout_ns
        if self.spec.pwm_hz is None:
            self._toggling = False
            self._show(self._sensed)
            return
        now_ns, duty = self._clock.now_ns, float(self.level)
        if now_ns < (sure_ns := self._sure_ns()):
            # This phase may still be one of slow PWM. A high proves only a least duty.
            proven = self.level * (now_ns - self.edge_ns) / self.slowest_ns
            duty = max(self.duty, proven)
            self._rest_timer.set(
                min(now_ns + self._idle_timeout_ns, sure_ns) if proven else sure_ns
            )
        if duty != self.duty:
            self.duty = duty
            self._chip.on_duty(self)
        self._chip.on_rest(self)

    def _sure_ns(self) -> int:
        """When the present phase will count as 0 or 100 %, on a pin that has `full_after_ns`."""
        if self.spec.full_after_ns and not self._knows_period:
            return self.edge_ns + self.slowest_ns
        return self.edge_ns + self.spec.full_after_ns * self.level

    def _long_low(self) -> None:
        self._chip.on_long_low(self)
