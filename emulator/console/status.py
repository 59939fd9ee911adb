"""Show the chips, faults, hints and violations."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from typing import Any

from backlit.devices.kit.values import format_time, parse_time_ns
from backlit.emulator.bench.handles import BenchInterface, ops_of
from backlit.emulator.console import Answer
from backlit.emulator.text import (
    columns,
    fault_text,
    hint_text,
    pairs_text,
    signal_text,
    state_text,
    violation_text,
)

_SHOWN_VIOLATIONS = 20
EXAMPLES = """
  backlit status
  backlit status sgm37604a          with its pins, registers and parameters
  backlit status --advance 200ms    on a virtual clock, let a ramp finish first"""


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "devices", nargs="*", default=[], metavar="DEVICE", help="only these, and in detail"
    )
    parser.add_argument("--advance", metavar="TIME", help="let this much time pass first")


def answer(bench: BenchInterface, args: Namespace) -> Answer:
    length_ns = parse_time_ns(args.advance, "--advance") if args.advance else 0
    only = [bench[name].name for name in args.devices]
    if length_ns:
        bench.advance(ns=length_ns)
    ops = ops_of(bench)
    info = ops.info()
    details = {name: ops.device_info(name) for name in only or info["devices"]}
    injected = {name: each["injected"] for name, each in details.items()}
    injected |= {bus["name"]: bus["faults"] for bus in info["buses"]}
    report = {
        "name": info["name"],
        "clock": info["clock"],
        "time_ns": info["time_ns"],
        "devices": {name: ops.state(name).as_dict() for name in details},
        "injected": {name: faults for name, faults in injected.items() if faults},
        "violations": [v.as_dict() for v in ops.violations() if not only or v.device in only],
        "violations_dropped": info["violations_dropped"],
        "hints": [each for each in ops.hints() if not only or each["device"] in only],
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
    yield from map(hint_text, report["hints"])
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
    if info["bus"] not in (None, 1):
        yield "bus", str(info["bus"])
    yield "pins", "; ".join(f"{pin} {signal_text(each)}" for pin, each in info["pins"].items())
    yield "wiring", pairs_text(info["wiring"])
    yield "registers", " ".join(f"0x{at:02x}=0x{value:02x}" for at, value in info["registers"])
    yield "parameters", pairs_text(info["params"])
