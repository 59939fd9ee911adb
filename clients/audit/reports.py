"""An audit's report, and the same as text and as JUnit."""

import textwrap
from collections.abc import Sequence
from typing import Any

from backlit.clients.audit.curve import curve_of, visits_of
from backlit.clients.audit.findings import (
    DRIVER_CHECKS,
    ENDING_CHECKS,
    LEVEL_CHECKS,
    SEVERITIES,
    Finding,
)
from backlit.clients.audit.meter import DARK_MA
from backlit.clients.audit.options import AuditOptions
from backlit.clients.audit.readings import Run
from backlit.clients.audit.traffic import traffic_lines
from backlit.clients.junit import Case, junit_xml
from backlit.emulator.runs.runner import Report, fails_strictly
from backlit.emulator.text import hint_text, printable

_PLOT_COLUMNS, _PLOT_ROWS = 64, 6
_BLOCKS = " ▁▂▃▄▅▆▇█"
_WIDTH = 100
_SHOWN_LEVELS = 12
_SHOWN_LOG_LINES = 12
# The step without which a check was not made.
_NEEDED_STEPS = {"lit-when-blanked": "blank", "lit-in-suspend": "suspend", "not-restored": "resume"}


def as_report(
    runs: Sequence[Run],
    findings: Sequence[Finding],
    options: AuditOptions,
    notes: Sequence[str],
    swept: Report | None,
) -> Report:
    cold = runs[0]
    curve = curve_of(visits_of(cold))
    off = [
        reading.supply_ma
        for run in runs
        for reading in run.readings
        if reading.step in (0, "blank", "suspend") and reading.supply_ma is not None
    ]
    if cold.untried:
        notes = [*notes, f"the driver kept failing, so the last {cold.untried} steps were left out"]
    # That the last level is dark says nothing, if other levels give light.
    is_lit = any(each.reading.is_lit for each in curve)
    hints = [each for each in cold.hints if not (is_lit and each["hint"] == "dark")]
    failing = SEVERITIES[: 2 if options.strict else 1]
    failed = any(each.severity in failing for each in findings)
    return {
        "device": cold.device,
        "curve": [{"level": v.level, "current_ma": v.reading.current_ma} for v in curve],
        "lowest_lit_level": next((v.level for v in curve if v.reading.is_lit), None),
        "off_supply_ma": min(off, default=None),
        "findings": [each.as_dict() for each in findings],
        "checks": _checks(runs, findings, swept is not None),
        "steps": [step for run in runs for step in _steps(run)] if options.replay else [],
        "violations": cold.violations,
        "hints": hints,
        "notes": list(notes),
        **({"sweep": swept} if swept else {}),
        "strict": options.strict,
        "exit_code": int(failed or (options.strict and any(map(fails_strictly, hints)))),
    }


def _steps(run: Run) -> list[dict[str, Any]]:
    boot = f", from a chip that is lit in {run.scenario.lit_mode} mode" * bool(
        run.scenario.lit_mode
    )
    return [
        {
            "step": f"level {each.step}" if isinstance(each.step, int) else each.step + boot,
            "current_ma": each.current_ma,
            "traffic": traffic_lines(each.light.traffic),
        }
        for each in run.readings
    ]


def _checks(runs: Sequence[Run], findings: Sequence[Finding], swept: bool) -> list[dict[str, str]]:
    """Each check with its result. One that could not be made is `skipped`, and never `passed`."""
    visits = visits_of(runs[0])
    steps = {each.step for run in runs for each in run.readings if not each.failure}
    made = dict.fromkeys(LEVEL_CHECKS, any(each.reading.is_lit for each in visits))
    made["level-refused"] = bool(visits)
    made["lit-at-zero"] &= 0 in steps
    if runs[0].is_driver or any(each.check in DRIVER_CHECKS for each in findings):
        made |= dict.fromkeys(DRIVER_CHECKS, runs[0].is_driver)
        made |= {name: made["dark-level"] and step in steps for name, step in _NEEDED_STEPS.items()}
        made["depends-on-boot-state"] = any(run.scenario.lit_mode for run in runs)
    made |= dict.fromkeys([*ENDING_CHECKS, *["fault-sweep"] * swept], True)
    results = {name: "passed" if was_made else "skipped" for name, was_made in made.items()}
    results |= {each.check: each.severity for each in reversed(findings)}
    return [{"check": name, "result": result} for name, result in results.items()]


