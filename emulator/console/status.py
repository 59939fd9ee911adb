"""A bench's chips, faults and violations."""

from collections.abc import Iterator, Sequence
from typing import Any

from backlit.devices.kit.values import format_time
from backlit.emulator.bench.handles import BenchInterface, ops_of
from backlit.emulator.console import Answer
from backlit.emulator.text import (
    columns,
    fault_text,
    pairs_text,
    signal_text,
    state_text,
    violation_text,
)

_SHOWN_VIOLATIONS = 20


def answer(bench: BenchInterface, only: Sequence[str] = ()) -> Answer:
    """`only` has the names of devices to show alone, and in detail."""
    ops = ops_of(bench)
    info = ops.info()
    details = {name: ops.device_info(name) for name in only or info["devices"]}
    injected = {name: each["injected"] for name, each in details.items()}
    injected["i2c"] = info["i2c_faults"]
    report = {
        "name": info["name"],
        "clock": info["clock"],
        "time_ns": info["time_ns"],
        "devices": {name: ops.state(name).as_dict() for name in details},
        "injected": {name: faults for name, faults in injected.items() if faults},
        "violations": [v.as_dict() for v in ops.violations() if not only or v.device in only],
        "violations_dropped": info["violations_dropped"],
        **({"details": details} if only else {}),
    }
    return Answer(report, list(_lines(report)))


def _lines(report: dict[str, Any]) -> Iterator[str]:
    yield f"bench {report['name']}, {report['clock']} clock, at {format_time(report['time_ns'])}"
    rows = [(name, state_text(state)) for name, state in report["devices"].items()]
    for name, line in zip(report["devices"], columns(rows), strict=True):
        yield line
        if detail := report.get("details", {}).get(name):
            yield from columns([row for row in _detail_rows(detail) if row[1]], indent="  ")
    for name, faults in report["injected"].items():
        yield from (f"injected: {name} {fault_text(each)}" for each in faults)
    violations = report["violations"]
    if hidden := max(len(violations) - _SHOWN_VIOLATIONS, 0):
        yield f"… {hidden} earlier violation(s); --json lists them"
    yield from map(violation_text, violations[hidden:])
    if report["violations_dropped"]:
        yield f"… and {report['violations_dropped']} repeat(s) that the full log dropped"
    if not violations:
        yield "no rule was broken"


def _detail_rows(info: dict[str, Any]) -> Iterator[tuple[str, str]]:
    yield "chip", info["chip"]
    yield "pins", "; ".join(f"{pin} {signal_text(each)}" for pin, each in info["pins"].items())
    yield "wiring", pairs_text(info["wiring"])
    yield "registers", " ".join(f"0x{at:02x}=0x{value:02x}" for at, value in info["registers"])
    yield "parameters", pairs_text(info["params"])
