"""A sweep's report, and that report as text and as JUnit XML."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby, islice
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from backlit.clients.sweep.outcome import FAILING, OUTCOMES, Result, broken_rules
from backlit.clients.sweep.plan import Plan
from backlit.clients.sweep.recording import Observed
from backlit.emulator.text import currents_text, printable, violation_text

Report = dict[str, Any]

_UNSWEEPABLE, _INTERRUPTED = 2, 130
_SHOWN_RANGES = 8
_SHOWN_OUTPUT_LINES = 20
_SHOWN_VIOLATIONS = 5


@dataclass
class Findings:
    """What a sweep has found so far. `obstacle` says why it cannot go on."""

    replay: str  # of the clean run
    seed: int
    clean: Observed = field(default_factory=Observed)
    repeats: bool | None = None
    plan: Plan = field(default_factory=lambda: Plan([]))
    results: dict[int, Result] = field(default_factory=dict)  # by the trial's index
    notes: list[str] = field(default_factory=list)
    obstacle: str = ""
    interrupted: bool = False


def _grouped(results: Iterable[Result]) -> list[list[Result]]:
    """The runs that share an outcome and a cause, the worst outcomes first.

    A cause is a fault on a device, and in a failing run also the first rule that it broke.
    """
    groups: dict[tuple[str, ...], list[Result]] = {}
    for each in sorted(results, key=lambda each: OUTCOMES.index(each.outcome)):
        rule = broken_rules(each.observed.report)[:1] if each.outcome in FAILING else []
        key = (each.outcome, each.trial.name, each.trial.device, *rule)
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
    if missed := sum(each.outcome == "recovered" and not each.struck for each in results):
        yield f"in {missed} recovered run(s) the fault never struck"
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
    return int(failed or bool(broken_rules(clean)))


def _run(result: Result) -> dict[str, Any]:
    report = result.observed.report or {}
    return {
        "fault": result.trial.text,
        "outcome": result.outcome,
        "name": result.trial.name,
        "device": result.trial.device,
        "detail": result.detail,
        "replay": result.replay,
        "struck": result.struck,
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
                name: sum(len(edges.times_ns) - 1 for edges in each.edges.values())
                for name, each in activities.items()
            },
            "repeats": found.repeats,
            "output": found.clean.output,
        },
        "left_out": dict(found.plan.left_out),
        "seed": found.seed,
        "obstacle": found.obstacle,
        "interrupted": found.interrupted,
        "notes": list(_notes(found)),
        "exit_code": _exit_code(found),
    }


def as_text(report: Report) -> str:
    clean, counts, runs = report["clean"], report["counts"], iter(report["runs"])
    if report["obstacle"]:
        output = clean["output"].splitlines()[-_SHOWN_OUTPUT_LINES:]
        lines = [f"backlit: {report['obstacle']}", f"  replay: {clean['replay']}"]
        return printable("\n".join(lines + [f"  | {line.expandtabs()}" for line in output]))
    lines = [
        f"clean: {name} ends at {currents_text(clean['devices'][name]['current_ma'])}, after "
        f"{clean['transfers'][name]} transfer(s) and {clean['pulses'][name]} pulse(s)"
        for name in clean["touched"]
    ]
    errors = [each for each in clean.get("violations", ()) if each["severity"] == "error"]
    lines += [f"clean: {violation_text(each)}" for each in errors[:_SHOWN_VIOLATIONS]]
    for outcome, groups in groupby(report["groups"], lambda group: group["outcome"]):
        lines += ["", f"{outcome} ({counts[outcome]})"]
        for group in groups:
            lines += _group_lines(group["cause"], list(islice(runs, group["runs"])))
    totals = ", ".join(f"{count} {outcome}" for outcome, count in counts.items())
    lines += ["", *report["notes"], f"{len(report['runs'])} run(s): {totals}"]
    return printable("\n".join(lines))


def _group_lines(cause: str, runs: list[dict[str, Any]]) -> Iterator[str]:
    first = runs[0]
    yield f"  {cause}"
    if first["outcome"] in FAILING:
        if first["fault"] != cause:
            yield f"    such as {first['fault']}"
        yield f"    {first['detail']}"
    if rules := dict.fromkeys(rule for each in runs for rule in each["errors"]):
        yield f"    breaks {', '.join(rules)}"
    if first["outcome"] != "recovered":
        yield f"    replay: {first['replay']}"


def as_junit(report: Report) -> bytes:
    root = Element("testsuites")
    suite = SubElement(root, "testsuite", name="backlit sweep")

    def case(group: str, name: str, seconds: float = 0) -> Element:
        names = {"classname": printable(f"sweep.{group}"), "name": printable(name)}
        return SubElement(suite, "testcase", names, time=f"{seconds:.3f}")

    def mark(case: Element, tag: str, kind: str, message: str, text: str) -> None:
        SubElement(case, tag, type=kind, message=printable(message)).text = printable(text)

    clean = report["clean"]
    if report["obstacle"]:
        mark(case("clean", "clean run"), "error", "clean", report["obstacle"], as_text(report))
    elif rules := broken_rules(clean):
        message = f"the clean run breaks {', '.join(rules)}"
        mark(case("clean", "clean run"), "failure", "clean", message, f"replay: {clean['replay']}")
    for run in report["runs"]:
        test = case(run["device"], run["fault"], run["seconds"])
        message = f"{run['outcome']}: {run['detail']}"
        if run["outcome"] in FAILING:
            text = f"replay: {run['replay']}\n{run['output']}"
            mark(test, "failure", run["outcome"], message, text)
        else:
            SubElement(test, "system-out").text = printable(message)
    if report["interrupted"]:
        mark(case("all", "whole sweep"), "error", "interrupted", report["notes"][-1], "")
    suite.set("tests", str(len(suite)))
    for tag in ("failure", "error"):
        suite.set(f"{tag}s", str(len(suite.findall(f"*/{tag}"))))
    suite.set("time", f"{sum(run['seconds'] for run in report['runs']):.3f}")
    SubElement(suite, "system-out").text = printable("\n".join(report["notes"]))
    indent(root)
    return bytes(tostring(root, encoding="utf-8", xml_declaration=True)) + b"\n"
