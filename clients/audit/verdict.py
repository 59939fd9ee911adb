"""From the runs of an audit to its findings. The first run is the one from a cold chip."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence

from backlit.clients.audit.curve import HISTORY, check_levels, curve_of, differ, visits_of
from backlit.clients.audit.findings import SEVERITIES, Finding, finding, light_text
from backlit.clients.audit.plan import Scenario, Step
from backlit.clients.audit.readings import BL_POWER_VALUES, START, Reading, Run
from backlit.clients.audit.traffic import traffic_phrase

# After these a blink or a floating pin is to be expected, and not every board meets a failure.
_RESTARTS = ("cut-supply", "unbind", "unload")


def judge(runs: Sequence[Run]) -> list[Finding]:
    """The findings, the worst first. Repeats of one are merged."""
    cold = runs[0]
    found = list(check_levels(cold))
    if (cold.readings[0].attributes or {}).get("bl_power", 0) not in BL_POWER_VALUES:
        # The properties are not initialised, which is enough to keep the light blanked.
        found = [each for each in found if each.check != "never-lit"]
    for run in runs:
        found += [*_failures(run, cold), *_attributes(run, cold), *_broken_rules(run, cold)]
        found += _boot_state(run, cold) if run.scenario.lit_mode else _life_cycle(run)
    merged: dict[tuple[str, ...], Finding] = {}
    for each in sorted(found, key=lambda each: SEVERITIES.index(each.severity)):
        cause = each.message.partition(": ")[2] if each.check in ("crash", "hang") else ""
        first = merged.setdefault((each.check, cause), each)
        if first is not each and first.severity == each.severity:
            first.levels += each.levels
    for each in merged.values():
        each.levels = sorted(set(each.levels))
    return list(merged.values())


def _replay(run: Run, cold: Run, index: int) -> list[Step]:
    """The steps that lead to a reading. Of a long walk, the last few are enough."""
    steps = [each.step for each in run.readings[: index + 1] if each.step != START]
    if run.scenario.lit_mode:
        return [*run.scenario.steps, str(run.scenario)]
    if all(isinstance(each, int) for each in steps):
        return steps[-HISTORY - 1 :] or list(cold.scenario.steps[:1]) or [1]
    return steps


def _level_at(run: Run, index: int) -> list[int]:
    """The level in force at a reading, if one has been set."""
    for each in range(index, -1, -1):
        if isinstance(step := run.readings[each].step, int):
            return [step]
    return []


def _when(run: Run, reading: Reading) -> str:
    step, mode = reading.step, run.scenario.lit_mode
    when = {START: "as the driver starts"}.get(str(step), f"on {step}")
    when = f"at level {step}" if isinstance(step, int) else when
    return when + (f" on a chip that was left lit in {mode} mode" if mode else "")


def _failures(run: Run, cold: Run) -> Iterator[Finding]:
    for index, reading in enumerate(run.readings):
        if not (failure := reading.failure):
            continue
        check, message = failure.check, f"{_when(run, reading)}: {failure.message}"
        if run.scenario.lit_mode and check in ("probe-failed", "level-refused"):
            if not _works(_readings_at(cold, run.scenario)):
                continue
            check = "depends-on-boot-state"
        elif check in ("probe-failed", "level-refused") and index < 2:
            message += "".join(
                f"; {each['message']}" for each in run.hints if each["hint"] == "no-acknowledge"
            )
        yield finding(check, message, reading, _replay(run, cold, index), _level_at(run, index))


def _attributes(run: Run, cold: Run) -> Iterator[Finding]:
    for index, reading in enumerate(run.readings):
        if not (values := reading.attributes):
            continue
        top = values["max_brightness"]
        wrong = [] if top > 0 else [f"max_brightness is {top}, and must be over 0"]
        for name, most in (
            ("brightness", top), ("actual_brightness", top), ("bl_power", BL_POWER_VALUES[-1]),
        ):  # fmt: skip
            if most > 0 and not 0 <= values.get(name, 0) <= most:
                wrong.append(f"{name} is {values[name]}, and must be from 0 to {most}")
        if wrong:
            message = f"{_when(run, reading)}, {'; '.join(wrong)}"
            if any(value & 0xFFFFFFFF in (0xFEFEFEFE, 0xAAAAAAAA) for value in values.values()):
                message += (
                    ". That is the pattern of an uninitialised variable; set the whole "
                    "struct backlight_properties to zero first"
                )
            steps = _replay(run, cold, index)
            yield finding("sysfs-value", message, reading, steps, _level_at(run, index))


def _broken_rules(run: Run, cold: Run) -> Iterator[Finding]:
    starts_ns = [each.start_ns for each in run.readings]
    restarts = [i for i, each in enumerate(run.readings) if each.step in _RESTARTS]
    restart = 0 if run.scenario.lit_mode else min(restarts, default=len(starts_ns))
    seen: dict[tuple[str, str], Finding] = {}
    for violation in run.violations:
        index = max(bisect_right(starts_ns, violation["time_ns"]) - 1, 0)
        reading, severity = run.readings[index], violation["severity"]
        if index >= restart:
            if severity != "error" or violation["time_ns"] < starts_ns[0]:
                continue
            severity = "warning"
        if first := seen.get((violation["rule"], severity)):
            first.levels += _level_at(run, index)
            continue
        seen[violation["rule"], severity] = finding(
            violation["rule"], f"{_when(run, reading)}: {violation['message']}", reading,
            _replay(run, cold, index), _level_at(run, index), severity,
        )  # fmt: skip
    for (rule, _), each in seen.items():
        repeats = (index for index, reading in enumerate(run.readings) if rule in reading.repeated)
        each.levels += [level for index in repeats for level in _level_at(run, index)]
        yield each


def _life_cycle(run: Run) -> Iterator[Finding]:
    if all(isinstance(each, int) for each in run.scenario.steps):
        return
    right = {visit.level: visit.reading for visit in visits_of(run)}
    done: list[Step] = []
    level, blanked = 0, False
    for reading in run.readings:
        if (step := reading.step) == START or reading.failure:
            continue
        done.append(step)
        level = step if isinstance(step, int) else level
        blanked = step == "blank" or (blanked and step != "unblank")
        is_wrong = level in right and differ(reading, right[level])
        restart = next((each for each in done[:-1] if each in _RESTARTS), None)
        check, severity = "", None
        if blanked and reading.is_lit:
            check, what = "lit-when-blanked", "bl_power is 4, and the light stays on"
            what = what if step == "blank" else "bl_power is 4, and a new level turns the light on"
        elif step == "suspend" and reading.is_lit:
            check, what = "lit-in-suspend", "the system is suspended, and the light stays on"
        elif is_wrong and step in ("unblank", "resume"):
            check, what = "not-restored", f"the level does not come back after {step}"
            if restart:
                severity, what = "warning", f"the supply was cut in suspend, and {what}"
        elif is_wrong and isinstance(step, int) and "resume" in done and not blanked:
            check, what = "not-restored", "after resume, a new level gives another light"
            severity = "warning" if restart else None
        elif is_wrong and isinstance(step, int) and restart and not blanked:
            check = "depends-on-boot-state"
            what = f"after {restart} and a new start, the driver gives another light"
        if check:
            expected = f", not {light_text(right[level])}" if "lit" not in check else ""
            message = (
                f"{what}: level {level} gives {light_text(reading)}{expected}; "
                f"{traffic_phrase(reading.light.traffic)}"
            )
            yield finding(check, message, reading, done, [level], severity)


def _readings_at(run: Run, scenario: Scenario) -> list[Reading]:
    """The run's readings at the scenario's levels; none if one is missing."""
    by_level = {visit.level: visit.reading for visit in curve_of(visits_of(run))}
    levels = [each for each in scenario.steps if isinstance(each, int)]
    return [by_level[each] for each in levels] if by_level.keys() >= set(levels) else []


def _works(readings: Sequence[Reading]) -> bool:
    """Whether the levels give light, and unlike levels give unlike light."""
    if not readings or not readings[-1].is_lit:
        return False
    return readings[0].step == readings[-1].step or differ(readings[0], readings[-1])


def _boot_state(run: Run, cold: Run) -> Iterator[Finding]:
    lit, right = _readings_at(run, run.scenario), _readings_at(cold, run.scenario)
    if not lit or not (_works(lit) or _works(right)):
        return
    for index, reading in reversed(list(enumerate(lit))):
        if right and not differ(reading, right[index]):
            continue
        from_cold = f"gives {light_text(right[index])}" if right else "cannot be set"
        message = (
            f"on a chip that a bootloader left lit in {run.scenario.lit_mode} mode, level "
            f"{reading.step} gives {light_text(reading)}, but from a cold chip it {from_cold}; "
            f"{traffic_phrase(reading.light.traffic)}"
        )
        steps = _replay(run, cold, 0)
        yield finding("depends-on-boot-state", message, reading, steps, [int(reading.step)])
        return
