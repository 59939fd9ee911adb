"""Draws one chip's LED currents."""

from collections.abc import Iterator, Sequence
from typing import Any

from backlit.devices import MS
from backlit.devices.kit.clock import S
from backlit.devices.kit.light import Light
from backlit.emulator.traces.dump import Dump, Signal

_POINTS = 48
_FLICKER_NS = 200 * MS


def _points(light: Any, until_ns: int) -> Iterator[tuple[int, Sequence[float]]]:
    """Samples of a `Light`, or of its JSON form, up to a time."""
    if not isinstance(light, Light):
        points = light["points"] if isinstance(light, dict) else light.points()
        yield from (point for point in points if point[0] <= until_ns)
        return
    span_ns = max(light.end_ns - light.start_ns, 0)
    for count in range(_POINTS + 1 if span_ns else 1):
        time_ns = light.start_ns + span_ns * count * count // _POINTS**2
        if time_ns > until_ns:
            return
        yield time_ns, light.output(time_ns).current_ma


class LightDrawer:
    """A light is drawn once the next one tells how long it lasted."""

    def __init__(self, dump: Dump, scope: str) -> None:
        self._dump, self._scope = dump, scope
        self._track = dump.track()
        self._signals: list[Signal] = []
        self._values: list[str] = []
        self._light: Any = None
        self._from_ns = self._shift_ns = self._drawn_ns = 0

    @property
    def channels(self) -> int:
        return len(self._signals)

    def begin(self, current_ma: Sequence[float]) -> None:
        self._declare(len(current_ma))
        self._values = [f"{ma:.6g}" for ma in current_ma]
        self._dump.initial.update(zip(self._signals, self._values, strict=True))

    def put(self, time_ns: int, light: Any, shift_ns: int, *, thinned: bool) -> None:
        """With `thinned`, the flicker that jittery PWM causes is drawn once a second only."""
        brief = time_ns - self._from_ns < _FLICKER_NS and time_ns - self._drawn_ns < S
        if not (thinned and brief):
            self.finish(time_ns - 1)
        self._light, self._from_ns, self._shift_ns = light, time_ns, shift_ns

    def finish(self, end_ns: int) -> None:
        if self._light is None:
            return
        self._drawn_ns = end_ns
        for time_ns, current_ma in _points(self._light, end_ns - self._shift_ns):
            self._declare(len(current_ma))
            lines = ""
            for index, ma in enumerate(current_ma):
                if (value := f"{ma:.6g}") != self._values[index]:
                    self._values[index] = value
                    lines += self._signals[index].change(value)
            if lines:
                self._track.add(max(time_ns + self._shift_ns, self._from_ns), lines)

    def _declare(self, channels: int) -> None:
        while len(self._signals) < channels:
            name = f"led{len(self._signals) + 1}_current_ma"
            self._signals.append(self._dump.signal(self._scope, "real", name, 0))
            self._values.append("0")
