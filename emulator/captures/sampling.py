"""How far a captured pulse's length may be off.

A file that does not state its sample rate shows it in its times, which lie on a grid. But so do
the round numbers of a simulation, and allowing for that grid would hide real errors. So a grid
counts only if the capture also has the mark of sampling: like pulses that differ by one step.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import pairwise
from math import ceil, gcd
from typing import NamedTuple

from backlit.emulator.captures.capture import Capture, Change

_USUAL_PERIOD_NS = 2500  # a coarser grid needs its jitter on lengths of several steps
_SEVERAL_STEPS = 5
_ODD_RATES_MHZ = (3, 6, 12, 16, 24, 32, 48)  # of analysers, with periods of no whole ns
_ODD_PERIODS_NS = (80, 160, 320, 640)  # 12.5 MHz and its halves: whole, but no round numbers
_TELLING_GAPS = 6


class Sampling(NamedTuple):
    """`period_ns` is 0 where the times are exact. `source` says how it is known."""

    period_ns: float
    slack_ns: int
    source: str
    grid_ns: int = 0  # that the times lie on, where nothing shows it to be the sample period


def find_sampling(capture: Capture, head: Sequence[Change]) -> Sampling:
    if capture.log_slack_ns is not None:
        return Sampling(capture.tick_ns, capture.log_slack_ns, "log")
    if capture.period_ns:
        # A chip may switch anywhere on a slow edge, so the edge's own time is allowed for too.
        slack_ns = ceil(capture.period_ns + round(capture.edge_ns()))
        return Sampling(float(capture.period_ns), slack_ns, "stated")
    if capture.is_trace:
        # One that `check` wrote keeps the allowance of the capture that it came from.
        for note in capture.notes:
            if type(noted_ns := note.get("sampled_ns")) is int and 0 < noted_ns < 2**40:
                given = note.get("period_ns")
                known = type(given) is int and 0 < given < 2**40
                return Sampling(note["period_ns"] if known else noted_ns, noted_ns, "stated")
        return Sampling(0, 0, "exact")
    edges = [change for change in head if change[0] > capture.start_ns]
    lengths = _like_lengths(edges)
    gaps_ns = sorted({b[0] - a[0] for a, b in pairwise(edges)} - {0})
    grid_ns = gcd(*gaps_ns)
    if grid_ns:
        # Times such as those of 24 MHz were rounded, so the true grid is not a whole multiple.
        rounded_ns = _rounded_grid_ns(lengths, gaps_ns, grid_ns) if grid_ns <= 10 else None
        if rounded_ns and _jitters(lengths, rounded_ns):
            return Sampling(round(rounded_ns, 2), ceil(rounded_ns) + grid_ns, "inferred")
        if grid_ns == 1 and (period_ns := _well_known_period_ns(gaps_ns)):
            return Sampling(round(period_ns, 2), ceil(period_ns) + 1, "inferred")
        # A gap of a single step may be a simulation's, and the very error that made the grid.
        finer = gaps_ns[0] > grid_ns
        odd = finer and grid_ns in _ODD_PERIODS_NS and len(gaps_ns) >= _TELLING_GAPS
        if odd or (grid_ns > 1 and _jitters(lengths, grid_ns)):
            # A whole step, as for a stated rate, since the analyser's crystal is not the driver's.
            return Sampling(grid_ns, grid_ns if finer else grid_ns - 1, "inferred")
    # Two edges that each moved by less than one step are off by less than one step.
    return Sampling(capture.tick_ns, capture.tick_ns - 1, "resolution", grid_ns)


def _like_lengths(edges: Sequence[Change]) -> list[Counter[int]]:
    """For each channel, the lengths of its lows, of its highs, and from fall to fall."""
    lengths: dict[tuple[int, object], Counter[int]] = defaultdict(Counter)
    last_ns: dict[int, int] = {}
    fell_ns: dict[int, int] = {}
    for time_ns, key, level in edges:
        if key in last_ns:
            lengths[key, level][time_ns - last_ns[key]] += 1
        last_ns[key] = time_ns
        if level == 0:
            if key in fell_ns:
                lengths[key, None][time_ns - fell_ns[key]] += 1
            fell_ns[key] = time_ns
    return list(lengths.values())


def _jitters(lengths: list[Counter[int]], grid_ns: float) -> bool:
    least = 1 if grid_ns <= _USUAL_PERIOD_NS else _SEVERAL_STEPS
    for counts in lengths:
        steps: Counter[int] = Counter()
        for length_ns, count in counts.items():
            steps[round(length_ns / grid_ns)] += count
        if any(n >= least and 0 < steps[n + 1] > 2 - steps[n] for n in list(steps)):
            return True
    return False


def _well_known_period_ns(gaps_ns: list[int]) -> float | None:
    """Gaps that all fit such a period are no simulation's round numbers, with or without jitter."""
    for period_ns in (1000 / mhz for mhz in _ODD_RATES_MHZ if len(gaps_ns) >= _TELLING_GAPS):
        if all((gap_ns + 1) % period_ns <= 2 for gap_ns in gaps_ns):
            return period_ns
    return None


def _rounded_grid_ns(
    lengths: list[Counter[int]], gaps_ns: list[int], error_ns: int
) -> float | None:
    """A step that every gap is a multiple of, to within the rounding of the times."""
    steps_ns = [
        later - earlier
        for counts in lengths
        for earlier, later in pairwise(sorted(counts))
        if later - earlier > 2 * error_ns
    ]
    if not steps_ns or min(steps_ns) < 8 * error_ns:
        return None
    # Narrow down the steps that fit, starting from the short gaps, whose count of steps is sure.
    ranges = [(min(steps_ns) - 2.0 * error_ns, min(steps_ns) + 2.0 * error_ns)]
    for gap_ns in gaps_ns:
        shortest_ns, longest_ns = gap_ns - error_ns, gap_ns + error_ns
        if sum(longest_ns / low - shortest_ns / high for low, high in ranges) > 200:
            break
        ranges = [
            (max(low, shortest_ns / count), min(high, longest_ns / count))
            for low, high in ranges
            for count in range(max(ceil(shortest_ns / high), 1), int(longest_ns / low) + 1)
        ]
        if not ranges:
            return None
    return sum(ranges[len(ranges) // 2]) / 2
