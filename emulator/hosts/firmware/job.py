"""`backlit firmware` as plain data."""

import sys
from dataclasses import dataclass
from typing import Any, BinaryIO

from backlit.devices.kit.values import parse_time_ns
from backlit.emulator.bench.handles import BenchInterface
from backlit.emulator.hosts import Finished
from backlit.emulator.hosts.firmware import run_firmware
from backlit.emulator.hosts.flags import AnyPath, flag
from backlit.emulator.hosts.job import Job
from backlit.emulator.text import unescaped
from backlit.emulator.textfile import read_bytes

_MAX_INPUT_BYTES = 16 * 2**20


@dataclass(frozen=True)
class FirmwareJob(Job):
    """An unmodified ATmega328P image."""

    host = "firmware"

    file: AnyPath = flag("", "FILE", "an ATmega328P .hex or .elf")
    length: str | None = flag(
        "--for", "TIME", "how long the MCU runs, in its own time (default: 2s, or 30s with --until)"
    )
    until: str | None = flag("--until", "TEXT", "end on this serial output; fail if it never comes")
    mhz: float = flag("--mhz", "MHZ", "the MCU's clock", default=16)
    input: str | None = flag(
        "--input", "TEXT", r"serial input, with \n, \r, \t and \xHH (default: standard input)"
    )
    input_file: AnyPath | None = flag("--input-file", "FILE", "serial input, byte for byte")
    input_at: str = flag("--input-at", "TIME", "hold the input back until then", default="0")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.input is not None and self.input_file:
            raise ValueError("--input-file is not allowed with --input; give only one of them")

    @property
    def awaits_text(self) -> bool:
        return self.until is not None

    @property
    def is_cut_off(self) -> bool:
        return not self.awaits_text

    def run(self, bench: BenchInterface, *, capture: bool = False) -> Finished:
        return run_firmware(
            bench,
            self.file,
            for_ns=parse_time_ns(self.length or ("30s" if self.until else "2s"), "--for"),
            until=None if self.until is None else unescaped(self.until),
            timeout_s=self.timeout_s,
            capture=capture,
            mhz=self.mhz,
            serial_input=self._serial_input(capture),
            input_at_ns=parse_time_ns(self.input_at, "--input-at"),
        )

    def _serial_input(self, capture: bool) -> bytes | BinaryIO:
        if self.input is not None:
            return unescaped(self.input)
        if self.input_file:
            return read_bytes(self.input_file, _MAX_INPUT_BYTES)
        return b"" if capture else getattr(sys.stdin, "buffer", b"")

    @staticmethod
    def fixture(bench: BenchInterface, /, path: AnyPath, length: str, **options: Any) -> Finished:
        for_ns = parse_time_ns(length, "the length of the run")
        return run_firmware(bench, path, for_ns=for_ns, **options)


JOB = FirmwareJob
