"""What `backlit sweep` and `backlit audit` share: a host's command after their own name."""

import shlex
import sys
from argparse import PARSER, ArgumentParser, Namespace
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager
from typing import TypeVar

from backlit.clients.cli.flags import add_flags, from_flags
from backlit.clients.cli.parser import Parser
from backlit.emulator.hosts import HOSTS
from backlit.emulator.hosts.flags import Flagged
from backlit.emulator.hosts.job import Job, job_class
from backlit.emulator.runs import replay_command

_Options = TypeVar("_Options", bound=Flagged)


def _add_options(parser: ArgumentParser, kind: type[Flagged]) -> None:
    add_flags(parser, kind, without=["jobs"])
    parser.add_argument("-j", "--jobs", metavar="N", help=dict(kind.flags())["jobs"].help)
    parser.add_argument("--dask", metavar="ADDRESS", help="send the runs to this Dask scheduler")
    parser.add_argument(
        "--send", action="append", default=[], metavar="PATH",
        help="a further file or folder that the runs need on Dask; repeats",
    )  # fmt: skip


def configure(parser: ArgumentParser, kind: type[Flagged], verb: str) -> None:
    """`kind` is the command's options. They may come before the host's name, or after it."""
    _add_options(parser, kind)
    parser.add_argument(
        "words", nargs=PARSER, choices=HOSTS, metavar="|".join(HOSTS),
        help=f"the command to {verb}, with its own arguments and any of the options below",
    )  # fmt: skip


@contextmanager
def parsed(
    args: Namespace, kind: type[_Options]
) -> Iterator[tuple[Job, _Options, Executor | None]]:
    """The job, the options, and Dask's executor if it was asked for."""
    host, *words = args.words
    own = [key for key, _ in kind.flags()]
    parser = Parser(prog=f"backlit {args.command_name} {host}", allow_abbrev=False)
    add_flags(parser, job_class(host), without=own)
    _add_options(parser, kind)
    parser.add_argument("--connect", metavar="URL", help="refused: each run needs a fresh bench")
    parser.parse_args(words, args)
    if args.connect:
        raise ValueError("each run needs a fresh bench, so give --bench FILE in place of --connect")
    if args.send and not args.dask:
        raise ValueError("--send names files for a Dask cluster, so it needs --dask")
    job, options = from_flags(job_class(host), args, without=own), from_flags(kind, args)
    with ExitStack() as stack:
        executor = None
        if args.dask:
            from backlit.clients.cluster import dask_executor, named_paths

            paths = named_paths([*shlex.split(replay_command(job))[2:], args.bench or ""])
            executor = stack.enter_context(dask_executor(args.dask, [*paths, *args.send]))
        try:
            yield job, options, executor
        except ValueError as error:
            for note in filter(None, getattr(error, "__notes__", ())):  # what the first run printed
                print(note.rstrip("\n"), file=sys.stderr)
            raise
