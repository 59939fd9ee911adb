"""SC656, after Semtech's datasheet."""

from collections.abc import Sequence
from math import inf
from typing import Any

from backlit import devices as kit
from backlit.devices import MS, US, Assumption, Figure, Finding, Parameter, Pin, Rule

__all__ = ["Sc656"]

_LOGIC: dict[str, Any] = {"low_v": 0.4, "high_v": 1.4}  # V_IL, V_IH
_I_GAIN = 100  # times the current that 1 V drives through R_ISET
_T_LT_NS = 5 * MS  # the longest low that is no shutdown
_ENABLE: dict[str, Any] = _LOGIC | {"pwm_hz": (200, 50_000), "long_low_ns": _T_LT_NS + 1}
_SURE_SHUTDOWN_NS = 15 * MS
_T_HIGH_MIN_NS = 1 * US
_FILTER_NS = 108 * MS  # within 1 % of a step in 0.5 s
_RESISTORS = {"ENM": "risetm_ohm", "ENS": "risets_ohm"}
_PUMP_MODES = (
    kit.PumpMode("1x", gain=1.0, output_ohm=(3.26 - 3.2) / 0.070),  # V_TRANS1x
    kit.PumpMode("1.5x", gain=1.5, output_ohm=(1.5 * 2.90 - 4.0) / 0.070),  # V_TRANS1.5x
    kit.PumpMode("2x", gain=2.0, output_ohm=8.0),
)


