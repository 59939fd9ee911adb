"""A chip's absolute maximum ratings and recommended ranges, and their judging."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from backlit.devices.kit.circuit import Load, Output
from backlit.devices.kit.declare import Severity
from backlit.devices.kit.judge import Finding, Judge

_ANY = (-math.inf, math.inf)


class Rating(NamedTuple):
    """The limits of one quantity, as `(lowest, highest)`.

    `quantity` is a parameter's name, `vout_v`, `sink_v` (the highest voltage on a current sink), or
    a key of the chip's `rated_values`.
    """

    symbol: str
    quantity: str
    unit: str
    absolute: tuple[float, float] = _ANY
    recommended: tuple[float, float] = _ANY


def range_text(limits: tuple[float, float], unit: str) -> str:
    """Such as `3 V to 24 V` or `at most 17 V`. It is empty where there is no limit."""
    low, high = limits
    if low == -math.inf:
        return "" if high == math.inf else f"at most {high:g} {unit}"
    return f"at least {low:g} {unit}" if high == math.inf else f"{low:g} {unit} to {high:g} {unit}"


def output_values(output: Output, load: Load) -> dict[str, float]:
    """The rated voltages of a solved circuit. An output that is off or shorted has none."""
    if not output.vout_v:
        return {}
    lowest_v = min((each for each in load.strings_v if each is not None), default=output.vout_v)
    return {"vout_v": output.vout_v, "sink_v": output.vout_v - lowest_v}


class RatingCheck:
    """Reports a limit once, each time that a quantity crosses it."""

    def __init__(self, judge: Judge, ratings: Iterable[Rating]) -> None:
        self._judge = judge
        self._ratings = tuple(ratings)
        self._broken: set[tuple[str, str]] = set()

    def check(self, values: Mapping[str, float], severity: Severity) -> None:
        """Judge the quantities in `values`. A recommended range is always only a warning."""
        for rating in self._ratings:
            value = values.get(rating.quantity)
            if value is None:
                continue
            value = round(value, 9)
            if rating.quantity == "vin_v":
                self._check("supply-range", rating, rating.recommended, value, severity)
            if self._check("absolute-maximum", rating, rating.absolute, value, severity):
                self._broken.add(("recommended-range", rating.symbol))
            elif rating.quantity != "vin_v":
                self._check("recommended-range", rating, rating.recommended, value, "warning")

    def _check(
        self, rule: str, rating: Rating, limits: tuple[float, float], value: float,
        severity: Severity,
    ) -> bool:  # fmt: skip
        key, (low, high) = (rule, rating.symbol), limits
        if low <= value <= high:
            self._broken.discard(key)
            return False
        if key not in self._broken:
            self._broken.add(key)
            verb = "should" if rule == "recommended-range" else "must"
            what = f"{rating.symbol} is {value:g} {rating.unit}; "
            what += f"it {verb} be {range_text(limits, rating.unit)}"
            limit = low if value < low else high
            finding = Finding(rule, what, value, limit, severity=severity, unit=rating.unit)
            self._judge.report(finding)
        return True
