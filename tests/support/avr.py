"""AVR firmware built from source, and the edges that it gives a pin."""

import hashlib
import subprocess
from pathlib import Path

from backlit.devices import MS
from backlit.emulator.hosts.firmware import run_firmware
from support import ROOT, need

EXAMPLES = ROOT / "examples" / "firmware"
_HEADERS = ("avr/io.h", "avr/interrupt.h", "avr/sleep.h", "avr/wdt.h", "util/delay.h")
# Bare programs print with `say`: a number and a space.
_SAY = r"""
__attribute__((unused)) static void put(char c) {
    UCSR0B = _BV(TXEN0);
    loop_until_bit_is_set(UCSR0A, UDRE0);
    UDR0 = c;
}
static void digits(unsigned n) { if (n > 9) digits(n / 10); put('0' + n % 10); }
__attribute__((unused)) static void say(unsigned n) { digits(n); put(' '); }
"""


class Builder:
    def __init__(self, folder):
        need("avr-gcc", "make", "node", "npm")
        self.folder = folder

    def example(self, name):
        """The example's .hex, with its .elf beside it."""
        return self._make(EXAMPLES / name / f"{name}.ino")

    def sketch(self, source):
        return self._make(self._save(source, ".ino"))

    def bare(self, body, before="", *, mcu="atmega328p", mhz=16):
        """A C program with no Arduino core, whose `main` runs `body` and then idles."""
        head = "".join(f"#include <{name}>\n" for name in _HEADERS)
        head += _SAY if mcu == "atmega328p" else ""
        main = f"int main(void) {{ {body}\n for (;;); }}\n"
        source = self._save(f"// {mcu} {mhz}\n{head}{before}\n{main}", ".c")
        elf, hex_file = source.with_suffix(".elf"), source.with_suffix(".hex")
        flags = [f"-mmcu={mcu}", f"-DF_CPU={round(mhz * 1e6)}UL", "-Os"]
        subprocess.run(["avr-gcc", *flags, source, "-o", elf], check=True)
        subprocess.run(["avr-objcopy", "-O", "ihex", elf, hex_file], check=True)
        return hex_file

    def _save(self, source, suffix):
        path = self.folder / f"s{hashlib.sha256(source.encode()).hexdigest()[:12]}{suffix}"
        path.write_text(source)
        return path

    def _make(self, sketch):
        options = [f"BUILD={self.folder}", f"SKETCHES={sketch}"]
        subprocess.run(["make", "-s", "-C", EXAMPLES, *options], check=True)
        return self.folder / f"{Path(sketch).stem}.hex"


def printed(bench, image, ms, **options):
    """What the firmware prints in a run that must end well."""
    finished = run_firmware(bench, image, for_ns=round(ms * MS), capture=True, **options)
    assert finished.status == 0, finished
    return finished.output


def expand(changes, end_ns):
    """`(ns, level)` for each edge of `(ns, level or (period, high))` changes, from a low line."""
    edges = [(0, 0)]
    for (time_ns, signal), (next_ns, _) in zip(changes, [*changes[1:], (end_ns, 0)], strict=True):
        steps = [(time_ns, signal)]
        if isinstance(signal, tuple):
            period_ns, high_ns = signal
            rises = range(time_ns, next_ns, period_ns)
            steps = [(at, level) for t in rises for at, level in ((t, 1), (t + high_ns, 0))]
            steps = [step for step in steps if step[0] < next_ns]
        for step in steps:
            if step[1] != edges[-1][1]:
                edges.append(step)
    return edges[1:]


class Probe:
    """Follows one pin of a local bench."""

    def __init__(self, bench, device, pin):
        self._bench, self._where, self.changes = bench, (device, pin), []
        bench.subscribe(self._hear)

    def _hear(self, event):
        data = event.data
        if event.kind in ("pin", "pwm") and (event.device, data["pin"]) == self._where:
            signal = data["level"] if event.kind == "pin" else (data["period_ns"], data["high_ns"])
            self.changes.append((event.time_ns, signal))

    @property
    def edges(self):
        return expand(self.changes, self._bench.now_ns) if self.changes else []

    @property
    def pulses(self):
        """`(level, ns)` from each edge to the next."""
        edges = self.edges
        return [(level, end - start) for (start, level), (end, _) in zip(edges, edges[1:])]  # noqa: B905, RUF007
