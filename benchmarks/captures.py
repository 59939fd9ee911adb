"""`backlit check`: its speed beside sigrok-cli, and its time and memory as a capture grows."""

import os
import random
import shutil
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
_SCOPE_FRAMES = 109  # about a million samples
_BUSES = [
    ("2,000 writes to the chip among 129 kB for a display", 1000, 129),
    ("20,000 writes to the chip alone", 10_000, 0),
]
_CHECK = [sys.executable, "-m", "backlit.clients.cli", "check"]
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


def _save_session(path: Path, probes: str, samples: Iterable[bytes]) -> None:
    """In chunks of 4 MB, as sigrok saves them."""
    metadata = f"[device 1]\ncapturefile=logic-1\ntotal probes=8\nsamplerate=4 MHz\n{probes}"
    data = b"".join(samples)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("version", "2")
        archive.writestr("metadata", metadata + "unitsize=1\n")
        for number, start in enumerate(range(0, len(data), 2**22), 1):
            archive.writestr(f"logic-1-{number}", data[start : start + 2**22])


def _session(path: Path, pulses: _Pulses) -> None:
    _save_session(path, "probe1=CTRL\n", (bytes([level]) * 4 * us for level, us in pulses))


def _scope(path: Path, pulses: _Pulses) -> None:
    """Noisy voltages, five samples to the µs."""
    noise = random.Random(1)
    levels = chain.from_iterable([level] * 5 * length_us for level, length_us in pulses)
    with path.open("w") as file:
        file.write("x-axis,CTRL\nsecond,Volt\n")
        file.writelines(
            f"{count / 5e6:.7f},{3.3 * level + 0.04 * noise.randrange(-2, 3):.2f}\n"
            for count, level in enumerate(levels)
        )


def _i2c_samples(*message: int) -> bytes:
    """One write at 400 kHz, and 100 µs of idle bus. SCL is bit 0, and SDA is bit 1."""
    bits = [byte << 1 >> shift & 1 for byte in message for shift in range(8, -1, -1)]
    clocks = [bytes([2 * bit] * 6 + [2 * bit + 1] * 4) for bit in bits]
    return b"".join([b"\1" * 3, *clocks, b"\0" * 6 + b"\1" * 3, b"\3" * 400])


def _fade(path: Path, steps: int, other_bytes: int) -> None:
    """A fade of two writes to a step. After each step, a display may get a message too."""
    noise, messages = random.Random(1), list[tuple[int, ...]]([(0x6C, 0x11, 0x05)])
    for step in range(steps):
        code = 1 + step % 4095
        messages += [(0x6C, 0x1A, code & 15), (0x6C, 0x19, code >> 4)]
        messages += [(0x78, *noise.randbytes(other_bytes))] * bool(other_bytes)
    samples = chain([b"\3" * 400], (_i2c_samples(*each) for each in messages))
    _save_session(path, "probe1=SCL\nprobe2=SDA\n", samples)


def _cost(command: list[str]) -> tuple[float, float]:
    """The command's processor time in seconds, and its peak memory in MB."""
    # A child's peak starts from its parent's size, so a small process stands between.
    # As in an installed package, Python keeps its compiled files, and it buffers its output.
    plain = {"PYTHONDONTWRITEBYTECODE": "", "PYTHONUNBUFFERED": ""}
    command = [sys.executable, __file__, *command]
    printed = subprocess.check_output(command, text=True, env=os.environ | plain)
    seconds, megabytes = printed.split()
    return float(seconds), float(megabytes)


def _growth_row(name: str, write: Callable[[Path, _Pulses], None], frames: int, path: Path) -> Row:
    costs = []
    for count in (1, 1, frames, 10 * frames):  # the first run only compiles Backlit
        write(path, _pulses(count))
        costs.append(_cost([*_CHECK, str(path)]))
    (start_s, _), (short_s, short_mb), (long_s, long_mb) = costs[1:]
    time, memory = (long_s - start_s) / (short_s - start_s), long_mb / short_mb
    return Row(
        f"A 10× longer capture ({name}, {10 * frames:,} frames)",
        f"{long_s - start_s:.2f} s, {long_mb:.0f} MB",
        f"{frames:,} frames: {short_s - start_s:.2f} s, {short_mb:.0f} MB",
        f"time {time:.1f}×, memory {memory:.2f}×",
        "time ≤ 12×, memory ≤ 1.25×",
        time <= 12 and memory <= 1.25,
    )


def _sigrok_row(work: str, steps: int, other_bytes: int, sigrok: str, path: Path) -> Row:
    """Both list every address and byte of one file. Both times include starting the program."""
    _fade(path, steps, other_bytes)
    decoder = ["-P", "i2c:scl=SCL:sda=SDA", "-A", "i2c=address-write:data-write"]
    commands = [*_CHECK, str(path)], [sigrok, "-i", str(path), *decoder]
    ours_s, theirs_s = (min(_cost(each)[0] for _ in range(3)) for each in commands)
    return Row(
        f"`check` on {work}, in processor time",
        f"{ours_s:.2f} s",
        f"sigrok-cli: {theirs_s:.2f} s",
        f"{theirs_s / ours_s:.2f}×",
        "≥ 3×",
        theirs_s >= 3 * ours_s,
    )


def rows() -> list[Row]:
    kinds = [("VCD", _vcd, _FRAMES), ("CSV", _csv, _FRAMES), (".sr", _session, _FRAMES)]
    kinds.append(("oscilloscope CSV of ten million samples", _scope, _SCOPE_FRAMES))
    with tempfile.TemporaryDirectory() as folder:
        path, sigrok = Path(folder, "capture.sr"), shutil.which("sigrok-cli")
        found = [_sigrok_row(*each, sigrok, path) for each in _BUSES] if sigrok else []
        return found + [_growth_row(*kind, path) for kind in kinds]


if __name__ == "__main__":
    quiet = subprocess.DEVNULL
    child = subprocess.Popen(sys.argv[1:], stdout=quiet, stderr=quiet)
    _, status, usage = os.wait4(child.pid, 0)
    print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)
    sys.exit(os.waitstatus_to_exitcode(status))
