"""Takes out the pulses on SCL and SDA that a chip's input filter would not pass.

A fast-mode input ignores a pulse under 50 ns. An analyser that catches such a pulse shows it as a
whole sample, which may be as long as a real clock pulse. So a pulse of one sample is a glitch only
if it does not fit the clock around it.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from itertools import compress, count, repeat
from operator import gt, itemgetter, sub
from statistics import median_high

from backlit.emulator.captures.capture import Change
from backlit.protocols.i2c import SPIKE_NS

_HELD_CHANGES = 128  # of each batch, to be looked at again with the next
_NEARBY_EDGES = 18
_LEAST_PERIODS = 8


def _spans(times_ns: Sequence[int], edges: int) -> list[int]:
    """The time from each edge to the one so many edges later."""
    return list(map(sub, times_ns[edges:], times_ns))


def _under(limit: float, values: Sequence[int]) -> Iterator[int]:
    """The indexes of the values that are under a limit."""
    some = values and min(values) < limit
    return compress(count(), map(gt, repeat(limit), values if some else ()))


class GlitchFilter:
    def __init__(self, scl_key: int, sda_key: int, sample_ns: float) -> None:
        self.count = 0
        self._scl_key, self._sda_key, self._sample_ns = scl_key, sda_key, sample_ns

    def filter(self, batches: Iterable[list[Change]]) -> Iterator[list[Change]]:
        held: list[Change] = []
        for batch in batches:
            batch = self.clean(held + batch)
            held = batch[-_HELD_CHANGES:]
            yield batch[:-_HELD_CHANGES]
        yield held

    def clean(self, changes: list[Change]) -> list[Change]:
        scl_key, sda_key = self._scl_key, self._sda_key
        before = self.count
        scl = self._without_spikes([each for each in changes if each[1] == scl_key])
        sda = self._without_spikes([each for each in changes if each[1] == sda_key])
        if self._sample_ns and len(scl) > _LEAST_PERIODS + 2:
            scl = self._without(scl, self._false_clocks(_times(scl)))
            sda = self._without(sda, self._false_conditions(scl, _times(sda)))
        if self.count == before:
            return changes
        kept = {*map(id, scl), *map(id, sda)}
        return [each for each in changes if id(each) in kept or each[1] not in (scl_key, sda_key)]

    def _without_spikes(self, edges: list[Change]) -> list[Change]:
        return self._without(edges, _under(SPIKE_NS, _spans(_times(edges), 1)))

    def _without(self, edges: list[Change], pulses: Iterable[int]) -> list[Change]:
        """The edges, less the pulses that begin at these indexes."""
        gone: set[int] = set()
        for at in pulses:
            level, then = edges[at][2], edges[at + 1][2]
            returns = not at or (edges[at - 1][2] == 0) == (then == 0)
            if at not in gone and (level == 0) != (then == 0) and returns:
                gone |= {at, at + 1}
                self.count += 1
        return [edge for at, edge in enumerate(edges) if at not in gone] if gone else edges

    def _may_be_spike(self, length_ns: int) -> bool:
        return length_ns < SPIKE_NS + self._sample_ns

    def _false_clocks(self, times_ns: list[int]) -> Iterator[int]:
        """The short pulses on SCL that make a period much shorter than those around it."""
        lengths_ns, periods_ns = _spans(times_ns, 1), _spans(times_ns, 2)
        last = -2
        for at in _under(self._too_short_ns(periods_ns[::7]), periods_ns):
            nearby = slice(max(at - _NEARBY_EDGES, at % 2), at + _NEARBY_EDGES)
            # The clock may change its speed between messages, so both sides must agree.
            sides = periods_ns[nearby.start : at], periods_ns[at : nearby.stop]
            limits_ns = [self._too_short_ns(each) for each in sides if len(each) >= _LEAST_PERIODS]
            if at <= last + 1 or periods_ns[at] >= min(limits_ns, default=0):
                continue
            pulses = [each for each in (at, at + 1) if self._may_be_spike(lengths_ns[each])]
            if len(pulses) == 2:
                # The second is the glitch if it only splits a phase of the usual length.
                usual_ns = median_high(lengths_ns[nearby][::2]) + self._sample_ns
                pulses = pulses[sum(lengths_ns[at : at + 3]) <= usual_ns :]
            if pulses:
                yield (last := pulses[0])

    def _too_short_ns(self, periods_ns: Sequence[int]) -> float:
        return 0.75 * median_high(periods_ns) - self._sample_ns

    def _false_conditions(self, scl: list[Change], times_ns: list[int]) -> Iterator[int]:
        """The short pulses on SDA that lie inside a clock pulse of the usual length."""
        for at in _under(SPIKE_NS + self._sample_ns, _spans(times_ns, 1)):
            rise = bisect_left(scl, times_ns[at], key=_time) - 1
            fall = bisect_right(scl, times_ns[at + 1], key=_time)
            if rise >= 0 and fall == rise + 1 < len(scl) and scl[rise][2] != 0:
                nearby = _times(scl[max(rise - _NEARBY_EDGES, rise % 2) : fall + _NEARBY_EDGES])
                usual_ns = median_high(_spans(nearby, 1)[::2])
                if scl[fall][0] - scl[rise][0] <= usual_ns + self._sample_ns:
                    yield at


_time = itemgetter(0)


def _times(edges: list[Change]) -> list[int]:
    return list(map(_time, edges))
