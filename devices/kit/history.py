"""The recent current of a chip's brightest string."""

from bisect import bisect_right

from backlit.devices.kit.clock import LONG_AGO_NS, MS, US
from backlit.devices.kit.curves import ZERO, Curve

_KEPT_NS = 400 * MS
_SLICE_NS = 50 * US  # a curve that moves is read in slices of this length

Piece = tuple[int, int, float]  # from_ns, to_ns, and the current in mA between them


class History:
    """The curves that have been in force, each with the time at which it began."""

    def __init__(self) -> None:
        self.restart(ZERO)

    def restart(self, curve: Curve) -> None:
        """Forget the past, as if `curve` had always been in force."""
        self._times_ns, self._curves = [LONG_AGO_NS], [curve]
        self._trim_at = 64

    def add(self, time_ns: int, curve: Curve) -> None:
        self._times_ns.append(time_ns)
        self._curves.append(curve)
        if len(self._curves) > self._trim_at:
            old = max(self._index(time_ns - _KEPT_NS), 0)
            del self._times_ns[:old], self._curves[:old]
            self._times_ns[0] = LONG_AGO_NS
            self._trim_at = 2 * len(self._curves) + 64

    def at(self, time_ns: int) -> float:
        return self._curves[self._index(time_ns)].at(time_ns)

    def most_asked_since(self, time_ns: int, now_ns: int) -> float:
        """The highest current that the host asked for in that time, before any filter."""
        return max(curve.asked(now_ns) for curve in self._curves[self._index(time_ns) :])

    def pieces(self, from_ns: int, to_ns: int) -> list[Piece]:
        """The current between two times, as steps in time order."""
        first, last = self._index(from_ns), self._index(to_ns) + 1
        pieces = []
        start_ns = from_ns
        ends_ns = [*self._times_ns[first + 1 : last], to_ns]
        for curve, end_ns in zip(self._curves[first:last], ends_ns, strict=True):
            moves_until_ns = curve.end_ns
            while start_ns < moves_until_ns and start_ns + _SLICE_NS < end_ns:
                pieces.append((start_ns, start_ns + _SLICE_NS, curve.at(start_ns + _SLICE_NS // 2)))
                start_ns += _SLICE_NS
            if start_ns < end_ns:
                pieces.append((start_ns, end_ns, curve.at((start_ns + end_ns) // 2)))
            start_ns = end_ns
        return pieces

    def _index(self, time_ns: int) -> int:
        return bisect_right(self._times_ns, time_ns) - 1
