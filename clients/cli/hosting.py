"""What `run`, `firmware`, `kernel` and `check` share: their bench, report and summary."""

import json
import os
import shlex
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from pathlib import Path
from typing import Any

from backlit.clients.cli.text import key_values, printable, state_text, violation_text
from backlit.devices.kit.clock import S
from backlit.devices.kit.values import parse_time_ns, shown
from backlit.emulator import Bench, BenchInterface
from backlit.emulator.hosts import Finished

_SHOWN_VIOLATIONS = 20


class Observer:
    """Follows a run. The sweep puts its own in `args.observer`."""

    def watch(self, bench: BenchInterface) -> AbstractContextManager[None]:
        """Entered while the code under test is running."""
        return nullcontext()

    def conclude(self, report: dict[str, Any]) -> None:
        print(summary(report), file=sys.stderr)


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


def apply_options(bench: BenchInterface, args: Namespace) -> list[tuple[int, int]]:
    """Carry out `--set` and `--fault`. Returns when each spell begins and ends."""
    for text in args.set:
        with _option("--set", text):
            device, *words = _words(text, "DEVICE NAME=VALUE…")
            bench[device].set(**key_values(words))
    start_ns, spells = bench.now_ns, []
    for text in getattr(args, "fault", ()):
        with _option("--fault", text):
            device, fault, *words = _words(text, "DEVICE FAULT NAME=VALUE…")
            values = {key.lower(): value for key, value in key_values(words).items()}
            times_ns = {"at": start_ns} | {
                key: start_ns + parse_time_ns(values.pop(key), key)
                for key in ("at", "until")
                if key in values
            }
            what = {"set": values} if fault.lower() == "set" else {**values, "fault": fault}
            when = {key: f"{time_ns}ns" for key, time_ns in times_ns.items()}
            bench.schedule(**{**what, **when, "device": device})
        if "until" in times_ns:
            spells.append((times_ns["at"], times_ns["until"]))
    return spells


def _words(text: str, form: str) -> list[str]:
    words = shlex.split(text)
    if len(words) < 2:
        raise ValueError(f"expected '{form}', in quotes")
    return words


@contextmanager
def _option(flag: str, text: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, LookupError) as error:
        raise ValueError(f"{flag} {shown(text)}: {error}") from None


def check_writable(*paths: str | None) -> None:
    """Refuse now what could not be written after a long run."""
    given = [Path(path) for path in paths if path]
    for path in given:
        if path.is_dir() or not path.parent.is_dir():
            raise ValueError(f"{path}: cannot be written; it is a folder, or its folder is missing")
        if not os.access(path if path.exists() else path.parent, os.W_OK):
            raise ValueError(f"{path}: cannot be written; permission denied")
        is_file = path.is_file() or not path.exists()
        if is_file and [each.resolve() for each in given].count(path.resolve()) > 1:
            raise ValueError(f"{path} is given to two options; each needs a file of its own")


def _settle(bench: BenchInterface, spells: list[tuple[int, int]]) -> None:
    """A short spell that the program left running is let to end, like a ramp."""
    bench.settle()
    now_ns = bench.now_ns
    left_ns = [until - now_ns for at, until in spells if at <= now_ns < until <= now_ns + S]
    if left_ns:
        bench.advance(ns=max(left_ns))
        bench.settle()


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
    check_writable(args.report, args.vcd)
    observer: Observer = getattr(args, "observer", None) or Observer()
    with ExitStack() as stack:
        bench = stack.enter_context(bench or open_bench(args))
        earlier = len(bench.violations) if getattr(args, "connect", None) else 0
        spells = apply_options(bench, args)
        if args.vcd:
            from backlit.emulator.traces import record_vcd

            stack.enter_context(record_vcd(bench, args.vcd))
        with observer.watch(bench):
            finished = work(bench)
        _settle(bench, spells)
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
    observer.conclude(report)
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