def as_text(report: Report) -> str:
    lines = []
    for step in report["steps"]:
        lines.append(f"{step['step']}: {step['current_ma']:.4g} mA")
        lines += [f"    {line}" for line in step["traffic"]]
    if not lines:
        lines = _overview(report)
    if "sweep" in report:
        from backlit.clients.sweep.summary import summary

        lines += ["", summary(report["sweep"])]
    for each in report["findings"]:
        lines += ["", *_finding_lines(each)]
    remarks = [
        *map(hint_text, report["hints"]),
        *report["notes"],
    ]
    skipped = [each["check"] for each in report["checks"] if each["result"] == "skipped"]
    if skipped and not report["steps"]:
        remarks.append(f"these checks could not be made: {', '.join(skipped)}")
    severities = [each["severity"] for each in report["findings"]]
    totals = ", ".join(f"{severities.count(each)} {each}(s)" for each in SEVERITIES)
    verdict = "failed" if report["exit_code"] else "passed"
    what = "replay" if report["steps"] else "audit"
    return printable(
        "\n".join([*lines, "", *remarks, f"the {what} {verdict}: {totals}"]).lstrip("\n")
    )


def _overview(report: Report) -> list[str]:
    curve = report["curve"]
    if report["lowest_lit_level"] is None:
        return []
    lowest = next(each for each in curve if each["level"] == report["lowest_lit_level"])
    off_ma = report["off_supply_ma"]
    return [
        f"{report['device']}: the current in the brightest string, at {len(curve)} levels",
        *_plot(curve),
        f"lowest lit level: {lowest['level']}, at {lowest['current_ma']:.4g} mA",
        f"supply current when off: {'it was never off' if off_ma is None else f'{off_ma:.4g} mA'}",
    ]


def _plot(curve: Sequence[dict[str, Any]]) -> list[str]:
    """A bar for each column of levels. It shows their lowest current, so that a gap is seen."""
    first, last = curve[0]["level"], curve[-1]["level"]
    top_ma = max(each["current_ma"] for each in curve)
    width = min(_PLOT_COLUMNS, last - first + 1)
    columns: dict[int, float] = {}
    for each in curve:
        column = (each["level"] - first) * width // (last - first + 1)
        columns[column] = min(columns.get(column, top_ma), each["current_ma"])
    heights, current_ma = [], 0.0
    for column in range(width):
        current_ma = columns.get(column, current_ma)
        heights.append(max(round(8 * _PLOT_ROWS * current_ma / top_ma), current_ma > DARK_MA))
    labels = {_PLOT_ROWS - 1: f"{top_ma:.3g} mA", 0: "0"}
    rows = [
        f"{labels.get(row, ''):>9} │"
        + "".join(_BLOCKS[min(max(height - 8 * row, 0), 8)] for height in heights).rstrip()
        for row in reversed(range(_PLOT_ROWS))
    ]
    return [*rows, f"{'level':>9}  {first} {last:>{max(width - len(str(first)) - 1, 0)}}"]


def _finding_lines(finding: dict[str, Any]) -> list[str]:
    head = f"{finding['severity']} {finding['check']}: {finding['message']}"
    lines = textwrap.wrap(head, _WIDTH, subsequent_indent="    ", break_on_hyphens=False)
    if finding["severity"] == "note":
        return lines
    if len(levels := finding["levels"]) > 1:
        shown = [*map(str, levels[:_SHOWN_LEVELS]), *["…"] * (len(levels) > _SHOWN_LEVELS)]
        lines.append(f"    levels: {', '.join(shown)}")
    log = finding["log"].splitlines()[:_SHOWN_LOG_LINES]
    lines += [f"    | {line.expandtabs()}" for line in log]
    return [*lines, f"    replay: {finding['replay']}"]


def as_junit(report: Report) -> bytes:
    failing, cases = SEVERITIES[: 2 if report["strict"] else 1], []
    for check in report["checks"]:
        name, result = check["check"], check["result"]
        found = [each for each in report["findings"] if each["check"] == name]
        text = "\n".join(line for f in found for line in (*_finding_lines(f), *f["traffic"]))
        if result in failing:
            cases.append(Case("audit", name, "failure", result, found[0]["message"], text))
        elif result == "skipped":
            cases.append(Case("audit", name, "skipped", message="this check could not be made"))
        else:
            cases.append(Case("audit", name, text=text))
    return junit_xml("backlit audit", cases, "\n".join(report["notes"]))
