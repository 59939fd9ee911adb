"""Measures the light of a chip's brightest string, from the bench's events."""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

from backlit.devices import MS, Event, S
from backlit.devices.kit.light import Light
from backlit.emulator.bench.handles import BenchInterface, ops_of
from backlit.emulator.bench.local import Bench

DARK_MA = 1e-4  # far under the smallest step of any chip
LEAST_QUIET_NS = 110 * MS  # longer than a blink, so that the audit itself causes none
LONG_HOLD_NS = 2 * S  # the longest pause of a driver that the audit can learn to wait for

_LONGEST_SETTLING_NS = 30 * S
_NEARLY_THERE = 0.02  # of the value at which a ramp or a filter ends
_JITTER_EVENTS = 5  # in each of three windows
_SLICES = 16  # of a moving segment, to integrate it
_KEPT_TRAFFIC = 64
# An excursion is visible past this margin, and with the same least charge as the rule `flash`.
_MARGIN = 0.1
_LEAST_CHARGE_MA_NS = 1e6
_EYE_NS = 10 * MS


class Excursion(NamedTuple):
    extreme_ma: float
    length_ns: int


class Measured(NamedTuple):
    """A chip's light after one step."""

    current_ma: float
    noise_ma: float  # how far jitter moves the average
    excursion: Excursion | None  # out of the range from the light before to this one
    traffic: tuple[Event, ...]


class _Segment(NamedTuple):
    """The light from one event to the next. It is constant from `end_ns` on."""

    start_ns: int
    end_ns: int
    at: Callable[[int], float]


def _brightest_ma(light: Light, time_ns: int) -> float:
    return max(light.output(time_ns).current_ma, default=0.0)


def _between(points: Sequence[Any], time_ns: int) -> float:
    """On the straight lines through a light's points, as a daemon sends them."""
    index = bisect_right(points, time_ns, key=lambda point: point[0])
    (from_ns, from_ma), (to_ns, to_ma) = points[max(index - 1, 0)], points[index % len(points)]
    share = (time_ns - from_ns) / (to_ns - from_ns) if to_ns > from_ns else 0
    return float(max(from_ma) + (max(to_ma) - max(from_ma)) * share)


def _segment(event: Event) -> _Segment:
    light = event.data["light"]
    if isinstance(light, Light):
        if light.end_ns <= event.time_ns:
            current_ma = _brightest_ma(light, event.time_ns)
            return _Segment(event.time_ns, event.time_ns, lambda _: current_ma)
        return _Segment(event.time_ns, light.end_ns, partial(_brightest_ma, light))
    return _Segment(event.time_ns, light.end_ns, partial(_between, light.points()))


