"""The audit's checks, and what a finding holds."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from backlit.clients.audit.plan import Step
from backlit.clients.audit.readings import Reading
from backlit.clients.audit.traffic import traffic_lines

SEVERITIES = ("error", "warning", "note")

# Each check's usual severity.
LEVEL_CHECKS = {
    "never-lit": "error",
    "dark-level": "error",
    "level-reversal": "error",
    "level-depends-on-order": "error",
    "level-refused": "error",
    "level-glitch": "warning",
    "lit-at-zero": "note",
    "dead-levels": "note",
}
DRIVER_CHECKS = {
    "probe-failed": "error",
    "sysfs-value": "error",
    "lit-when-blanked": "error",
    "lit-in-suspend": "warning",
    "not-restored": "error",
    "depends-on-boot-state": "warning",
}
ENDING_CHECKS = {"crash": "error", "hang": "error"}
CHECKS = LEVEL_CHECKS | DRIVER_CHECKS | ENDING_CHECKS


@dataclass
class Finding:
    """One thing that an audit found.

    `check` is the name of a check or of a broken rule, and `severity` is `error`, `warning` or
    `note`. `levels` are those at which it happened, and `replay` is a command or a Python statement
    that shows it again. `traffic` lists what the driver sent, and `log` holds what it printed.
    """

    check: str
    severity: str
    message: str
    levels: list[int] = field(default_factory=list)
    replay: str = ""
    traffic: list[str] = field(default_factory=list)
    log: str = ""

    def as_dict(self) -> dict[str, Any]:
        """The finding as the report holds it."""
        return asdict(self)

    def __str__(self) -> str:
        return f"{self.severity} {self.check}: {self.message}"


def finding(
    check: str,
    message: str,
    reading: Reading,
    steps: Sequence[Step],
    levels: Iterable[int] = (),
    severity: str | None = None,
) -> Finding:
    """A finding whose evidence is `reading`. Its `replay` holds only the steps, so far."""
    return Finding(
        check,
        severity or CHECKS[check],
        message,
        sorted(set(levels)),
        ",".join(map(str, steps)),
        traffic_lines(reading.light.traffic),
        reading.failure.log if reading.failure else "",
    )


def light_text(reading: Reading) -> str:
    return f"{reading.current_ma:.4g} mA" if reading.is_lit else "no light"


def also_text(count: int, what: str) -> str:
    """Such as `. So are 3 more levels`, where `what` is `So are {} more levels`."""
    return f". {what.format(count)}" if count else ""
