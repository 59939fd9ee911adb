"""The parser that every command uses."""

from argparse import Action, ArgumentError, ArgumentParser, Namespace
from typing import Any


class _StoreOnce(Action):
    def __call__(
        self, parser: ArgumentParser, args: Namespace, values: Any, option_string: str | None = None
    ) -> None:
        if option_string and getattr(args, self.dest, self.default) is not self.default:
            raise ArgumentError(self, "it is given twice, and can hold only one value")
        setattr(args, self.dest, values)


class Parser(ArgumentParser):
    """It refuses a second value for an option, where argparse would drop the first."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        for name in (None, "store"):
            self.register("action", name, _StoreOnce)
