"""The currents over which a solved circuit stays as it is, so that a fade need not solve it."""

from collections.abc import Hashable
from typing import NamedTuple

from backlit.devices.kit.curves import ZERO
from backlit.devices.kit.light import Light

_LEAST_MA = 1e-9


class OperatingRange(NamedTuple):
    """From `low_ma` to `high_ma` on the `lit` channels, nothing trips and no mode changes.

    That holds while the chip's `operating_key` is `key`, and the tester changes nothing.
    """

    key: Hashable
    first: int  # of the lit channels
    lit: tuple[bool, ...]
    low_ma: float
    high_ma: float


def find_range(key: Hashable, light: Light, mode: str) -> OperatingRange | None:
    """The range around a light that has no fault, if all its lit channels share one curve."""
    curves = [curve for curve in light.curves if curve is not ZERO]
    if any(curve is not curves[0] for curve in curves):
        return None
    lit = tuple(curve is not ZERO for curve in light.curves)
    now_ma = curves[0].at(light.start_ns)

    def is_alike(ma: float) -> bool:
        # A limit that is met at one current is met at every higher one, so the ends are enough.
        output = light.converter.solve([ma * each for each in lit], light.load)
        return not output.faults and output.mode == mode

    low_ma = next(filter(is_alike, (_LEAST_MA, now_ma / 2)), now_ma)
    high_ma = next(filter(is_alike, (8 * now_ma, 2 * now_ma, 1.1 * now_ma)), now_ma)
    return OperatingRange(key, lit.index(True), lit, low_ma, high_ma) if now_ma else None
