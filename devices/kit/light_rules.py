"""The rules `blink` and `flash`, on the current that is asked of the brightest string."""

from collections.abc import Callable

from backlit.devices.kit.clock import LONG_AGO_NS, MS, S
from backlit.devices.kit.curves import ZERO, Curve, Level, first_time_ns
from backlit.devices.kit.flicker import SHORTEST_LEVEL_NS, Jitter, Modulation
from backlit.devices.kit.history import History
from backlit.devices.kit.judge import Finding
from backlit.devices.kit.part import Part
from backlit.devices.kit.pin import Pin
from backlit.devices.kit.values import format_time

_SEEN_NS = 1 * MS  # nobody sees a shorter gap in the light, so it is no blink, and no level
_BLINK_NS = 100 * MS
_DARK_SHARE = 0.05  # of the current before, under which a fading light counts as out
_RAMP_NS = 5 * MS  # a light that takes this long from half to out is fading
_FLASH_NS = 51 * MS  # 50 ms, and the time that the bus takes to carry the next setting
_DEFAULT_FLASH_NS = 2 * S
_LEAST_CHARGE_MA_NS = 1 * MS  # 1 µC
_LEAST_CHARGE_NS = 1 * MS  # times the brighter level: a tenth of what that gives in 10 ms
_HOLD_FOR_PWM_NS = 25 * MS  # two periods of the slowest PWM that is quickly recognised


def _is_seen(extra_ma_ns: float, brighter_ma: float) -> bool:
    return extra_ma_ns >= _LEAST_CHARGE_MA_NS and extra_ma_ns >= brighter_ma * _LEAST_CHARGE_NS


