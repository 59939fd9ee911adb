"""Runs an unmodified Linux program on a bench's I²C bus, GPIO lines and PWM outputs."""

import os
import platform
import sys
from collections.abc import Iterable, Mapping, Sequence

from backlit.devices.kit.values import LONGEST_TIME_NS, choose, integer, number
from backlit.emulator.bench.handles import BenchInterface
from backlit.emulator.bench.local import Bench
from backlit.emulator.hosts import Finished
from backlit.emulator.hosts.linux.abi import ARCHITECTURES, unavailable
from backlit.emulator.hosts.linux.settings import ProgramSettings

__all__ = ["run_program"]

_MAX_BUS = 2**20 - 1
_MAX_CHIP = 1023


def run_program(
    bench: BenchInterface,
    command: Sequence[str | os.PathLike[str]],
    *,
    timeout_s: float | None = None,
    capture: bool = False,
    for_ns: int | None = None,
    clock: str | None = None,
    i2c_bus: int = 1,
    gpio_chip: int = 0,
    pwm_chip: int = 0,
    cwd: str | os.PathLike[str] | None = None,
    env: Mapping[str, str] | None = None,
    forward_signals: Iterable[int] = (),
) -> Finished:
    """Run `command` with `/dev/i2c-1`, `/dev/gpiochip0` and `/sys/class/pwm/pwmchip0` on `bench`.

    It is stopped after `timeout_s` of the host's time, which is a failure, or after `for_ns` of its
    own, which is none. With `capture` it gets no input, and its output and errors are returned.
    `clock` is the program's: `virtual`, unless the bench is in this process and on the wall clock.
    Only the main thread can forward signals. The bench is not settled afterwards.
    """
    if isinstance(command, str | bytes | os.PathLike) or not command:
        raise ValueError("the command must be a list of words, such as ['python3', 'driver.py']")
    clock = clock or (bench.clock if isinstance(bench, Bench) else "virtual")
    settings = ProgramSettings(
        command=[str(w) if isinstance(w, int | float) else os.fsdecode(w) for w in command],
        timeout_s=None if timeout_s is None else number("timeout_s", timeout_s),
        capture=capture,
        for_ns=None if for_ns is None else integer("for_ns", for_ns, 0, LONGEST_TIME_NS),
        virtual=choose("clock", clock, ("virtual", "wall")) == "virtual",
        i2c_bus=integer("the I²C bus number", i2c_bus, 0, _MAX_BUS),
        gpio_chip=integer("the GPIO chip number", gpio_chip, 0, _MAX_CHIP),
        pwm_chip=integer("the PWM chip number", pwm_chip, 0, _MAX_CHIP),
        cwd=cwd,
        env=env,
        forward_signals=tuple(forward_signals),
    )
    if sys.platform != "linux":
        raise unavailable(f"needs Linux, and this is {sys.platform}", "Use a Linux virtual machine")
    if platform.machine() not in ARCHITECTURES or sys.maxsize < 2**32:
        found = f"{sys.maxsize.bit_length() + 1}-bit Python on {platform.machine()}"
        raise unavailable(f"needs 64-bit Python on x86-64 or arm64, not {found}", "Use such a host")
    from backlit.emulator.hosts.linux.supervisor import supervise

    return supervise(bench, settings)
