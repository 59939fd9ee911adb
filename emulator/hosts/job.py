"""The interface that every host implements."""

from abc import ABC, abstractmethod
from contextlib import AbstractContextManager
from dataclasses import dataclass
from importlib import import_module
from typing import Any, ClassVar, Self

from backlit.devices.kit.values import choose
from backlit.emulator.bench.handles import BenchInterface
from backlit.emulator.hosts import HOSTS, Finished
from backlit.emulator.hosts.flags import Flagged, flag
from backlit.emulator.hosts.session import Session
from backlit.emulator.text import seconds


@dataclass(frozen=True)
class Job(Flagged, ABC):
    """What to run on a host, as plain data that can be pickled."""

    host: ClassVar[str]  # its key in `HOSTS`
    powered_ns: ClassVar[int] = 0  # how long a bench of its own has had power when the code starts
    level_costs_process: ClassVar[bool] = False  # if so, the audit tries fewer levels

    timeout: str | None = flag(
        "--timeout", "TIME", "fail after this long on the wall clock, such as 30s"
    )

    @abstractmethod
    def run(self, bench: BenchInterface, *, capture: bool = False) -> Finished:
        """Run the code under test. With `capture` it gets no input, and its output is returned."""

    @staticmethod
    @abstractmethod
    def fixture(bench: BenchInterface, /, *args: Any, **kwargs: Any) -> Finished:
        """What the pytest fixture `backlit_HOST` calls. It is given `timeout_s` and `capture`."""

    def session(self, bench: BenchInterface, each: str | None) -> AbstractContextManager[Session]:
        """Start the code for an audit. `each` is the text of `--each`, with `{level}` in it.

        Wrong input raises `ValueError`. Code that fails to start raises `StepError`.
        """
        raise ValueError(f"'backlit {self.host}' cannot be audited")

    def at_level(self, level: int, each: str | None) -> Self:
        """A plain job that starts the code, sets one level as `session` would, and ends."""
        raise ValueError(f"'backlit {self.host}' cannot be audited")

    def build_only(self) -> str | None:
        """If the flags ask for a build and no run, build, and return the line to print."""
        return None

    @property
    def timeout_s(self) -> float | None:
        return seconds(self.timeout, "--timeout")

    @property
    def bench_clock(self) -> str | None:
        """The clock that a bench of its own must have, if it matters."""
        return None

    @property
    def awaits_text(self) -> bool:
        """Whether the run ends on a text that the code prints, and fails without that text."""
        return False

    @property
    def is_cut_off(self) -> bool:
        """Whether the run ends at a set time, whatever the code is doing."""
        return False


def job_class(host: str) -> type[Job]:
    folder, _ = HOSTS[choose("host", host, HOSTS)]
    found: type[Job] = import_module(f"backlit.emulator.hosts.{folder}.job").JOB
    return found
