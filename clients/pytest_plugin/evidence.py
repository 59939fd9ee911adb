"""What a failed test shows and keeps: the last events on the wires, and the trace."""

import re
import zlib
from contextlib import suppress
from itertools import groupby, pairwise
from pathlib import Path

from backlit.devices import US, Event
from backlit.devices.kit.clock import S
from backlit.devices.kit.records import MAX_EVENTS
from backlit.devices.kit.values import format_time
from backlit.emulator.bench.handles import BenchInterface
from backlit.emulator.text import error_text, printable, transfer_text

_SHOWN_LINES = 20
_SHOWN_PULSES = 12
_SHOWN_DEVICES = 8
_KINDS = ("i2c", "frame", "pin", "pwm", "fault", "set")
_LONGEST_NAME = 120


def last_events(bench: BenchInterface) -> tuple[list[str], list[str]]:
    """The last lines of the decoded events, and the devices that they name."""
    events = [event for event in bench.events(MAX_EVENTS) if event.kind in _KINDS]
    runs = [list(run) for _, run in groupby(events, _run_of)][-_SHOWN_LINES:]
    lines = [
        printable(f"{format_time(run[-1].time_ns):>12}  {run[0].device}  {_text(run)}")
        for run in runs
    ]
    named = {run[0].device for run in runs}
    return lines, [name for name in bench if name in named][:_SHOWN_DEVICES]


def _run_of(event: Event) -> object:
    """Edges that follow each other on one pin share a line."""
    return (event.device, event.data["pin"]) if event.kind == "pin" else id(event)


def _text(run: list[Event]) -> str:
    kind, data = run[-1].kind, run[-1].data
    if kind == "pin":
        pulses = [
            f"{'LH'[edge.data['level']]}{(later.time_ns - edge.time_ns) / US:.7g}"
            for edge, later in pairwise(run[-_SHOWN_PULSES - 1 :])
        ]
        more = "… " if len(run) > _SHOWN_PULSES + 1 else ""
        train = f"{more}{' '.join(pulses)} µs, then " if pulses else ""
        return f"{data['pin']} {train}{'high' if data['level'] else 'low'}"
    if kind == "pwm":
        hz, duty = S / data["period_ns"], data["high_ns"] / data["period_ns"]
        return f"{data['pin']} PWM at {hz:.6g} Hz, {100 * duty:.4g} %"
    if kind == "i2c":
        return transfer_text(data)
    if kind == "frame":
        return f"{data['pin']} {data['text']}"
    values = data["params" if kind == "set" else "arguments"]
    verb = "set" if kind == "set" else f"{'inject' if data['active'] else 'clear'} {data['fault']}"
    return " ".join([verb, *(f"{key}={value}" for key, value in values.items())])


def trace_name(test_id: str) -> str:
    """A file name that no other test shares."""
    readable = re.sub(r"[^\w.=-]+", "-", test_id, flags=re.ASCII)[-_LONGEST_NAME:].strip("-.")
    return f"{readable}-{zlib.crc32(test_id.encode(errors='replace')):08x}.vcd"


def keep_trace(bench: BenchInterface, path: Path) -> str:
    """Write the trace, and say where it is."""
    from backlit.emulator.traces import write_vcd

    try:
        with suppress(FileExistsError):
            path.parent.mkdir(parents=True)
            (path.parent / ".gitignore").write_text("*\n")
        with path.open("w", encoding="utf-8", newline="\n") as stream:
            write_vcd(bench, stream)
    except OSError as error:
        return f"The trace could not be kept: {error_text(error)}"
    return f"Trace: {path}"


def discard_trace(path: Path) -> None:
    """A test that passes leaves no trace from when it failed."""
    with suppress(OSError):
        path.unlink()
