"""A sweep from start to end: two clean runs, and then each trial."""

import math
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from backlit.clients.sweep import reports
from backlit.clients.sweep.options import LEAST_TIMEOUT_S, TIMEOUT_FACTOR, SweepOptions
from backlit.clients.sweep.outcome import (
    FAILING,
    Result,
    broken_rules,
    ending,
    judge,
    needs_read_back,
    wrong_light,
)
from backlit.clients.sweep.plan import make_plan, mid_work_ns
from backlit.clients.sweep.recording import Observed, observe
from backlit.clients.sweep.summary import as_junit
from backlit.clients.workers import Workers, cores
from backlit.devices import MS, US
from backlit.devices.kit.values import format_time
from backlit.emulator.runs import Job, replay_command
from backlit.emulator.runs.runner import write_json

_CLEAN_TIMEOUT_S = 120
_GRACE_S = 10  # for a host to act on its own time-out
_SAME_TIME_NS = 100 * US
_LONGEST_DELAY_NS = 50 * MS  # that a fault puts on a driver, not counting its own retries


def sweep(
    job: Job,
    options: SweepOptions | None = None,
    *,
    executor: Executor | None = None,
    progress: Callable[[int, int, int], None] = lambda done, total, failing: None,
) -> dict[str, Any]:
    """Run a job under every fault, write the files that `options` name, and return the report.

    The runs go to `executor`, if one is given. `progress(done, total, failing)` is called before
    the first faulty run and after each one. After Ctrl-C, the report holds the runs so far.
    """
    options = options or SweepOptions()
    if job.timeout != type(job).timeout:
        options = replace(options, timeout=options.timeout or job.timeout)
    options.check_outputs(job, options.junit)
    job = replace(job, timeout=type(job).timeout)
    replay = replay_command(job, options.of_each_run)
    found = reports.Findings(replay, options.seed, options.strict)
    try:
        with Workers(options.jobs, executor) as workers:
            runner = _Runner(job, options, workers, found)
            found.obstacle = runner.run_clean()
            if not found.obstacle:
                runner.run_trials(progress)
    except KeyboardInterrupt:
        found.interrupted = True
    report = reports.as_report(found)
    write_json(options.report, report)
    if options.junit:
        Path(options.junit).write_bytes(as_junit(report))
    if options.html:
        from backlit.emulator.report import write_html

        again = replace(options, report=None, junit=None, vcd=None, html=None)
        command = replay_command(job, again).replace("backlit", "backlit sweep", 1)
        write_html(options.html, report, [found.clean.recording], command=command)
    return report


class _Runner:
    def __init__(
        self, job: Job, options: SweepOptions, workers: Workers, found: reports.Findings
    ) -> None:
        self._job, self._options, self._workers, self._found = job, options, workers, found
        self._tolerance = options.tolerance_percent / 100
        self._clean_s = 0.0

    def _timed(self, default_s: float) -> Job:
        return replace(self._job, timeout=f"{self._options.timeout_s or default_s:.12g}s")

    def _run(
        self, tasks: Iterable[Callable[[], Observed]], limit_s: float | None, *, here: bool = False
    ) -> Iterator[tuple[int, Observed]]:
        for index, done in self._workers.run(tasks, limit_s, self._options.error_texts, here=here):
            observed = done.value or Observed(error=done.error, killed=done.overran)
            observed.output, observed.said_error = done.output, done.found_text
            observed.wall_s = done.wall_s
            yield index, observed

    def run_clean(self) -> str:
        """Returns the obstacle, if there is one."""
        job, options, found = self._timed(_CLEAN_TIMEOUT_S), self._options.of_each_run, self._found
        # Only the job's own time-out applies here: the first run may have a kernel to build.
        traced, draws = replace(options, vcd=self._options.vcd), bool(self._options.html)
        first = partial(observe, job, traced, record=True, draws=draws)
        [(_, clean)] = self._run([first], None, here=True)
        found.clean = clean
        if clean.report is None:
            error = ValueError(clean.error)
            error.add_note(clean.output)
            raise error
        if ended := ending(clean):
            return f"the clean run failed: {ended[1]}"
        if clean.said_error:
            return "the clean run failed: it printed the error text"
        if clean.report["problem"]:
            return f"the clean run failed: {clean.report['problem']}"
        if not any(clean.report["devices"][name]["current_ma"] for name in clean.activities):
            return "the clean run touched no chip; check the bus, the lines and the bench file"
        if rules := broken_rules(clean.report):
            found.notes.append(f"the clean run itself fails: it breaks {', '.join(rules)}")
        elif clean.report["exit_code"]:
            found.notes.append("the clean run itself fails --strict")
        if job.is_cut_off and clean.work_ns - clean.last_change_ns < _LONGEST_DELAY_NS:
            found.notes.append(
                "the light was still changing as the clean run was cut off, so a fault that only "
                "delays the driver counts as silent; give it a longer --for"
            )
        [(_, again)] = self._run([partial(observe, job, options, record=True)], None)
        self._clean_s = again.wall_s
        if obstacle := self._compare(clean, again):
            clean.output = again.output
        return obstacle

    def _compare(self, clean: Observed, again: Observed) -> str:
        self._found.repeats = False
        if ended := ending(again):
            return f"the clean run does not repeat: the second time, {ended[1]}"
        assert clean.report and again.report
        if wrong := wrong_light(again.report["devices"], clean.report["devices"], self._tolerance):
            return f"the clean run does not repeat: the second time, {wrong}"
        if (
            again.wire_digest != clean.wire_digest
            or again.activities.keys() != clean.activities.keys()
        ):
            differs = "its transfers or pulses differ"
        else:
            pairs = zip(again.activities.values(), clean.activities.values(), strict=True)
            shift_ns = max(abs(mid_work_ns(one) - mid_work_ns(other)) for one, other in pairs)
            differs = f"its timing moves by {format_time(shift_ns, 3)}" * (shift_ns > _SAME_TIME_NS)
        self._found.repeats = not differs
        if differs:
            self._found.notes.append(
                f"the clean run does not repeat: it ends on the same light, but {differs}, so a "
                "replay may have another outcome"
            )
        return ""

    def run_trials(self, progress: Callable[[int, int, int], None]) -> None:
        options, found = self._options, self._found
        found.plan = plan = make_plan(found.clean.activities, options.stretches_ns)
        if options.max_runs is not None:
            plan.cut_to(options.max_runs, options.seed)
        crowding = max(options.jobs / cores(), 1)
        allowed_s = TIMEOUT_FACTOR * self._clean_s
        job = self._timed(math.ceil(max(LEAST_TIMEOUT_S, allowed_s) * crowding))
        runs = [trial.added_to(options.of_each_run) for trial in plan.trials]
        assert found.clean.report and job.timeout_s
        right, failing = found.clean.report["devices"], 0
        progress(0, len(runs), 0)
        tasks = (partial(observe, job, each) for each in runs)
        for index, observed in self._run(tasks, job.timeout_s + _GRACE_S + allowed_s * crowding):
            trial = plan.trials[index]
            outcome, detail = judge(trial, observed, right, self._tolerance)
            replay = replay_command(job, runs[index])
            unnoticed = needs_read_back(trial, outcome, observed, found.clean)
            found.results[index] = Result(trial, outcome, detail, replay, observed, unnoticed)
            failing += outcome in FAILING
            progress(len(found.results), len(runs), failing)
