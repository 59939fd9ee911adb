"""`backlit completion`: the script that makes a shell complete Backlit's commands."""

import os
from argparse import ArgumentParser, Namespace, RawDescriptionHelpFormatter
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import argcomplete

from backlit.emulator.hosts import HOSTS

_TIMEOUT_S = 2.0  # for a daemon to give the names on its bench
_ON_A_DAEMON = ("status", "i2c", "pin", "set", "fault")
_OVER_A_HOST = ("sweep", "audit")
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
    typed = os.environ.get("COMP_LINE", "").split()[1:]
    top = ArgumentParser(prog="backlit")
    top.add_argument("--version", action="store_true")
    choices = top.add_subparsers()
    for name, summary in commands.items():
        parents = [parser_of(name)] if [name] == typed[:1] else []
        if parents and name in _ON_A_DAEMON:
            _complete_by_position(name, parents[0])
        elif parents and name in _OVER_A_HOST:
            _remove_positionals(parents[0])
            hosts = parents[0].add_subparsers()
            for host in HOSTS:
                own = [parser_of(host)] if host in typed else []
                hosts.add_parser(host, parents=own, add_help=False)
        parser = choices.add_parser(name, help=summary, parents=parents, add_help=False)
        for action in parser._actions:
            if action.dest == "chip":
                vars(action)["completer"] = _chips
    argcomplete.autocomplete(top, always_complete_options=False)


def _chips(**_: Any) -> Iterable[str]:
    from backlit.devices import chip_names

    return chip_names()


def _remove_positionals(parser: ArgumentParser) -> list[str]:
    """Returns their names."""
    actions = [action for action in parser._actions if not action.option_strings]
    for action in actions:
        parser._positionals._remove_action(action)
    return [str(action.metavar) for action in actions]


def _complete_by_position(command: str, parser: ArgumentParser) -> None:
    """Make the positional arguments one list. argcomplete loses its place among optional ones."""
    kinds = _remove_positionals(parser)

    def words(parsed_args: Namespace, **_: Any) -> Iterable[str]:
        given = getattr(parsed_args, "given", None) or []
        return _words(command, kinds[min(len(given), len(kinds) - 1)], given, parsed_args)

    action = parser.add_argument("given", nargs="*")
    vars(action)["completer"] = words
    argcomplete.safe_actions.add(type(action))  # else it would not store the words, nor --connect


def _words(command: str, kind: str, given: list[str], args: Namespace) -> Iterable[str]:
    from backlit.clients.cli.connection import url_of
    from backlit.clients.discovery import connect_over_tcp
    from backlit.emulator.bench.handles import ops_of
    from backlit.emulator.console import fault, i2c, pin
    from backlit.emulator.transport.access import find_token

    if kind == "ACTION":
        return i2c.ACTIONS if command == "i2c" else pin.ACTIONS
    try:
        with connect_over_tcp(url_of(args), find_token(args.token_file), _TIMEOUT_S) as bench:
            if kind == "DEVICE":
                buses = ops_of(bench).info()["buses"] if command == "fault" else ()
                return [*bench, *(bus["name"] for bus in buses)]
            if kind == "PIN":
                return list(bench[given[0]].info["pins"])
            if kind == "FAULT":
                return list(dict(fault.available(ops_of(bench), given[0])))
            if command == "set":
                return [f"{name}=" for name in bench[given[0]].info["params"]]
    except (ValueError, LookupError, OSError):  # such as no daemon
        pass
    return ()
