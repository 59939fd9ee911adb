"""What a person would see go wrong in the light: a blink, or a flash."""

from collections import deque

from backlit.devices.kit.clock import MS, S
from backlit.devices.kit.curves import first_time_ns
from backlit.devices.kit.judge import Finding, Judge
from backlit.devices.kit.light import Light
from backlit.devices.kit.pin import Pin
from backlit.devices.kit.values import format_time

SECONDARY_TO_SLOW_PWM = ("blink", "flash")
_BLINK_NS = 100 * MS
_FLASH_NS = 10 * MS
_DARK_SHARE = 0.05  # of the current before, under which a fading light counts as out
_HOLD_FOR_PWM_NS = 25 * MS  # two periods of the slowest PWM that is quickly recognised


def _slowest_period_ns(pin: Pin | None) -> float:
    return S / pin.spec.pwm_hz[0] if pin and pin.spec.pwm_hz else 0


class Hazards:
    """Watches each change of the light. `pin` is given where a change of duty was the cause."""

    def __init__(self, judge: Judge, *, flashes: bool) -> None:
        self._judge = judge
        self._flashes = flashes
        self._lit_ma = 0.0  # before the light began to go out
        self._out_ns: int | None = None
        self._out_by: Pin | None = None
        self._jumps: deque[tuple[int, float, Pin | None]] = deque(maxlen=8)

    def forget(self) -> None:
        """The light changed for a reason that is not the host's doing."""
        self._lit_ma, self._out_ns = 0.0, None
        self._jumps.clear()

    def observe(self, old: Light, new: Light, pin: Pin | None) -> None:
        before_ma = old.brightest_ma(new.start_ns)
        self._watch_blink(old, new, before_ma, pin)
        if self._flashes:
            self._watch_flash(new.start_ns, before_ma, new.brightest_ma(new.start_ns), pin)

    def _watch_blink(self, old: Light, new: Light, before_ma: float, pin: Pin | None) -> None:
        now_ns = new.start_ns
        dark_ma = self._lit_ma * _DARK_SHARE
        if self._lit_ma and self._out_ns is None and before_ma <= dark_ma:
            self._out_ns = first_time_ns(
                lambda time_ns: old.brightest_ma(time_ns) <= dark_ma, old.start_ns, now_ns
            )
        if not new.brightest_ma(max(new.end_ns, now_ns)):
            if not self._lit_ma:
                self._lit_ma, self._out_by = before_ma, pin
            return
        if self._out_ns is not None:
            dark_ns = now_ns - self._out_ns
            by_pwm = pin if pin is self._out_by else None
            if _slowest_period_ns(by_pwm) < dark_ns <= _BLINK_NS:
                what = f"the light went out and came back after {format_time(dark_ns)}"
                what += "; a gap of up to 100 ms is seen as a blink"
                finding = Finding("blink", what, dark_ns / MS, _BLINK_NS / MS, self._out_ns)
                self._judge.report(finding, pin, _HOLD_FOR_PWM_NS if by_pwm else 0)
        self._lit_ma, self._out_ns = 0.0, None

    def _watch_flash(self, now_ns: int, before_ma: float, after_ma: float, pin: Pin | None) -> None:
        if after_ma > 2 * before_ma:
            self._jumps.append((now_ns, before_ma, pin))
        elif before_ma > 2 * after_ma and self._jumps:
            since_ns, old_ma, by_pwm = self._jumps.pop()
            length_ns = now_ns - since_ns
            # Replacing a waveform cuts one period short, and that is no flash.
            least_ns = 4 * _slowest_period_ns(by_pwm)
            if before_ma > 2 * old_ma and least_ns < length_ns < _FLASH_NS:
                what = (
                    f"the current jumped from {old_ma:.4g} mA to {before_ma:.4g} mA for "
                    f"{format_time(length_ns)}, then fell to {after_ma:.4g} mA; over twice "
                    "both for under 10 ms is seen as a flash"
                )
                finding = Finding("flash", what, before_ma, 2 * max(old_ma, after_ma), since_ns)
                self._judge.report(finding, pin, _HOLD_FOR_PWM_NS if by_pwm else 0)
                self._jumps.clear()
