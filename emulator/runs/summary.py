"""A run's report as lines for a terminal."""

from typing import Any

from backlit.emulator.text import hint_text, printable, state_text, violation_text

_SHOWN_VIOLATIONS = 20


def summary(report: dict[str, Any]) -> str:
    """What a command prints of a run: the chips in use, the broken rules, hints and the verdict."""
    lines = [
        *_states(report),
        *_violations(report),
        *map(hint_text, report.get("hints", ())),
        _verdict(report),
    ]
    return printable("\n".join(f"backlit: {line}" for line in lines))


def _states(report: dict[str, Any]) -> list[str]:
    touched = report.get("touched", report["devices"])
    shown = {
        name: state
        for name, state in report["devices"].items()
        if state["current_ma"] and (name in touched or state["faults"] or any(state["current_ma"]))
    }
    width = max(map(len, shown), default=0)
    return [f"{name:<{width}}  {state_text(state)}" for name, state in shown.items()]


def _violations(report: dict[str, Any]) -> list[str]:
    """Repeats of one rule on one device are one line, with the first message and a count."""
    merged: dict[tuple[str, str, str], dict[str, Any]] = {}
    for each in report["violations"]:
        key = each["device"], each["rule"], each["severity"]
        merged.setdefault(key, {**each, "count": 0})["count"] += each["count"]
    errors_first = sorted(merged.values(), key=lambda each: each["severity"] != "error")
    shown = sorted(errors_first[:_SHOWN_VIOLATIONS], key=lambda each: each["time_ns"])
    lines = [violation_text(each) for each in shown]
    if hidden := len(merged) - len(shown) + report["violations_dropped"]:
        lines.append(f"… and {hidden} more; --report lists those that the log kept")
    return lines


def _verdict(report: dict[str, Any]) -> str:
    violations, problem = report["violations"], report.get("problem")
    errors = sum(each["severity"] == "error" for each in violations)
    counts = f"{errors} error(s), {len(violations) - errors} warning(s)"
    if problem:
        return f"{problem}; {counts}" if violations else str(problem)
    if violations:
        return counts
    hints = len(report.get("hints", ()))
    return f"no rule was broken, but see the {hints} hint(s)" if hints else "no rule was broken"
