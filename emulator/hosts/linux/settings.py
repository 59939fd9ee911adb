"""The checked arguments of one run."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike


@dataclass(frozen=True)
class ProgramSettings:
    command: list[str]
    timeout_s: float | None
    capture: bool
    for_ns: int | None
    virtual: bool
    i2c_bus: int
    gpio_chip: int
    pwm_chip: int
    cwd: str | PathLike[str] | None
    env: Mapping[str, str] | None
    forward_signals: tuple[int, ...]
