"""`backlit check`: a logic-analyser capture, judged by the same rules as a live run."""

import sys
import time
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from backlit.clients.cli.flags import add_flags, from_flags
from backlit.devices.kit.values import format_time
from backlit.emulator import runs
from backlit.emulator.captures.timeline import capture_time
from backlit.emulator.runs.check import check_capture
from backlit.emulator.text import printable

_SAMPLING = {
    "stated": "sampled every {}",
    "inferred": "sampled every {}, to judge by its times (--sample-rate overrides that)",
    "resolution": "no sample rate found, so times are taken to {} (--sample-rate gives one)",
    "exact": "its times are exact",
    "log": "it holds events, and no samples",
}
_SHOWN_DIFFERENCES = 5
_QUIET_S = 0.5  # before the progress bar appears
_REDRAW_S = 0.1
_LIVE_ONLY = ("faults",)


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "capture",
        nargs="?",
        metavar="CAPTURE",
        help="a VCD, .sr, .dsl or CSV file, or an ftrace log",
    )
    parser.add_argument(
        "--chip", help="the chip, or a device of --bench (default: by the channels' names)"
    )
    parser.add_argument(
        "--map", action="extend", nargs="+", default=[], metavar="PIN=CHANNEL",
        help="a pin's channel, or high or low; not needed where their names match; repeats",
    )  # fmt: skip
    parser.add_argument(
        "--mode", "--start-mode", metavar="MODE",
        help="the chip's mode as the capture starts: off, on, or one of its own, such as pwm",
    )  # fmt: skip
    parser.add_argument("--sample-rate", metavar="RATE", help="such as 24MHz (default: the file's)")
    parser.add_argument("--time-unit", metavar="UNIT", help="s, ms, us or ns, if the file has none")
    parser.add_argument(
        "--threshold", action="append", default=[], metavar="[CHANNEL=]VOLTS",
        help="the voltage between low and high (default: midway between the levels); repeats",
    )  # fmt: skip
    parser.add_argument("--quiet", action="store_true", help="print the summary only")
    add_flags(parser, runs.RunOptions, without=_LIVE_ONLY)


def run(args: Namespace) -> int:
    path, words = args.capture, args.map
    if path is None and words and "=" not in words[-1]:
        *words, path = words
    if path is None:
        raise ValueError("name the capture, as in: backlit check capture.sr --chip ocp8178")
    with _ProgressBar() as bar:
        report = check_capture(
            path, args.chip, map=words, mode=args.mode, sample_rate=args.sample_rate,
            time_unit=args.time_unit, threshold=args.threshold,
            on_line=None if args.quiet else bar.print if sys.stdout.isatty() else print,
            on_progress=bar.show if sys.stderr.isatty() else None,
            **vars(from_flags(runs.RunOptions, args, without=_LIVE_ONLY)),
        )  # fmt: skip
    sys.stdout.flush()
    for line in _summary(path, report):
        print(printable(f"backlit: {line}"), file=sys.stderr)
    print(runs.summary(report), file=sys.stderr)
    return int(report["exit_code"])


class _ProgressBar(ExitStack):
    """Shows how much of the file has been read, whenever the terminal has been quiet a while."""

    def __init__(self) -> None:
        super().__init__()
        self._due_s = time.monotonic() + _QUIET_S
        self._update: Callable[..., None] | None = None

    def print(self, line: str) -> None:
        self.close()
        self._update, self._due_s = None, time.monotonic() + _QUIET_S
        print(line)

    def show(self, done: int, size: int) -> None:
        if time.monotonic() >= self._due_s:
            self._update = self._update or self._start()
            self._update(completed=done, total=size or None)
            self._due_s = time.monotonic() + _REDRAW_S

    def _start(self) -> Callable[..., None]:
        from rich.console import Console
        from rich.progress import DownloadColumn, Progress

        bar = Progress(
            *Progress.get_default_columns(), DownloadColumn(), console=Console(stderr=True),
            auto_refresh=False, transient=True, redirect_stdout=False, redirect_stderr=False,
        )  # fmt: skip
        task = self.enter_context(bar).add_task("backlit: reading")
        return lambda **fields: bar.update(task, refresh=True, **fields)


def _summary(path: str, report: dict[str, Any]) -> list[str]:
    about, differences = report["capture"], report["differences"]
    length = format_time(about["end_ns"] - about["start_ns"])
    sampling = _SAMPLING[about["sample_period_source"]].format(
        format_time(about["sample_period_ns"])
    )
    if about["levels"] and about["allowance_ns"] > about["sample_period_ns"] + 1:
        sampling += (
            f"; its edges are slow, so pulses may be off by {format_time(about['allowance_ns'])}"
        )
    hints = [each["message"] for each in report["hints"]]
    lines = [f"{path}: {length} of {about['format']}; {sampling}"]
    lines += [each for each in about["remarks"] if each not in hints]
    if count := len(differences) + report["differences_dropped"]:
        lines.append(f"the real chip differs from the model {count} time(s), first:")
        lines += [
            f"  at {capture_time(each['time_ns'])}: {each['text']}"
            for each in differences[:_SHOWN_DIFFERENCES]
        ]
    return lines
