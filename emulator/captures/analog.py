"""Turns sampled voltages into logic levels.

The samples are read twice. The first pass finds each channel's two levels from a histogram, and
keeps the samples on disk. The second pass finds the edges.
"""

import heapq
from array import array
from bisect import bisect, bisect_left
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import accumulate, compress, count, repeat
from math import isfinite
from operator import itemgetter, mul, ne, sub
from statistics import median_high
from typing import NamedTuple

from backlit.emulator.captures.capture import Capture, Change, Levels
from backlit.emulator.captures.source import CaptureError, Spool

# The times of some samples in ns, and their voltages by channel key.
Block = tuple[Sequence[float], Mapping[int, Sequence[float]]]

_MAX_BINS = 4096
_MAX_V = 1e6  # more than this is an instrument's mark for a sample that is out of range
_HYSTERESIS = 0.2  # of the swing, on each side of the threshold: 30 % and 70 %, as in I²C
_SHEER = 0.85  # of the swing, between two samples
_LEAST_SWING_V = 0.1
_SURE_SWING_V = 1.0
_LEAST_RUN_SAMPLES = 3  # a small swing that is shorter on average is noise or crosstalk
_LEAST_SWING_PER_NOISE = 3.2  # noise alone gives 1.7, and mains hum 2.9
_FLAT_THRESHOLD_V = 0.9  # between the usual V_IL of 0.4 V and V_IH of 1.4 V
_TIMED_EDGES = 1000


class _Level(NamedTuple):
    """A group of samples: their median, their median distance from it, and their number."""

    volts: float
    noise_v: float
    samples: int


def _level(bins: Sequence[tuple[float, int]]) -> _Level:
    def middle(pairs: Sequence[tuple[float, int]]) -> float:
        totals = list(accumulate(samples for _, samples in pairs))
        return pairs[bisect_left(totals, totals[-1] / 2)][0]

    volts = middle(bins)
    noise_v = middle(sorted((abs(each - volts), samples) for each, samples in bins))
    return _Level(volts, noise_v, sum(samples for _, samples in bins))


def _splits(bins: Sequence[tuple[float, int]]) -> Iterator[int]:
    """Where the high samples may begin: by Otsu's method, or for rare pulses at half the range."""
    if len(bins) < 2:
        return
    counts = list(accumulate(samples for _, samples in bins))
    sums = list(accumulate(volts * samples for volts, samples in bins))

    def separation(split: int) -> float:
        low, high = counts[split - 1], counts[-1] - counts[split - 1]
        return low * high * ((sums[-1] - sums[split - 1]) / high - sums[split - 1] / low) ** 2

    yield max(range(1, len(bins)), key=separation)
    yield bisect(bins, (bins[0][0] + bins[-1][0]) / 2, key=itemgetter(0))


