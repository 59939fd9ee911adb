"""`backlit run` as plain data."""

import os
import shlex
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Self

from backlit.devices.kit.clock import S
from backlit.devices.kit.values import parse_time_ns
from backlit.emulator.bench.handles import BenchInterface
from backlit.emulator.hosts import Finished
from backlit.emulator.hosts.finished import signal_name
from backlit.emulator.hosts.flags import flag
from backlit.emulator.hosts.job import Job
from backlit.emulator.hosts.linux import run_program
from backlit.emulator.hosts.linux.settings import BOARD_NAMES, ProgramSettings
from backlit.emulator.hosts.session import LEVEL, Session

__all__ = ["ProgramJob"]

_STEP_TIMEOUT_S = 60
_FORWARDED = ("SIGHUP", "SIGINT", "SIGQUIT", "SIGTERM", "SIGUSR1", "SIGUSR2")


@dataclass(frozen=True)
class ProgramJob(Job):
    """An unmodified Linux program."""

    host = "run"
    powered_ns = S
    level_costs_process = True

    command: Sequence[str] = flag("", "COMMAND", "with its arguments", kind="rest")
    clock: str | None = flag(
        "--clock", "", "the command's clock (default: virtual)", choices=("virtual", "wall")
    )
    i2c_bus: int = flag("--i2c-bus", "N", "give the bench's first bus as /dev/i2c-N", default=1)
    gpio_chip: int = flag("--gpio-chip", "N", "/dev/gpiochipN", default=0)
    pwm_chip: int = flag("--pwm-chip", "N", "/sys/class/pwm/pwmchipN", default=0)
    board: str | None = flag(
        "--board", "", "add the files by which libraries recognise this board", choices=BOARD_NAMES
    )
    length: str | None = flag(
        "--for", "TIME", "stop a command that never ends after this much of its own time"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.command:
            raise ValueError("give the command to run, as in: backlit run -- i2cdetect -y 1")

    @property
    def bench_clock(self) -> str | None:
        return self.clock

    @property
    def is_cut_off(self) -> bool:
        return self.length is not None

    def run(self, bench: BenchInterface, *, capture: bool = False) -> Finished:
        forwards = not capture and threading.current_thread() is threading.main_thread()
        finished = run_program(
            bench,
            self.command,
            timeout_s=self.timeout_s,
            capture=capture,
            **self._options(),
            forward_signals=[
                getattr(signal, name) for name in _FORWARDED if forwards and hasattr(signal, name)
            ],
        )
        if finished.timed_out:
            print(f"backlit: the command was stopped after {self.timeout}", file=sys.stderr)
        elif finished.signal:
            print(f"backlit: the command died of {signal_name(finished.signal)}", file=sys.stderr)
        return finished

    @contextmanager
    def session(self, bench: BenchInterface, each: str | None) -> Iterator[Session]:
        self._check_level(each)
        settings = ProgramSettings(self.timeout_s or _STEP_TIMEOUT_S, True, **self._options())
        # Only Linux can import these.
        from backlit.emulator.hosts.linux.session import ProgramSession
        from backlit.emulator.hosts.linux.supervisor import supervising

        with supervising(bench, settings) as supervisor:
            yield ProgramSession(supervisor, self.command)

    def at_level(self, level: int, each: str | None) -> Self:
        self._check_level(each)
        return replace(self, command=[word.replace(LEVEL, str(level)) for word in self.command])

    def _check_level(self, each: str | None) -> None:
        if each is not None or not any(LEVEL in word for word in self.command):
            raise ValueError(
                f"put {LEVEL} in the command, and give no --each: backlit audit run "
                f"--levels 0..255 -- ./dim {LEVEL}"
            )

    def _options(self) -> dict[str, Any]:
        return {
            "for_ns": None if self.length is None else parse_time_ns(self.length, "--for"),
            "clock": self.clock,
            "i2c_bus": self.i2c_bus,
            "gpio_chip": self.gpio_chip,
            "pwm_chip": self.pwm_chip,
            "board": self.board,
        }

    @staticmethod
    def fixture(bench: BenchInterface, /, command: Any, **options: Any) -> Finished:
        if isinstance(command, str):
            command = shlex.split(command)
        words = [command] if isinstance(command, os.PathLike) else command
        return run_program(bench, [*map(str, words)], **options)


JOB = ProgramJob
