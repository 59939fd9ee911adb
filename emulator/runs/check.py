"""A capture as a run: the replay takes the place of the code under test."""

import os
import shlex
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

from backlit.devices.kit.values import shown
from backlit.emulator.captures.capture import Overrides, parse_overrides
from backlit.emulator.captures.channel_map import map_channels, set_thresholds
from backlit.emulator.captures.formats import open_capture
from backlit.emulator.captures.replay import Replay
from backlit.emulator.captures.source import AnyPath, Progress
from backlit.emulator.captures.timeline import Entry, capture_time
from backlit.emulator.hosts import Finished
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
    threshold: Mapping[str, str | float] | Sequence[str] | float = (),
    on_line: Callable[[str], None] | None = None,
    on_progress: Progress | None = None,
    **options: Any,
) -> Report:
    """Replay a capture into the models, and return the report of `backlit check`.

    The arguments are that command's options. `on_line` gets each line of its listing, and
    `on_progress` gets the bytes read so far and the file's size.
    """
    settings = RunOptions(**options)
    if settings.faults:
        raise ValueError("a capture takes its faults from a bench file, in the capture's time")
    check_writable(settings.report, settings.vcd, settings.html, inputs=[path, settings.bench])
    overrides = parse_overrides(sample_rate, time_unit)
    with open_capture(path, overrides, on_progress) as capture:
        words = [*_words(map), *_wires_as_map(settings.wire)]
        changing = partial(_changing, path, overrides, on_progress)
        devices = map_channels(capture, chip, settings.bench, words, changing)
        set_thresholds(capture, devices, _words(threshold))
        replay = Replay(capture, devices, mode)
        recordings: list[Any] = []

        def show(kind: str, entry: Entry) -> None:
            if on_line:
                on_line(_line(kind, entry, named=len(devices) > 1))

        def work(_: object) -> Finished:
            watch = _recording(replay, recordings) if settings.html else None
            details = replay.run(show, settings.vcd, _REPORTED_ENTRIES, watch)
            return Finished(details=details, hints=tuple(replay.hints()))

        # The replay records for itself, in the capture's time and with its own SCL and SDA.
        report = run(work, replace(settings, vcd=None, html=None, wire=()), bench=replay.bench)
    if settings.html:
        from backlit.emulator.report import write_html

        write_html(settings.html, report, recordings, command=f"backlit check {os.fspath(path)}")
    return report


def _changing(
    path: AnyPath, overrides: Overrides, on_progress: Progress | None, keys: set[int]
) -> set[int]:
    """The channels that are not flat. A pipe cannot be read twice, so it keeps them all."""
    if not os.path.isfile(path):
        return keys
    with open_capture(path, overrides, on_progress) as capture:
        counts = Counter(key for _, key, _ in capture.changes(keys))
    return {key for key in keys if counts[key] > 1}


@contextmanager
def _recording(replay: Replay, recordings: list[Any]) -> Iterator[None]:
    from backlit.emulator.report import record

    with record(replay.bench, shift_ns=replay.bench.shift_ns) as recording:
        recordings.append(recording)
        yield


def _words(given: Mapping[str, object] | Sequence[str] | float) -> list[str]:
    if isinstance(given, Mapping):
        return [f"{key}={value}" for key, value in given.items()]
    return [str(given)] if isinstance(given, str | int | float) else list(given)


def _wires_as_map(wires: Sequence[str]) -> Iterator[str]:
    """In a capture, a host line is the channel or the GPIO of that number."""
    for text in wires:
        device, *pins = shlex.split(text) or [""]
        if not (pins and all("=" in pin for pin in pins)):
            raise ValueError(f"--wire {shown(text)}: expected 'DEVICE PIN=LINE…', in quotes")
        yield from (f"{device}.{pin}" for pin in pins)


def _line(kind: str, entry: Entry, named: bool) -> str:
    if kind == "light":
        text = f"light: {entry['status']}, {currents_text(entry['current_ma'])}"
    else:
        text = ("differs: " if kind == "differences" else "") + entry["text"]
    device = f"{entry['device'] or 'i2c'}: " if named else ""
    line = f"{capture_time(entry['time_ns']):>15}  {device}{text}"
    return line if line.isprintable() else printable(line)
