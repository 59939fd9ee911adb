"""`backlit completion`: the script that makes a shell complete Backlit's commands."""

import os
from argparse import ArgumentParser, Namespace, RawDescriptionHelpFormatter
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import argcomplete

_TIMEOUT_S = 0.5  # for a daemon to give the names on its bench
_EXAMPLES = """examples:
  eval "$(backlit completion bash)"    in ~/.bashrc
  eval "$(backlit completion zsh)"     in ~/.zshrc, after compinit
  backlit completion fish | source     in ~/.config/fish/config.fish"""


def configure(parser: ArgumentParser) -> None:
    parser.formatter_class, parser.epilog = RawDescriptionHelpFormatter, _EXAMPLES
    parser.add_argument("shell", type=str.lower, choices=("bash", "zsh", "fish"))


def run(args: Namespace) -> int:
    print(argcomplete.shellcode(["backlit"], shell=args.shell))
    return 0


def complete(commands: Mapping[str, str], parser_of: Callable[[str], ArgumentParser]) -> None:
    """Answer the shell, and exit. Only the command on its line is imported."""
    typed = os.environ.get("COMP_LINE", "").split()[1:2]
    top = ArgumentParser(prog="backlit")
    top.add_argument("--version", action="store_true")
    choices = top.add_subparsers()
    for name, summary in commands.items():
        parents = [parser_of(name)] if [name] == typed else []
        parser = choices.add_parser(name, help=summary, parents=parents, add_help=False)
        for action in parser._actions:
            if not action.option_strings and action.metavar in ("ACTION", "DEVICE", "PIN", "FAULT"):
                vars(action)["completer"] = partial(_words, name, str(action.metavar))
    argcomplete.autocomplete(top, always_complete_options=False)


def _words(command: str, kind: str, parsed_args: Namespace, **_: Any) -> Iterable[str]:
    from backlit.clients.cli.connection import url_of
    from backlit.clients.discovery import connect_over_tcp
    from backlit.emulator.bench.handles import ops_of
    from backlit.emulator.console import fault, i2c, pin
    from backlit.emulator.transport.access import find_token

    if kind == "ACTION":
        return i2c.ACTIONS if command == "i2c" else pin.ACTIONS
    try:
        token = find_token(parsed_args.token_file)
        with connect_over_tcp(url_of(parsed_args), token, _TIMEOUT_S) as bench:
            if kind == "PIN":
                return list(bench[parsed_args.device].info["pins"])
            if kind == "FAULT":
                return list(dict(fault.available(ops_of(bench), parsed_args.device)))
            buses = ops_of(bench).info()["buses"] if command == "fault" else ()
            return [*bench, *(bus["name"] for bus in buses)]
    except (ValueError, LookupError, OSError, AttributeError):  # no daemon, or no --connect
        return ()
