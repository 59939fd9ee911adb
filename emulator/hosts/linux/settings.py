"""The checked arguments of a run."""

import os
import platform
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from backlit.devices.kit.values import LONGEST_TIME_NS, choose, integer, number
from backlit.emulator.bench.handles import BenchInterface
from backlit.emulator.bench.local import Bench
from backlit.emulator.hosts.linux.abi import ARCHITECTURES, unavailable

BOARD_NAMES = ("raspberry-pi",)
_MAX_BUS = 2**20 - 1
_MAX_CHIP = 1023


@dataclass
class ProgramSettings:
    """As `run_program` describes them."""

    timeout_s: float | None = None
    capture: bool = False
    for_ns: int | None = None
    clock: str | None = None
    i2c_bus: int = 1
    gpio_chip: int = 0
    pwm_chip: int = 0
    cwd: str | os.PathLike[str] | None = None
    env: Mapping[str, str] | None = None
    forward_signals: Iterable[int] = ()
    board: str | None = None

    def __post_init__(self) -> None:
        if self.timeout_s is not None:
            self.timeout_s = number("timeout_s", self.timeout_s)
        if self.for_ns is not None:
            self.for_ns = integer("for_ns", self.for_ns, 0, LONGEST_TIME_NS)
        self.clock = self.clock and choose("clock", self.clock, ("virtual", "wall"))
        self.board = self.board and choose("board", self.board, BOARD_NAMES)
        self.i2c_bus = integer("the I²C bus number", self.i2c_bus, 0, _MAX_BUS)
        self.gpio_chip = integer("the GPIO chip number", self.gpio_chip, 0, _MAX_CHIP)
        self.pwm_chip = integer("the PWM chip number", self.pwm_chip, 0, _MAX_CHIP)
        self.forward_signals = tuple(self.forward_signals)
        _check_machine()

    def is_virtual_on(self, bench: BenchInterface) -> bool:
        return (self.clock or (bench.clock if isinstance(bench, Bench) else "virtual")) == "virtual"


def _check_machine() -> None:
    if sys.platform != "linux":
        raise unavailable(f"needs Linux, and this is {sys.platform}", "Use a Linux virtual machine")
    if platform.machine() not in ARCHITECTURES or sys.maxsize < 2**32:
        found = f"{sys.maxsize.bit_length() + 1}-bit Python on {platform.machine()}"
        raise unavailable(f"needs 64-bit Python on x86-64 or arm64, not {found}", "Use such a host")
