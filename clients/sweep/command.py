"""The command that is swept. A run parses the very words that its replay command shows."""

import shlex
import time
from argparse import ArgumentParser
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Self

from backlit.clients.cli.text import error_text
from backlit.clients.sweep.recording import Observed, Witness
from backlit.devices.kit.clock import S
from backlit.devices.kit.values import parse_time_ns


@dataclass(frozen=True)
class Command:
    name: str  # run, firmware or kernel
    options: tuple[str, ...]
    last: tuple[str, ...] = ()  # from `--` on, where no option can follow

    @property
    def awaits_text(self) -> bool:
        return self._has("--until")

    @property
    def is_cut_off(self) -> bool:
        """Whether a run ends at a set time, whatever the driver is doing."""
        return not self.awaits_text and (self.name == "firmware" or self._has("--for"))

    def _has(self, flag: str) -> bool:
        return any(word.partition("=")[0] == flag for word in self.options)

    def plus(self, *options: str) -> Self:
        return replace(self, options=(*self.options, *options))

    def __str__(self) -> str:
        return shlex.join(["backlit", self.name, *self.options, *self.last])

    def observe(self, witness: Witness) -> Observed:
        """Run it in this process."""
        module = import_module(f"backlit.clients.cli.{self.name}")
        parser = ArgumentParser(prog=f"backlit {self.name}")
        module.configure(parser)
        args = parser.parse_args([*self.options, *self.last])
        args.observer = witness
        start_s = time.monotonic()
        try:
            module.run(args)
        except (ValueError, LookupError, OSError) as error:
            return Observed(trouble=error_text(error))
        observed = witness.observed
        if observed.report is None:
            return Observed(trouble=f"'{self}' runs no driver, so there is nothing to sweep")
        if self.awaits_text and observed.report["program"]["timed_out"]:
            observed.ran_its_length = (time.monotonic() - start_s) * S < parse_time_ns(args.timeout)
        return observed
