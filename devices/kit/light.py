"""A chip's output from one event to the next, as a function of time."""

from typing import Any, NamedTuple

from backlit.devices.kit.circuit import Converter, Load, Output
from backlit.devices.kit.curves import Curve

_POINTS = 48


class Light(NamedTuple):
    """`curves` are the asked currents in mA, from `start_ns` on; constant from `end_ns` on."""

    start_ns: int
    end_ns: int
    curves: tuple[Curve, ...]
    converter: Converter
    load: Load
    running: bool
    stops_on_open: bool = False

    def output(self, time_ns: int) -> Output:
        if not self.running:
            return self.converter.idle(self.load)
        output = self.converter.solve(self._asked_ma(time_ns), self.load)
        if output.starved and self.stops_on_open:
            faults = output.faults - {"over-current"}
            return output._replace(current_ma=(0.0,) * len(self.curves), input_ma=0, faults=faults)
        return output

    def brightest_ma(self, time_ns: int) -> float:
        """The most that is asked of any string, after filters and before the circuit's limits."""
        return max(self._asked_ma(time_ns))

    def points(self) -> list[tuple[int, tuple[float, ...]]]:
        """`(time_ns, current_ma)` pairs that trace the output until it is constant."""
        span_ns = max(self.end_ns - self.start_ns, 0)
        # Closer together at the start, where a filter moves fastest.
        times_ns = {self.start_ns + span_ns * n * n // _POINTS**2 for n in range(_POINTS + 1)}
        return [(t, rounded(self.output(t).current_ma)) for t in sorted(times_ns)]

    def as_dict(self) -> dict[str, Any]:
        return {"points": [[time_ns, list(ma)] for time_ns, ma in self.points()]}

    def _asked_ma(self, time_ns: int) -> list[float]:
        values, last, value = [], None, 0.0
        for curve in self.curves:
            if curve is not last:
                last, value = curve, curve.at(time_ns)
            values.append(value)
        return values


def rounded(values: tuple[float, ...]) -> tuple[float, ...]:
    """Without the last digits' noise, so that 12.21 mA reads as 12.21."""
    return tuple(round(value, 9) for value in values)
