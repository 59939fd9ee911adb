"""Waveforms built from the datasheets' figures, and the files that analysers save them as.

A *wave* is a list of `(time_ns, level)`, starting with the level at the start. A capture is waves
by channel name.
"""

import contextlib
import io
import json
import math
import struct
import zipfile
from bisect import bisect_right
from fractions import Fraction
from itertools import pairwise
from random import Random

from backlit.clients.cli import main


def pulses(text, start_ns=0):
    """A wave from text such as `L3000 H200`, in µs. It ends on a change to the same level."""
    wave, time_ns = [], start_ns
    for word in text.split():
        wave.append((time_ns, "LH".index(word[0])))
        time_ns += round(float(word[1:]) * 1000)
    return [*wave, (time_ns, wave[-1][1])]


def frame(data, short=10, long=40, edge=10, address=0x72):
    """A single-wire frame, up to its closing low."""
    bits = {"0": f"L{long} H{short}", "1": f"L{short} H{long}"}
    return " ".join(
        f"H{edge} {' '.join(bits[bit] for bit in f'{byte:08b}')} L{edge}"
        for byte in (address, data)
    )


def i2c(messages, period=2500, setup=600, start=600, stop=600, early=0, at=10_000):
    """SCL and SDA. A message is hex bytes, with `-` after one that is not acknowledged.

    A message that ends in `+` is followed by a repeated START. Times are in ns; with `early`, SDA
    moves that long before SCL falls.
    """
    scl, sda, half = [(0, 1)], [(0, 1)], period // 2
    for message in messages:
        sda.append((at, 0))
        at += start
        bits = "".join(
            f"{int(word[:2], 16):08b}{int('-' in word)}" for word in message.strip("+ ").split()
        )
        for index, bit in enumerate(bits + str(int(message.endswith("+")))):
            inside = early and 0 < index < len(bits)
            sda.append((at - early if inside else at + half - setup, int(bit)))
            scl += [(at, 0), (at + half, 1)]
            at += period
        at += stop - (period - half)
        if not message.endswith("+"):
            sda.append((at, 1))
            at += 20_000
    return {"SCL": [*scl, (at, 1)], "SDA": sda}