class Sc656(kit.Chip):
    """The model of SC656, a charge pump for seven LEDs."""

    chip = "sc656"
    title = "Seven-LED charge pump in one or two banks, dimmed by filtered PWM"
    channels = 7
    supply = kit.Supply(
        range_v=(2.9, 5.5),
        default_v=3.7,
        absolute_max_v=6.0,
        lockout_v=Figure(typ=2.4),  # V_UVLO
        hysteresis_v=0.5,  # V_UVLO-HYS
        shutdown_ma=Figure(typ=0.0001, max=0.002),  # I_Q(OFF)
        quiescent_ma=Figure(typ=2.5),  # I_Q
    )
    thermal = kit.Thermal(trip_c=165, hysteresis_c=25, exceeds=True, recommended_c=(-40, inf))
    ratings = (kit.Rating("V_OUT", "vout_v", "V", absolute=(-inf, 6), recommended=(2.5, 5.25)),)
    pin_specs = (
        kit.PinSpec("ENM", "Enable and PWM of the main bank", **_ENABLE),
        kit.PinSpec("ENS", "Enable and PWM of the sub bank", **_ENABLE),
        kit.PinSpec("BANK1", "Low bit of the number of LEDs in the sub bank", **_LOGIC),
        kit.PinSpec("BANK2", "High bit of that number", **_LOGIC),
    )
    parameters = (
        Parameter("leds_per_string", 1, "One LED on each sink", low=1, high=1, whole=True),
        Parameter(
            "risetm_ohm", 4990, "Sets the main bank's full current", unit="Ω", low=4000,
            high=200_000,
        ),
        Parameter(
            "risets_ohm", 4990, "Sets the sub bank's full current", unit="Ω", low=4000,
            high=200_000,
        ),
        Parameter(
            "shutdown_ms", 15, "How long ENM and ENS are both low before it shuts down", unit="ms",
            low=5, high=15, alternatives=(5,),
        ),
    )  # fmt: skip
    rules = (
        Rule(
            "shutdown-ambiguous", "error",
            "Once enabled, ENM and ENS were both low for over 5 ms but under 15 ms",
            section="Shutdown mode", unit="ms", timing=True,
        ),
        Rule(
            "min-high-time", "error", "A high under 1 µs on ENM or ENS", section="PWM sampling",
            effect="The model follows the duty; a real part's current will be off.", unit="µs",
            timing=True,
        ),
        Rule(
            "sub-bank-unused", "error", "ENS is high with one bank", section="Bank control options",
            effect="It enables the chip, and lights nothing.",
        ),
    )  # fmt: skip
    state_fields = {"pump": "`1x`, `1.5x` or `2x`"}  # noqa: RUF012
    assumptions = (
        Assumption(
            "Figures that the datasheet gives twice",
            "The thermal hysteresis is 25 °C, the short-circuit limit is 50 mA, and the overload "
            "limit is 400 mA",
            "The datasheet's table has these. Its text has 20 °C, 70 mA and 225 mA",
        ),
        Assumption(
            "Filter", "It is of first order, with a time constant of 108 ms. A shutdown resets it",
            "The settling time is 0.5 s, which is taken to mean within 1 %",
        ),
        Assumption(
            "Pump",
            "The output is `vf_v`. Its resistance is 0.857 Ω in 1x, 5 Ω in 1.5x and 8 Ω in 2x",
            "The first two follow from the transition voltages. The third carries the rated load",
        ),
        Assumption("Pump hysteresis", "It goes to a lower gain with 0.1 V of supply to spare"),
        Assumption(
            "Shutdown",
            "It shuts down when both enable pins have been low for 15 ms (`shutdown_ms`). A low of "
            "exactly 5 ms never shuts it down",
            "The datasheet does not say what happens between 5 ms and 15 ms",
        ),
        Assumption("Floating LED", "Its sink is off until the next shutdown. The others stay lit"),
        Assumption("Shorted LED", "Its sink still regulates the current, and no protection acts"),
        Assumption("Shorted output", "The current is limited, and nothing latches"),
        Assumption(
            "A high that is cut short", "Stopping legal PWM in the middle of a high breaks no rule"
        ),
    )  # fmt: skip
    not_modelled = (
        "The higher quiescent current in 1.5x and 2x",
        "The limit of 1 V between the forward voltages of any two LEDs: all have the same `vf_v`",
    )

    def setup(self) -> None:
        self._enabled = False
        self._pump = "1x"
        self._currents_ma = dict.fromkeys(_RESISTORS, kit.Filter(_FILTER_NS))
        self._last_high_ns = dict.fromkeys(_RESISTORS, 0)
        self._both_low_since_ns: int | None = None  # set once that has lasted over 5 ms
        self._shutdown = self.timer(self._shut_down)

    def on_power(self) -> None:
        self._stop()
        self._both_low_since_ns = None
        self._enabled = self.powered and any(self.pins[name].level for name in _RESISTORS)
        self._judge_sub_bank()

    def on_edge(self, pin: Pin) -> None:
        if not self.powered:
            return
        if pin.name not in _RESISTORS:
            self._judge_sub_bank()
            self.update()
        elif pin.level:
            self._rise(pin)
        else:
            self._judge_high(pin)

    def on_period(self, pin: Pin) -> None:
        if self._enabled and (pin.name == "ENM" or self._sub_leds):
            super().on_period(pin)

    def on_long_low(self, pin: Pin) -> None:
        lows_ns = [self.pins[name].low_since_ns for name in _RESISTORS]
        if not self._enabled or None in lows_ns:
            return
        since_ns = max(each or 0 for each in lows_ns)
        if self.clock.now_ns - since_ns > _T_LT_NS:
            self._both_low_since_ns = since_ns
            due_ns = since_ns + round(self.params["shutdown_ms"] * MS)
            self._shutdown.set(max(due_ns, self.clock.now_ns))

    def on_output(self, output: kit.Output) -> None:
        self._pump = output.mode

    def demand(self) -> Sequence[kit.Curve] | None:
        if not self._enabled:
            return None
        now_ns, currents_ma, sub = self.clock.now_ns, self._currents_ma, self._sub_leds
        for name, resistor in _RESISTORS.items():
            target_ma = _I_GAIN * 1000 / self.params[resistor] * self.pins[name].duty
            if target_ma != currents_ma[name].target:
                currents_ma[name] = currents_ma[name].toward(target_ma, now_ns)
        return [currents_ma["ENS"]] * sub + [currents_ma["ENM"]] * (self.channels - sub)

    def converter(self) -> kit.ChargePump:
        return kit.ChargePump(
            vin_v=self.params["vin_v"],
            ovp_v=self.figure(Figure(typ=5.7, max=6.0)),  # V_OVP
            modes=_PUMP_MODES,
            mode=self._pump,
            hysteresis_v=0.1,
            limit_ma=400,
            short_limit_ma=50,  # I_OUT(SC)
        )

    def operating_key(self) -> tuple[str, int]:
        return self._pump, self._sub_leds

    def details(self, output: kit.Output) -> dict[str, Any]:
        return {"pump": output.mode}

    @property
    def _sub_leds(self) -> int:
        return 2 * self.pins["BANK2"].level + self.pins["BANK1"].level

    def _rise(self, pin: Pin) -> None:
        if (since_ns := self._both_low_since_ns) is not None:
            self._shutdown.cancel()
            self._both_low_since_ns = None
            self._judge_low(pin, since_ns)
        if pin.name == "ENS":
            self._judge_sub_bank()
        if not self._enabled:
            self._enabled = True
            pin.take_level()
            self.update()

    def _judge_low(self, pin: Pin, since_ns: int) -> None:
        low_ns, slack_ns = pin.edge_ns - since_ns, self.context.resolution_ns
        if _T_LT_NS + slack_ns < low_ns < _SURE_SHUTDOWN_NS - slack_ns:
            what = f"ENM and ENS were both low for {low_ns / MS:.9g} ms; t_LT is 5 ms at most to "
            what += "stay on, and it takes 15 ms to be sure of a shutdown"
            effect = f"This part {'stayed on' if self._enabled else 'shut down'}; others will not."
            finding = Finding("shutdown-ambiguous", what, low_ns / MS, 5, since_ns, effect)
            self.judge.each_period(pin, finding)

    def _judge_high(self, pin: Pin) -> None:
        least_ns = _T_HIGH_MIN_NS - self.slack_ns
        last_ns, self._last_high_ns[pin.name] = self._last_high_ns[pin.name], pin.high_ns
        # A short high that ends legal PWM was only cut short.
        if 0 < pin.high_ns < least_ns and not (last_ns >= least_ns and pin.steady):
            what = f"{pin.name} was high for {pin.high_ns / US:g} µs; t_HIGH_MIN is 1 µs"
            start_ns = pin.edge_ns - pin.high_ns
            self.judge.each_period(
                pin, Finding("min-high-time", what, pin.high_ns / US, 1, start_ns)
            )

    def _judge_sub_bank(self) -> None:
        ens = self.pins["ENS"]
        if self._sub_leds:  # pins that change in the same instant change together
            self.judge.withdraw(("sub-bank-unused",), self.clock.now_ns)
        elif self.powered and ens.level:
            what = "ENS is high while BANK1 and BANK2 are low; with one bank it must be grounded"
            self.judge.each_period(ens, Finding("sub-bank-unused", what, 1, 0))

    def _stop(self) -> None:
        self._enabled = False
        self._shutdown.cancel()
        self._currents_ma = dict.fromkeys(_RESISTORS, kit.Filter(_FILTER_NS))

    def _shut_down(self) -> None:
        self._stop()
        self.update()
