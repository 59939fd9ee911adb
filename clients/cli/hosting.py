"""What `run`, `firmware`, `kernel` and `check` share: their bench, report and summary."""

import json
import shlex
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from backlit.clients.cli.text import key_values, printable, state_text, violation_text
from backlit.emulator import Bench, BenchInterface
from backlit.emulator.hosts import Finished

_SHOWN_VIOLATIONS = 20


def add_options(parser: ArgumentParser, *, live: bool = True) -> None:
    """With `live`, also the options that make no sense for a recording."""
    parser.add_argument("--bench", metavar="FILE", help="a bench file (default: one of each chip)")
    parser.add_argument("--report", metavar="FILE", help="write states and violations as JSON")
    parser.add_argument("--vcd", metavar="FILE", help="write a trace")
    parser.add_argument(
        "--set", action="append", default=[], metavar="'DEVICE NAME=VALUE…'",
        help="set parameters first; repeats",
    )  # fmt: skip
    if live:
        parser.add_argument("--connect", metavar="URL", help="use a running daemon's bench")
        parser.add_argument(
            "--fault", action="append", default=[], metavar="'DEVICE FAULT NAME=VALUE…'",
            help="inject a fault, or 'set' parameters; at= and until= schedule it; repeats",
        )  # fmt: skip


def open_bench(args: Namespace) -> BenchInterface:
    clock = getattr(args, "clock", None)
    if getattr(args, "connect", None):
        if args.bench:
            raise ValueError("--connect uses the daemon's bench, so --bench cannot go with it")
        from backlit.clients import connect

        return connect(args.connect)
    return (
        Bench.load(args.bench, clock=clock) if args.bench else Bench.demo(clock=clock or "virtual")
    )


def apply_options(bench: BenchInterface, args: Namespace) -> None:
    """Carry out `--set` and `--fault`."""
    for text in args.set:
        device, *words = shlex.split(text) or [""]
        bench[device].set(**key_values(words))
    for text in getattr(args, "fault", ()):
        words = shlex.split(text)
        if len(words) < 2:
            raise ValueError(f"--fault takes 'DEVICE FAULT NAME=VALUE…', not {text!r}")
        values = key_values(words[2:])
        entry: dict[str, Any] = {key: values.pop(key) for key in ("at", "until") if key in values}
        entry |= {"set": values} if words[1] == "set" else {**values, "fault": words[1]}
        bench.schedule(**{"at": 0, **entry, "device": words[0]})


def host(
    args: Namespace,
    work: Callable[[BenchInterface], Finished],
    *,
    bench: BenchInterface | None = None,
    extras: dict[str, Any] | None = None,
) -> int:
    """Run `work`, then settle and report. Returns the exit status.

    `extras` join the report as they stand when the work is done.
    """
    for path in filter(None, (args.report, args.vcd)):
        if Path(path).is_dir() or not Path(path).parent.is_dir():
            raise ValueError(f"{path}: cannot be written; it is a folder, or its folder is missing")
    with ExitStack() as stack:
        bench = stack.enter_context(bench or open_bench(args))
        earlier = len(bench.violations) if getattr(args, "connect", None) else 0
        apply_options(bench, args)
        if args.vcd:
            from backlit.emulator.traces import record_vcd

            stack.enter_context(record_vcd(bench, args.vcd))
        finished = work(bench)
        bench.settle()
        violations = [each.as_dict() for each in bench.violations[earlier:]]
        report = {
            "devices": {name: each.state.as_dict() for name, each in bench.devices.items()},
            "violations": violations,
            "violations_dropped": bench.violations_dropped,
            "exit_code": finished.status
            or int(any(each["severity"] == "error" for each in violations)),
            "program": finished.as_dict(),
            **(extras or {}),
        }
    if args.report:
        Path(args.report).write_text(json.dumps(report, indent=2) + "\n", encoding="utf-8")
    print(summary(report), file=sys.stderr)
    return int(report["exit_code"])


def summary(report: dict[str, Any]) -> str:
    width = max(map(len, report["devices"]), default=0)
    lines = [
        f"{printable(name):<{width}}  {state_text(state)}"
        for name, state in report["devices"].items()
    ]
    violations = report["violations"]
    errors = sum(each["severity"] == "error" for each in violations)
    by_weight = sorted(violations, key=lambda each: each["severity"] != "error")[:_SHOWN_VIOLATIONS]
    lines += [violation_text(each) for each in sorted(by_weight, key=lambda each: each["time_ns"])]
    if hidden := len(violations) - len(by_weight) + report["violations_dropped"]:
        lines.append(f"… and {hidden} more; --report lists those that the log kept")
    counts = f"{errors} error(s), {len(violations) - errors} warning(s)"
    lines.append(counts if violations else "no rule was broken")
    return "\n".join(f"backlit: {line}" for line in lines)
