"""`backlit status`: the chips, faults and violations of a running daemon."""

import io
from argparse import ArgumentParser, Namespace
from pathlib import Path

from backlit.clients.cli import connection
from backlit.devices.kit.values import parse_time_ns
from backlit.emulator.console.status import answer
from backlit.emulator.runs.options import check_writable

_EXAMPLES = """
  backlit status
  backlit status sgm37604a          with its pins, registers and parameters
  backlit status --advance 200ms    on a virtual clock, let a ramp finish first
  backlit status --vcd trace.vcd"""


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "devices", nargs="*", default=[], metavar="DEVICE", help="only these, and in detail"
    )
    connection.add_options(parser, _EXAMPLES)
    parser.add_argument("--advance", metavar="TIME", help="let this much time pass first")
    parser.add_argument("--vcd", metavar="FILE", help="also write the daemon's recent trace")
    parser.add_argument(
        "--check", action="store_true", help="exit with 1 if there is an error-level violation"
    )


def run(args: Namespace) -> int:
    length_ns = parse_time_ns(args.advance, "--advance") if args.advance else 0
    check_writable(args.vcd)
    with connection.daemon(args) as bench:
        names = [bench[name].name for name in args.devices]
        if length_ns:
            bench.advance(ns=length_ns)
        status = answer(bench, names)
        if args.vcd:
            from backlit.emulator.traces import write_vcd

            trace = io.StringIO()
            write_vcd(bench, trace)
            Path(args.vcd).write_text(trace.getvalue(), encoding="utf-8")
    connection.print_answer(args, status)
    violations = status.result["violations"]
    return int(args.check and any(each["severity"] == "error" for each in violations))