class _Channel:
    """One channel's samples, and the histogram of them."""

    def __init__(self, key: int, spool: Spool[Sequence[float]]) -> None:
        self.key, self._spool = key, spool
        self._counts: Counter[int] = Counter()
        self._bins_per_v = 10_000.0
        self._out_of_range = 0
        self._last_v = 0.0
        self.runts = 0
        self.edges_ns: tuple[list[float], list[float]] = ([], [])  # of the first falls and rises

    def add(self, volts: Sequence[float]) -> None:
        valid = volts
        if not (isfinite(sum(volts)) and min(volts) > -_MAX_V and max(volts) < _MAX_V):
            valid = [each for each in volts if abs(each) < _MAX_V]
            self._out_of_range += sum(abs(each) >= _MAX_V for each in volts)
            volts = _filled(volts, valid[0] if valid else self._last_v)
        self._last_v = volts[-1]
        self._spool.append(array("d", volts))
        self._counts.update(map(round, map(mul, valid, repeat(self._bins_per_v))))
        while len(self._counts) > _MAX_BINS:
            coarser: Counter[int] = Counter()
            for number, samples in self._counts.items():
                coarser[round(number / 2)] += samples
            self._counts, self._bins_per_v = coarser, self._bins_per_v / 2

    def levels(self, name: str, threshold_v: float | None) -> Levels:
        bins = sorted((number / self._bins_per_v, n) for number, n in self._counts.items())
        if not bins or self._out_of_range > self._counts.total() / 100:
            what = "is often out of range; record it with a larger range"
            raise CaptureError(None, f"{name} {what if self._out_of_range else 'has no samples'}")
        if threshold_v is None:
            splits = _splits(bins)
        else:
            splits = iter([bisect(bins, threshold_v, key=itemgetter(0))])
        for split in splits:
            if not 0 < split < len(bins):
                continue
            low, high = _level(bins[:split]), _level(bins[split:])
            if threshold_v is not None or self._are_levels(low, high):
                middle_v = (low.volts + high.volts) / 2 if threshold_v is None else threshold_v
                margin_v = 2 * _HYSTERESIS * min(middle_v - low.volts, high.volts - middle_v)
                noise_v = max(low.noise_v, high.noise_v)
                return Levels(low.volts, high.volts, middle_v, margin_v, noise_v)
        volts, noise_v, _ = _level(bins)
        middle_v = _FLAT_THRESHOLD_V if threshold_v is None else threshold_v
        low_v, high_v = (None, volts) if volts > middle_v else (volts, None)
        return Levels(low_v, high_v, middle_v, 0, noise_v)

    def _are_levels(self, low: _Level, high: _Level) -> bool:
        """Whether these are a signal's two levels, and not noise, ripple or crosstalk on one."""
        swing_v = high.volts - low.volts
        if swing_v < _LEAST_SWING_PER_NOISE * (low.noise_v + high.noise_v):
            return False
        if swing_v >= _SURE_SWING_V:
            return True
        if swing_v < max(_LEAST_SWING_V, abs(high.volts) / 4):
            return False
        middle = [(low.volts + high.volts) / 2]
        sides = (bytes(map(bisect, repeat(middle), volts)) for volts in self._spool)
        pulses = sum(each.count(b"\0\1") for each in sides)
        return min(low.samples, high.samples) >= _LEAST_RUN_SAMPLES * pulses

    def is_logic(self) -> bool:
        """Whether it holds only the numbers 0 and 1."""
        return self._counts.keys() <= {0, self._bins_per_v}

    def changes(
        self, times: Iterable[Sequence[float]], origin_ns: int, levels: Levels
    ) -> Iterator[Change]:
        """An edge counts once it has passed the hysteresis. It lies where it crossed the middle."""
        middle_v = levels.threshold_v
        bounds = middle_v - levels.hysteresis_v, middle_v, middle_v + levels.hysteresis_v
        # A table with a row for each change has no slopes between its rows.
        stepped = len(self._counts) <= 2
        sheer_v = _SHEER * ((levels.high_v or 0) - (levels.low_v or 0))
        level: int | None = None
        crossed_ns: list[float] = []  # the first and the last time, since the level was firm
        left_ns = last_ns = last_v = 0.0
        for times_ns, volts in zip(times, self._spool, strict=True):
            if level is None:
                last_ns, last_v = times_ns[0], volts[0]
                level = int(levels.low_v is None if levels.flat else last_v >= middle_v)
                left_ns = last_ns
                yield origin_ns + round(last_ns), self.key, level
                if levels.flat:
                    return
            times_ns, volts = [last_ns, *times_ns], [last_v, *volts]
            last_ns, last_v = times_ns[-1], volts[-1]
            # 0 is firmly low and 3 is firmly high; 1 and 2 are inside the hysteresis.
            zones = bytes(map(bisect, repeat(bounds), volts))
            for at in compress(count(1), map(ne, zones, zones[1:])):
                before, zone, time_ns = zones[at - 1], zones[at], times_ns[at]
                if before == 3 * level:
                    left_ns = time_ns
                if before >> 1 != zone >> 1:
                    step_v = volts[at] - volts[at - 1]
                    # With no sample on the slope, the voltages would add only their noise.
                    late = 0.5 if abs(step_v) > sheer_v else (volts[at] - middle_v) / step_v
                    late *= not stepped
                    crossed_ns[1:] = [time_ns - late * (time_ns - times_ns[at - 1])]
                if zone == 3 * level:
                    self.runts += bool(crossed_ns)
                    crossed_ns = []
                elif zone in (0, 3):
                    level = zone >> 1
                    if len(self.edges_ns[level]) < _TIMED_EDGES:
                        self.edges_ns[level].append(time_ns - left_ns)
                    yield origin_ns + round((crossed_ns[0] + crossed_ns[-1]) / 2), self.key, level
                    crossed_ns = []


def _filled(volts: Iterable[float], last_v: float) -> list[float]:
    """A sample that is missing or out of range repeats the one before it."""
    return [last_v := each if abs(each) < _MAX_V else last_v for each in volts]


def _refuse_missed_threshold(capture: Capture, channels: Iterable[_Channel]) -> None:
    """A threshold that hides every signal would leave nothing to judge."""
    for channel in (each for each in channels if each.key in capture.levels):
        name = capture.name_of(channel.key)
        if not (own := channel.levels(name, None)).flat:
            raise CaptureError(
                None, f"{name} has the levels {own.low_v:.3g} V and {own.high_v:.3g} V, and never "
                f"crosses the --threshold of {capture.thresholds_v[channel.key]:g} V",
            )  # fmt: skip


def digitise(capture: Capture, keys: Iterable[int], blocks: Iterable[Block]) -> Iterator[Change]:
    """The changes of these channels. It tells `capture` the levels that it finds."""
    times: Spool[Sequence[float]] = capture.source.spool()
    channels = [_Channel(key, capture.source.spool()) for key in keys]
    origin_ns = None
    for times_ns, volts in blocks:
        if origin_ns is None:
            origin_ns = capture.start_ns = round(times_ns[0])
        times.append(array("d", map(sub, times_ns, repeat(origin_ns))))
        capture.end_ns = round(times_ns[-1])
        for channel in channels:
            channel.add(volts[channel.key])
    if origin_ns is None:
        return
    streams = []
    for channel in channels:
        if channel.is_logic() and channel.key not in capture.in_volts:
            levels = Levels(0, 1, 0.5, 0, 0)
        else:
            name, threshold_v = capture.name_of(channel.key), capture.thresholds_v.get(channel.key)
            levels = capture.levels[channel.key] = channel.levels(name, threshold_v)
        streams.append(channel.changes(times, origin_ns, levels))
    if capture.thresholds_v and all(each.flat for each in capture.levels.values()):
        _refuse_missed_threshold(capture, channels)
    capture.edge_ns = lambda: max(
        (median_high(each) for channel in channels for each in channel.edges_ns if each), default=0
    )
    yield from heapq.merge(*streams, key=itemgetter(0))
    for channel in channels:
        if channel.runts:
            capture.remarks.append(
                f"{capture.name_of(channel.key)} crossed its threshold {channel.runts} time(s) and "
                "turned back inside the hysteresis; those pulses were left out"
            )
