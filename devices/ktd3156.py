"""KTD3156, after Kinetic Technologies' preliminary datasheet of November 2015."""

from collections.abc import Mapping, Sequence
from math import inf
from typing import Any, NamedTuple

from backlit import devices as kit
from backlit.devices import MS, Assumption, Figure, Finding, Parameter, Pin, Rule, S

__all__ = ["Ktd3156"]


class _Mode(NamedTuple):
    rmode_ohm: int
    threshold: float  # the duty under which the outputs are pulsed
    fixed_hz: int | None  # None: they follow the input


_MODES = (  # Table 1
    _Mode(rmode_ohm=1_300_000, threshold=0.25, fixed_hz=22_000),
    _Mode(rmode_ohm=620_000, threshold=0.25, fixed_hz=None),
    _Mode(rmode_ohm=220_000, threshold=0.125, fixed_hz=22_000),
    _Mode(rmode_ohm=82_000, threshold=0.125, fixed_hz=None),
)
_D_PWM_MIN_PERCENT, _D_PWM_FROM_KHZ = 4, 20
_ISET_MA_KOHM = 1065  # I_LED_MAX × R_ISET
_V_OVP_V = 1.5  # on the OVP pin


def _mode_for(rmode_ohm: float) -> _Mode:
    for mode in _MODES:
        if 20 * abs(rmode_ohm - mode.rmode_ohm) <= mode.rmode_ohm:
            return mode
    raise ValueError(f"rmode_ohm must be within 5 % of 1M3, 620k, 220k or 82k, not {rmode_ohm:.9g}")


