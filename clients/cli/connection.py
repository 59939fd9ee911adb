"""What the commands that connect to a daemon share: their options, and how they print."""

import json
from argparse import ArgumentParser, Namespace, RawDescriptionHelpFormatter
from collections.abc import Callable

from backlit.emulator import BenchInterface
from backlit.emulator.console import Answer, Command
from backlit.emulator.text import one_line


def add_options(parser: ArgumentParser, examples: str, *, also: str = "") -> None:
    parser.formatter_class = RawDescriptionHelpFormatter
    parser.epilog = f"examples:{examples}"
    # Options may stand between the words, as in `backlit fault lcd --clear led-open`.
    parser.parse_args = parser.parse_intermixed_args  # type: ignore[method-assign]
    parser.add_argument(
        "--connect", metavar="URL",
        help=f"tcp://HOST:PORT or a TTY{also} (default: $BACKLIT_CONNECT, or tcp://127.0.0.1:7604)",
    )  # fmt: skip
    parser.add_argument(
        "--token-file", metavar="FILE", help="the daemon's token (default: $BACKLIT_TOKEN)"
    )
    parser.add_argument("--json", action="store_true", help="print JSON")


def url_of(args: Namespace) -> str:
    from backlit.clients.remote import default_url

    return str(args.connect or default_url())


def daemon(args: Namespace) -> BenchInterface:
    from backlit.clients.discovery import connect_over_tcp
    from backlit.emulator.transport.access import find_token

    return connect_over_tcp(url_of(args), find_token(args.token_file))


def print_answer(args: Namespace, answer: Answer) -> int:
    """Print an answer in the form that was asked for."""
    for line in [json.dumps(answer.result)] if args.json else map(one_line, answer.lines):
        print(line)
    return 0


def command_of(
    command: Command,
) -> tuple[Callable[[ArgumentParser], None], Callable[[Namespace], int]]:
    """The `configure` and `run` that give one of the console's commands to a daemon."""

    def configure(parser: ArgumentParser) -> None:
        command.configure(parser)
        add_options(parser, command.EXAMPLES)

    def run(args: Namespace) -> int:
        with daemon(args) as bench:
            return print_answer(args, command.answer(bench, args))

    return configure, run
