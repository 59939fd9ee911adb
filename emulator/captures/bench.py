"""The bench of a replay, whose violations are told in the capture's time."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from backlit.devices import Violation
from backlit.devices.kit.values import format_time, parse_time_ns
from backlit.emulator.bench.local import Bench, local_ops
from backlit.emulator.bench.ops import SUPPLY_PIN, Hint
from backlit.emulator.captures.channel_map import MappedDevice
from backlit.emulator.captures.lead_in import LEAD_IN_NS
from backlit.emulator.captures.timeline import capture_time

_OF_THE_BENCH = re.compile(r" at [\d.]+ \w?s(?=:)| \((?:not wired|line \d+)\)|, and the time is .*")


def _identity(violation: Violation) -> tuple[str, int, str]:
    return violation.device, violation.time_ns, violation.message


class ReplayBench(Bench):
    """The capture's time is the bench's plus `shift_ns`. Only a supply is wired."""

    BUS_RULES = ("i2c-clock", "i2c-timing")  # judged when a message ends, well after their edges

    def __init__(self, devices: Iterable[MappedDevice], start_ns: int, resolution_ns: int) -> None:
        super().__init__("capture", resolution_ns=resolution_ns)
        self.ops = local_ops(self)
        self.shift_ns = start_ns - LEAD_IN_NS
        self.of_the_file: list[Violation] = []  # found in reading it, and in its time
        self.addressed = False  # whether the capture has a message for a chip
        self._start_ns = start_ns
        self._lead_in_counts: dict[tuple[str, int, str], int] = {}
        self._verdict: list[Violation] | None = None
        for line, device in enumerate(devices):
            # Ratings that a test broke with `set` are warnings, and those of a bench are errors.
            was_set = device.note.get("was_set") and device.params is device.note.get("params")
            settings = {} if was_set else dict(device.params)
            if device.bus != 1:
                settings["bus"] = device.bus
            if SUPPLY_PIN in (*device.channels, *device.held):
                settings["wiring"] = {SUPPLY_PIN: line}
            self.ops.add(device.chip, device.name, settings)
            if was_set:
                self.ops.set(device.name, device.params)
            for rule in device.waived:
                self.waive(rule, device.name)
            for entry in device.schedule:
                self.ops.schedule(self._shifted(entry))

    def _shifted(self, entry: Mapping[str, Any]) -> dict[str, Any]:
        shifted = dict(entry)
        for least_ns, key in enumerate(("at", "until")):
            if key in entry:
                shifted[key] = f"{max(parse_time_ns(entry[key]) - self.shift_ns, least_ns)}ns"
        return shifted

    def reach(self, time_ns: int) -> None:
        """Move on to this time of the capture, unless it has passed."""
        length_ns = time_ns - self.shift_ns - self.ops.now_ns()
        if length_ns > 0:
            self.ops.advance(length_ns)

    def end_lead_in(self) -> None:
        """The periods of PWM so far were not in the capture, so they are left out of the counts."""
        self._lead_in_counts = {_identity(each): each.count for each in self.ops.violations()}

    def close_verdict(self) -> None:
        """The capture has ended. The pins that hold their level from here on break no rule."""
        self._verdict = self.ops.violations()

    @property
    def logged(self) -> list[Violation]:
        """The capture's violations, in the bench's time."""
        logged = self.ops.violations() if self._verdict is None else self._verdict
        return [
            replace(each, count=max(each.count - self._lead_in_counts.get(_identity(each), 0), 1))
            for each in logged
        ]

    @property
    def violations(self) -> list[Violation]:
        found = [*self.of_the_file, *map(self._in_capture_time, self.logged)]
        return sorted(found, key=lambda each: each.time_ns)

    @property
    def hints(self) -> list[Hint]:
        """The bench's hints, less what holds only for a bench: its times, wiring and neighbours."""
        return [
            {**each, "message": _OF_THE_BENCH.sub("", each["message"])}
            for each in self.ops.hints()
            if each["device"] or each["hint"] != "no-acknowledge"
            if not (self.addressed and each["hint"] == "nothing-touched")
        ]

    def _in_capture_time(self, violation: Violation) -> Violation:
        bench_ns = violation.start_ns if violation.rule in self.BUS_RULES else violation.time_ns
        time_ns = max(bench_ns + self.shift_ns, self._start_ns)
        message = violation.message.replace(
            f" at {format_time(violation.time_ns)}: ", f" at {capture_time(time_ns)}: ", 1
        )
        start_ns = max(violation.start_ns + self.shift_ns, self._start_ns)
        end_ns = violation.end_ns and violation.end_ns + self.shift_ns
        return replace(
            violation, time_ns=time_ns, start_ns=start_ns, end_ns=end_ns, message=message
        )
