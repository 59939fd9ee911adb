"""A sweep's findings as text, JSON and JUnit."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from backlit.clients.cli.text import currents_text, printable, violation_text
from backlit.clients.sweep.outcome import FAILING, OUTCOMES, Result, broken_rules
from backlit.clients.sweep.sweep import Sweep

_SHOWN_RANGES = 8
_SHOWN_OUTPUT_LINES = 20
_SHOWN_VIOLATIONS = 5


def grouped(results: Iterable[Result]) -> list[list[Result]]:
    """The runs that share an outcome and a cause, the worst outcomes first.

    A cause is a fault on a device, and in a failing run also the first rule that it broke.
    """
    groups: dict[tuple[str, ...], list[Result]] = {}
    for each in sorted(results, key=lambda each: OUTCOMES.index(each.outcome)):
        rule = each.errors[:1] if each.outcome in FAILING else []
        groups.setdefault((each.outcome, each.trial.name, each.trial.device, *rule), []).append(
            each
        )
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


def _omissions(sweep: Sweep) -> list[str]:
    plan, lines = sweep.plan, []
    if plan.left_out:
        planned = plan.left_out.total() + len(plan.trials)
        counts = ", ".join(f"{count} {name}" for name, count in plan.left_out.items())
        lines.append(
            f"--max-runs left out {plan.left_out.total()} of {planned} runs, "
            f"by --seed {sweep.settings.seed}: {counts}"
        )
    if plan.steady_pulses:
        lines.append(f"{plan.steady_pulses} pulses in the middle of steady PWM were not stretched")
    if sweep.interrupted:
        lines.append(f"interrupted after {len(sweep.results)} of {len(plan.trials)} runs")
    return lines


def obstacle_text(sweep: Sweep) -> str:
    output = sweep.clean.output.splitlines()[-_SHOWN_OUTPUT_LINES:]
    lines = [f"backlit: {sweep.obstacle}", f"  replay: {sweep.command}"]
    return printable("\n".join(lines + [f"  | {line.expandtabs()}" for line in output]))


def as_text(sweep: Sweep) -> str:
    lines, report, last_outcome = [], sweep.clean.report, None
    for name, activity in sweep.clean.activities.items() if report else ():
        assert report
        pulses = sum(len(edges.times_ns) - 1 for edges in activity.edges.values())
        light = currents_text(report["devices"][name]["current_ma"])
        lines.append(
            f"clean: {name} ends at {light}, after {len(activity.transfers)} transfer(s) "
            f"and {pulses} pulse(s)"
        )
    errors = [v for v in (report["violations"] if report else ()) if v["severity"] == "error"]
    lines += [f"clean: {violation_text(each)}" for each in errors[:_SHOWN_VIOLATIONS]]
    results = sweep.results
    counts = Counter(each.outcome for each in results)
    for group in grouped(results):
        first = group[0]
        if first.outcome != last_outcome:
            lines += ["", f"{first.outcome} ({counts[first.outcome]})"]
        last_outcome = first.outcome
        lines.append(f"  {_cause(group)}")
        if first.outcome in FAILING:
            lines += [f"    such as {first.trial.text}"] if first.trial.place else []
            lines.append(f"    {first.detail}")
        if rules := dict.fromkeys(rule for each in group for rule in each.errors):
            lines.append(f"    breaks {', '.join(rules)}")
        if first.outcome != "recovered":
            lines.append(f"    replay: {first.replay}")
    totals = ", ".join(f"{counts[outcome]} {outcome}" for outcome in OUTCOMES)
    lines += ["", *sweep.notes, *_omissions(sweep), f"{len(results)} run(s): {totals}"]
    return printable("\n".join(lines))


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
        "errors": result.errors,
        "output": result.observed.output,
        "seconds": round(result.observed.wall_s, 3),
    }


def as_json(sweep: Sweep) -> dict[str, Any]:
    groups = grouped(sweep.results)
    counts = Counter(each.outcome for each in sweep.results)
    return {
        "runs": [_run(each) for group in groups for each in group],
        "groups": [
            {"outcome": g[0].outcome, "cause": _cause(g), "runs": len(g), "replay": g[0].replay}
            for g in groups
        ],
        "counts": {outcome: counts[outcome] for outcome in OUTCOMES},
        "clean": {
            **(sweep.clean.report or {}),
            "replay": str(sweep.command),
            "touched": list(sweep.clean.activities),
            "repeats": sweep.repeats,
        },
        "left_out": dict(sweep.plan.left_out),
        "seed": sweep.settings.seed,
        "notes": [*filter(None, [sweep.obstacle]), *sweep.notes, *_omissions(sweep)],
        "exit_code": sweep.exit_code,
    }


def as_junit(sweep: Sweep) -> bytes:
    root = Element("testsuites")
    suite = SubElement(root, "testsuite", name="backlit sweep")

    def case(group: str, name: str, seconds: float = 0) -> Element:
        names = {"classname": printable(f"sweep.{group}"), "name": printable(name)}
        return SubElement(suite, "testcase", names, time=f"{seconds:.3f}")

    def mark(case: Element, tag: str, kind: str, message: str, text: str) -> None:
        SubElement(case, tag, type=kind, message=printable(message)).text = printable(text)

    if sweep.obstacle:
        mark(case("clean", "clean run"), "error", "clean", sweep.obstacle, obstacle_text(sweep))
    elif rules := broken_rules(sweep.clean):
        message = f"the clean run breaks {', '.join(rules)}"
        mark(case("clean", "clean run"), "failure", "clean", message, f"replay: {sweep.command}")
    for each in (result for group in grouped(sweep.results) for result in group):
        test = case(each.trial.device, each.trial.text, each.observed.wall_s)
        message = f"{each.outcome}: {each.detail}"
        if each.outcome in FAILING:
            text = f"replay: {each.replay}\n{each.observed.output}"
            mark(test, "failure", each.outcome, message, text)
        else:
            SubElement(test, "system-out").text = printable(message)
    if sweep.interrupted:
        mark(case("all", "whole sweep"), "error", "interrupted", _omissions(sweep)[-1], "")
    suite.set("tests", str(len(suite)))
    for tag in ("failure", "error"):
        suite.set(f"{tag}s", str(len(suite.findall(f"*/{tag}"))))
    suite.set("time", f"{sum(each.observed.wall_s for each in sweep.results):.3f}")
    SubElement(suite, "system-out").text = printable("\n".join(sweep.notes + _omissions(sweep)))
    indent(root)
    return bytes(tostring(root, encoding="utf-8", xml_declaration=True)) + b"\n"
