"""The checks on the levels: each has its own light, and a higher one gives more."""

from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise, takewhile
from typing import NamedTuple

from backlit.clients.audit.findings import Finding, also_text, finding, light_text
from backlit.clients.audit.meter import DARK_MA
from backlit.clients.audit.plan import OPENING_STEPS
from backlit.clients.audit.readings import START, Reading, Run
from backlit.clients.audit.traffic import traffic_phrase
from backlit.devices import MS
from backlit.devices.kit.values import format_time

_TOLERANCE = 0.01
_SOFT_START_NS = 10 * MS
_LEAST_BRIGHTNESS_MA = 0.25  # a driver may hold its lowest levels at a light under this
HISTORY = 3  # steps that a replay takes before the one that matters


class Visit(NamedTuple):
    level: int
    reading: Reading
    before: tuple[int, ...]  # the levels that came just before it


def differ(one: Reading, other: Reading) -> bool:
    """Whether two lights differ by over 1 %, and by more than their jitter."""
    noise_ma = 2 * (one.light.noise_ma + other.light.noise_ma)
    allowed_ma = _TOLERANCE * max(one.current_ma, other.current_ma) + noise_ma + DARK_MA
    return abs(one.current_ma - other.current_ma) > allowed_ma


def visits_of(run: Run) -> list[Visit]:
    """The levels that were set before any action, and that the driver took."""
    visits, before = [], list[int]()
    for each in takewhile(lambda r: isinstance(r.step, int) or r.step == START, run.readings):
        if isinstance(each.step, int) and not each.failure:
            visits.append(Visit(each.step, each, tuple(before)))
            before = [*before, each.step][-HISTORY:]
        else:
            before = []
    return visits


def curve_of(visits: Sequence[Visit]) -> list[Visit]:
    """Each level's visit on the way up, in the order of the levels."""
    first = {v.level: v for v in reversed([*visits[OPENING_STEPS:], *visits[:OPENING_STEPS]])}
    return [first[level] for level in sorted(first)]


def check_levels(run: Run) -> Iterator[Finding]:
    visits = visits_of(run)
    curve = curve_of(visits)
    if not any(each.reading.is_lit for each in visits):
        yield from _never_lit(run, curve)
        return
    yield from _dark_levels(curve)
    yield from _reversals(curve)
    yield from _order(visits)
    yield from _glitches(visits)
    if curve[0].level == 0 and (zero := curve[0].reading).is_lit:
        message = f"level 0 gives {light_text(zero)}; Linux allows it to be lit or dark"
        yield finding("lit-at-zero", message, zero, [0], [0])
    yield from _dead_levels(run, curve)


def _sent(visit: Visit) -> str:
    return traffic_phrase(visit.reading.light.traffic)


def _reasons(run: Run, *, with_dark: bool = True) -> str:
    reasons = [each["message"] for each in run.hints if with_dark or each["hint"] != "dark"]
    reasons += [each["message"] for each in run.violations if each["severity"] == "error"][:1]
    return "".join(f"; {each.rstrip('.')}" for each in reasons)


def _never_lit(run: Run, curve: list[Visit]) -> Iterator[Finding]:
    for top in curve[-1:]:
        message = f"no level gives light; for level {top.level} {_sent(top)}{_reasons(run)}"
        yield finding("never-lit", message, top.reading, [top.level], (v.level for v in curve))


def _dark_levels(curve: list[Visit]) -> Iterator[Finding]:
    lowest = next((index for index, v in enumerate(curve) if v.reading.is_lit), len(curve))
    dark = [index for index in range(lowest, len(curve)) if not curve[index].reading.is_lit]
    if not dark:
        return
    visit = curve[dark[0]]
    above = [each for each in curve[dark[0] :] if each.reading.is_lit][:1]
    lit = " and ".join(
        f"{each.level} gives {light_text(each.reading)}" for each in (curve[dark[0] - 1], *above)
    )
    more = also_text(len(dark) - 1, "The light is also out at {} more level(s)")
    steps = [each.level for each in (curve[dark[0] - 1], visit, *above)]
    yield finding(
        "dark-level", f"level {visit.level} is dark, while {lit}; {_sent(visit)}{more}",
        visit.reading, steps, (curve[index].level for index in dark),
    )  # fmt: skip


def _reversals(curve: list[Visit]) -> Iterator[Finding]:
    """Each level is compared with the peak so far, so that a slow decline is found too."""
    lit, falls = [each for each in curve if each.reading.is_lit], []
    peak = lit[0] if lit else None
    for visit in lit:
        assert peak
        if visit.reading.current_ma >= peak.reading.current_ma:
            peak = visit
        elif differ(peak.reading, visit.reading):
            falls.append((peak, visit))
            peak = visit
    if not falls:
        return
    brighter, dimmer = max(falls, key=lambda f: f[0].reading.current_ma - f[1].reading.current_ma)
    more = also_text(len(falls) - 1, "The light also falls at {} more level(s)")
    if differ(lit[0].reading, lit[-1].reading) and all(
        a.reading.current_ma >= b.reading.current_ma for a, b in pairwise(lit)
    ):
        brighter, dimmer, more = lit[0], lit[-1], ". The whole range is inverted"
    message = (
        f"level {dimmer.level} gives {light_text(dimmer.reading)}, which is less than the "
        f"{light_text(brighter.reading)} of level {brighter.level}; {_sent(dimmer)}{more}"
    )
    levels = (visit.level for _, visit in falls)
    yield finding("level-reversal", message, dimmer.reading, [brighter.level, dimmer.level], levels)


