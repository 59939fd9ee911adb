"""An audit of a job from start to end: the walk through the levels, and then the other runs."""

import shlex
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from backlit.clients.audit import plan, reports
from backlit.clients.audit.curve import curve_of, visits_of
from backlit.clients.audit.findings import SEVERITIES, Finding
from backlit.clients.audit.options import AuditOptions
from backlit.clients.audit.readings import Reader, Run
from backlit.clients.audit.verdict import judge
from backlit.clients.workers import Workers
from backlit.devices import S, chip_class
from backlit.emulator import runs
from backlit.emulator.bench.handles import BenchInterface
from backlit.emulator.bench.local import Bench, local_ops
from backlit.emulator.hosts import Finished
from backlit.emulator.runs.runner import write_json

_STEP_TIMEOUT = "60s"
_LIT_FOR_NS = 3 * S  # longer than a flash at power-on

# It gets what is being done, how many of its parts are done, and their number.
Progress = Callable[[str, int, int], None]


@dataclass
class _Taken:
    """A run, and what the report needs beside it."""

    run: Run
    chip: str | None
    notes: list[str]
    recording: dict[str, Any] | None


def audit(
    job: runs.Job,
    options: AuditOptions | None = None,
    *,
    executor: Executor | None = None,
    progress: Progress = lambda what, done, total: None,
) -> dict[str, Any]:
    """Audit a job's driver, write the files that `options` name, and return the report.

    The runs go to `executor`, if one is given. `progress` gets the name of what is being done,
    how many of its parts are done, and their number.
    """
    options = options or AuditOptions()
    options.check_outputs(job, options.junit)
    timed = replace(job, timeout=job.timeout or _STEP_TIMEOUT)
    first, *others = plan.parse_scenarios(options.replay) if options.replay else [None]
    take_first = partial(_take, timed, options, first, options.device)
    if executor and not options.vcd:
        [cold] = _side_by_side([take_first], options, executor, partial(progress, "levels"))
    else:
        cold = take_first(partial(progress, "levels"))
    later = others if options.replay else _later_scenarios(cold)
    untraced = replace(options, vcd=None)
    tasks = [partial(_take, timed, untraced, each, cold.run.device) for each in later]
    taken = [cold, *_side_by_side(tasks, options, executor, partial(progress, "life cycle"))]

    all_runs = [each.run for each in taken]
    findings = judge(all_runs)
    for each in findings:
        each.replay = _command(job, options, cold.run.device, each.replay)
    swept = _sweep(job, options, cold, findings, executor, progress) if options.sweep else None
    notes = dict.fromkeys([*(note for run in all_runs for note in run.notes), *cold.notes])
    report = reports.as_report(all_runs, findings, options, list(notes), swept)
    report |= {"command": _command(job, options), "chip": cold.chip}
    write_json(options.report, report)
    if options.junit:
        Path(options.junit).write_bytes(reports.as_junit(report))
    if options.html:
        from backlit.emulator.report import write_html

        recordings = [each.recording for each in taken if each.recording]
        write_html(options.html, report, recordings, command=report["command"])
    return report


