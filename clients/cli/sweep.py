"""`backlit sweep`: a host's command, again and again, under every fault, corner and assumption."""

import sys
from argparse import ArgumentParser, Namespace

from backlit.clients.cli import many_runs
from backlit.clients.cli.progress import progress_bar
from backlit.clients.sweep import SweepOptions, sweep
from backlit.clients.sweep.summary import summary


def configure(parser: ArgumentParser) -> None:
    many_runs.configure(parser, SweepOptions, "sweep")


def run(args: Namespace) -> int:
    with many_runs.parsed(args, SweepOptions) as (job, options, executor), progress_bar() as show:

        def progress(done: int, total: int, failing: int) -> None:
            where = "on Dask" if executor else f"{min(options.jobs, total)} at a time"
            title = f"backlit: {total} run(s), {where}"
            show(title, done, total, f"{failing} failing")
            if not done and not sys.stderr.isatty():
                print(title, file=sys.stderr)

        report = sweep(job, options, executor=executor, progress=progress)
    print(summary(report), file=sys.stderr if report["obstacle"] else sys.stdout)
    return int(report["exit_code"])
