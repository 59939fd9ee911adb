"""One run from start to end: set up, run, settle and judge."""

import json
import shlex
from collections.abc import Callable
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import Any

from backlit.devices.kit.clock import S
from backlit.emulator.bench.handles import BenchInterface
from backlit.emulator.bench.local import Bench
from backlit.emulator.hosts import Finished
from backlit.emulator.hosts.flags import AnyPath
from backlit.emulator.hosts.job import Job
from backlit.emulator.runs.options import RunOptions, apply_options, check_writable, open_bench

Report = dict[str, Any]


def run(
    job: Job | Callable[[BenchInterface], Finished],
    options: RunOptions | None = None,
    *,
    bench: BenchInterface | None = None,
) -> Report:
    """Run a job, let the light settle, write the files that `options` name, and return the report.

    A function of the bench can stand in for a job. `bench` replaces the one that `options` ask
    for. On a daemon's bench, the violations of earlier runs are left out.
    """
    options = options or RunOptions()
    check_writable(options.report, options.vcd)
    if bench is None:
        bench = open_bench(options, job if isinstance(job, Job) else None)
    earlier = 0 if isinstance(bench, Bench) else len(bench.violations)
    timed_faults = apply_options(bench, options)
    with ExitStack() as stack:
        if options.vcd:
            from backlit.emulator.traces import record_vcd

            stack.enter_context(record_vcd(bench, options.vcd))
        finished = job.run(bench) if isinstance(job, Job) else job(bench)
        _settle(bench, timed_faults)
        violations = [each.as_dict() for each in bench.violations[earlier:]]
        report = {
            "devices": {name: each.state.as_dict() for name, each in bench.devices.items()},
            "violations": violations,
            "violations_dropped": bench.violations_dropped,
            "exit_code": finished.status
            or int(any(each["severity"] == "error" for each in violations)),
            "program": finished.as_dict(),
            **finished.details,
        }
    write_json(options.report, report)
    return report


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
