"""One run from start to end: set up, run, settle and judge."""

import json
import shlex
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import Any

from backlit.devices.kit.clock import S
from backlit.emulator.bench.handles import BenchInterface
from backlit.emulator.bench.local import Bench, local_ops
from backlit.emulator.hosts import Finished
from backlit.emulator.hosts.finished import signal_name
from backlit.emulator.hosts.flags import AnyPath
from backlit.emulator.hosts.job import Job
from backlit.emulator.runs.options import RunOptions, apply_options, open_bench

Report = dict[str, Any]
Work = Callable[[BenchInterface], Finished]


def run(
    job: Job | Work,
    options: RunOptions | None = None,
    *,
    bench: BenchInterface | None = None,
    work: Work | None = None,
) -> Report:
    """Run a job, let the light settle, write the files that `options` name, and return the report.

    A function of the bench can stand in for a job. `work` is such a function that runs on the
    job's bench in place of the job. `bench` replaces the bench that `options` ask for. On a
    daemon's bench, the violations of earlier runs are left out.
    """
    options = options or RunOptions()
    of_host = job if isinstance(job, Job) else None
    options.check_outputs(of_host)
    earlier = 0 if bench is None or isinstance(bench, Bench) else len(bench.violations)
    if bench is None:
        bench = open_bench(options, of_host)
        with local_ops(bench).setting_up():
            timed_faults = apply_options(bench, options)
        if of_host and of_host.powered_ns:
            local_ops(bench).power_up(of_host.powered_ns)
    else:
        timed_faults = apply_options(bench, options)
    with ExitStack() as stack:
        if options.vcd:
            from backlit.emulator.traces import record_vcd

            stack.enter_context(record_vcd(bench, options.vcd))
        if options.html:
            from backlit.emulator.report import record, write_html

            recording = stack.enter_context(record(bench))
        finished = (work or (job.run if isinstance(job, Job) else job))(bench)
        _settle(bench, timed_faults)
        report = _report(bench, finished, earlier, options.strict)
    write_json(options.report, report)
    if options.html:
        command = replay_command(of_host, options) if of_host else ""
        write_html(options.html, report, [recording], command=command)
    return report


def _report(bench: BenchInterface, finished: Finished, earlier: int, strict: bool) -> Report:
    violations = [each.as_dict() for each in bench.violations[earlier:]]
    devices = bench.devices
    touched = [name for name, each in devices.items() if each.info["touched"]]
    hints = [*finished.hints, *bench.hints]
    failed = any(each["severity"] == "error" for each in violations) or (
        strict and bool(violations or finished.problem or any(map(fails_strictly, hints)))
    )
    return {
        "devices": {name: each.state.as_dict() for name, each in devices.items()},
        "touched": touched,
        "violations": violations,
        "violations_dropped": bench.violations_dropped,
        "hints": hints,
        "problem": _problem(finished),
        "exit_code": finished.status or int(failed),
        "program": finished.as_dict(),
        **finished.details,
    }


def fails_strictly(hint: Mapping[str, Any]) -> bool:
    """Whether `--strict` takes this hint as a failure."""
    return hint["hint"] in ("fault-never-struck", "mutex-wait")


def _problem(finished: Finished) -> str:
    """What went wrong with the code under test, apart from the rules."""
    if finished.problem:
        return finished.problem
    if finished.timed_out:
        return "the run timed out"
    if finished.signal:
        return f"the program died of {signal_name(finished.signal)}"
    return f"the program ended with status {finished.status}" if finished.status else ""


def _settle(bench: BenchInterface, timed_faults: list[tuple[int, int]]) -> None:
    """A timed fault that is still active runs to its end, if that is within a second."""
    bench.settle()
    now_ns = bench.now_ns
    left_ns = [until - now_ns for at, until in timed_faults if at <= now_ns < until <= now_ns + S]
    if left_ns:
        bench.advance(ns=max(left_ns))
        bench.settle()


def write_json(path: AnyPath | None, report: Report) -> None:
    if path:
        Path(path).write_text(json.dumps(report, indent=2) + "\n", encoding="utf-8")


def replay_command(job: Job, options: RunOptions | None = None) -> str:
    """The shell command that makes the same run."""
    own = job.option_words()
    timeout = own.pop("timeout", [])
    words = chain(*own.values(), *(options or RunOptions()).option_words().values(), timeout)
    return shlex.join(["backlit", job.host, *words, *job.last_words()])
