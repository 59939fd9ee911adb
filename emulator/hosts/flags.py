"""Plain data whose fields are also command-line flags.

A field holds its value as a user types it, such as "50ms". So one declaration gives the Python
argument, the flag, and the command that replays a run.
"""

import os
from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from typing import Any, Literal, NamedTuple

AnyPath = str | os.PathLike[str]

# `switch` takes no value, `repeats` collects values, and `rest` takes all the remaining words.
Kind = Literal["value", "switch", "repeats", "rest"]


class Flag(NamedTuple):
    name: str  # such as "--for"; empty for a positional argument
    metavar: str
    help: str
    kind: Kind
    default: Any
    choices: tuple[str, ...] | None

    def words(self, given: Any) -> list[str]:
        if self.kind == "switch":
            return [self.name]
        words = []
        for value in map(str, given if self.kind == "repeats" else [given]):
            if not self.name:
                words.append(f"./{value}" if value.startswith("-") else value)
            elif value.startswith("-"):
                words.append(f"{self.name}={value}")
            else:
                words += [self.name, value]
        return words


def flag(
    name: str,
    metavar: str,
    help: str,
    *,
    kind: Kind = "value",
    default: Any = None,
    choices: tuple[str, ...] | None = None,
) -> Any:
    """Declare a field of a `Flagged` dataclass."""
    default = {"value": default, "switch": False}.get(kind, ())
    declared = Flag(name, metavar, help, kind, default, choices)
    return field(default=default, kw_only=bool(name), metadata={"flag": declared})


@dataclass(frozen=True)
class Flagged:
    def __post_init__(self) -> None:
        for key, declared in self.flags():
            if declared.kind in ("repeats", "rest"):
                given = getattr(self, key)
                values = [given] if isinstance(given, str | os.PathLike) else given
                object.__setattr__(self, key, tuple(map(str, values)))

    @classmethod
    def flags(cls) -> Iterator[tuple[str, Flag]]:
        return ((each.name, each.metadata["flag"]) for each in fields(cls) if each.metadata)

    def option_words(self) -> dict[str, list[str]]:
        """By field, the words for what differs from its default. Positional arguments are first."""
        return {
            key: declared.words(getattr(self, key))
            for key, declared in sorted(self.flags(), key=lambda pair: bool(pair[1].name))
            if declared.kind != "rest" and str(getattr(self, key)) != str(declared.default)
        }

    def named_files(self) -> Iterator[str]:
        """The values that may be paths."""
        for key, declared in self.flags():
            if declared.metavar in ("FILE", "SOURCE", "PATH", "COMMAND"):
                given = getattr(self, key) or ()
                yield from given if isinstance(given, tuple) else [str(given)]

    def last_words(self) -> list[str]:
        """The words from `--` on, after which no flag can follow."""
        rest = [getattr(self, key) for key, declared in self.flags() if declared.kind == "rest"]
        return ["--", *rest[0]] if rest else []
