"""The protections that chips share. A chip gives only its figures and its way of reacting."""

import math
from typing import Literal, NamedTuple

from backlit.devices.kit.circuit import Load, Output
from backlit.devices.kit.declare import Figure

# What an open string makes a chip do: `stop` all outputs while it lasts, `ride` on at the OVP
# level, `latch` all outputs off until shutdown, or `drop` that string until shutdown.
OpenAction = Literal["stop", "ride", "latch", "drop"]


class Supply(NamedTuple):
    """The supply's limits. `lockout_v` is the rising threshold if `rising`, else the falling."""

    range_v: tuple[float, float]
    absolute_max_v: float
    lockout_v: Figure
    hysteresis_v: float = 0.0
    rising: bool = True
    default_v: float = 3.6
    shutdown_ma: Figure = Figure(0.0)
    quiescent_ma: Figure = Figure(0.0)

    @property
    def off_below_v(self) -> float:
        """Under this, a part of any corner is in lockout."""
        return min(map(self.lockout_v.at, ("min", "typ", "max"))) - self.hysteresis_v

    def is_powered(self, vin_v: float, corner: str, was_powered: bool) -> bool:
        rising_v = self.lockout_v.at(corner) + (0 if self.rising else self.hysteresis_v)
        return vin_v >= round(rising_v - self.hysteresis_v * was_powered, 9)


class Thermal(NamedTuple):
    """Shuts down on reaching `trip_c`, or only above it where the datasheet says `exceeds`."""

    trip_c: float
    hysteresis_c: float
    exceeds: bool = False
    absolute_range_c: tuple[float, float] = (-65, 150)
    recommended_c: tuple[float, float] = (-math.inf, math.inf)

    def is_hot(self, junction_c: float, was_hot: bool) -> bool:
        if was_hot:
            return junction_c > self.trip_c - self.hysteresis_c
        return junction_c > self.trip_c if self.exceeds else junction_c >= self.trip_c


class ShortGuard(NamedTuple):
    """A sink above `threshold_v` is flagged; or, with `drop_after_ns`, turned off after that."""

    threshold_v: float
    drop_after_ns: int | None = None

    def high_sinks(self, output: Output, load: Load) -> list[int]:
        if output.starved:  # the output is at its OVP level, which lifts every sink
            return []
        return [
            index
            for index, string_v in enumerate(load.strings_v)
            if string_v is not None
            and output.current_ma[index]
            and output.vout_v - string_v > self.threshold_v + 1e-9
        ]


class StringLatches:
    """The strings that protections have turned off, each with its cause, until shutdown."""

    def __init__(self) -> None:
        self.dropped: dict[int, str] = {}
        self.latched: frozenset[str] = frozenset()
        self._high_since_ns: dict[int, int] = {}

    def clear(self) -> None:
        self.dropped, self.latched, self._high_since_ns = {}, frozenset(), {}

    def trip_open(self, action: OpenAction, output: Output, load: Load) -> bool:
        """React to starved strings. True if that turned anything off."""
        if not output.starved or action not in ("latch", "drop"):
            return False
        if action == "latch":
            self.latched = output.faults
        else:
            for index in output.starved:
                is_open = load.strings_v[index] is None
                self.dropped[index] = "led-open" if is_open else "over-voltage"
        return True

    def trip_short(self, guard: ShortGuard | None, output: Output, load: Load, now_ns: int) -> bool:
        """Time the sinks that are too high. True if that turned any off."""
        if guard is None or guard.drop_after_ns is None:
            return False
        since_ns = self._high_since_ns
        since_ns = {index: since_ns.get(index, now_ns) for index in guard.high_sinks(output, load)}
        self._high_since_ns = since_ns
        expired = [i for i, start_ns in since_ns.items() if now_ns - start_ns > guard.drop_after_ns]
        self.dropped |= dict.fromkeys(expired, "led-short")
        return bool(expired)

    def next_trip_ns(self, guard: ShortGuard | None) -> int | None:
        if guard is None or guard.drop_after_ns is None or not self._high_since_ns:
            return None
        return min(self._high_since_ns.values()) + guard.drop_after_ns + 1
