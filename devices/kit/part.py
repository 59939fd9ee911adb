"""A part on the bench: its declarations, parameters, pins and deadlines."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar

from backlit.devices.kit.clock import MS, S, Timer
from backlit.devices.kit.context import Context
from backlit.devices.kit.declare import Assumption, Figure, Parameter, PinSpec, Rule, check_all
from backlit.devices.kit.hooks import PinHooks
from backlit.devices.kit.judge import Finding, Judge
from backlit.devices.kit.pin import FLOATING_NS, Pin

_PWM_FREQUENCY = Rule(
    "pwm-frequency", "error", "A steady PWM signal outside the pin's frequency range",
    "Electrical characteristics", "The model follows its duty; a real part may not.", "Hz",
    timing=True,
)  # fmt: skip
_TOGGLING_PIN = Rule(
    "toggling-pin", "warning", "A steady signal of 1 kHz or more on a pin that takes a level",
    "Pin description", "The model takes the pin as low until it stops.", "Hz",
)  # fmt: skip

LOGIC_LEVEL = Rule(
    "logic-level", "warning",
    "A voltage does not reach the pin's logic threshold (judged in oscilloscope captures)",
    "Electrical characteristics", "A real part may read the other level.", "V",
)  # fmt: skip
_FLOATING_PIN = Rule(
    "floating-pin", "warning",
    "The host drove an input, and then left it floating for over 1 ms with no pull resistor",
    "Pin description", "The model takes it as low; a real input may drift and switch.", "ms",
)  # fmt: skip


class _Deadline:
    """Brings the pins up to date before a chip's deadline changes anything."""

    def __init__(self, part: "Part", callback: Callable[[], None]) -> None:
        self._part, self._callback = part, callback

    def fire(self) -> None:
        self._part.wake_pins()
        self._callback()


class Part(PinHooks[Pin]):
    """The base of `Chip`."""

    chip: ClassVar[str]
    title: ClassVar[str] = ""
    pin_specs: ClassVar[tuple[PinSpec, ...]] = ()
    parameters: ClassVar[tuple[Parameter, ...]] = ()
    rules: ClassVar[tuple[Rule, ...]] = ()
    assumptions: ClassVar[tuple[Assumption, ...]] = ()
    not_modelled: ClassVar[tuple[str, ...]] = ()

    def __init__(self, name: str, context: Context, params: Mapping[str, object]) -> None:
        self.name = name
        self.context = context
        self.clock = context.clock
        self.params: dict[str, Any] = {key: p.default for key, p in self.all_parameters().items()}
        self.params |= self.check_params(params)
        self.judge = Judge(name, self.all_rules(), context)
        self.pins = {spec.name: Pin(spec, self) for spec in self.pin_specs}
        self._timers = [self.judge.hold_timer]
        self.slack_ns = 1 + context.resolution_ns  # allowed on a period or a high time
        self._period_range_ns = {
            spec.name: (S / spec.pwm_hz[1] - self.slack_ns, S / spec.pwm_hz[0] + self.slack_ns)
            for spec in self.pin_specs
            if spec.pwm_hz
        }

    @classmethod
    def all_parameters(cls) -> dict[str, Parameter]:
        return {parameter.name: parameter for parameter in cls.parameters}

    @classmethod
    def all_rules(cls) -> dict[str, Rule]:
        of_pins = [_PWM_FREQUENCY if spec.pwm_hz else _TOGGLING_PIN for spec in cls.pin_specs]
        of_pins += [LOGIC_LEVEL for spec in cls.pin_specs if spec.high_v]
        of_pins += [_FLOATING_PIN for spec in cls.pin_specs if spec.pull_down_ohm is None]
        return {rule.name: rule for rule in (*of_pins, *cls.rules)}

    @classmethod
    def check_params(cls, params: Mapping[str, object]) -> dict[str, Any]:
        return check_all(f"{cls.chip} parameter", cls.all_parameters(), params)

    def figure(self, figure: Figure) -> float:
        """The figure at this chip's corner."""
        return figure.at(self.params["corner"])

    def timer(self, callback: Callable[[], None]) -> Timer:
        """A deadline that calls `callback`, a method of this chip."""
        timer = Timer(self.clock, _Deadline(self, callback).fire)
        self._timers.append(timer)
        return timer

    def emit(self, kind: str, /, **data: Any) -> None:
        self.context.events.emit(self.clock.now_ns, kind, self.name, data)

    def wake_pins(self) -> None:
        for pin in self.pins.values():
            if pin.skipping:
                pin.wake()

    def busy_until_ns(self) -> int:
        """When the delays now running will have ended."""
        due_ns = [timer.due_ns or 0 for timer in self._timers]
        return max(due_ns + [pin.busy_until_ns() for pin in self.pins.values()])

    def stop(self) -> None:
        """Cancel every deadline: the chip is leaving the bench."""
        self.judge.announce()
        for timer in self._timers:
            timer.cancel()
        for pin in self.pins.values():
            pin.stop()

    def may_skip(self, pin: Pin) -> bool:
        return not (self.judge.is_undecided(pin) or self.needs_edges(pin))

    def on_skipped(self, pin: Pin, periods: int) -> None:
        self.judge.skip_periods(pin, periods)

    def needs_edges(self, pin: Pin) -> bool:
        """Whether `on_edge` must go on being called although the signal is steady."""
        return False

    def on_period(self, pin: Pin) -> None:
        """Judge the period's frequency."""
        shortest_ns, longest_ns = self._period_range_ns[pin.name]
        if shortest_ns <= pin.period_ns <= longest_ns or not pin.spec.pwm_hz:
            return
        low_hz, high_hz = pin.spec.pwm_hz
        hz = round(S / pin.period_ns, 3)
        what = f"f_PWM on {pin.name} was {hz:.7g} Hz; the range is {low_hz:g} Hz to {high_hz:g} Hz"
        limit_hz = low_hz if hz < low_hz else high_hz
        finding = Finding("pwm-frequency", what, hz, limit_hz, pin.run_start_ns)
        self.judge.each_period(pin, finding, steady=True)

    def on_floating(self, pin: Pin) -> None:
        what = f"the host released {pin.name} ({pin.where}), and it has floated for over 1 ms"
        what += "; drive it, or give it a pull resistor"
        since_ns = self.clock.now_ns - FLOATING_NS - 1
        limit_ms = FLOATING_NS / MS
        self.judge.report(Finding("floating-pin", what, limit_ms, limit_ms, since_ns), pin)

    def on_toggling(self, pin: Pin) -> None:
        hz = round(S / pin.period_ns, 3)
        what = f"{pin.name} toggles at {hz:.7g} Hz, but it takes a level, not PWM"
        self.judge.report(Finding("toggling-pin", what, hz, None, pin.run_start_ns), pin)