def _take(
    job: runs.Job,
    options: AuditOptions,
    scenario: plan.Scenario | None,
    device: str | None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> _Taken:
    """Take a scenario on a new bench. With none, walk through the levels.

    A scenario with no steps gets the first two of the walk.
    """
    taken = _Taken(Run(), None, [], None)

    def choose_scenario(attributes: dict[str, int] | None) -> plan.Scenario:
        if scenario and scenario.steps:
            return scenario
        walk = _walk(job, options, attributes, taken.notes)
        return scenario._replace(steps=walk.steps[:2]) if scenario else walk

    def work(bench: BenchInterface) -> Finished:
        assert isinstance(bench, Bench)
        if scenario and scenario.lit_mode and device:
            with local_ops(bench).setting_up():
                local_ops(bench).start_chip(device, scenario.lit_mode)
            local_ops(bench).power_up(_LIT_FOR_NS)
        reader = Reader(bench, device, choose_scenario, progress)
        with _recorder(bench, options, scenario) as taken.recording:
            taken.run = reader.read(lambda: job.session(bench, options.each))
        taken.chip = taken.run.device and bench[taken.run.device].info["chip"]
        return Finished()

    report = runs.run(job, replace(options.of_each_run, vcd=options.vcd), work=work)
    if scenario and not taken.run.scenario.steps:  # the driver failed as it started
        taken.run.scenario = scenario
    taken.run.violations, taken.run.hints = report["violations"], report["hints"]
    return taken


def _recorder(bench: Bench, options: AuditOptions, scenario: plan.Scenario | None) -> Any:
    if not options.html:
        return nullcontext()
    from backlit.emulator.report import record

    return record(bench, title=f"Steps {scenario}" if scenario else "The walk through the levels")


def _walk(
    job: runs.Job, options: AuditOptions, attributes: dict[str, int] | None, notes: list[str]
) -> plan.Scenario:
    if options.levels:
        levels = plan.parse_levels(options.levels)
    elif not attributes:
        raise ValueError("say which levels the driver takes, as in --levels 0..255")
    elif attributes["max_brightness"] > 0:
        levels = range(attributes["max_brightness"] + 1)
    else:
        return plan.Scenario([])
    most = plan.MOST_COSTLY_LEVELS if job.level_costs_process else plan.MOST_LEVELS
    # A range such as 0..4096 is tried whole.
    tried = plan.sample(levels, options.max_levels or most + 1, options.seed)
    if len(tried) < len(levels):
        notes.append(
            f"{len(tried)} of the {len(levels)} levels were tried, with the ends and both sides of "
            "each power of two; --max-levels sets how many"
        )
    return plan.walk(tried, options.seed)


def _working_levels(cold: Run) -> tuple[int, int] | None:
    """Two levels for the later runs; they give light, if any level does."""
    curve = curve_of(visits_of(cold))
    levels = [v.level for v in curve if v.reading.is_lit] or [v.level for v in curve]
    return plan.two_levels(levels) if levels else None


def _later_scenarios(cold: _Taken) -> list[plan.Scenario]:
    levels = _working_levels(cold.run)
    modes = [each.name for each in chip_class(cold.chip).start_modes] if cold.chip else []
    if (failure := cold.run.readings[0].failure) and failure.check == "probe-failed":
        return [plan.Scenario([], mode) for mode in modes]  # it may rely on a bootloader
    if not (cold.run.is_driver and levels):
        return []
    can_blank = "bl_power" in (cold.run.readings[0].attributes or ())
    return [
        *(each for each in plan.life_cycle(*levels) if can_blank or "blank" not in each.steps),
        *(plan.Scenario(levels, mode) for mode in modes),
    ]


def _side_by_side(
    tasks: Sequence[Callable[[], _Taken]],
    options: AuditOptions,
    executor: Executor | None,
    progress: Callable[[int, int], None],
) -> list[_Taken]:
    results: dict[int, _Taken] = {}
    with Workers(options.jobs, executor) as workers:
        for index, done in workers.run(tasks):
            if done.value is None:
                error = ValueError(done.error)
                error.add_note(done.output)
                raise error
            results[index] = done.value
            progress(len(results), len(tasks))
    return [results[index] for index in range(len(tasks))]


def _sweep(
    job: runs.Job,
    options: AuditOptions,
    cold: _Taken,
    findings: list[Finding],
    executor: Executor | None,
    progress: Progress,
) -> dict[str, Any] | None:
    from backlit.clients.sweep import SweepOptions, sweep
    from backlit.clients.sweep.outcome import FAILING

    if not (levels := _working_levels(cold.run)):
        cold.notes.append("no level could be set, so there was no fault sweep")
        return None
    at_level, of_each = job.at_level(levels[1], options.each), options.of_each_run
    own = {key: getattr(options, key) for key in ("jobs", "seed", "error_texts")}
    report = sweep(
        at_level,
        SweepOptions(**vars(of_each) | own),
        executor=executor,
        progress=lambda done, total, failing: progress("fault sweep", done, total),
    )
    if report["interrupted"]:
        raise KeyboardInterrupt
    # The clean run's own broken rules are findings already.
    failing = [each for each in report["runs"] if each["outcome"] in FAILING]
    if failing or report["obstacle"]:
        preventable = sum(not each["needs_read_back"] for each in failing)
        what = report["obstacle"] or (
            f"{len(failing)} of {len(report['runs'])} faults silently leave the light wrong, or "
            f"stop the driver; only read-back could notice {len(failing) - preventable} of them"
        )
        command = shlex.join(["backlit", "sweep", *options.option_words().get("error_texts", ())])
        replay = runs.replay_command(at_level, of_each).replace("backlit", command, 1)
        severity = "error" if preventable else "warning"
        findings.append(
            Finding("fault-sweep", severity, f"at level {levels[1]}, {what}", [levels[1]], replay)
        )
        findings.sort(key=lambda each: SEVERITIES.index(each.severity))
    return report


def _command(
    job: runs.Job, options: AuditOptions, device: str | None = None, steps: str | None = None
) -> str:
    """The command of this audit; with `steps`, the one that takes only those."""
    words = options.option_words()
    dropped = ["report", "junit", "vcd", "html", "jobs"]
    if steps is not None:
        dropped += ["levels", "max_levels", "seed", "sweep", "error_texts", "device", "replay"]
    kept = [word for key, each in words.items() if key not in dropped for word in each]
    if steps is not None:
        kept += [*(["--device", device] if device else []), "--replay", steps]
    own = [word for each in job.option_words().values() for word in each]
    return shlex.join(["backlit", "audit", job.host, *own, *kept, *job.last_words()])
