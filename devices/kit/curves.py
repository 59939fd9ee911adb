"""Quantities that move in closed form, so reading one at any time costs the same.

A curve is never changed. The classes are not frozen only because that makes them slow to create.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

from backlit.devices.kit.clock import LONG_AGO_NS

_SETTLED_TIME_CONSTANTS = 16  # a filter is then within about a ten-millionth of its step


class Curve(Protocol):
    """An immutable function of time, constant from `end_ns` on."""

    @property
    def end_ns(self) -> int: ...

    def at(self, time_ns: int) -> float: ...

    def asked(self, time_ns: int) -> float:
        """What the host is asking for at that time, before any filter."""


@dataclass(slots=True, unsafe_hash=True)
class Level:
    """A constant."""

    value: float
    end_ns: int = 0

    def at(self, time_ns: int) -> float:
        return self.value

    def asked(self, time_ns: int) -> float:
        return self.value


ZERO = Level(0.0)  # The curve of a channel that carries no current.


@dataclass(slots=True, unsafe_hash=True)
class Filter:
    """A first-order low-pass filter on its way from `start` to `target`."""

    tau_ns: int
    start: float = 0.0
    target: float = 0.0
    start_ns: int = 0
    end_ns: int = field(init=False, repr=False)

    def __post_init__(self) -> None:
        settled_ns = self.start_ns + _SETTLED_TIME_CONSTANTS * self.tau_ns
        self.end_ns = LONG_AGO_NS if self.start == self.target else settled_ns

    def at(self, time_ns: int) -> float:
        if time_ns >= self.end_ns:
            return self.target
        left = math.exp((self.start_ns - time_ns) / self.tau_ns)
        return self.target + (self.start - self.target) * left

    def asked(self, time_ns: int) -> float:
        return self.target

    def toward(self, target: float, now_ns: int) -> "Filter":
        if target == self.target:
            return self
        return Filter(self.tau_ns, self.at(now_ns), target, now_ns)


@dataclass(slots=True, unsafe_hash=True)
class Stairs:
    """A counter that moves from `start` to `target` by one in each `step_ns`."""

    start: int
    target: int
    start_ns: int = 0
    step_ns: int = 1
    end_ns: int = field(init=False, repr=False)

    def __post_init__(self) -> None:
        steps = abs(self.target - self.start)
        self.end_ns = self.start_ns + steps * self.step_ns if steps else LONG_AGO_NS

    def at(self, time_ns: int) -> int:
        if time_ns >= self.end_ns:
            return self.target
        steps = (time_ns - self.start_ns) // self.step_ns
        return self.start + (steps if self.target > self.start else -steps)

    def asked(self, time_ns: int) -> int:
        return self.at(time_ns)

    def toward(self, target: int, now_ns: int, step_ns: int) -> "Stairs":
        """Head for a new target. A step under way is not lost, or fast writes would stall it."""
        under_way = now_ns < self.end_ns and step_ns == self.step_ns
        start_ns = now_ns - (now_ns - self.start_ns) % step_ns if under_way else now_ns
        return Stairs(self.at(now_ns), target, start_ns, step_ns)


@dataclass(slots=True, unsafe_hash=True)
class _Highest:
    curves: tuple[Curve, ...]
    end_ns: int

    def at(self, time_ns: int) -> float:
        return max(curve.at(time_ns) for curve in self.curves)

    def asked(self, time_ns: int) -> float:
        return max(curve.asked(time_ns) for curve in self.curves)


def brightest(curves: tuple[Curve, ...]) -> Curve:
    """The curve that is, at each time, the highest of these."""
    lit = tuple({id(curve): curve for curve in curves if curve is not ZERO}.values()) or (ZERO,)
    return lit[0] if len(lit) == 1 else _Highest(lit, max(curve.end_ns for curve in lit))


def first_time_ns(holds: Callable[[int], bool], start_ns: int, end_ns: int) -> int:
    """The first time from `start_ns` to `end_ns` at which `holds`, which it does at `end_ns`."""
    while start_ns < end_ns:
        middle_ns = (start_ns + end_ns) // 2
        if holds(middle_ns):
            end_ns = middle_ns
        else:
            start_ns = middle_ns + 1
    return end_ns
