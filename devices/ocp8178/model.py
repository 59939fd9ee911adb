"""OCP8178's reference, soft start and power stage."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from backlit.devices import (
    MS,
    US,
    Boost,
    Chip,
    Curve,
    Figure,
    Filter,
    Finding,
    OpenAction,
    Output,
    Pin,
    PinSpec,
    Stairs,
    StartMode,
    Supply,
    Thermal,
)
from backlit.devices.kit.values import integer
from backlit.devices.ocp8178 import tables
from backlit.devices.ocp8178.control import SHUTDOWN_NS, Control
from backlit.protocols.singlewire import ENTRY, encode

_FULL_STEP = 31
_SOFT_START_STEPS = 32
_SOFT_START_STEP_NS = 213 * US
_FILTER_NS = 180 * US
_START_LIMIT_NS = 5 * MS
_LEAST_DUTY = 0.003


@dataclass(frozen=True)
class _Current:
    reference_mv: Filter
    soft_start: Stairs
    rset_ohm: float

    @property
    def end_ns(self) -> int:
        return max(self.reference_mv.end_ns, self.soft_start.end_ns)

    def at(self, time_ns: int) -> float:
        share = self.soft_start.at(time_ns) / _SOFT_START_STEPS
        return self.reference_mv.at(time_ns) * share / self.rset_ohm

    def asked(self, time_ns: int) -> float:
        return self.reference_mv.target / self.rset_ohm


def _tolerance_mv(nominal_mv: float) -> float:
    return min(nominal_mv * 6 / 20, 6) + max(nominal_mv - 50, 0) / 150


class Ocp8178(Chip):
    chip = "ocp8178"
    title = "One-string boost driver, dimmed by PWM or a single-wire protocol"
    supply = Supply(
        (2.7, 5.5), 6.0, Figure(2.2, max=2.5), 0.07, rising=False,
        shutdown_ma=Figure(0.001), quiescent_ma=Figure(1.8),
    )  # fmt: skip
    thermal = Thermal(160, 15, exceeds=True, absolute_range_c=(-40, 150))
    pin_specs = (
        PinSpec("CTRL", "Enable, PWM and single-wire data", (5_000, 100_000), SHUTDOWN_NS),
    )
    enable_pin = single_wire_pin = "CTRL"
    start_modes = (StartMode("pwm"), StartMode("single-wire", pulses=ENTRY[1:]))
    parameters = tables.PARAMETERS
    rules = tables.RULES
    assumptions = tables.ASSUMPTIONS
    not_modelled = ("Current through the inductor and diode when the supply exceeds the string",)
    state_fields = {  # noqa: RUF012
        "mode": "`pwm` or `single-wire`",
        "step": "the stored step, 0 to 31",
        "feedback_mv": "the voltage on FB",
    }

    def setup(self) -> None:
        self._control: Control | None = None  # None in shutdown
        self._step = _FULL_STEP
        self._reference_mv = Filter(_FILTER_NS)
        self._soft_start = Stairs(0, 0)
        self._start_limit = self.timer(self.update)
        self.entry_timer = self.timer(self._enter)
        self.high_timer = self.timer(self._high_overran)
        self.ack_timer = self.timer(self._step_ack)

    @classmethod
    def start_pulses(cls, mode: str, state: Mapping[str, Any]) -> list[tuple[int, float]]:
        pulses = super().start_pulses(mode, state)
        if pulses and "step" in state:
            pulses += [*encode(integer("step", state["step"], 0, _FULL_STEP)), (1, 0)]
        return pulses

    def set_step(self, step: int) -> None:
        self._step = step
        self.update()

    def on_power(self) -> None:
        self._shut_down()
        self._step = _FULL_STEP
        if self.powered and self.pins["CTRL"].level:
            self._enable()

    def on_thermal(self) -> None:
        if self._control and not self.hot:
            self._begin_soft_start()

    def on_edge(self, pin: Pin) -> None:
        if self._control:
            self._control.edge(pin)
        elif pin.level and self.powered:
            self._enable()
            self.update()

    def on_duty(self, pin: Pin) -> None:
        if self._control and not self._control.single_wire:
            self.update(pin)

    def on_period(self, pin: Pin) -> None:
        control = self._control
        if control is None:
            return
        if control.single_wire:
            control.period(pin)
            # PWM that is slow enough to spell the entry itself is the cause: name that too.
            if pin.run_start_ns <= control.window.enabled_ns:
                super().on_period(pin)
            return
        super().on_period(pin)
        if pin.high_ns + self.slack_ns < _LEAST_DUTY * pin.period_ns:
            percent = 100 * pin.high_ns / pin.period_ns
            what = f"the duty on CTRL was {percent:.3g} %; S_d, the stable range, starts at 0.3 %"
            finding = Finding("pwm-duty", what, percent, 0.3, pin.run_start_ns)
            self.judge.each_period(pin, finding, steady=True)

    def on_rest(self, pin: Pin) -> None:
        if self._control:
            self._control.rest()

    def on_long_low(self, pin: Pin) -> None:
        if self._control:
            self._control.shut_down()
            self._shut_down()
            self.update()

    def on_contention(self, pin: Pin) -> None:
        if self._control:
            self._control.contention()

    def on_overruled(self, pin: Pin) -> None:
        if self._control:
            self._control.end_ack()

    def on_output(self, output: Output) -> None:
        string_v, vin_v = self.light.load.strings_v[0], self.params["vin_v"]
        if string_v is None or string_v > vin_v:
            self.judge.cease("dc-path")
        elif "dc-path" not in self.judge.lasting:
            what = f"the string drops {string_v:g} V, which must exceed V_IN of {vin_v:g} V"
            self.judge.sustain(Finding("dc-path", what, string_v, vin_v))

    def needs_edges(self, pin: Pin) -> bool:
        return self._control is not None and self.clock.now_ns <= self._control.window.end_ns

    def demand(self) -> Sequence[Curve] | None:
        if self._control is None:
            return None
        duty = 1 if self._control.single_wire else self.pins["CTRL"].duty
        target_mv = tables.STEPS_MV[self._step] * duty
        target_mv += self.figure(Figure(0, -1, 1)) * _tolerance_mv(target_mv)
        self._reference_mv = self._reference_mv.toward(target_mv, self.clock.now_ns)
        return [_Current(self._reference_mv, self._soft_start, self.params["rset_ohm"])]

    def converter(self) -> Boost:
        starting = self._start_limit.due_ns is not None
        return self.boost(
            ovp_v=38.0,
            limit_a=0.4 if starting else self.figure(Figure(0.7, 0.56, 0.84)),
            switch_hz=self.figure(Figure(600e3, 500e3, 700e3)),
            max_duty=self.figure(Figure(0.95, min=0.93)),
            sense_ohm=self.params["rset_ohm"],
        )

    def open_action(self) -> OpenAction:
        return "latch"

    def details(self, output: Output) -> dict[str, Any]:
        return {
            "mode": "single-wire" if self._control and self._control.single_wire else "pwm",
            "step": self._step,
            "feedback_mv": round(output.current_ma[0] * self.params["rset_ohm"], 9),
        }

    def _enable(self) -> None:
        self._control = Control(self)
        self.pins["CTRL"].take_level()
        self._begin_soft_start()

    def _begin_soft_start(self) -> None:
        now_ns = self.clock.now_ns
        self._soft_start = Stairs(0, _SOFT_START_STEPS, now_ns, _SOFT_START_STEP_NS)
        self._start_limit.set(now_ns + _START_LIMIT_NS)

    def _shut_down(self) -> None:
        self._control = None
        self._reference_mv = Filter(_FILTER_NS)
        if self.params["step_after_shutdown"] == "reset":
            self._step = _FULL_STEP
        for timer in (self._start_limit, self.entry_timer, self.high_timer, self.ack_timer):
            timer.cancel()
        self.pins["CTRL"].sink(False)

    def _enter(self) -> None:
        if self._control:
            self._control.enter()

    def _high_overran(self) -> None:
        if self._control:
            self._control.high_overran()

    def _step_ack(self) -> None:
        if self._control:
            self._control.step_ack()
