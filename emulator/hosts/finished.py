"""How the code under test ended."""

from dataclasses import dataclass, field
from signal import Signals
from typing import Any


def signal_name(number: int) -> str:
    return next((each.name for each in Signals if each == number), f"signal {number}")


@dataclass(frozen=True)
class Finished:
    """How the code under test ended.

    `status` is as a shell gives it: 128 + N after signal N, and `TIMED_OUT` after a time-out.
    `output` is what it printed, where that was captured. `problem` names what went wrong apart from
    the status, such as a driver that bound to nothing. `hints` and `details` join the run's report.
    """

    status: int = 0
    signal: int | None = None
    timed_out: bool = False
    output: str = ""
    problem: str = ""
    hints: tuple[dict[str, str | None], ...] = field(default=(), repr=False)
    details: dict[str, Any] = field(default_factory=dict, compare=False, repr=False)

    def as_dict(self) -> dict[str, Any]:
        return {"status": self.status, "signal": self.signal, "timed_out": self.timed_out}
