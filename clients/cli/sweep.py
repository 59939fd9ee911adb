"""`backlit sweep`: a host's command, again and again, under every fault, corner and assumption."""

import sys
from argparse import PARSER, ArgumentParser, Namespace

from backlit.clients.cli.flags import add_flags, from_flags
from backlit.clients.cli.progress import progress_bar
from backlit.clients.sweep import SweepOptions, reports, sweep
from backlit.emulator.hosts import HOSTS
from backlit.emulator.hosts.job import job_class


def _add_options(parser: ArgumentParser) -> None:
    add_flags(parser, SweepOptions, without=["jobs"])
    parser.add_argument("-j", "--jobs", metavar="N", help=dict(SweepOptions.flags())["jobs"].help)


def configure(parser: ArgumentParser) -> None:
    _add_options(parser)
    parser.add_argument(
        "words", nargs=PARSER, choices=HOSTS, metavar="|".join(HOSTS),
        help="the command to sweep, with its own arguments and any of the sweep's",
    )  # fmt: skip


def run(args: Namespace) -> int:
    host, *words = args.words
    parser = ArgumentParser(prog=f"backlit sweep {host}", allow_abbrev=False)
    add_flags(parser, job_class(host), without=["timeout"])
    _add_options(parser)
    parser.add_argument("--connect", metavar="URL", help="refused: each run needs a fresh bench")
    parser.parse_args(words, args)
    if args.connect:
        raise ValueError("each run needs a fresh bench, so give --bench FILE in place of --connect")
    job = from_flags(job_class(host), args, without=["timeout"])
    options = from_flags(SweepOptions, args)
    try:
        with progress_bar(options.jobs) as progress:
            report = sweep(job, options, progress=progress)
    except ValueError as error:
        sys.stderr.writelines(getattr(error, "__notes__", ()))  # what the clean run printed
        raise
    print(reports.as_text(report), file=sys.stderr if report["obstacle"] else sys.stdout)
    return int(report["exit_code"])
