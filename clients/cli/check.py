"""`backlit check`: a logic-analyser capture, judged by the same rules as a live run."""

import os
import sys
from argparse import ArgumentParser, Namespace
from typing import Any

from backlit.clients.cli import hosting
from backlit.clients.cli.text import currents_text, printable
from backlit.devices.kit.values import format_time
from backlit.emulator import BenchInterface
from backlit.emulator.captures.capture import hints
from backlit.emulator.captures.channel_map import map_channels
from backlit.emulator.captures.formats import open_capture
from backlit.emulator.captures.replay import Replay
from backlit.emulator.captures.timeline import Entry, capture_time
from backlit.emulator.hosts import Finished

_SAMPLING = {
    "stated": "sampled every {}",
    "inferred": "sampled every {}, to judge by its times (--sample-rate overrides that)",
    "resolution": "no sample rate found, so times are taken to {} (--sample-rate gives one)",
    "exact": "its times are exact",
}
_SHOWN_DIFFERENCES = 5
_REPORTED_ENTRIES = 10_000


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
        help="the chip's mode as the capture starts: off, on, pwm, single-wire, i2c or i2c-pwm",
    )  # fmt: skip
    parser.add_argument("--sample-rate", metavar="RATE", help="such as 24MHz (default: the file's)")
    parser.add_argument("--time-unit", metavar="UNIT", help="s, ms, us or ns, if the file has none")
    parser.add_argument("--quiet", action="store_true", help="print the summary only")
    hosting.add_options(parser, live=False)


def run(args: Namespace) -> int:
    path = _capture_path(args)
    with open_capture(path, hints(args.sample_rate, args.time_unit)) as capture:
        replay = Replay(capture, map_channels(capture, args.chip, args.bench, args.map), args.mode)
        extras: dict[str, Any] = {}
        keep = _REPORTED_ENTRIES if args.report else _SHOWN_DIFFERENCES
        several = len(list(replay.bench)) > 1

        def show(kind: str, entry: Entry) -> None:
            if not args.quiet:
                print(_entry_text(kind, entry, several))

        def work(bench: BenchInterface) -> Finished:
            extras.update(replay.run(show, args.vcd, keep))
            sys.stdout.flush()
            for line in _summary(path, extras):
                print(printable(f"backlit: {line}"), file=sys.stderr)
            return Finished()

        # The replay writes the trace itself, in the capture's time and with its own SCL and SDA.
        untraced = Namespace(**{**vars(args), "vcd": None})
        return hosting.host(untraced, work, bench=replay.bench, extras=extras)


def _capture_path(args: Namespace) -> str:
    if args.capture is None and args.map and "=" not in args.map[-1]:
        args.capture = args.map.pop()
    if args.capture is None:
        raise ValueError("name the capture, as in: backlit check capture.sr --chip ocp8178")
    for output in filter(None, (args.report, args.vcd)):
        if os.path.exists(output) and os.path.samefile(output, args.capture):
            raise ValueError(f"{output} is the capture itself, and would be overwritten")
    hosting.check_writable(args.report, args.vcd)
    return str(args.capture)


def _entry_text(kind: str, entry: Entry, several: bool) -> str:
    if kind == "light":
        text = f"light: {entry['status']}, {currents_text(entry['current_ma'])}"
    else:
        text = ("differs: " if kind == "differences" else "") + entry["text"]
    device = f"{entry['device'] or 'i2c'}: " if several else ""
    return printable(f"{capture_time(entry['time_ns']):>15}  {device}{text}")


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
