"""What the benchmarks share."""

import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    """One target, with our figure and the baseline's from the same run."""

    work: str
    ours: str
    baseline: str
    result: str
    target: str
    met: bool


def best_seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """The quickest of several runs, which is the one least disturbed by the rest of the machine."""
    times_s = []
    for _ in range(repeats):
        start_s = time.perf_counter()
        work()
        times_s.append(time.perf_counter() - start_s)
    return min(times_s)


def rate_row(work: str, ours_hz: float, baseline: str, baseline_hz: float, least: float) -> Row:
    """A row whose target is at least `least` times the baseline's rate."""
    ratio = ours_hz / baseline_hz
    ours, theirs = f"{ours_hz:,.0f}/s", f"{baseline}: {baseline_hz:,.0f}/s"
    return Row(work, ours, theirs, f"{ratio:.2f}×", f"≥ {least:g}×", ratio >= least)