class _Track:
    """One chip's light and traffic since the step began."""

    def __init__(self, first: _Segment) -> None:
        self.before_ma = first.at(first.start_ns)
        self.segments = [first]
        self.traffic: list[Event] = []

    def longest_pause_ns(self) -> int:
        pauses_ns = (b.start_ns - max(a.start_ns, a.end_ns) for a, b in pairwise(self.segments))
        return min(max(pauses_ns, default=0), LONG_HOLD_NS)

    def left_ns(self, now_ns: int, quiet_ns: int) -> int:
        """How long to wait before looking again; 0 once the light has settled."""
        last = self.segments[-1]
        if now_ns < last.start_ns + quiet_ns:
            return 0 if self._jitter(now_ns, quiet_ns) else last.start_ns + quiet_ns - now_ns
        if now_ns < last.end_ns:
            final_ma = last.at(last.end_ns)
            if abs(last.at(now_ns) - final_ma) > _NEARLY_THERE * final_ma + DARK_MA:
                return min(last.end_ns - now_ns, quiet_ns)
        return 0

    def end_step(self, now_ns: int, quiet_ns: int) -> Measured:
        last, traffic = self.segments[-1], tuple(self.traffic)
        if averages := self._jitter(now_ns, quiet_ns):
            measured = Measured(sum(averages) / 3, max(averages) - min(averages), None, traffic)
        else:
            final_ma = round(last.at(max(last.end_ns, now_ns)), 9)
            measured = Measured(final_ma, 0, self._excursion(now_ns, final_ma), traffic)
        self.before_ma, self.traffic = measured.current_ma, []
        self.segments = [_Segment(now_ns, last.end_ns, last.at)]
        return measured

    def _jitter(self, now_ns: int, window_ns: int) -> list[float]:
        """The averages of the last three windows, if the light keeps moving but goes nowhere."""
        if len(self.segments) <= 3 * _JITTER_EVENTS:
            return []
        starts_ns = [each.start_ns for each in self.segments]
        edges_ns = [now_ns - count * window_ns for count in (3, 2, 1, 0)]
        counts = [bisect_right(starts_ns, each) for each in edges_ns]
        if counts[0] < 2 or any(b - a < _JITTER_EVENTS for a, b in pairwise(counts)):
            return []
        averages = [
            sum(ma * length_ns for ma, length_ns in self._slices(*window)) / window_ns
            for window in pairwise(edges_ns)
        ]
        first, second, third = (round(each, 6) for each in averages)
        return [] if first < second < third or first > second > third else averages

    def _slices(self, from_ns: int, to_ns: int) -> Iterator[tuple[float, int]]:
        """The light as pairs of a current and its length."""
        ends_ns = [*(each.start_ns for each in self.segments[1:]), to_ns]
        for segment, next_ns in zip(self.segments, ends_ns, strict=True):
            start_ns, end_ns = max(segment.start_ns, from_ns), min(next_ns, to_ns)
            moving_ns = max(min(segment.end_ns, end_ns) - start_ns, 0)
            count = min(moving_ns // MS + 1, _SLICES)
            # Closer together at the start, where a filter moves fastest.
            cuts_ns = [start_ns + moving_ns * n * n // count**2 for n in range(count + 1)]
            for a_ns, b_ns in pairwise([*cuts_ns, end_ns]):
                if b_ns > a_ns:
                    yield segment.at((a_ns + b_ns) // 2), b_ns - a_ns

    def _excursion(self, now_ns: int, final_ma: float) -> Excursion | None:
        low_ma, high_ma = sorted((self.before_ma, final_ma))
        floor_ma, ceiling_ma = low_ma * (1 - _MARGIN), high_ma * (1 + _MARGIN) + DARK_MA
        # A segment moves one way, so it stays between its own start and the next one's.
        ends_ma = (
            ma
            for before, after in pairwise(self.segments)
            for ma in (before.at(after.start_ns), after.at(after.start_ns))
        )
        if all(floor_ma <= ma <= ceiling_ma for ma in ends_ma):
            return None
        outside = [
            (max(ma - high_ma, low_ma - ma), ma, length_ns)
            for ma, length_ns in self._slices(self.segments[0].start_ns, now_ns)
            if not floor_ma <= ma <= ceiling_ma
        ]
        charge = sum(by_ma * length_ns for by_ma, _, length_ns in outside)
        if charge < max(_LEAST_CHARGE_MA_NS, high_ma * _EYE_NS / 10):
            return None
        return Excursion(max(outside)[1], sum(length_ns for _, _, length_ns in outside))


class Meter:
    """Follows the chips named in `devices`, one step at a time, while `following`."""

    def __init__(self, bench: BenchInterface, devices: Sequence[str]) -> None:
        self.quiet_ns = LEAST_QUIET_NS  # the light has settled after this long with no change
        self.start_ns = bench.now_ns
        self.violations = 0  # how many have been reported so far
        self._bench, self._ops = bench, ops_of(bench)
        self._cursor: int | None = None  # in a daemon's events
        self._tracks = {name: _Track(self._steady(name)) for name in devices}

    @contextmanager
    def following(self) -> Iterator[None]:
        with ExitStack() as stack:
            if isinstance(self._bench, Bench):
                stack.callback(self._bench.subscribe(self._take))
            else:
                self._cursor = self._ops.events(-1)[1]
            yield

    def keep_only(self, device: str) -> None:
        self._tracks = {device: self._tracks[device]}

    def measure(self, wait: Callable[[int], None], *, learn: bool = False) -> dict[str, Measured]:
        """Wait until the light has settled, and end the step.

        With `learn`, this and later steps wait out pauses as long as those that the driver made.
        """
        tracks = self._tracks.values()
        while True:
            self._poll()
            now_ns = self._ops.now_ns()
            for track in tracks if learn else ():
                self.quiet_ns = max(self.quiet_ns, track.longest_pause_ns() * 3 // 2)
            left_ns = max((each.left_ns(now_ns, self.quiet_ns) for each in tracks), default=0)
            if not left_ns or now_ns - self.start_ns > _LONGEST_SETTLING_NS:
                break
            wait(left_ns)
        self.start_ns = now_ns
        return {name: each.end_step(now_ns, self.quiet_ns) for name, each in self._tracks.items()}

    def _steady(self, device: str) -> _Segment:
        current_ma = max(self._ops.state(device).current_ma)
        return _Segment(self.start_ns, self.start_ns, lambda _: current_ma)

    def _poll(self) -> None:
        if self._cursor is None:
            return
        events, self._cursor, lost = self._ops.events(self._cursor)
        for name, track in self._tracks.items() if lost else ():
            track.segments = [self._steady(name)]  # the change itself may be among the lost
        for event in events:
            self._take(event)

    def _take(self, event: Event) -> None:
        kind = event.kind
        self.violations += kind == "violation"
        if (track := self._tracks.get(event.device)) is None:
            return
        if kind == "light":
            track.segments.append(_segment(event))
        elif kind in ("i2c", "frame", "pwm", "pin"):
            traffic = track.traffic
            if kind == "frame":  # it stands for its edges
                since_ns = event.data["start_ns"]
                while traffic and traffic[-1].kind == "pin" and traffic[-1].time_ns >= since_ns:
                    traffic.pop()
            traffic.append(event)
            del traffic[_KEPT_TRAFFIC // 2 : -_KEPT_TRAFFIC]
