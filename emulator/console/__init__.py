"""The commands that a person gives to a bench, on the command line or at its TTY."""

from argparse import ArgumentParser, Namespace
from typing import Any, NamedTuple, Protocol

from backlit.emulator.bench.handles import BenchInterface


class Answer(NamedTuple):
    result: dict[str, Any]  # for JSON
    lines: list[str]


class Command(Protocol):
    """What each of these modules has."""

    EXAMPLES: str

    def configure(self, parser: ArgumentParser) -> None: ...

    def answer(self, bench: BenchInterface, args: Namespace) -> Answer: ...
