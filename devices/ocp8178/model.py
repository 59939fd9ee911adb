"""OCP8178's reference, soft start and power stage."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from backlit import devices as kit
from backlit.devices import MS, US, Figure, Finding, Pin
from backlit.devices.kit.values import integer
from backlit.devices.ocp8178.control import Control
from backlit.devices.ocp8178.tables import ASSUMPTIONS, PARAMETERS, RULES, S_D_MIN_PERCENT, STEPS_MV
from backlit.protocols.singlewire import ENTRY, T_OFF, encode

_FULL_STEP = 31
_SOFT_START_STEPS = 32
_SOFT_START_STEP_NS = 213 * US
_FILTER_NS = 180 * US
_START_LIMIT_NS = 5 * MS


@dataclass(frozen=True)
class _SoftStart:
    """The current while the soft start lets through only a share of it."""

    full_ma: kit.Filter
    steps: kit.Stairs

    @property
    def end_ns(self) -> int:
        return max(self.full_ma.end_ns, self.steps.end_ns)

    def at(self, time_ns: int) -> float:
        return self.full_ma.at(time_ns) * self.steps.at(time_ns) / _SOFT_START_STEPS

    def asked(self, time_ns: int) -> float:
        return self.full_ma.target


def _tolerance_mv(nominal_mv: float) -> float:
    return min(nominal_mv * 6 / 20, 6) + max(nominal_mv - 50, 0) / 150


class Ocp8178(kit.Chip):
    """The model of OCP8178, a boost driver for one string."""

    chip = "ocp8178"
    title = "One-string boost driver, dimmed by PWM or a single-wire protocol"
    supply = kit.Supply(
        range_v=(2.7, 5.5),  # V_I
        absolute_max_v=6.0,
        lockout_v=Figure(typ=2.2, max=2.5),  # UVLO
        rising=False,
        hysteresis_v=0.07,  # V_hys
        shutdown_ma=Figure(typ=0.001),  # I_SD
        quiescent_ma=Figure(typ=1.8),  # I_Q
    )
    thermal = kit.Thermal(
        trip_c=160, hysteresis_c=15, exceeds=True,
        absolute_range_c=(-40, 150), recommended_c=(-40, 125),
    )  # fmt: skip
    ratings = (kit.Rating("L1", "inductor_uh", "µH", recommended=(10, 22)),)
    pin_specs = (
        kit.PinSpec(
            "CTRL", "Enable, PWM and single-wire data",
            pwm_hz=(5_000, 100_000), long_low_ns=T_OFF.min_ns,
            pull_down_ohm=800e3, low_v=0.4, high_v=1.2,  # R(CTRL), V(CTRLl), V(CTRLh)
        ),
    )  # fmt: skip
    enable_pin = single_wire_pin = "CTRL"
    start_modes = (kit.StartMode("pwm"), kit.StartMode("single-wire", pulses=ENTRY[1:]))
    parameters = PARAMETERS
    rules = RULES
    assumptions = ASSUMPTIONS
    not_modelled = ("Current through the inductor and diode when the supply exceeds the string",)
    state_fields = {  # noqa: RUF012
        "mode": "`pwm` or `single-wire`",
        "step": "the stored step, 0 to 31",
        "feedback_mv": "the voltage on FB",
    }

    @classmethod
    def start_pulses(cls, mode: str, state: Mapping[str, Any]) -> list[tuple[int, float]]:
        pulses = super().start_pulses(mode, state)
        if pulses and "step" in state:
            pulses += [*encode(integer("step", state["step"], 0, _FULL_STEP)), (1, 0)]
        return pulses

    def setup(self) -> None:
        self._full_ma = kit.Filter(_FILTER_NS)
        self._rset_ohm = self.params["rset_ohm"]
        self._soft_start = kit.Stairs(0, 0)
        self._start_limit = self.timer(self.update)
        self._step, self._step_is_set = _FULL_STEP, False
        self._control = Control(self, self.set_step)

    def set_step(self, step: int) -> None:
        self._step, self._step_is_set = step, True
        self.update()

    def on_power(self) -> None:
        self._shut_down()
        self._step, self._step_is_set = _FULL_STEP, False
        if self.powered and self.pins["CTRL"].level:
            self._enable()

    def on_thermal(self) -> None:
        if self._control.enabled and not self.hot:
            self._begin_soft_start()

    def on_edge(self, pin: Pin) -> None:
        if self._control.enabled:
            self._control.edge(pin)
        elif pin.level and self.powered:
            self._enable()
            self.update()

    def on_duty(self, pin: Pin) -> None:
        if self._control.enabled and not self._control.single_wire:
            self.update(pin)

    def on_period(self, pin: Pin) -> None:
        control = self._control
        if control.single_wire:
            control.period(pin)
            # PWM that is slow enough to make the entry itself is the cause: name that too.
            if pin.run_start_ns <= control.window.enabled_ns:
                super().on_period(pin)
        elif control.enabled:
            super().on_period(pin)
            if pin.high_ns + self.slack_ns < S_D_MIN_PERCENT / 100 * pin.period_ns:
                percent, least = 100 * pin.high_ns / pin.period_ns, S_D_MIN_PERCENT
                what = f"the duty on CTRL was {percent:.3g} %"
                what += f"; S_d, the stable range, starts at {least} %"
                finding = Finding("pwm-duty", what, percent, least, pin.run_start_ns)
                self.judge.each_period(pin, finding, steady=True)

    def on_rest(self, pin: Pin) -> None:
        if self._control.enabled:
            self._control.rest()

    def on_long_low(self, pin: Pin) -> None:
        if self._control.enabled:
            self._control.shut_down()
            self._shut_down()
            self.update()

    def on_contention(self, pin: Pin) -> None:
        self._control.contention()

    def on_overruled(self, pin: Pin) -> None:
        self._control.end_ack()

    def on_output(self, output: kit.Output) -> None:
        string_v, vin_v = self.light.load.strings_v[0], self.params["vin_v"]
        if string_v is None or string_v > vin_v:
            self.judge.cease("dc-path")
        elif "dc-path" not in self.judge.lasting:
            what = f"the string drops {string_v:g} V, which must exceed V_IN of {vin_v:g} V"
            self.judge.sustain(Finding("dc-path", what, string_v, vin_v))

    def needs_edges(self, pin: Pin) -> bool:
        return self._control.enabled and self.clock.now_ns <= self._control.window.end_ns

    def demand(self) -> Sequence[kit.Curve] | None:
        if not self._control.enabled:
            return None
        duty = 1 if self._control.single_wire else self.pins["CTRL"].duty
        target_mv = STEPS_MV[self._step] * duty
        if self.params["corner"] != "typ":
            target_mv += self.figure(Figure(min=-1, typ=0, max=1)) * _tolerance_mv(target_mv)
        now_ns, rset_ohm, full_ma = self.clock.now_ns, self.params["rset_ohm"], self._full_ma
        if rset_ohm != self._rset_ohm:  # the filter holds a voltage, so the current jumps
            scale, self._rset_ohm = self._rset_ohm / rset_ohm, rset_ohm
            full_ma = kit.Filter(
                _FILTER_NS, full_ma.at(now_ns) * scale, target_mv / rset_ohm, now_ns
            )
        self._full_ma = full_ma = full_ma.toward(target_mv / rset_ohm, now_ns)
        is_starting = now_ns < self._soft_start.end_ns
        return [_SoftStart(full_ma, self._soft_start) if is_starting else full_ma]

    def converter(self) -> kit.Boost:
        starting = self._start_limit.due_ns is not None
        return self.boost(
            ovp_v=38.0,  # V_OVP
            limit_a=0.4 if starting else Figure(min=0.56, typ=0.7, max=0.84),  # I_LIM
            switch_hz=Figure(min=500e3, typ=600e3, max=700e3),  # f_S
            max_duty=Figure(min=0.93, typ=0.95),  # D_max
            sense_ohm=self.params["rset_ohm"],
        )

    def is_at_default(self) -> bool:
        return not self._step_is_set

    def operating_key(self) -> tuple[bool, bool]:
        return self._control.single_wire, self._start_limit.due_ns is None

    def why_idle(self) -> str | None:
        if self._control.enabled and not self._step:
            return "the step is 0" + ", as kept from before the shutdown" * (
                not self._control.single_wire
            )
        return None

    def open_action(self) -> kit.OpenAction:
        return "latch"

    def details(self, output: kit.Output) -> dict[str, Any]:
        return {
            "mode": "single-wire" if self._control.single_wire else "pwm",
            "step": self._step,
            "feedback_mv": round(output.current_ma[0] * self.params["rset_ohm"], 9),
        }

    def _enable(self) -> None:
        self._control.reset(enabled=True)
        self.pins["CTRL"].take_level()
        self._begin_soft_start()

    def _begin_soft_start(self) -> None:
        now_ns = self.clock.now_ns
        self._soft_start = kit.Stairs(0, _SOFT_START_STEPS, now_ns, _SOFT_START_STEP_NS)
        self._start_limit.set(now_ns + _START_LIMIT_NS)

    def _shut_down(self) -> None:
        self._control.reset(enabled=False)
        self._full_ma = kit.Filter(_FILTER_NS)
        if self.params["step_after_shutdown"] == "reset":
            self._step, self._step_is_set = _FULL_STEP, False
        self._start_limit.cancel()
        self.pins["CTRL"].sink(False)
