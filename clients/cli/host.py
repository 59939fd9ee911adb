"""The command of every host: `backlit run`, `backlit firmware` and so on."""

import sys
from argparse import ArgumentParser, Namespace
from contextlib import ExitStack

from backlit.clients.cli.flags import add_flags, from_flags
from backlit.emulator import runs
from backlit.emulator.hosts.job import job_class


def configure(parser: ArgumentParser) -> None:
    add_flags(parser, job_class(parser.get_default("command_name")))
    add_flags(parser, runs.RunOptions)
    parser.add_argument("--connect", metavar="URL", help="use a running daemon's bench")


def run(args: Namespace) -> int:
    job, options = from_flags(job_class(args.command_name), args), from_flags(runs.RunOptions, args)
    if (built := job.build_only()) is not None:
        print(built)
        return 0
    with ExitStack() as stack:
        bench = None
        if args.connect:
            if options.bench:
                raise ValueError("--connect uses the daemon's bench, so --bench cannot go with it")
            from backlit.clients import connect

            bench = stack.enter_context(connect(args.connect))
        report = runs.run(job, options, bench=bench)
    print(runs.summary(report), file=sys.stderr)
    return int(report["exit_code"])
