"""The commands that a person gives to a bench, a module each: words in, an answer out."""

from typing import Any, NamedTuple


class Answer(NamedTuple):
    result: dict[str, Any]  # for JSON
    lines: list[str]
