"""`backlit check` on a capture and on one ten times as long: time linear, memory flat."""

import os
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from pathlib import Path

from measure import Row

from backlit.protocols.singlewire import encode

_FRAMES = 600
_Pulses = Iterable[tuple[int, int]]  # levels, and lengths in µs


def _pulses(frames: int) -> Iterator[tuple[int, int]]:
    entry = [(0, 3000), (1, 200), (0, 500)]
    trains = ([*encode(1 + count % 31), (1, 1000)] for count in range(frames))
    return ((level, int(us)) for level, us in chain(entry, *trains))


def _timed(pulses: _Pulses) -> Iterator[tuple[int, int]]:
    time_us = 0
    for level, length_us in pulses:
        yield time_us, level
        time_us += length_us


def _vcd(path: Path, pulses: _Pulses) -> None:
    with path.open("w") as file:
        file.write("$timescale 1 us $end $var wire 1 ! CTRL $end $enddefinitions $end\n")
        file.writelines(f"#{time_us} {level}!\n" for time_us, level in _timed(pulses))


def _csv(path: Path, pulses: _Pulses) -> None:
    with path.open("w") as file:
        file.write("Time [s],CTRL\n")
        file.writelines(f"{time_us / 1e6:.9f},{level}\n" for time_us, level in _timed(pulses))


def _session(path: Path, pulses: _Pulses) -> None:
    metadata = "[device 1]\ncapturefile=logic-1\nsamplerate=4 MHz\nprobe1=CTRL\nunitsize=1\n"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("version", "2")
        archive.writestr("metadata", metadata)
        with archive.open("logic-1-1", "w") as samples:
            for level, length_us in pulses:
                samples.write(bytes([level]) * 4 * length_us)


def _cost(write: Callable[[Path, _Pulses], None], frames: int) -> tuple[float, float]:
    """The command's processor time in seconds, and its peak memory in MB."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "capture")
        write(path, _pulses(frames))
        # A child's peak starts from its parent's size, so a small process stands between.
        command = [sys.executable, __file__, "-m", "backlit.clients.cli", "check", str(path)]
        seconds, megabytes = subprocess.check_output(command, text=True).split()
    return float(seconds), float(megabytes)


def rows() -> list[Row]:
    found = []
    for name, write in (("VCD", _vcd), ("CSV", _csv), (".sr", _session)):
        start_s, _ = _cost(write, 1)
        (short_s, short_mb), (long_s, long_mb) = _cost(write, _FRAMES), _cost(write, 10 * _FRAMES)
        time, memory = (long_s - start_s) / (short_s - start_s), long_mb / short_mb
        found.append(
            Row(
                f"A 10× longer capture ({name}, {10 * _FRAMES:,} frames)",
                f"{long_s - start_s:.2f} s, {long_mb:.0f} MB",
                f"{_FRAMES:,} frames: {short_s - start_s:.2f} s, {short_mb:.0f} MB",
                f"time {time:.1f}×, memory {memory:.2f}×",
                "time ≤ 12×, memory ≤ 1.25×",
                time <= 12 and memory <= 1.25,
            )
        )
    return found


if __name__ == "__main__":
    quiet = subprocess.DEVNULL
    child = subprocess.Popen([sys.executable, *sys.argv[1:]], stdout=quiet, stderr=quiet)
    _, status, usage = os.wait4(child.pid, 0)
    print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)
    sys.exit(os.waitstatus_to_exitcode(status))
