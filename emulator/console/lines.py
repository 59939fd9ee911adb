"""Answers one line of text, in the words of the command line."""

import json
import shlex
from argparse import ArgumentParser
from functools import cache
from typing import NoReturn

from backlit.devices.kit.values import choose
from backlit.emulator.bench.handles import BenchInterface
from backlit.emulator.console import Command, fault, i2c, pin, reset, set, status
from backlit.emulator.text import columns, error_text, one_line

COMMANDS: dict[str, Command] = {
    "status": status, "i2c": i2c, "pin": pin, "set": set, "fault": fault, "reset": reset,
}  # fmt: skip
_HELP = ("help", "?", "-h", "--help")


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}; 'help {self.prog}' gives examples")


@cache
def _parser(name: str) -> ArgumentParser:
    parser = _Parser(prog=name, add_help=False)
    COMMANDS[name].configure(parser)
    parser.add_argument("--json", action="store_true")
    return parser


def _without_program(words: list[str]) -> list[str]:
    return words[1:] if words[1:] and words[0].lower() == "backlit" else words


def is_command(line: str) -> bool:
    words = _without_program(line.lower().split())
    return bool(words) and (words[0] in COMMANDS or words[0] in _HELP[:2])


def _help(words: list[str]) -> list[str]:
    names = [word for word in words if word.lower() not in _HELP]
    if names:
        examples = COMMANDS[choose("command", names[0], COMMANDS)].EXAMPLES
        return [line.strip().removeprefix("backlit ") for line in examples.strip().split("\n")]
    rows = [(name, (command.__doc__ or "").rstrip(".")) for name, command in COMMANDS.items()]
    return [*columns(rows), "'help i2c' gives examples. Add --json to get one line of JSON."]


def answer_line(bench: BenchInterface, line: str) -> list[str]:
    """The lines of the answer, free of control characters. An error is one line."""
    try:
        words = _without_program(shlex.split(line, comments=True))
        if not words:
            return []
        if words[0].lower() in _HELP or words[-1] in _HELP[2:]:
            return _help(words)
        if words[0].lower() in ("exit", "quit"):
            return [
                "Your terminal program does that: Ctrl-A Ctrl-X in picocom, Ctrl-A k in screen."
            ]
        name = choose("command", words[0], COMMANDS)
        args = _parser(name).parse_intermixed_args(words[1:])
        answer = COMMANDS[name].answer(bench, args)
        lines = [json.dumps(answer.result)] if args.json else answer.lines
    except (ValueError, LookupError, OSError) as error:
        lines = [f"error: {error_text(error)}"]
    return [one_line(each) for each in lines]
