"""Turns a chip's findings into violations, merges repeats, and withdraws secondary violations."""

from collections import deque
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from backlit.devices.kit.clock import Timer
from backlit.devices.kit.context import Context
from backlit.devices.kit.declare import Rule, Severity
from backlit.devices.kit.meter import SLOWEST_PERIOD_NS, STEADY_PERIODS
from backlit.devices.kit.pin import Pin
from backlit.devices.kit.records import Violation
from backlit.devices.kit.values import format_time

_HOST_TIMED = " These edges were stamped on arrival by the host's clock, so it is only a warning."


class Finding(NamedTuple):
    """One breach of `rule`. `what` gives the symbol, the measured value and the limit in words."""

    rule: str
    what: str
    measured: float | None = None
    limit: float | None = None
    start_ns: int | None = None
    # Each of these stands in for the rule's own.
    effect: str | None = None
    severity: Severity | None = None
    unit: str | None = None
    end_ns: int = 0


@dataclass
class _Streak:
    period: int  # the pin's period count at the last breach
    time_ns: int
    length: int = 0
    violation: Violation | None = None


class Judge:
    """Turns the findings of one chip into violations."""

    def __init__(self, device: str, rules: Mapping[str, Rule], context: Context) -> None:
        self._device = device
        self._rules = rules
        self._context = context
        self._streaks: dict[tuple[str, str], _Streak] = {}
        self._recent: deque[Violation] = deque(maxlen=64)
        self._held: list[Violation] = []
        self.lasting: dict[str, Violation] = {}
        self.hold_timer = Timer(context.clock, self.announce)

    def report(self, finding: Finding, pin: Pin | None = None, hold_ns: int = 0) -> Violation:
        """Log one violation.

        With `hold_ns`, its event waits that long, in case it proves to be secondary:
        only the result of another violation.
        """
        rule = self._rules[finding.rule]
        now_ns = max(self._context.clock.now_ns, 0)
        start_ns = now_ns if finding.start_ns is None else max(finding.start_ns, 0)
        severity = finding.severity or rule.severity
        effect = rule.effect if finding.effect is None else finding.effect
        message = f"{self._device} at {format_time(now_ns)}: {finding.what} ({rule.section})."
        message = f"{message} {effect}".rstrip()
        if rule.timing and severity == "error" and pin and pin.host_timed_since(start_ns):
            severity, message = "warning", message + _HOST_TIMED
        violation = Violation(
            rule.name, severity, self._device, now_ns, finding.measured, finding.limit, message,
            unit=finding.unit or rule.unit, pin=pin.name if pin else None, start_ns=start_ns,
            end_ns=finding.end_ns,
        )  # fmt: skip
        if not self._context.log.waives(self._device, rule.name):
            self._context.log.add(violation)
            self._recent.append(violation)
            self._held.append(violation)
            if not hold_ns:
                self.announce()
            elif self.hold_timer.due_ns is None:
                self.hold_timer.set(now_ns + hold_ns)
        return violation

    def announce(self) -> None:
        """Emit the events of the held violations."""
        self.hold_timer.cancel()
        held, self._held = self._held, []
        for violation in held:
            self._emit("violation", violation)

    def withdraw(self, rules: Collection[str], since_ns: int) -> None:
        """Take back, as secondary, the violations of `rules` that began or ended since then."""
        for violation in list(self._recent):
            if violation.rule in rules and (violation.end_ns or violation.start_ns) >= since_ns:
                self._recent.remove(violation)
                self._context.log.remove(violation)
                # A breach that follows is a new violation, not a repeat of this one.
                self._streaks = {
                    key: each
                    for key, each in self._streaks.items()
                    if each.violation is not violation
                }
                if violation in self._held:
                    self._held.remove(violation)
                else:
                    self._emit("withdrawn", violation)

    def sustain(self, finding: Finding, pin: Pin | None = None) -> None:
        """Report a lasting breach once, and count its repeats until `cease`."""
        if finding.rule in self.lasting:
            self.lasting[finding.rule].count += 1
        else:
            self.lasting[finding.rule] = self.report(finding, pin)

    def cease(self, rule: str) -> None:
        """End a lasting breach, so that the next one is a new violation."""
        self.lasting.pop(rule, None)

    def each_period(self, pin: Pin, finding: Finding, *, steady: bool = False) -> None:
        """Report a breach in this period of `pin` once, and count the periods that repeat it.

        With `steady`, it takes ten like periods that all break the rule; or thirty unlike ones, as
        in a fade whose every update cuts a period short.
        """
        key = (pin.name, finding.rule)
        streak = self._streaks.get(key)
        if streak is None or not self._goes_on(streak, pin):
            streak = self._streaks[key] = _Streak(pin.periods, pin.edge_ns)
        streak.length = streak.length + 1 if pin.periods - streak.period <= 1 else 1
        streak.period, streak.time_ns = pin.periods, pin.edge_ns
        if streak.violation:
            streak.violation.count += 1
        elif not steady or streak.length >= STEADY_PERIODS * (1 if pin.steady else 3):
            streak.violation = self.report(finding, pin)
            streak.violation.count = streak.length

    def is_counting(self, pin: Pin, rule: str) -> bool:
        """Whether `pin` has broken `rule` in its last few periods, and that has been reported."""
        if not self._streaks:
            return False
        streak = self._streaks.get((pin.name, rule))
        return bool(streak and streak.violation and self._goes_on(streak, pin))

    def is_undecided(self, pin: Pin) -> bool:
        """Whether more like periods on `pin` would still bring a new violation."""
        return any(streak.violation is None for streak in self._live(pin))

    def skip_periods(self, pin: Pin, periods: int) -> None:
        """Count `periods` more like the last one."""
        for streak in self._live(pin):
            streak.period += periods
            streak.length += periods
            streak.time_ns += periods * pin.period_ns
            if streak.violation:
                streak.violation.count += periods

    def _live(self, pin: Pin) -> list[_Streak]:
        return [
            streak
            for (name, _), streak in self._streaks.items()
            if name == pin.name and pin.periods - streak.period <= 1
        ]

    @staticmethod
    def _goes_on(streak: _Streak, pin: Pin) -> bool:
        return (
            pin.periods - streak.period <= 2 * STEADY_PERIODS
            and pin.edge_ns - streak.time_ns <= SLOWEST_PERIOD_NS
        )

    def _emit(self, kind: str, violation: Violation) -> None:
        self._context.events.emit(violation.time_ns, kind, self._device, dict(vars(violation)))
