"""A run's report as lines for a terminal."""

from typing import Any

from backlit.emulator.text import printable, state_text, violation_text

_SHOWN_VIOLATIONS = 20


def summary(report: dict[str, Any]) -> str:
    width = max(map(len, report["devices"]), default=0)
    lines = [
        f"{printable(name):<{width}}  {state_text(state)}"
        for name, state in report["devices"].items()
    ]
    violations = report["violations"]
    errors = sum(each["severity"] == "error" for each in violations)
    by_weight = sorted(violations, key=lambda each: each["severity"] != "error")[:_SHOWN_VIOLATIONS]
    lines += [violation_text(each) for each in sorted(by_weight, key=lambda each: each["time_ns"])]
    if hidden := len(violations) - len(by_weight) + report["violations_dropped"]:
        lines.append(f"… and {hidden} more; --report lists those that the log kept")
    counts = f"{errors} error(s), {len(violations) - errors} warning(s)"
    lines.append(counts if violations else "no rule was broken")
    return "\n".join(f"backlit: {line}" for line in lines)
