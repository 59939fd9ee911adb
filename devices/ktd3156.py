"""KTD3156, after Kinetic Technologies' preliminary datasheet of November 2015."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from backlit.devices import (
    MS,
    Assumption,
    Boost,
    Chip,
    Curve,
    Figure,
    Finding,
    Level,
    Output,
    Parameter,
    Pin,
    PinSpec,
    Rule,
    ShortGuard,
    Supply,
    Thermal,
    boost_parameters,
)
from backlit.devices.kit.clock import S

__all__ = ["Ktd3156"]


class _Mode(NamedTuple):
    rmode_ohm: int
    threshold: float  # the duty under which the outputs are pulsed
    fixed_hz: int | None  # None: they follow the input


_MODES = (
    _Mode(1_300_000, 0.25, 22_000),
    _Mode(620_000, 0.25, None),
    _Mode(220_000, 0.125, 22_000),
    _Mode(82_000, 0.125, None),
)
_LEAST_DUTY = 0.04
_LEAST_DUTY_FROM_NS = 50_000  # the period of 20 kHz


def _mode_for(rmode_ohm: float) -> _Mode:
    for mode in _MODES:
        if 20 * abs(rmode_ohm - mode.rmode_ohm) <= mode.rmode_ohm:
            return mode
    raise ValueError(f"rmode_ohm must be within 5 % of 1M3, 620k, 220k or 82k, not {rmode_ohm:.9g}")


class Ktd3156(Chip):
    chip = "ktd3156"
    title = "Six-string boost driver, dimmed by PWM into analog or pulsed current"
    channels = 6
    supply = Supply(
        (2.7, 5.5), 6.0, Figure(2.5, max=2.65), 0.15,
        shutdown_ma=Figure(0.0001, max=0.001), quiescent_ma=Figure(2.7, max=3.5),
    )  # fmt: skip
    thermal = Thermal(150, 15, absolute_range_c=(-40, 150))
    short_guard = ShortGuard(8.5, drop_after_ns=70 * MS)
    pin_specs = (PinSpec("PWM", "Enable and dimming input", (100, 30_000), 20 * MS, glitch_ns=100),)
    parameters = (
        *boost_parameters(),
        Parameter("riset_ohm", 53_000, "Sets the full current, 30 mA at most", "Ω", 35_500, 1e7),
        Parameter("rmode_ohm", 1_300_000, "Mode: 1M3, 620k, 220k or 82k, each ±5 %", "Ω"),
        Parameter("ovp_top_ohm", 1_000_000, "OVP divider, upper resistor", "Ω", 1, 1e8),
        Parameter("ovp_bottom_ohm", 43_200, "OVP divider, lower resistor", "Ω", 1, 1e8),
        Parameter("vl_v", 0, "A separate supply for the inductor; 0 uses `vin_v`", "V", high=20),
    )
    rules = (
        Rule(
            "pwm-duty", "error", "Steady PWM under 4 % at 20 kHz or more",
            "Electrical characteristics", "The model follows it; a real part may not.", "%",
            timing=True,
        ),
    )  # fmt: skip
    state_fields = {  # noqa: RUF012
        "dimming": "`analog` or `pwm`",
        "peak_ma": "the current while a sink conducts",
        "out_duty": "the share of the time that it conducts",
        "out_hz": "the frequency of the output pulses; 0 in analog dimming",
        "phase_deg": "each string's phase; 0 where there is no phase shift, or no current",
    }
    assumptions = (
        Assumption("Threshold duty", "At exactly the threshold it dims in analog", "Figure 1"),
        Assumption("Phase shift", "The live strings are spread evenly over the period"),
        Assumption("Glitch filter", "Pulses under 100 ns are not seen", "none: no width is given"),
        Assumption("Sink headroom", "0.3 V; each shorted LED adds `vf_v`"),
        Assumption("Short delay", "70 ms in PWM dimming too", "given for analog dimming only"),
        Assumption(
            "String faults", "Cleared by a shutdown or under-voltage, not by a low phase of PWM"
        ),
        Assumption("Unfitted channels", "Grounded, and no fault", "the datasheet"),
        Assumption("Shorted output", "Switching stops until the short is gone; nothing latches"),
        Assumption("Soft start", "The current is there at once", "none: only a plot is given"),
    )
    not_modelled = ("The lower supply current while it is enabled but not switching",)

    @classmethod
    def check_params(cls, params: Mapping[str, object]) -> dict[str, Any]:
        checked = super().check_params(params)
        if "rmode_ohm" in checked:
            _mode_for(checked["rmode_ohm"])
        if 0 < checked.get("vl_v", 0) < 2.7:
            raise ValueError(f"vl_v must be 0, or from 2.7 to 20 V, not {checked['vl_v']:g}")
        return checked

    def setup(self) -> None:
        self._enabled = False

    def on_power(self) -> None:
        self._enabled = self.powered and bool(self.pins["PWM"].level)

    def on_edge(self, pin: Pin) -> None:
        if pin.level and self.powered and not self._enabled:
            self._enabled = True
            if not pin.steady:
                pin.take_level()
            # PWM so slow that each low shuts the chip down is one error, and no stream of blinks.
            self.update(pin if self.judge.is_counting(pin, "pwm-frequency") else None)

    def on_long_low(self, pin: Pin) -> None:
        self._enabled = False
        self.update()

    def on_period(self, pin: Pin) -> None:
        if not self._enabled:
            return
        super().on_period(pin)
        fast = pin.period_ns <= _LEAST_DUTY_FROM_NS + self.slack_ns
        if fast and pin.high_ns + self.slack_ns < _LEAST_DUTY * pin.period_ns:
            percent = 100 * pin.high_ns / pin.period_ns
            what = f"D_PWM was {percent:.3g} % at {S / pin.period_ns:.6g} Hz"
            what += "; from 20 kHz up it is at least 4 %"
            finding = Finding("pwm-duty", what, percent, 4, pin.run_start_ns)
            self.judge.each_period(pin, finding, steady=True)

    def demand(self) -> Sequence[Curve] | None:
        if not self._enabled:
            return None
        return [Level(1065_000 / self.params["riset_ohm"] * self.pins["PWM"].duty)] * 6

    def converter(self) -> Boost:
        params = self.params
        return self.boost(
            vin_v=params["vl_v"] or params["vin_v"],
            ovp_v=1.5 * (1 + params["ovp_top_ohm"] / params["ovp_bottom_ohm"]),
            limit_a=2.5,
            switch_hz=940e3,
            max_duty=0.93,
            headroom_v=0.3,
            guards_short=True,
        )

    def details(self, output: Output) -> dict[str, Any]:
        pin, mode = self.pins["PWM"], _mode_for(self.params["rmode_ohm"])
        live = [index for index, ma in enumerate(output.current_ma) if ma]
        period_ns = pin.period_ns or 1
        pulsed = bool(live) and pin.duty + self.slack_ns / period_ns < mode.threshold
        out_duty = pin.duty / mode.threshold if pulsed else float(bool(live))
        shifted = live if pulsed and mode.fixed_hz else []
        phases_deg = {index: 360 * n / len(shifted) for n, index in enumerate(shifted)}
        return {
            "dimming": "pwm" if pulsed else "analog",
            "peak_ma": round(max(output.current_ma) / out_duty, 9) if out_duty else 0.0,
            "out_duty": round(out_duty, 9),
            "out_hz": (mode.fixed_hz or round(S / period_ns, 3)) if pulsed else 0,
            "phase_deg": tuple(phases_deg.get(index, 0.0) for index in range(6)),
        }