def _order(visits: list[Visit]) -> Iterator[Finding]:
    by_level: dict[int, list[Visit]] = {}
    for visit in visits:
        by_level.setdefault(visit.level, []).append(visit)

    def current_ma(visit: Visit) -> float:
        return visit.reading.current_ma

    ends = [(min(each, key=current_ma), max(each, key=current_ma)) for each in by_level.values()]
    if not (unlike := [(a, b) for a, b in ends if differ(a.reading, b.reading)]):
        return
    worst = max(unlike, key=lambda pair: current_ma(pair[1]) - current_ma(pair[0]))
    first, second = sorted(worst, key=lambda visit: visit.reading.start_ns)
    one, other = (
        f"{light_text(v.reading)} {f'after level {v.before[-1]}' if v.before else 'at first'}"
        for v in (first, second)
    )
    more = also_text(len(unlike) - 1, "The same holds for {} more level(s)")
    yield finding(
        "level-depends-on-order",
        f"level {first.level} gives {one}, but {other}; the second time {_sent(second)}{more}",
        second.reading, [*first.before, first.level, *second.before, second.level],
        (visit.level for visit, _ in unlike),
    )  # fmt: skip


def _glitches(visits: list[Visit]) -> Iterator[Finding]:
    # A chip that wakes begins its soft start before it can be told a level. As in the rule
    # `flash`, that is no glitch if it is cut off before halfway.
    halfway_ma = max(each.reading.current_ma for each in visits) / 2
    glitches = [
        (before, visit, excursion)
        for before, visit in pairwise(visits)
        if visit.before and (excursion := visit.reading.light.excursion)
        if before.reading.is_lit
        or excursion.extreme_ma > halfway_ma
        or excursion.length_ns > _SOFT_START_NS
    ]
    if not glitches:
        return
    before, visit, excursion = max(
        glitches, key=lambda g: abs(g[2].extreme_ma - g[1].reading.current_ma) * g[2].length_ns
    )
    more = also_text(len(glitches) - 1, "That happens in {} more change(s) of level")
    message = (
        f"from level {before.level} ({light_text(before.reading)}) to level {visit.level} "
        f"({light_text(visit.reading)}), the light leaves that range for "
        f"{format_time(excursion.length_ns, 3)} and reaches {excursion.extreme_ma:.3g} mA; "
        f"{_sent(visit)}{more}"
    )
    steps, levels = [*visit.before, visit.level], (each.level for _, each, _ in glitches)
    yield finding("level-glitch", message, visit.reading, steps, levels)


def _idle_range(curve: list[Visit], widest: list[Visit]) -> tuple[str, str] | None:
    """A severity and a message, if most of the range does nothing. `widest` gives one light."""
    lights: list[Reading] = []  # each differs visibly from the one before
    for reading in (each.reading for each in curve if each.reading.is_lit):
        if not lights or differ(lights[-1], reading):
            lights.append(reading)
    first, last = curve[0].level, curve[-1].level
    is_wide = last > 1.5 * first  # a narrow part of a long range may well give only one light
    if is_wide and len(lights) <= 2 and len(curve) >= 2 + 2 * len(lights):
        severity = "warning" if lights[-1].current_ma < _LEAST_BRIGHTNESS_MA else "error"
        only = " or ".join(map(light_text, lights))
        return (
            severity,
            f"the level hardly dims the light: levels {first} to {last} give only {only}",
        )
    low, high = widest[0].level, widest[-1].level
    if len(widest) > 2 and high - low > (last - first) / 2:
        same = light_text(widest[0].reading)
        return "warning", f"most of the range does nothing: levels {low} to {high} all give {same}"
    return None


def _dead_levels(run: Run, curve: list[Visit]) -> Iterator[Finding]:
    plateaus = [list(each) for _, each in groupby(curve, lambda v: round(v.reading.current_ma, 6))]
    dead = [pair for plateau in plateaus for pair in pairwise(plateau)]
    levels = [visit.level for _, visit in dead]
    if not (lit := [each for each in curve if each.reading.is_lit]):
        return
    if idle := _idle_range(curve, max(plateaus, key=lambda each: each[-1].level - each[0].level)):
        severity, what = idle
        message = f"{what}; for level {curve[-1].level} {_sent(curve[-1])}"
        message += _reasons(run, with_dark=False)
        steps = sorted({curve[(len(curve) - 1) * n // 5].level for n in range(6)})
        yield finding("dead-levels", message, curve[-1].reading, steps, levels, severity)
    if idle or not dead:
        return
    top_ma = max(each.reading.current_ma for each in lit)

    def lightness(visit: Visit) -> float:
        """CIE 1976 L*, from 0 to 100, which follows what the eye sees."""
        share = visit.reading.current_ma / top_ma
        return float(116 * share ** (1 / 3) - 16 if share > 216 / 24389 else 24389 / 27 * share)

    working = [each for each in curve if each.reading.is_lit or each.level < lit[0].level]
    # Where the levels were sampled, two readings may lie many steps apart.
    stride = min(high.level - low.level for low, high in pairwise(curve))
    single = [(low, high) for low, high in pairwise(working) if high.level - low.level == stride]
    low, high = max(single, key=lambda p: lightness(p[1]) - lightness(p[0]), default=dead[0])
    message = (
        f"{len(dead)} of {len(curve)} levels give the same light as the one below. The largest "
        f"visible step is from level {low.level} ({light_text(low.reading)}) to level {high.level} "
        f"({light_text(high.reading)}), which the eye sees as "
        f"{lightness(high) - lightness(low):.2g} % of the whole range"
    )
    yield finding("dead-levels", message, dead[0][1].reading, [v.level for v in dead[0]], levels)