class Ktd3156(kit.Chip):
    """The model of KTD3156, a boost driver for six strings."""

    chip = "ktd3156"
    title = "Six-string boost driver, dimmed by PWM into analog or pulsed current"
    channels = 6
    supply = kit.Supply(
        range_v=(2.7, 5.5),  # V_IN
        absolute_max_v=6.0,
        lockout_v=Figure(typ=2.5, max=2.65),  # UVLO
        hysteresis_v=0.15,  # UVLO_HYST
        shutdown_ma=Figure(typ=0.0001, max=0.001),  # I_SHDN
        quiescent_ma=Figure(typ=2.7, max=3.5),  # I_Q
    )
    thermal = kit.Thermal(trip_c=150, hysteresis_c=15, absolute_range_c=(-40, 150))
    ratings = (
        kit.Rating("V_OUT", "vout_v", "V", absolute=(-inf, 44), recommended=(-inf, 40)),  # on LX
        kit.Rating("V_SINK", "sink_v", "V", absolute=(-inf, 22)),
        kit.Rating("L", "inductor_uh", "µH", recommended=(4.7, 10)),
        kit.Rating("V_STRING − V_L", "step_up_v", "V", recommended=(2, inf)),
    )
    audible_below_hz = 20_000
    short_guard = kit.ShortGuard(threshold_v=8.5, drop_after_ns=70 * MS)  # V_SOV, T_FAULT
    pin_specs = (
        kit.PinSpec(
            "PWM", "Enable and dimming input",
            pwm_hz=(100, 30_000), long_low_ns=20 * MS, glitch_ns=100,  # F_PWM, T_OFF
            pull_down_ohm=400e3, low_v=0.4, high_v=1.4,  # R_PWM, V_TH
            full_after_ns=2_500_001,  # a longer high is over 25 % even at 100 Hz
        ),
    )  # fmt: skip
    parameters = (
        *kit.boost_parameters(),
        Parameter(
            "riset_ohm", 53_000, "Sets the full current, 30 mA at most", unit="Ω", low=35_500,
            high=1e7,
        ),
        Parameter("rmode_ohm", 1_300_000, "Mode: 1M3, 620k, 220k or 82k, each ±5 %", unit="Ω"),
        Parameter(
            "ovp_top_ohm", 1_000_000, "OVP divider, upper resistor", unit="Ω", low=1, high=1e8,
        ),
        Parameter(
            "ovp_bottom_ohm", 43_200, "OVP divider, lower resistor", unit="Ω", low=1, high=1e8,
        ),
        Parameter(
            "vl_v", 0, "A separate supply for the inductor; 0 uses `vin_v`", unit="V", high=20,
        ),
    )  # fmt: skip
    rules = (
        Rule(
            "pwm-duty", "error",
            f"Steady PWM under {_D_PWM_MIN_PERCENT} % at {_D_PWM_FROM_KHZ} kHz or more",
            section="Electrical characteristics",
            effect="The model follows it; a real part may not.", unit="%", timing=True,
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
        Assumption("Threshold duty", "At exactly the threshold, it dims in analog", "Figure 1"),
        Assumption("Phase shift", "The strings that are lit are spread evenly over the period"),
        Assumption(
            "Glitch filter", "Pulses under 100 ns are not seen", "The datasheet gives no width"
        ),
        Assumption("Sink headroom", "A sink has 0.3 V. Each shorted LED adds `vf_v` to that"),
        Assumption(
            "Delay for a short", "It is 70 ms in PWM dimming too",
            "The datasheet gives it only for analog dimming",
        ),
        Assumption(
            "String faults", "A shutdown or under-voltage clears them. A low phase of PWM does not"
        ),
        Assumption("Unfitted channels", "They are grounded, which is no fault", "The datasheet"),
        Assumption("Shorted output", "Switching stops until the short is gone. Nothing latches"),
        Assumption(
            "A change from a steady level",
            "It may be the start of PWM as slow as 100 Hz. So until a period ends, or 10 ms pass, "
            "a low keeps the current, and a high gives only the duty that it would have at 100 Hz",
            "The datasheet shows no flash or gap when PWM starts, and gives no soft-start time",
        ),
        Assumption(
            "A long high after PWM", "It gives the full current once it has lasted 2.5 ms",
            "Table 1 limits the peak to a quarter of the full current under 25 % duty",
        ),
    )  # fmt: skip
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
        self.on_set()

    def on_set(self) -> None:
        self._mode = _mode_for(self.params["rmode_ohm"])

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
        if finding := self._low_duty(pin.high_ns, pin.period_ns, pin.run_start_ns):
            self.judge.each_period(pin, finding, steady=True)

    def on_filtered_pwm(self, pin: Pin, high_ns: int, period_ns: int) -> None:
        since_ns = self.clock.now_ns - high_ns - 10 * period_ns
        if self.powered and (finding := self._low_duty(high_ns, period_ns, since_ns)):
            effect = f"Pulses of {high_ns} ns do not pass the glitch filter, so it stays dark."
            self.judge.report(finding._replace(effect=effect), pin)

    def follows_pulses(self, pin: Pin) -> bool:
        return self._mode.fixed_hz is None and self._is_pulsed()

    def operating_key(self) -> bool:
        return self._is_pulsed()

    def demand(self) -> Sequence[kit.Curve] | None:
        if not self._enabled:
            return None
        full_ma = _ISET_MA_KOHM * 1000 / self.params["riset_ohm"]
        return [kit.Level(full_ma * self.pins["PWM"].duty)] * self.channels

    def converter(self) -> kit.Boost:
        params = self.params
        return self.boost(
            vin_v=params["vl_v"] or params["vin_v"],
            ovp_v=_V_OVP_V * (1 + params["ovp_top_ohm"] / params["ovp_bottom_ohm"]),
            limit_a=2.5,  # I_LIM
            switch_hz=940e3,  # F_SW
            max_duty=0.93,  # D_MAX
            headroom_v=0.3,
            guards_short=True,
        )

    def rated_values(self) -> dict[str, float]:
        params = self.params
        string_v = params["leds_per_string"] * params["vf_v"]
        return {"step_up_v": string_v - (params["vl_v"] or params["vin_v"])}

    def details(self, output: kit.Output) -> dict[str, Any]:
        pin, mode = self.pins["PWM"], self._mode
        live = [index for index, ma in enumerate(output.current_ma) if ma]
        pulsed = bool(live) and self._is_pulsed()
        out_duty = pin.duty / mode.threshold if pulsed else float(bool(live))
        shifted = live if pulsed and mode.fixed_hz else []
        phases_deg = {index: 360 * n / len(shifted) for n, index in enumerate(shifted)}
        input_hz = round(S / pin.period_ns, 3) if pin.period_ns else 0
        return {
            "dimming": "pwm" if pulsed else "analog",
            "peak_ma": round(max(output.current_ma) / out_duty, 9) if out_duty else 0.0,
            "out_duty": round(out_duty, 9),
            "out_hz": (mode.fixed_hz or input_hz) if pulsed else 0,
            "phase_deg": tuple(phases_deg.get(index, 0.0) for index in range(self.channels)),
        }

    def _is_pulsed(self) -> bool:
        pin = self.pins["PWM"]
        return pin.duty + self.slack_ns / (pin.period_ns or S) < self._mode.threshold

    def _low_duty(self, high_ns: int, period_ns: int, since_ns: int) -> Finding | None:
        fast = period_ns <= MS / _D_PWM_FROM_KHZ + self.slack_ns
        if not fast or high_ns + self.slack_ns >= _D_PWM_MIN_PERCENT / 100 * period_ns:
            return None
        percent = 100 * high_ns / period_ns
        what = f"D_PWM was {percent:.3g} % at {S / period_ns:.6g} Hz"
        what += f"; from {_D_PWM_FROM_KHZ} kHz up it is at least {_D_PWM_MIN_PERCENT} %"
        return Finding("pwm-duty", what, percent, _D_PWM_MIN_PERCENT, since_ns)
