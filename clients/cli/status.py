"""`backlit status`: the chips, faults and violations of a running daemon."""

import io
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from backlit.clients.cli import by_hand
from backlit.clients.cli.by_hand import columns, fault_text, pairs_text, signal_text
from backlit.clients.cli.hosting import check_writable
from backlit.clients.cli.text import state_text, violation_text
from backlit.devices.kit.values import format_time, parse_time_ns
from backlit.emulator.bench.handles import ops_of
from backlit.emulator.bench.ops import Ops

_SHOWN_VIOLATIONS = 20
_EXAMPLES = """
  backlit status
  backlit status sgm37604a          with its pins, registers and parameters
  backlit status --advance 200ms    on a virtual clock, let a ramp finish first
  backlit status --vcd trace.vcd"""


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "devices", nargs="*", default=[], metavar="DEVICE", help="only these, and in detail"
    )
    by_hand.add_options(parser, _EXAMPLES)
    parser.add_argument("--advance", metavar="TIME", help="let this much time pass first")
    parser.add_argument("--vcd", metavar="FILE", help="also write the daemon's recent trace")
    parser.add_argument(
        "--check", action="store_true", help="exit with 1 if there is an error-level violation"
    )


def run(args: Namespace) -> int:
    length_ns = parse_time_ns(args.advance, "--advance") if args.advance else 0
    check_writable(args.vcd)
    with by_hand.daemon(args) as bench:
        names = [bench[name].name for name in args.devices]
        if length_ns:
            bench.advance(ns=length_ns)
        report = _report(ops_of(bench), names)
        if args.vcd:
            from backlit.emulator.traces import write_vcd

            trace = io.StringIO()
            write_vcd(bench, trace)
            Path(args.vcd).write_text(trace.getvalue(), encoding="utf-8")
    by_hand.answer(args, report, _lines(report))
    return int(args.check and any(each["severity"] == "error" for each in report["violations"]))


def _report(ops: Ops, only: list[str]) -> dict[str, Any]:
    info = ops.info()
    details = {name: ops.device_info(name) for name in only or info["devices"]}
    injected = {name: each["injected"] for name, each in details.items()}
    injected["i2c"] = info["i2c_faults"]
    return {
        "name": info["name"],
        "clock": info["clock"],
        "time_ns": info["time_ns"],
        "devices": {name: ops.state(name).as_dict() for name in details},
        "injected": {name: faults for name, faults in injected.items() if faults},
        "violations": [v.as_dict() for v in ops.violations() if not only or v.device in only],
        "violations_dropped": info["violations_dropped"],
        **({"details": details} if only else {}),
    }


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
