"""The audit of a driver that is written in Python."""

import traceback
from collections.abc import Callable, Iterable, Sequence
from contextlib import nullcontext
from itertools import islice
from typing import NamedTuple

from backlit.clients.audit import plan
from backlit.clients.audit.curve import curve_of, visits_of
from backlit.clients.audit.findings import Finding
from backlit.clients.audit.readings import Reader
from backlit.clients.audit.verdict import judge
from backlit.devices.kit.values import integer
from backlit.emulator.bench.handles import BenchInterface, ops_of
from backlit.emulator.hosts.session import Session, StepError

_MAX_LISTED_LEVELS = 2**20


class CurvePoint(NamedTuple):
    """A level, and the current that it gives in the brightest string."""

    level: int
    current_ma: float


class LevelAudit(NamedTuple):
    """What `audit_levels` returns: a point for each level that it tried, and the findings."""

    curve: list[CurvePoint]
    findings: list[Finding]

    @property
    def errors(self) -> list[Finding]:
        """The findings whose severity is `error`."""
        return [each for each in self.findings if each.severity == "error"]


class _FunctionSession(Session):
    def __init__(self, bench: BenchInterface, set_level: Callable[[int], object]) -> None:
        self._ops, self._set_level = ops_of(bench), set_level

    def set_level(self, level: int, hold_ns: int) -> None:
        try:
            self._set_level(level)
        except Exception as error:
            message = f"set_level raised {type(error).__name__}: {error}"
            raise StepError("level-refused", message, traceback.format_exc()) from error
        self.wait(hold_ns)

    def wait(self, length_ns: int) -> None:
        self._ops.advance(length_ns)


def _sorted_levels(levels: Iterable[int]) -> Sequence[int]:
    if isinstance(levels, range):
        given: Sequence[int] = levels if levels.step > 0 else levels[::-1]
        for each in (*given[:1], *given[-1:]):
            integer("a level", each, 0, plan.MAX_LEVEL)
    elif isinstance(levels, Iterable) and not isinstance(levels, str):
        listed = list(islice(levels, _MAX_LISTED_LEVELS + 1))
        if len(listed) > _MAX_LISTED_LEVELS:
            raise ValueError(f"list at most {_MAX_LISTED_LEVELS} levels, or give a range")
        given = sorted({integer("a level", each, 0, plan.MAX_LEVEL) for each in listed})
    else:
        raise ValueError("levels must be a range or a list of whole numbers, such as range(256)")
    if len(given) < 2:
        raise ValueError("an audit needs at least two levels")
    return given


def audit_levels(
    bench: BenchInterface,
    set_level: Callable[[int], object],
    levels: Iterable[int],
    device: str | None = None,
) -> LevelAudit:
    """Call `set_level` with `levels` up, down and in jumps, and judge the light after each.

    `device` names the chip, if the driver works several. Over 4,096 levels are sampled. The rules
    that the driver broke before this call are not among the findings.
    """
    if not callable(set_level):
        raise ValueError("set_level must be a function that takes a level")
    scenario = plan.walk(plan.sample(_sorted_levels(levels), plan.MOST_LEVELS, 0), 0)
    earlier = len(bench.violations)
    reader = Reader(bench, device, lambda _: scenario)
    run = reader.read(lambda: nullcontext(_FunctionSession(bench, set_level)))
    run.violations = [each.as_dict() for each in bench.violations[earlier:]]
    run.hints = bench.hints
    findings = judge([run])
    for each in findings:
        each.replay = f"for level in [{each.replay}]: set_level(level); bench.advance(s=1)"
    curve = [CurvePoint(v.level, v.reading.current_ma) for v in curve_of(visits_of(run))]
    return LevelAudit(curve, findings)
