"""From the fields of a job or its options to a parser's arguments, and back."""

from argparse import REMAINDER, ArgumentParser, Namespace
from collections.abc import Collection
from typing import Any, TypeVar

from backlit.emulator.hosts.flags import Flagged

_F = TypeVar("_F", bound=Flagged)


def add_flags(
    parser: ArgumentParser, kind: type[Flagged], *, without: Collection[str] = ()
) -> None:
    """Add an argument for each field, except those that `without` names."""
    for key, flag in kind.flags():
        if key in without:
            continue
        how: dict[str, Any] = {"help": flag.help.replace("%", "%%")}
        if flag.kind == "switch":
            how["action"] = "store_true"
        else:
            how |= {"metavar": flag.metavar or None, "choices": flag.choices}
        if flag.kind == "rest":
            parser.usage = f"%(prog)s [OPTIONS] -- {flag.metavar} [ARGUMENT…]"
            how["nargs"] = REMAINDER
        elif flag.kind == "repeats" and flag.name:
            how |= {"action": "append", "default": [], "help": f"{how['help']}; repeats"}
        elif flag.kind == "repeats":
            how["nargs"] = "+"
        elif flag.kind == "value" and flag.default is not None:
            how |= {"default": flag.default, "help": f"{how['help']} (default: {flag.default})"}
        if flag.name:
            how["dest"] = key
        parser.add_argument(flag.name or key, **how)


def from_flags(kind: type[_F], args: Namespace, *, without: Collection[str] = ()) -> _F:
    """The value that the parsed arguments describe."""
    values = {}
    for key, flag in kind.flags():
        if key not in without:
            given = getattr(args, key)
            values[key] = given[given[:1] == ["--"] :] if flag.kind == "rest" else given
    return kind(**values)
