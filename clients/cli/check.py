"""`backlit check`: a logic-analyser capture, judged by the same rules as a live run."""

import sys
from argparse import ArgumentParser, Namespace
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
}
_SHOWN_DIFFERENCES = 5
_LIVE_ONLY = ("faults",)


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("capture", nargs="?", metavar="CAPTURE", help="a VCD, .sr or CSV file")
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
    parser.add_argument("--quiet", action="store_true", help="print the summary only")
    add_flags(parser, runs.RunOptions, without=_LIVE_ONLY)


def run(args: Namespace) -> int:
    path, words = args.capture, args.map
    if path is None and words and "=" not in words[-1]:
        *words, path = words
    if path is None:
        raise ValueError("name the capture, as in: backlit check capture.sr --chip ocp8178")
    report = check_capture(
        path, args.chip, map=words, mode=args.mode, sample_rate=args.sample_rate,
        time_unit=args.time_unit, on_line=None if args.quiet else print,
        **vars(from_flags(runs.RunOptions, args, without=_LIVE_ONLY)),
    )  # fmt: skip
    sys.stdout.flush()
    for line in _summary(path, report):
        print(printable(f"backlit: {line}"), file=sys.stderr)
    print(runs.summary(report), file=sys.stderr)
    return int(report["exit_code"])


def _summary(path: str, report: dict[str, Any]) -> list[str]:
    about, differences = report["capture"], report["differences"]
    length = format_time(about["end_ns"] - about["start_ns"])
    sampling = _SAMPLING[about["sample_period_source"]].format(
        format_time(about["sample_period_ns"])
    )
    lines = [f"{path}: {length} of {about['format']}; {sampling}", *about["remarks"]]
    if count := len(differences) + report["differences_dropped"]:
        lines.append(f"the real chip differs from the model {count} time(s), first:")
        lines += [
            f"  at {capture_time(each['time_ns'])}: {each['text']}"
            for each in differences[:_SHOWN_DIFFERENCES]
        ]
    return lines