def sampled(waves, hz, phase_ns=0):
    """The waves as an analyser at that rate sees them."""
    period_ns = Fraction(10**9, hz)
    return {
        name: [wave[0]]
        + [(round(-(-(t + phase_ns) // period_ns) * period_ns), level) for t, level in wave[1:]]
        for name, wave in waves.items()
    }


def cut(waves, from_ns, to_ns=None):
    """The part of a capture between two times."""
    part = {}
    for name, wave in waves.items():
        kept = [(t, level) for t, level in wave if from_ns < t and (to_ns is None or t < to_ns)]
        part[name] = [(from_ns, level_at(wave, from_ns)), *kept]
        if to_ns is not None:
            part[name].append((to_ns, part[name][-1][1]))
    return part


def level_at(wave, time_ns):
    return wave[bisect_right(wave, time_ns, key=lambda change: change[0]) - 1][1]


def rows(waves):
    times_ns = sorted({time_ns for wave in waves.values() for time_ns, _ in wave})
    return [(t, [level_at(wave, t) for wave in waves.values()]) for t in times_ns]


def as_csv(waves):
    """As Saleae Logic 2 exports it."""
    lines = [f"{t / 1e9:.9f},{','.join(map(str, levels))}" for t, levels in rows(waves)]
    return "\n".join([f"Time [s],{','.join(waves)}", *lines, ""])


def as_vcd(waves, tick_ns=1):
    codes = '!"#$%&'
    lines = [f"$timescale {tick_ns} ns $end", "$scope module top $end"]
    lines += [f"$var wire 1 {code} {name} $end" for code, name in zip(codes, waves, strict=False)]
    lines += ["$upscope $end", "$enddefinitions $end"]
    for time_ns, levels in rows(waves):
        lines += [f"#{time_ns // tick_ns}", *map("{}{}".format, levels, codes)]
    return "\n".join([*lines, ""])


def samples(waves, hz, bits=None, unit_bytes=1):
    """Raw samples, with each channel on its bit."""
    data = bytearray()
    table = rows(waves)
    for (_, levels), (end_ns, _) in pairwise(table):
        value = sum(level << bit for level, bit in zip(levels, bits or range(8), strict=False))
        count = round(end_ns * hz / 10**9) - len(data) // unit_bytes
        data += value.to_bytes(unit_bytes, "little") * count
    return bytes(data)


def as_session(waves, hz, bits=None, unit_bytes=1, chunk_bytes=None, version=2):
    data, file = samples(waves, hz, bits, unit_bytes), io.BytesIO()
    settings = {"capturefile": "logic-1", "unitsize": unit_bytes, "samplerate": f"{hz / 1e6:g} MHz"}
    settings["total probes"] = 8 * unit_bytes
    settings |= {
        f"probe{bit + 1}": name for name, bit in zip(waves, bits or range(8), strict=False)
    }
    equals = "=" if version == 2 else " = "
    lines = ["[global]", "[device 1]", *(f"{key}{equals}{v}" for key, v in settings.items())]
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("version", str(version))
        archive.writestr("metadata", "\n".join(lines) + "\n")
        size = chunk_bytes or len(data)
        for number, offset in enumerate(range(0, len(data), size), 1):
            name = f"logic-1-{number}" if version == 2 else "logic-1"
            archive.writestr(name, data[offset : offset + size])
    return file.getvalue()


def as_dsl(waves, hz, block_bytes=500):
    """As DSView saves it: channels from 2 up, with the first sample in a byte's lowest bit."""
    data, file = samples(waves, hz), io.BytesIO()
    header = ["[version]", "version = 3", "[header]", "device mode = 0", "capturefile = data"]
    header += [f"total samples = {len(data)}", f"samplerate = {hz / 1e6:g} MHz"]
    header += [f"probe{bit + 2} = {name}" for bit, name in enumerate(waves)]
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("header", "\n".join(header) + "\n")
        for bit in range(len(waves)):
            bits = "".join(str(byte >> bit & 1) for byte in reversed(data))
            packed = int(bits, 2).to_bytes(len(data) // 8 + 8, "little")
            for number, at in enumerate(range(0, len(packed), block_bytes)):
                archive.writestr(f"L-{bit + 2}/{number}", packed[at : at + block_bytes])
    return file.getvalue()


def voltages(wave, step_ns, low=0.0, high=3.3, noise=0.0, rise_ns=0, ringing=0.0, seed=1):
    """The samples of an oscilloscope.

    `rise_ns` is the time constant of a pull-up. `ringing` is the overshoot, at 20 MHz.
    """
    random, volts, at = Random(seed), [], 0
    for time_ns in range(wave[0][0], wave[-1][0], step_ns):
        while wave[at + 1][0] <= time_ns:
            at += 1
        age_ns, level = time_ns - wave[at][0], wave[at][1]
        left = math.exp(-age_ns / rise_ns) if at and level and rise_ns else 0
        if at and ringing:
            left = ringing ** (age_ns / 25) * math.cos(math.pi * age_ns / 25)
        volts.append(low + (high - low) * (1 - left if level else left) + random.gauss(0, noise))
    return volts


def as_analog_session(channels, mhz):
    """Voltages by channel name, as sigrok saves them, in two chunks each."""
    file = io.BytesIO()
    names = "".join(f"analog{number}={name}\n" for number, name in enumerate(channels, 1))
    metadata = f"[device 1]\nsamplerate={mhz} MHz\ntotal analog={len(channels)}\n{names}"
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("version", "2")
        archive.writestr("metadata", metadata)
        for number, volts in enumerate(channels.values(), 1):
            data = struct.pack(f"<{len(volts)}f", *volts)
            archive.writestr(f"analog-1-{number}-1", data[:1000])
            archive.writestr(f"analog-1-{number}-2", data[1000:])
    return file.getvalue()


def as_scope_csv(channels, step_ns):
    """Voltages by channel name, as a plain table."""
    lines = [
        f"{index * step_ns / 1e9:.9f},{','.join(f'{each:.3f}' for each in row)}"
        for index, row in enumerate(zip(*channels.values(), strict=False))
    ]
    return "\n".join([f"Time [s],{','.join(channels)}", *lines, ""])


def messages(checked):
    return [(c["address"], c["reading"], c["data"]) for c in checked["commands"] if "address" in c]


class Checked:
    """A run of `backlit check` in this process, on a capture given as waves, text or bytes."""

    def __init__(self, folder, capture, *options):
        path, report = folder / "capture", folder / "report.json"
        capture = as_csv(capture) if isinstance(capture, dict) else capture
        path.write_bytes(capture.encode() if isinstance(capture, str) else capture)
        report.unlink(missing_ok=True)
        out, err = io.StringIO(), io.StringIO()
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
            self.status = main(["check", str(path), "--report", str(report), *map(str, options)])
        self.out, self.err = out.getvalue(), err.getvalue()
        self.report = json.loads(report.read_text()) if report.exists() else None

    def __getitem__(self, key):
        assert self.report, self.err
        return self.report[key]

    @property
    def rules(self):
        return [violation["rule"] for violation in self["violations"]]

    @property
    def state(self):
        (state,) = self["devices"].values()
        return state
