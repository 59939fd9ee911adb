"""Runs an unmodified Linux program on a bench's I²C bus, GPIO lines and PWM outputs."""

import os
from collections.abc import Iterable, Mapping, Sequence

from backlit.emulator.bench.handles import BenchInterface
from backlit.emulator.hosts import Finished
from backlit.emulator.hosts.linux.settings import ProgramSettings

__all__ = ["run_program"]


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
    board: str | None = None,
) -> Finished:
    """Run `command` with `/dev/i2c-1`, `/dev/gpiochip0` and `/sys/class/pwm/pwmchip0` on `bench`.

    It is stopped after `timeout_s` of the host's time, which is a failure, or after `for_ns` of its
    own, which is none. With `capture` it gets no input, and its output and errors are returned.
    `clock` is the program's: `virtual`, unless the bench is in this process and on the wall clock.
    `i2c_bus` is the number that the program knows the bench's first bus by. `board` adds the files
    that identify a `raspberry-pi`. Only the main thread can forward signals.
    The bench is not settled afterwards.
    """
    if isinstance(command, str | bytes | os.PathLike) or not command:
        raise ValueError("the command must be a list of words, such as ['python3', 'driver.py']")
    settings = ProgramSettings(
        timeout_s, capture, for_ns, clock, i2c_bus, gpio_chip, pwm_chip, cwd, env, forward_signals,
        board,
    )  # fmt: skip
    from backlit.emulator.hosts.linux.supervisor import supervising  # only Linux can import it

    with supervising(bench, settings) as supervisor:
        return supervisor.run(
            [str(w) if isinstance(w, int | float) else os.fsdecode(w) for w in command]
        )
