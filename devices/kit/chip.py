"""An LED driver: a chip says what current it asks for, and the circuit and protections follow."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from backlit.devices.kit import common
from backlit.devices.kit.circuit import Boost, Converter, Output
from backlit.devices.kit.clock import LONG_AGO_NS, S
from backlit.devices.kit.context import Context
from backlit.devices.kit.curves import ZERO, Curve, brightest, first_time_ns
from backlit.devices.kit.datasheet import Datasheet
from backlit.devices.kit.declare import Figure, Severity
from backlit.devices.kit.faults import Injected
from backlit.devices.kit.flicker import modulation_finding
from backlit.devices.kit.judge import Finding
from backlit.devices.kit.light import Light, rounded
from backlit.devices.kit.light_rules import LightRules
from backlit.devices.kit.operating_range import OperatingRange, find_range
from backlit.devices.kit.pin import Pin
from backlit.devices.kit.protection import OpenAction, StringLatches
from backlit.devices.kit.ratings import RatingCheck, output_values
from backlit.devices.kit.records import State


class Chip(Datasheet, ABC):
    """Subclass this, declare the tables, and write `demand` and `converter`.

    Keep all state in attributes made by `setup`, and call `update` after changing any of it.
    """

    def __init__(self, name: str, context: Context, params: Mapping[str, object]) -> None:
        super().__init__(name, context, params)
        self.supply_on = True  # False while a switch in the supply is open
        self.powered = False
        self.hot = False
        self.faults: tuple[str, ...] = ()
        self.injected = Injected(self, self.channels, self.all_faults())
        self._load = self.injected.load()
        self._latches = StringLatches()
        self._light_rules = LightRules(self, self._awaits_setting)
        self._recheck = self.timer(self.update)
        self._asked: Sequence[Curve] | None = None
        self._modes: dict[str, Any] = {}
        self._status = "off"
        self._output: Output | None = None  # of the present light, if it was solved
        self._brightest: Curve = ZERO
        self._key: Hashable = None
        self._range: OperatingRange | None = None
        self._ratings = RatingCheck(self.judge, self.all_ratings())
        self._board_changed = self._started = False
        self.lost_write: str | None = None  # for a hint
        self.setup()
        self.light = self._plan()

    # What a chip writes.

    def setup(self) -> None:
        """Make the chip's own state and timers."""

    @abstractmethod
    def demand(self) -> Sequence[Curve] | None:
        """The current in mA asked of each channel from now on, or None while disabled."""

    @abstractmethod
    def converter(self) -> Converter:
        """The power stage, with the present parameters."""

    def open_action(self) -> OpenAction:
        return "drop"

    def details(self, output: Output) -> dict[str, Any]:
        """The chip's own state fields. A change in one that is a word is a `mode` event."""
        return {}

    def rated_values(self) -> dict[str, float]:
        """Quantities that follow from the parameters, for the chip's `ratings`."""
        return {}

    def is_at_default(self) -> bool:
        """Whether the level is still the power-on default, which the host has not set."""
        return False

    def follows_pulses(self, pin: Pin) -> bool:
        """Whether the LEDs are now switched on and off with each period of this pin."""
        return False

    def operating_key(self) -> Hashable:
        """A value that changes whenever anything does but the level, or None.

        While it is the same, a fade need not solve the circuit for each level.
        """
        return None

    def why_idle(self) -> str | None:
        """Why the chip asks for no current, where it knows more than its declarations tell."""
        return None

    def on_set(self) -> None:
        """`params` changed. `update` follows."""

    def on_power(self) -> None:
        """`powered` changed. `update` follows."""

    def on_thermal(self) -> None:
        """`hot` changed. `update` follows."""

    def on_output(self, output: Output) -> None:
        """The circuit was solved again, and `faults` is up to date."""

    def on_floating(self, pin: Pin) -> None:
        if self.powered:
            super().on_floating(pin)

    def on_duty(self, pin: Pin) -> None:
        self.update(pin)

    def on_period(self, pin: Pin) -> None:
        super().on_period(pin)
        if not self.follows_pulses(pin) or self._status != "on":
            return
        hz, since_ns = round(S / pin.period_ns, 3), pin.run_start_ns
        fastest_hz = S / max(pin.period_ns - self.slack_ns, 1)  # with the error of its measurement
        if modulation_finding(fastest_hz, 100, 0) and (
            found := modulation_finding(hz, 100, since_ns)
        ):
            self.judge.each_period(pin, found, steady=True)
        if fastest_hz < (least_hz := self.audible_below_hz):
            what = f"the LEDs are pulsed at {hz:.7g} Hz; under {least_hz:g} Hz that may be audible"
            found = Finding("audible-pwm", what, hz, least_hz, since_ns)
            self.judge.each_period(pin, found, steady=True)

    def on_slow_pwm(self, since_ns: int) -> None:
        self.excuse_light(since_ns)

    def excuse_light(self, since_ns: int) -> None:
        """What the light has done since then is secondary to another violation, or was PWM."""
        self.judge.withdraw(("blink", "flash", "flicker"), since_ns)
        self._light_rules.forget()

    def boost(self, **figures: Any) -> Boost:
        """A `Boost` with the bench's supply, inductor and efficiency. It may take `Figure`s."""
        figures = {k: self.figure(v) if isinstance(v, Figure) else v for k, v in figures.items()}
        given = {name: self.params[name] for name in ("vin_v", "inductor_uh", "efficiency")}
        return Boost(**(given | figures))

    # What the bench calls.

    def start(self) -> None:
        """Apply the supply for the first time."""
        self._started = True
        self._apply_params("error")
        self.update()

    def switch_supply(self, on: bool) -> None:
        """The host has switched the supply on or off."""
        if on != self.supply_on:
            self.wake_pins()
            self.supply_on = on
            if self._started:
                self._follow_supply()
                self.update()

    def assume_running(self) -> None:
        """The light so far was not the doing of the host under test, so no rule counts it."""
        self.judge.withdraw(("blink", "flash"), LONG_AGO_NS)
        self._light_rules.forget()

    def why_dark(self) -> str | None:
        """Why there is no light, in words for a hint. None if there is light."""
        state = self.state()
        if any(state.current_ma):
            return None
        if not self.powered:
            return self._why_unpowered()
        if state.status == "fault":
            return "; ".join(common.PROTECTIONS[name] for name in state.faults)
        if state.status == "on":
            return "it is still starting"
        if reason := self.why_idle():
            return reason
        if low := self._low_enable():
            return low
        if state.status == "off":
            return "it is disabled"
        idle = [pin.why_low() for pin in self.pins.values() if pin.spec.pwm_hz and not pin.duty]
        return " and ".join(idle) or "it is enabled, but its settings ask for no current"

    def set(self, params: Mapping[str, object]) -> None:
        checked = self.check_params(params)
        self.wake_pins()
        self._board_changed |= any(
            v != self.params[k] for k, v in checked.items() if k != "junction_c"
        )
        self.params |= checked
        self.on_set()
        self.emit("set", params=checked)
        was_powered = self.powered
        self._apply_params("warning")
        self._disturb()
        self._light_rules.default_is_excused |= self.powered and not was_powered

    def inject(self, fault: str, arguments: dict[str, Any]) -> None:
        self.wake_pins()
        self.injected.inject(fault, arguments)
        if fault != "pin-stretch":
            self._disturb()

    def clear(self, fault: str | None, arguments: Mapping[str, Any]) -> None:
        self.wake_pins()
        self._light_rules.forget()
        self.injected.clear(fault, arguments)
        self._disturb()

    def state(self) -> State:
        output = self.light.output(self.clock.now_ns)
        status, faults = self._verdict(output, self.clock.now_ns)
        own_ma = self.figure(self.supply.shutdown_ma) if self.supply_on else 0.0
        if status != "off":
            own_ma = max(own_ma, self.figure(self.supply.quiescent_ma))
        return State(
            status=status,
            current_ma=rounded(output.current_ma),
            faults=faults,
            vout_v=round(output.vout_v, 9) if self.supply_on else 0.0,
            input_ma=round(output.input_ma + own_ma, 9),
            **self.details(output),
        )

    def announce(self) -> None:
        """Emit the pins, the light and the modes again, for listeners that must start afresh."""
        for pin in self.pins.values():
            pin.announce()
        if self.channels:
            self.emit("light", light=self.light._replace(start_ns=self.clock.now_ns))
        self.emit("mode", **self._modes)

    def busy_until_ns(self) -> int:
        return max(super().busy_until_ns(), self.light.end_ns)

    def update(self, duty_of: Pin | None = None) -> None:
        """Follow a change in what the chip asks for. `duty_of` is the pin whose duty caused it."""
        now_ns = self.clock.now_ns
        asked = self._asked = self.demand() if self.powered else None
        if not (asked and self._follow_level(asked, now_ns)):
            self._solve(now_ns)
        if (
            self._status == "fault"
            or (self.injected.had_pin_fault and any(pin.is_faulted for pin in self.pins.values()))
            or (duty_of and self.judge.is_counting(duty_of, "pwm-frequency"))
        ):
            self._light_rules.forget(self._brightest)
        else:
            self._light_rules.observe(now_ns, self._brightest, duty_of)

    def _follow_level(self, asked: Sequence[Curve], now_ns: int) -> bool:
        """Take a new level without solving the circuit, if it is in the operating range."""
        if self._range is None:
            return False
        key, first, lit, low_ma, high_ma = self._range
        curve, old = asked[first], self.light
        now_ma, end_ns = curve.at(now_ns), curve.end_ns
        if not low_ma <= now_ma <= high_ma or key != self.operating_key():
            return False
        if end_ns > now_ns:
            if not low_ma <= curve.at(end_ns) <= high_ma:
                return False
        elif old.end_ns <= old.start_ns and now_ma == self._brightest.at(now_ns):
            return True
        curves = tuple([curve if each else ZERO for each in lit] if False in lit else asked)
        fields = now_ns, end_ns, curves, old.converter, old.load, True, old.stops_on_open
        light = self.light = tuple.__new__(Light, fields)  # a third of the cost of Light(...)
        self._brightest, self._output = curve, None
        self.context.events.emit(now_ns, "light", self.name, {"light": light})
        return True

    def _solve(self, now_ns: int) -> None:
        """Solve the circuit, trip what trips, and wait for the next crossing."""
        latches, old = self._latches, self.light
        if self._asked is None:
            latches.clear()
        while True:
            light = self.light = self._plan()
            output = light.output(now_ns)
            self._judge_output(output)
            if not (
                latches.trip_open(self.open_action(), output, self._load)
                or latches.trip_short(self.short_guard, output, self._load, now_ns)
            ):
                break
        self._status, self.faults = self._verdict(output, now_ns)
        self._brightest = brightest(light.curves)
        if self._status in ("on", "fault"):
            self.injected.meet_current()
        self.on_output(output)
        moves = light.end_ns > now_ns or old.end_ns > old.start_ns
        if moves or not self._modes or output != (self._output or old.output(now_ns)):
            self.emit("light", light=light)
        self._output = output
        self._publish_modes(output, self._status)
        self._schedule_recheck()
        # Only a second change of level in a row is worth finding the range for.
        is_calm = self._status == "on" and not self.faults and self._recheck.due_ns is None
        key = self.operating_key() if is_calm else None
        is_second = key is not None and key == self._key
        self._key, self._range = key, find_range(key, light, output.mode) if is_second else None

    def _awaits_setting(self) -> bool:
        """Disabling the chip is no setting of its level."""
        return self._asked is None or self.is_at_default()

    def _judge_output(self, output: Output) -> None:
        if self.ratings and self.powered:
            by_tester = self._board_changed or self.injected.changes_load
            values = output_values(output, self._load)
            self._ratings.check(values, "warning" if by_tester else "error")

    def _why_unpowered(self) -> str:
        if not self.supply_on:
            return "its supply (VIN) is switched off"
        return f"its supply is {self.params['vin_v']:g} V, which is under its lockout voltage"

    def _low_enable(self) -> str | None:
        pin = self.pins.get(self.enable_pin or "")
        return pin.why_low() if pin and not (pin.level or pin.duty) else None

    def _publish_modes(self, output: Output, status: str) -> None:
        modes: dict[str, Any] = {"status": status, "faults": self.faults}
        modes |= {key: v for key, v in self.details(output).items() if isinstance(v, str)}
        if modes != self._modes:
            self._modes = modes
            self.emit("mode", **modes)

    def _plan(self) -> Light:
        now_ns, asked = self.clock.now_ns, self._asked
        running = asked is not None and not self.hot and not self._latches.latched
        curves: list[Curve] = [ZERO] * self.channels
        if running and asked:
            for index in range(self._wired_channels):
                if index not in self._latches.dropped:
                    curves[index] = asked[index]
        end_ns = max((curve.end_ns for curve in curves), default=0)
        stops = self.open_action() == "stop"
        return Light(now_ns, end_ns, tuple(curves), self.converter(), self._load, running, stops)

    @property
    def _wired_channels(self) -> int:
        return self.channels if self.unfitted_is_open else int(self.params["strings"])

    def _verdict(self, output: Output, time_ns: int) -> tuple[str, tuple[str, ...]]:
        """The status and the active protections."""
        if not self.powered:
            return "off", ("under-voltage",)
        if self._asked is None:
            return "off", ()
        latches, guard = self._latches, self.short_guard
        active = {*output.faults, *latches.latched, *latches.dropped.values()}
        if self.hot:
            active.add("thermal")
        if guard and guard.drop_after_ns is None and guard.high_sinks(output, self._load):
            active.add("led-short")
        faults = tuple(name for name in common.PROTECTIONS if name in active) if active else ()
        if not self.light.running or "output-short" in active:
            return "fault", faults
        wanted = [i for i in range(self._wired_channels) if self._asked[i].asked(time_ns)]
        if not wanted:
            return "standby", faults
        stopped = all(index in latches.dropped or index in output.starved for index in wanted)
        stopped |= "dropout" in active and not any(output.current_ma)
        if stopped or (output.starved and self.light.stops_on_open):
            return "fault", faults
        return "on", faults

    def _schedule_recheck(self) -> None:
        """A ramp or a filter may carry the circuit over a limit with no event to mark it."""
        light, now_ns = self.light, self.clock.now_ns
        due_ns = self._latches.next_trip_ns(self.short_guard)

        def regime(time_ns: int) -> object:
            output = light.output(time_ns)
            return self._verdict(output, time_ns), output.starved, output.mode

        if light.end_ns > now_ns and (present := regime(now_ns)) != regime(light.end_ns):
            crossing_ns = first_time_ns(lambda t: regime(t) != present, now_ns, light.end_ns)
            due_ns = min(crossing_ns, due_ns or crossing_ns)
        if due_ns is None:
            self._recheck.cancel()
        else:
            self._recheck.set(due_ns)

    def _disturb(self) -> None:
        """Follow a change that the tester made, which is no blink or flash of the host's."""
        self._load = self.injected.load()
        self._asked = self.demand() if self.powered else None
        self._key = None
        self._solve(self.clock.now_ns)
        self._light_rules.forget(self._brightest)

    def _apply_params(self, severity: Severity) -> None:
        self._ratings.check(self.params | self.rated_values(), severity)
        if self.thermal.is_hot(self.params["junction_c"], self.hot) != self.hot:
            self.hot = not self.hot
            self.on_thermal()
        self._follow_supply()

    def _follow_supply(self) -> None:
        vin_v = self.params["vin_v"] if self.supply_on else 0
        powered = self.supply.is_powered(vin_v, self.params["corner"], self.powered)
        if (powered and self.supply_on) != self.powered:
            self.powered = not self.powered
            self.on_power()
