"""`backlit status`: the chips, faults and violations of a running daemon."""

import io
from argparse import ArgumentParser, Namespace
from pathlib import Path

from backlit.clients.cli import connection
from backlit.emulator.console import status
from backlit.emulator.runs.options import check_writable


def configure(parser: ArgumentParser) -> None:
    status.configure(parser)
    connection.add_options(parser, f"{status.EXAMPLES}\n  backlit status --vcd trace.vcd")
    parser.add_argument("--vcd", metavar="FILE", help="also write the daemon's recent trace")
    parser.add_argument(
        "--check", action="store_true", help="exit with 1 if there is an error-level violation"
    )


def run(args: Namespace) -> int:
    check_writable(args.vcd)
    with connection.daemon(args) as bench:
        answer = status.answer(bench, args)
        if args.vcd:
            from backlit.emulator.traces import write_vcd

            trace = io.StringIO()
            write_vcd(bench, trace)
            Path(args.vcd).write_text(trace.getvalue(), encoding="utf-8")
    connection.print_answer(args, answer)
    violations = answer.result["violations"]
    return int(args.check and any(each["severity"] == "error" for each in violations))
