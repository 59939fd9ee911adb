"""What an audit asks of a driver, as lists of steps. A step is a level, or an action's name."""

import random
import re
from collections.abc import Sequence
from typing import NamedTuple

from backlit.devices.kit.values import choose, integer, shown

MAX_LEVEL = 2**31 - 1
MOST_LEVELS = 4096  # that are all tried
MOST_COSTLY_LEVELS = 64  # the same, where a level costs a process
OPENING_STEPS = 5  # they show which chip the driver lights, and how slowly it responds
ACTIONS = (
    "blank", "unblank", "suspend", "cut-supply", "resume", "unbind", "bind", "unload", "load",
)  # fmt: skip

_JUMPS = 32
_MAX_REPLAY_STEPS = 1000
_BOOT_LIT = "boot-lit="

Step = int | str


class Scenario(NamedTuple):
    """The steps of one run. With `lit_mode`, a bootloader has left the chip lit in that mode."""

    steps: Sequence[Step]
    lit_mode: str | None = None

    def __str__(self) -> str:
        boot = [_BOOT_LIT + self.lit_mode] if self.lit_mode else []
        return ",".join([*boot, *map(str, self.steps)])


def parse_levels(text: str) -> range:
    """From `0..255`, which includes both ends."""
    if not (match := re.fullmatch(r"\s*(\w+)\s*\.\.\s*(\w+)\s*", text)):
        raise ValueError(f"--levels takes FIRST..LAST, such as 0..255, not {shown(text)}")
    first, last = (integer("a level", each, 0, MAX_LEVEL) for each in match.groups())
    if first >= last:
        raise ValueError(f"--levels must go from a lower level to a higher one, not {text!r}")
    return range(first, last + 1)


def parse_scenarios(text: str) -> list[Scenario]:
    """The scenarios of `--replay`. Each `boot-lit=MODE` begins another."""
    words = [word.strip() for word in text.split(",")]
    if len(words) > _MAX_REPLAY_STEPS:
        raise ValueError(f"--replay takes at most {_MAX_REPLAY_STEPS} steps")
    runs: list[tuple[list[Step], str | None]] = [([], None)]
    for word in words:
        if word.startswith(_BOOT_LIT):
            runs.append(([], word.removeprefix(_BOOT_LIT)))
        elif word[:1].isdigit():
            runs[-1][0].append(integer("a level", word, 0, MAX_LEVEL))
        else:
            runs[-1][0].append(choose("step", word, ACTIONS))
    for steps, _ in runs:
        _check_order(steps)
    return [Scenario(*each) for each in runs]


def _check_order(steps: Sequence[Step]) -> None:
    if not steps or not isinstance(steps[0], int):
        raise ValueError("the steps of --replay must begin with a level, and so must each boot")
    undoing = {"suspend": "resume", "unbind": "bind", "unload": "load"}
    awaited = None
    for step in steps:
        if step == "cut-supply" and awaited == "resume":
            continue
        if awaited and step != awaited:
            raise ValueError(f"in --replay, {awaited} must come before {step}")
        if not awaited and step in (*undoing.values(), "cut-supply"):
            raise ValueError(f"in --replay, {step} has no suspend, unbind or unload before it")
        awaited = undoing.get(str(step))


def sample(levels: Sequence[int], most: int, seed: int) -> list[int]:
    """All of the sorted `levels`, or about `most` of them, where bugs are the most likely."""
    if len(levels) <= most:
        return list(levels)
    powers = (2**bit + offset for bit in range(31) for offset in (-1, 0, 1))
    chosen = {*levels[:2], *levels[-2:], *(each for each in powers if each in levels)}
    # Even steps of a power of two, each with the level below it, meet the carries between bytes.
    stride = 1 << (4 * len(levels) // most).bit_length()
    for index in range(stride, len(levels), stride):
        chosen.update(levels[index - 1 : index + 1])
    dice = random.Random(seed)
    while len(chosen) < most:
        chosen.add(dice.choice(levels))
    return sorted(chosen)


def walk(levels: Sequence[int], seed: int) -> Scenario:
    """Up, down and in jumps. It ends on the middle level, at which a good driver gives light."""
    quarter, middle = two_levels(levels)
    jumps = random.Random(seed).sample(levels, min(_JUMPS, len(levels)))
    ends = [levels[-1], levels[0], levels[-1]]
    opening = [quarter, middle, levels[-1], levels[0], quarter]
    return Scenario([*opening, *levels, *levels[-2::-1], *ends, *jumps, middle])


def two_levels(levels: Sequence[int]) -> tuple[int, int]:
    """The levels at a quarter and at half of the range."""
    return levels[len(levels) // 4], levels[len(levels) // 2]


def life_cycle(low: int, high: int) -> list[Scenario]:
    """What an operating system does to a driver. Each has a boot of its own, in case it crashes."""
    return [
        Scenario([low, high, "blank", "unblank", "blank", low, "unblank"]),
        Scenario([low, high, "suspend", "resume", low]),
        Scenario([low, high, "suspend", "cut-supply", "resume"]),
        Scenario([low, high, "unbind", "bind", low, high]),
        Scenario([low, high, "unload", "load", low, high]),
    ]
