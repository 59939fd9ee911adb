"""A sweep's report as text, and as JUnit XML."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby, islice
from typing import Any

from backlit.clients.junit import Case, junit_xml
from backlit.clients.sweep.outcome import FAILING, broken_rules
from backlit.emulator.text import currents_text, printable, violation_text

Report = Mapping[str, Any]
Group = tuple[str, Sequence[Report]]  # a cause and its runs

_SHOWN_OUTPUT_LINES = 20
_SHOWN_VIOLATIONS = 5


def summary(report: Report) -> str:
    """What `backlit sweep` prints. The failures that the driver could have prevented come first."""
    clean, runs = report["clean"], iter(report["runs"])
    hints = [f"hint {each['hint']}: {each['message']}" for each in clean.get("hints", ())]
    if report["obstacle"]:
        output = clean["output"].splitlines()[-_SHOWN_OUTPUT_LINES:]
        lines = [f"backlit: {line}" for line in (report["obstacle"], *hints)]
        lines += [f"  replay: {clean['replay']}", *(f"  | {each.expandtabs()}" for each in output)]
        return printable("\n".join(lines))
    groups = [(each["cause"], list(islice(runs, each["runs"]))) for each in report["groups"]]
    shown = [group for group in groups if not group[1][0]["needs_read_back"]]
    totals = ", ".join(f"{count} {outcome}" for outcome, count in report["counts"].items())
    lines = [
        *(f"clean: {line}" for line in (*_clean_lines(clean), *hints)),
        *_outcome_lines([group for group in shown if group[1][0]["outcome"] in FAILING]),
        *_folded([run for run in report["runs"] if run["needs_read_back"]]),
        *_outcome_lines([group for group in shown if group[1][0]["outcome"] not in FAILING]),
        "",
        *report["notes"],
        f"{len(report['runs'])} run(s): {totals}",
    ]
    return printable("\n".join(lines))


def _clean_lines(clean: Report) -> Iterator[str]:
    for name in clean["touched"]:
        currents_ma = clean["devices"][name]["current_ma"]
        counts = f"{clean['transfers'][name]} transfer(s) and {clean['pulses'][name]} pulse(s)"
        ends = f"ends at {currents_text(currents_ma)}, after" if currents_ma else "sees"
        yield f"{name} {ends} {counts}"
    violations = sorted(clean.get("violations", ()), key=lambda each: each["severity"] != "error")
    yield from map(violation_text, violations[:_SHOWN_VIOLATIONS])


def _outcome_lines(groups: Sequence[Group]) -> Iterator[str]:
    for outcome, same in groupby(groups, lambda group: group[1][0]["outcome"]):
        members = list(same)
        yield from ("", f"{outcome} ({sum(len(runs) for _, runs in members)})")
        for cause, runs in members:
            yield from _group_lines(cause, runs)


def _group_lines(cause: str, runs: Sequence[Report]) -> Iterator[str]:
    first = runs[0]
    yield f"  {cause}"
    if first["outcome"] in FAILING:
        if first["place"]:
            yield f"    such as {first['fault']}"
        yield f"    {first['detail']}"
    if rules := dict.fromkeys(rule for each in runs for rule in each["errors"]):
        yield f"    breaks {', '.join(rules)}"
    if first["outcome"] != "recovered":
        yield f"    replay: {first['replay']}"


def _folded(runs: Sequence[Report]) -> list[str]:
    counts = Counter(run["name"] for run in runs)
    names = ", ".join(f"{count} {name}" for name, count in counts.items())
    return ["", f"silent, and only read-back could notice ({len(runs)}): {names}"] if runs else []


def as_junit(report: Report) -> bytes:
    return junit_xml("backlit sweep", _cases(report), "\n".join(report["notes"]))


def _cases(report: Report) -> Iterator[Case]:
    clean = report["clean"]
    if obstacle := report["obstacle"]:
        yield Case("sweep.clean", "clean run", "error", "clean", obstacle, summary(report))
    elif clean.get("exit_code"):
        rules = ", ".join(broken_rules(clean))
        message = f"the clean run breaks {rules}" if rules else "the clean run fails --strict"
        replay = f"replay: {clean['replay']}"
        yield Case("sweep.clean", "clean run", "failure", "clean", message, replay)
    for run in report["runs"]:
        message = f"{run['outcome']}: {run['detail']}"
        case = Case(f"sweep.{run['device']}", run["fault"], text=message, seconds=run["seconds"])
        if run["outcome"] in FAILING:
            text = f"replay: {run['replay']}\n{run['output']}"
            case = case._replace(result="failure", kind=run["outcome"], message=message, text=text)
        yield case
    if report["interrupted"]:
        yield Case("sweep.all", "whole sweep", "error", "interrupted", report["notes"][-1])
