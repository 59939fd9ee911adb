"""Takes out the pulses on SCL and SDA that a chip's input filter would not pass.

A fast-mode input ignores a pulse under 50 ns. An analyser that catches such a pulse shows it as a
whole sample, which may be as long as a real clock pulse. So a pulse of one sample is a glitch only
if it does not fit the clock around it.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from itertools import compress, count, repeat
from operator import gt, ne, sub
from statistics import median_high

from backlit.protocols.i2c import SCL, SDA, SPIKE_NS, Samples, step_table, steps

_NEARBY_EDGES = 18
_LEAST_PERIODS = 8
_MOVES = {wire: step_table(lambda old, new, w=wire: (old ^ new) & w) for wire in (SCL, SDA)}


def _spans(times_ns: Sequence[int], edges: int) -> list[int]:
    """The time from each edge to the one so many edges later."""
    return list(map(sub, times_ns[edges:], times_ns))


def _under(limit: float, values: Sequence[int]) -> Iterator[int]:
    """The indexes of the values that are under a limit."""
    some = values and min(values) < limit
    return compress(count(), map(gt, repeat(limit), values if some else ()))


class GlitchFilter:
    def __init__(self, sample_ns: float) -> None:
        self.count = 0
        self._sample_ns = sample_ns
        self._longest_ns = SPIKE_NS + sample_ns  # a spike may seem nearly this long

    def clean(self, samples: Samples, before: int) -> Samples:
        """The samples without their glitches. `before` is the bus's state before the first."""
        times_ns, states = samples
        moves = steps(states, before)
        scl_ns, sda_ns = (list(compress(times_ns, moves.translate(_MOVES[w]))) for w in (SCL, SDA))
        gone: dict[int, list[tuple[int, int]]] = {SCL: [], SDA: []}
        if self._sample_ns < SPIKE_NS:
            scl_ns = _without(scl_ns, _under(SPIKE_NS, _spans(scl_ns, 1)), gone[SCL])
            sda_ns = _without(sda_ns, _under(SPIKE_NS, _spans(sda_ns, 1)), gone[SDA])
        if self._sample_ns and len(scl_ns) > _LEAST_PERIODS + 2:
            scl_ns = _without(scl_ns, self._false_clocks(scl_ns), gone[SCL])
            _without(sda_ns, self._false_conditions(scl_ns, before & SCL, sda_ns), gone[SDA])
        if not any(gone.values()):
            return samples
        mended = bytearray(states)
        for wire, pulses in gone.items():
            self.count += len(pulses)
            for start_ns, end_ns in pulses:
                for at in range(bisect_left(times_ns, start_ns), bisect_left(times_ns, end_ns)):
                    mended[at] ^= wire
        changed = list(map(ne, [before, *mended], mended))
        return list(compress(times_ns, changed)), bytes(compress(mended, changed))

    def _false_clocks(self, times_ns: list[int]) -> Iterator[int]:
        """The short pulses on SCL that make a period much shorter than those around it."""
        periods_ns, last = _spans(times_ns, 2), -2
        for at in _under(self._too_short_ns(periods_ns[::7]), periods_ns):
            first = max(at - _NEARBY_EDGES, at % 2)
            # The clock may change its speed between messages, so both sides must agree.
            sides = periods_ns[first:at], periods_ns[at : at + _NEARBY_EDGES]
            limits_ns = [self._too_short_ns(each) for each in sides if len(each) >= _LEAST_PERIODS]
            if at <= last + 1 or periods_ns[at] >= min(limits_ns, default=0):
                continue
            pulses = [n for n in (at, at + 1) if times_ns[n + 1] - times_ns[n] < self._longest_ns]
            if len(pulses) == 2:
                # The second is the glitch if it only splits a phase of the usual length.
                phase_ns = times_ns[min(at + 3, len(times_ns) - 1)] - times_ns[at]
                pulses = pulses[phase_ns <= self._usual_ns(times_ns, at) :]
            if pulses:
                yield (last := pulses[0])

    def _too_short_ns(self, periods_ns: Sequence[int]) -> float:
        return 0.75 * median_high(periods_ns) - self._sample_ns

    def _usual_ns(self, times_ns: list[int], at: int) -> float:
        """The longest that the phase after this edge is, if it is like those near it."""
        nearby_ns = times_ns[max(at - _NEARBY_EDGES, at % 2) : at + _NEARBY_EDGES]
        return median_high(_spans(nearby_ns, 1)[::2]) + self._sample_ns

    def _false_conditions(self, scl_ns: list[int], scl: int, sda_ns: list[int]) -> Iterator[int]:
        """The short pulses on SDA that lie inside a clock pulse of the usual length."""
        for at in _under(self._longest_ns, _spans(sda_ns, 1)):
            rise, fall = bisect_left(scl_ns, sda_ns[at]) - 1, bisect_right(scl_ns, sda_ns[at + 1])
            inside = rise >= 0 and rise % 2 == scl and fall == rise + 1 < len(scl_ns)
            if inside and scl_ns[fall] - scl_ns[rise] <= self._usual_ns(scl_ns, rise):
                yield at


def _without(times_ns: list[int], pulses: Iterable[int], gone: list[tuple[int, int]]) -> list[int]:
    """The edges, less the pulses that begin at these indexes. Those are added to `gone`."""
    edges: set[int] = set()
    for at in pulses:
        if at not in edges:
            edges |= {at, at + 1}
            gone.append((times_ns[at], times_ns[at + 1]))
    return [each for at, each in enumerate(times_ns) if at not in edges] if edges else times_ns
