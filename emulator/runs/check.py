"""A capture as a run: the replay takes the place of the code under test."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from backlit.emulator.captures.capture import parse_overrides
from backlit.emulator.captures.channel_map import map_channels
from backlit.emulator.captures.formats import open_capture
from backlit.emulator.captures.replay import Replay
from backlit.emulator.captures.timeline import Entry, capture_time
from backlit.emulator.hosts import Finished
from backlit.emulator.hosts.flags import AnyPath
from backlit.emulator.runs.options import RunOptions, check_writable
from backlit.emulator.runs.runner import Report, run
from backlit.emulator.text import currents_text, printable

_REPORTED_ENTRIES = 10_000


def check_capture(
    path: AnyPath,
    chip: str | None = None,
    *,
    map: Mapping[str, str] | Sequence[str] = (),
    mode: str | None = None,
    sample_rate: str | float | None = None,
    time_unit: str | None = None,
    on_line: Callable[[str], None] | None = None,
    **options: Any,
) -> Report:
    """Replay a capture into the models, and return the report of `backlit check`.

    The arguments are that command's options. `on_line` gets each line of its listing.
    """
    settings = RunOptions(**options)
    if settings.faults:
        raise ValueError("a capture takes its faults from a bench file, in the capture's time")
    for output in filter(None, (settings.report, settings.vcd)):
        if os.path.exists(output) and os.path.samefile(output, path):
            raise ValueError(f"{output} is the capture itself, and would be overwritten")
    check_writable(settings.report, settings.vcd)
    if isinstance(map, Mapping):
        map = [f"{pin}={channel}" for pin, channel in map.items()]
    with open_capture(path, parse_overrides(sample_rate, time_unit)) as capture:
        devices = map_channels(
            capture, chip, settings.bench, [map] if isinstance(map, str) else map
        )
        replay = Replay(capture, devices, mode)

        def show(kind: str, entry: Entry) -> None:
            if on_line:
                on_line(_line(kind, entry, named=len(devices) > 1))

        # The replay writes the trace itself, in the capture's time and with its own SCL and SDA.
        return run(
            lambda _: Finished(details=replay.run(show, settings.vcd, _REPORTED_ENTRIES)),
            replace(settings, vcd=None),
            bench=replay.bench,
        )


def _line(kind: str, entry: Entry, named: bool) -> str:
    if kind == "light":
        text = f"light: {entry['status']}, {currents_text(entry['current_ma'])}"
    else:
        text = ("differs: " if kind == "differences" else "") + entry["text"]
    device = f"{entry['device'] or 'i2c'}: " if named else ""
    return printable(f"{capture_time(entry['time_ns']):>15}  {device}{text}")
