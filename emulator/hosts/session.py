"""Code under test that stays running, and is told one step at a time what to do.

The audit works through this. While no call is under way the code is paused, and the caller may
read the bench or set parameters, but does not move its clock. The job's time-out applies to each
step, and what the code prints is kept for the messages of `StepError`, not shown.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Literal

LEVEL = "{level}"  # where the level goes in a command, a statement or serial input


class StepError(Exception):
    """A step that failed. Its text gives the cause in one sentence, and `log` the evidence.

    After `level-refused` the session goes on. After any other `check` it is closed.
    """

    def __init__(
        self,
        check: Literal["level-refused", "probe-failed", "crash", "hang"],
        message: str,
        log: str = "",
    ) -> None:
        super().__init__(message)
        self.check, self.log = check, log


class Session(ABC):
    notes: Sequence[str] = ()  # what a reader of the audit should know about how the code started

    @abstractmethod
    def set_level(self, level: int, hold_ns: int) -> None:
        """Ask for a level, and once the request has returned, `wait(hold_ns)`."""

    @abstractmethod
    def wait(self, length_ns: int) -> None:
        """Let the code and the bench run. Every edge up to then has reached the bench after it."""


class DriverSession(Session):
    """A driver under an operating system, which can also blank, suspend and reload it."""

    @abstractmethod
    def attributes(self) -> dict[str, int]:
        """Those of `max_brightness`, `brightness`, `actual_brightness` and `bl_power` it has."""

    @abstractmethod
    def blank(self) -> None:
        """This does nothing to a device that has no `bl_power`."""

    @abstractmethod
    def unblank(self) -> None: ...

    @abstractmethod
    def suspend(self) -> None:
        """Return once the system is asleep. Only `wait` and `resume` may follow."""

    @abstractmethod
    def resume(self) -> None: ...

    @abstractmethod
    def unbind(self) -> None: ...

    @abstractmethod
    def bind(self) -> None: ...

    @abstractmethod
    def unload(self) -> None: ...

    @abstractmethod
    def load(self) -> None: ...
