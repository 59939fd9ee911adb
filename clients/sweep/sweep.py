"""A sweep from start to end: two clean runs, and then each trial."""

import math
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial

from backlit.clients.sweep.command import Command
from backlit.clients.sweep.outcome import FAILING, Result, broken_rules, ending, judge, wrong_light
from backlit.clients.sweep.plan import Plan, make_plan, mid_work_ns
from backlit.clients.sweep.recording import Observed, Recorder, Witness
from backlit.clients.sweep.workers import Workers
from backlit.devices import MS, US
from backlit.devices.kit.values import format_time

CLEAN_TIMEOUT_S = 120
LEAST_TIMEOUT_S = 10
TIMEOUT_FACTOR = 10

_GRACE_S = 10  # for a command to act on its own time-out
_UNSWEEPABLE, _INTERRUPTED = 2, 130
_SAME_TIME_NS = 100 * US
_LONGEST_DELAY_NS = 50 * MS  # that a fault puts on a driver, not counting its own retries


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Settings:
    jobs: int
    timeout_s: float | None
    error_texts: list[str]
    max_runs: int | None
    seed: int
    stretches_ns: list[int]
    tolerance: float
    vcd: str | None


@dataclass
class Sweep:
    """`obstacle` is why it could not be made; `notes` are what a reader should know of it."""

    command: Command
    settings: Settings
    clean: Observed = field(default_factory=Observed)
    repeats: bool | None = None
    plan: Plan = field(default_factory=lambda: Plan([]))
    notes: list[str] = field(default_factory=list)
    obstacle: str = ""
    interrupted: bool = False
    _results: dict[int, Result] = field(default_factory=dict)
    _clean_s: float = 0

    @property
    def results(self) -> list[Result]:
        return [self._results[index] for index in sorted(self._results)]

    @property
    def exit_code(self) -> int:
        if self.interrupted:
            return _INTERRUPTED
        if self.obstacle:
            report = self.clean.report
            return int(report["program"]["status"] if report else 0) or _UNSWEEPABLE
        failed = any(each.outcome in FAILING for each in self._results.values())
        return int(failed or bool(broken_rules(self.clean)))

    def carry_out(self) -> None:
        try:
            with Workers(self.settings.jobs, self.settings.error_texts) as workers:
                self.obstacle = self._run_clean(workers)
                if not self.obstacle:
                    self._run_trials(workers)
        except KeyboardInterrupt:
            self.interrupted = True
        if missed := sum(each.outcome == "recovered" and not each.struck for each in self.results):
            self.notes.append(f"in {missed} recovered run(s) the fault never struck")

    def _run_clean(self, workers: Workers) -> str:
        """Returns the obstacle, if there is one."""
        vcd = [f"--vcd={self.settings.vcd}"] if self.settings.vcd else []
        command = self.command.plus(*_timeout(self.settings.timeout_s or CLEAN_TIMEOUT_S))
        # Only the command's own time-out applies here: the first run may have a kernel to build.
        [(_, clean)] = workers.run([partial(command.plus(*vcd).observe, Recorder())], None)
        self.clean = clean
        if clean.report is None:
            print(clean.output, end="", file=sys.stderr)
            raise ValueError(clean.trouble)
        if ended := ending(clean):
            return f"the clean run failed: {ended[1]}"
        if clean.said_error:
            return "the clean run failed: it printed the error text"
        if not clean.activities:
            return "the clean run touched no chip; check the bus, the lines and the bench file"
        if rules := broken_rules(clean):
            self.notes.append(f"the clean run itself fails: it breaks {', '.join(rules)}")
        if self.command.is_cut_off and clean.work_ns - clean.last_change_ns < _LONGEST_DELAY_NS:
            self.notes.append(
                "the light was still changing as the clean run was cut off, so a fault that only "
                "delays the driver counts as silent; give it a longer --for"
            )
        [(_, again)] = workers.run([partial(command.observe, Recorder())], None)
        self._clean_s = again.wall_s
        return self._compare(again)

    def _compare(self, again: Observed) -> str:
        clean, self.repeats = self.clean, False
        if ended := ending(again):
            return f"the clean run does not repeat: the second time, {ended[1]}"
        assert clean.report and again.report
        states = again.report["devices"], clean.report["devices"]
        if wrong := wrong_light(*states, self.settings.tolerance):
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
        self.repeats = not differs
        if differs:
            self.notes.append(
                f"the clean run does not repeat: it ends on the same light, but {differs}, so a "
                "replay may have another outcome"
            )
        return ""

    def _run_trials(self, workers: Workers) -> None:
        settings = self.settings
        self.plan = plan = make_plan(self.clean.activities, settings.stretches_ns)
        if settings.max_runs is not None:
            plan.cut_to(settings.max_runs, settings.seed)
        crowding = max(settings.jobs / cores(), 1)
        timeout_s = settings.timeout_s or math.ceil(
            max(LEAST_TIMEOUT_S, TIMEOUT_FACTOR * self._clean_s) * crowding
        )
        commands = [self.command.plus(*each.option, *_timeout(timeout_s)) for each in plan.trials]
        limit_s = timeout_s + _GRACE_S + TIMEOUT_FACTOR * self._clean_s * crowding
        assert self.clean.report
        right = self.clean.report["devices"]
        with _progress(len(commands), settings.jobs) as advance:
            jobs = (partial(command.observe, Witness()) for command in commands)
            for index, observed in workers.run(jobs, limit_s):
                trial = plan.trials[index]
                outcome, detail = judge(trial, observed, right, settings.tolerance)
                self._results[index] = Result(
                    trial, outcome, detail, str(commands[index]), observed
                )
                advance(outcome in FAILING)


def _timeout(timeout_s: float) -> tuple[str, str]:
    return "--timeout", f"{timeout_s:.12g}s"


@contextmanager
def _progress(total: int, jobs: int) -> Iterator[Callable[[bool], None]]:
    """A bar on a terminal, and one line elsewhere. It has no thread, as this process forks."""
    title = f"backlit: {total} run(s), {min(jobs, total)} at a time"
    if not sys.stderr.isatty():
        print(title, file=sys.stderr)
        yield lambda failing: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress, TextColumn

    failures = 0
    columns = (
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        TextColumn("{task.fields[failing]} failing"),
    )
    with Progress(
        *columns, console=Console(stderr=True), auto_refresh=False, redirect_stdout=False,
        redirect_stderr=False,
    ) as bar:  # fmt: skip
        task = bar.add_task(title, total=total, failing=0)

        def advance(failing: bool) -> None:
            nonlocal failures
            failures += failing
            bar.update(task, advance=1, failing=failures, refresh=True)

        yield advance
