"""`backlit audit`: a host's driver is asked for every level, and the light is judged."""

from argparse import ArgumentParser, Namespace

from backlit.clients.audit import AuditOptions, audit, reports
from backlit.clients.cli import many_runs
from backlit.clients.cli.progress import progress_bar


def configure(parser: ArgumentParser) -> None:
    many_runs.configure(parser, AuditOptions, "audit")


def run(args: Namespace) -> int:
    with many_runs.parsed(args, AuditOptions) as (job, options, executor), progress_bar() as show:
        report = audit(job, options, executor=executor, progress=show)
    print(reports.as_text(report))
    return int(report["exit_code"])