class LightRules:
    """Sees each change of the light. It does no work while the light is steady."""

    def __init__(self, chip: Part, is_at_default: Callable[[], bool]) -> None:
        self._judge, self._clock = chip.judge, chip.clock
        self._is_at_default = is_at_default
        self._history = History()
        self._modulation = Modulation(chip)
        self._jitter = Jitter(chip, self._history)
        self._fall_timer = chip.timer(self._judge_fall)
        self._pulse_timer = chip.timer(self._report_pulses)
        self.default_is_excused = False  # the tester's brown-out brought the default back
        self.forget(ZERO)

    def forget(self, curve: Curve | None = None) -> None:
        """Start afresh, as the light so far, or its change to `curve`, is not the host's doing."""
        now_ns = self._clock.now_ns
        self._curve: Curve = curve or self._curve
        self._curve_ns = now_ns
        self._moving = self._curve.end_ns > now_ns
        self._target_ma = self._curve.at(max(self._curve.end_ns, now_ns))
        self._peak_ma = 0.0  # the highest since the light last fell to half
        self._history.restart(Level(max(self._curve.at(now_ns), self._target_ma)))
        self._history.add(now_ns, self._curve)
        self._pin: Pin | None = None  # whose duty made the last change
        self._lit_ma = 0.0  # before the light began to go out
        self._dimming_ns = now_ns  # when it began to
        self._out_ns: int | None = None
        self._out_by: Pin | None = None
        self._default_ns: int | None = None  # when it lit at its power-on default
        self._flash = (LONG_AGO_NS, LONG_AGO_NS, 0.0)  # the last one's start, end and peak
        self._pulses: list[Finding] = []
        for timer in (self._fall_timer, self._pulse_timer):
            timer.cancel()
        self._modulation.forget()
        self._jitter.forget()

    def observe(self, now_ns: int, curve: Curve, pin: Pin | None) -> None:
        """The light follows `curve` from now on. `pin` is given if its duty was the cause."""
        end_ns, old_target_ma = curve.end_ns, self._target_ma
        moving = end_ns > now_ns
        target_ma = curve.at(end_ns if moving else now_ns)
        before_ma = self._curve.at(now_ns) if self._moving else old_target_ma
        if self._default_ns is not None:
            self._watch_default(now_ns, before_ma, target_ma, pin)
        if target_ma == old_target_ma and not (moving or self._moving):
            return
        if not target_ma or not old_target_ma:
            self._watch_dark(now_ns, curve, before_ma, target_ma, pin)
        self._history.add(now_ns, curve)
        if (length_ns := now_ns - self._curve_ns) >= SHORTEST_LEVEL_NS:
            self._modulation.level_ended(now_ns, length_ns, before_ma, pin)
        if pin:
            self._jitter.duty_changed(now_ns, old_target_ma, target_ma, pin)
        self._curve, self._curve_ns, self._pin = curve, now_ns, pin
        self._moving, self._target_ma = moving, target_ma

        start_ns, flash_end_ns, flash_ma = self._flash
        if now_ns - flash_end_ns < _SEEN_NS and 2 * target_ma >= flash_ma:
            self._judge.withdraw(("flash",), start_ns)  # it was only a dip, and the light goes on
            self._flash, self._pulses = (LONG_AGO_NS, LONG_AGO_NS, 0.0), self._pulses[:-1]
        self._fall_timer.due_ns = None
        if before_ma > self._peak_ma:
            self._peak_ma = before_ma
        if 2 * target_ma < self._peak_ma:
            self._await_fall(now_ns)

    # Blinks.

    def _watch_dark(
        self, now_ns: int, curve: Curve, before_ma: float, target_ma: float, pin: Pin | None
    ) -> None:
        """The light is going out, or has been asked to and may come back."""
        old, dark_ma = self._curve, self._lit_ma * _DARK_SHARE
        if self._lit_ma and self._out_ns is None and before_ma <= dark_ma:
            self._out_ns = first_time_ns(lambda t: old.at(t) <= dark_ma, self._curve_ns, now_ns)
        if target_ma:
            if self._out_ns is not None:
                self._judge_blink(self._out_ns, now_ns, curve, target_ma, pin)
            self._lit_ma, self._out_ns = 0.0, None
            if not self.default_is_excused and self._is_at_default():
                self._default_ns = now_ns
        elif self._target_ma:
            self._default_ns, self.default_is_excused = None, False
            if 2 * before_ma >= old.asked(now_ns):  # else it had hardly begun to light
                self._lit_ma, self._out_by, self._dimming_ns = before_ma, pin, now_ns
                if pin and curve.end_ns <= now_ns:  # the gap is the pin's, however late it showed
                    self._out_ns = pin.edge_ns

    def _judge_blink(
        self, out_ns: int, now_ns: int, curve: Curve, target_ma: float, pin: Pin | None
    ) -> None:
        by_pwm = pin if pin is self._out_by else None
        lit_ma, back_ns = self._lit_ma, by_pwm.edge_ns if by_pwm else now_ns
        if now_ns - out_ns < _SEEN_NS and curve.end_ns > now_ns:  # a soft start lengthens the gap
            half_ma = min(lit_ma, target_ma) / 2
            back_ns = first_time_ns(lambda t: curve.at(t) >= half_ma, now_ns, curve.end_ns)
        dark_ns = back_ns - out_ns
        if not _SEEN_NS <= dark_ns <= _BLINK_NS or (by_pwm and dark_ns <= by_pwm.slowest_ns):
            return
        ramp_ns = out_ns - _RAMP_NS
        if ramp_ns > self._dimming_ns and self._history.at(ramp_ns) < lit_ma / 2:
            return
        # A fade that passes through zero was brighter still, two or three of its steps earlier.
        earlier_ma = self._history.at(out_ns - 5 * dark_ns // 2)
        is_faint = lit_ma * dark_ns < _LEAST_CHARGE_MA_NS
        if earlier_ma >= 1.9 * lit_ma or (is_faint and earlier_ma > lit_ma):
            return
        if not (by_pwm and self._jitter.is_reported(now_ns)):
            what = f"the light went out and came back after {format_time(dark_ns)}"
            what += "; a gap of 1 ms to 100 ms is seen as a blink"
            finding = Finding("blink", what, dark_ns / MS, _BLINK_NS / MS, out_ns, end_ns=back_ns)
            self._judge.report(finding, None, _HOLD_FOR_PWM_NS if by_pwm else 0)

    # Flashes.

    def _watch_default(
        self, now_ns: int, before_ma: float, target_ma: float, pin: Pin | None
    ) -> None:
        since_ns = self._default_ns
        if since_ns is None or (now_ns - since_ns <= _DEFAULT_FLASH_NS and self._is_at_default()):
            return
        self._default_ns, length_ns = None, now_ns - since_ns
        if (
            pin is None
            and length_ns <= _DEFAULT_FLASH_NS
            and 2 * target_ma < before_ma
            and 2 * before_ma >= self._curve.asked(now_ns)
            and _is_seen((before_ma - target_ma) * length_ns, target_ma)
        ):
            what = (
                f"the chip lit at its power-on default of {before_ma:.4g} mA for "
                f"{format_time(length_ns)}, until the host's first setting took it to "
                f"{target_ma:.4g} mA; that is seen as a flash"
            )
            effect = "Set the level before the chip lights, or early in its soft start."
            finding = Finding("flash", what, before_ma, 2 * target_ma, since_ns, effect)
            self._flash = since_ns, now_ns, before_ma
            self._judge.report(finding._replace(end_ns=now_ns), None, _SEEN_NS)

    def _await_fall(self, now_ns: int) -> None:
        """The light is heading for under half of its peak. Judge it when it gets there."""
        curve, half_ma = self._curve, self._peak_ma / 2
        if curve.at(now_ns) < half_ma:
            self._judge_fall()
        elif curve.at(now_ns + _FLASH_NS) < half_ma:
            due_ns = first_time_ns(lambda t: curve.at(t) < half_ma, now_ns, now_ns + _FLASH_NS)
            self._fall_timer.set(due_ns)
        else:  # it falls too slowly to end a flash
            self._peak_ma = 0.0

    def _judge_fall(self) -> None:
        now_ns, peak_ma, after_ma, pin = (
            self._clock.now_ns,
            self._peak_ma,
            self._target_ma,
            self._pin,
        )
        self._peak_ma = 0.0
        pieces = self._history.pieces(now_ns - _FLASH_NS - _SEEN_NS, now_ns)
        start_ns, index = now_ns, len(pieces) - 1
        while index >= 0:
            from_ns, _, ma = pieces[index]
            if 2 * ma >= peak_ma:
                start_ns = from_ns
            elif start_ns - from_ns >= _SEEN_NS:
                break
            index -= 1
        if index < 0 or start_ns < self._flash[1] or start_ns == now_ns:
            return
        while index and pieces[index][1] - pieces[index][0] < _SEEN_NS:  # down a rising ramp
            if pieces[index - 1][2] >= pieces[index][2]:
                break
            index -= 1
        before_ma = pieces[index][2]
        brighter_ma = max(before_ma, after_ma)
        extra = sum((to - start) * max(ma - brighter_ma, 0) for start, to, ma in pieces[index:])
        is_cut_off = 2 * peak_ma < self._history.most_asked_since(start_ns, now_ns)
        if is_cut_off or not _is_seen(extra, brighter_ma) or self._jitter.is_reported(now_ns):
            return
        what = (
            f"the current jumped from {before_ma:.4g} mA to {peak_ma:.4g} mA for "
            f"{format_time(now_ns - start_ns, 4)}, then fell to {after_ma:.4g} mA; over twice "
            "both levels for up to 50 ms is seen as a flash"
        )
        finding = Finding("flash", what, peak_ma, 2 * brighter_ma, start_ns, end_ns=now_ns)
        self._flash = start_ns, now_ns, peak_ma
        if pin and not after_ma and now_ns - start_ns < pin.slowest_ns:
            self._pulses.append(finding)  # it may prove to be the first pulse of slow PWM
            if self._pulse_timer.due_ns is None:
                self._pulse_timer.set(now_ns + _HOLD_FOR_PWM_NS)
        else:
            self._judge.report(finding, None, _HOLD_FOR_PWM_NS if pin else _SEEN_NS)

    def _report_pulses(self) -> None:
        pulses, self._pulses = self._pulses, []
        for finding in pulses:
            self._judge.report(finding)
