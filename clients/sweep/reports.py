"""A sweep's report."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

from backlit.clients.sweep.outcome import FAILING, OUTCOMES, Result, broken_rules
from backlit.clients.sweep.plan import Plan
from backlit.clients.sweep.recording import Observed

Report = dict[str, Any]

_UNSWEEPABLE, _INTERRUPTED = 2, 130
_SHOWN_RANGES = 8


@dataclass
class Findings:
    """What a sweep has found so far. `obstacle` says why it cannot go on."""

    replay: str  # of the clean run
    seed: int
    strict: bool
    clean: Observed = field(default_factory=Observed)
    repeats: bool | None = None
    plan: Plan = field(default_factory=lambda: Plan([]))
    results: dict[int, Result] = field(default_factory=dict)  # by the trial's index
    notes: list[str] = field(default_factory=list)
    obstacle: str = ""
    interrupted: bool = False

    @property
    def never_struck(self) -> int:
        """The runs that recovered only because their fault never struck."""
        return sum(run.outcome == "recovered" and not run.struck for run in self.results.values())


def _grouped(results: Iterable[Result]) -> list[list[Result]]:
    """The runs that share an outcome and a cause, the worst outcomes first.

    A cause is a fault on a device, and in a failing run also the first rule that it broke.
    """
    groups: dict[tuple[object, ...], list[Result]] = {}
    for each in sorted(results, key=lambda each: OUTCOMES.index(each.outcome)):
        rule = broken_rules(each.observed.report)[:1] if each.outcome in FAILING else []
        key = (each.outcome, each.trial.name, each.trial.device, each.needs_read_back, *rule)
        groups.setdefault(key, []).append(each)
    return list(groups.values())


def _cause(group: Sequence[Result]) -> str:
    """Such as `nack on lcd, at transfer 1–3, 7`."""
    trial = group[0].trial
    places: dict[str, set[int]] = {}
    for kind, number in filter(None, (each.trial.place for each in group)):
        places.setdefault(kind, set()).add(number)
    where = "; ".join(f"{kind} {_ranges(numbers)}" for kind, numbers in places.items())
    return f"{trial.name} on {trial.device}, at {where}" if where else trial.text


def _ranges(numbers: set[int]) -> str:
    runs = [
        [number for _, number in run]
        for _, run in groupby(enumerate(sorted(numbers)), lambda pair: pair[1] - pair[0])
    ]
    texts = [f"{run[0]}–{run[-1]}" if run[1:] else str(run[0]) for run in runs]
    return ", ".join(texts[:_SHOWN_RANGES] + ["…"] * (len(texts) > _SHOWN_RANGES))


def _notes(found: Findings) -> Iterator[str]:
    plan, results = found.plan, found.results.values()
    yield from filter(None, [found.obstacle, *found.notes])
    if found.never_struck:
        yield f"in {found.never_struck} recovered run(s) the fault never struck"
    if plan.masked_pulses:
        yield f"{plan.masked_pulses} pulse(s) were safe from pin-stretch: interrupts were masked"
    if left_out := plan.left_out.total():
        counts = ", ".join(f"{count} {name}" for name, count in plan.left_out.items())
        yield (
            f"--max-runs left out {left_out} of {left_out + len(plan.trials)} runs, "
            f"by --seed {found.seed}: {counts}"
        )
    if plan.steady_pulses:
        yield f"{plan.steady_pulses} pulses in the middle of steady PWM were not stretched"
    if found.interrupted:
        yield f"interrupted after {len(results)} of {len(plan.trials)} runs"


def _exit_code(found: Findings) -> int:
    clean = found.clean.report
    if found.interrupted:
        return _INTERRUPTED
    if found.obstacle:
        return int(clean["program"]["status"] if clean else 0) or _UNSWEEPABLE
    failed = any(each.outcome in FAILING for each in found.results.values())
    assert clean
    return int(failed or bool(clean["exit_code"] or (found.strict and found.never_struck)))


def _run(result: Result) -> dict[str, Any]:
    report, place = result.observed.report or {}, result.trial.place
    return {
        "fault": result.trial.text,
        "outcome": result.outcome,
        "name": result.trial.name,
        "device": result.trial.device,
        "detail": result.detail,
        "replay": result.replay,
        "struck": result.struck,
        "needs_read_back": result.needs_read_back,
        "place": place and {"kind": place[0], "number": place[1]},
        "program": report.get("program"),
        "devices": report.get("devices"),
        "errors": broken_rules(report),
        "output": result.observed.output,
        "seconds": round(result.observed.wall_s, 3),
    }


def as_report(found: Findings) -> Report:
    groups = _grouped(found.results[index] for index in sorted(found.results))
    counts = Counter(each.outcome for each in found.results.values())
    activities = found.clean.activities
    return {
        "runs": [_run(each) for group in groups for each in group],
        "groups": [
            {"outcome": g[0].outcome, "cause": _cause(g), "runs": len(g), "replay": g[0].replay}
            for g in groups
        ],
        "counts": {outcome: counts[outcome] for outcome in OUTCOMES},
        "clean": {
            **(found.clean.report or {}),
            "replay": found.replay,
            "touched": list(activities),
            "transfers": {name: len(each.transfers) for name, each in activities.items()},
            "pulses": {
                name: sum(len(edges.pulses) for edges in each.edges.values())
                for name, each in activities.items()
            },
            "repeats": found.repeats,
            "output": found.clean.output,
        },
        "left_out": dict(found.plan.left_out),
        "masked_pulses": found.plan.masked_pulses,
        "seed": found.seed,
        "obstacle": found.obstacle,
        "interrupted": found.interrupted,
        "notes": list(_notes(found)),
        "exit_code": _exit_code(found),
    }
