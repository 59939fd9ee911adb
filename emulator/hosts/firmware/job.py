"""`backlit firmware` as plain data."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, BinaryIO, Self

from backlit.devices.kit.clock import MS
from backlit.devices.kit.values import parse_time_ns
from backlit.emulator.bench.handles import BenchInterface
from backlit.emulator.hosts import Finished
from backlit.emulator.hosts.firmware import run_firmware
from backlit.emulator.hosts.firmware.power import powered_on
from backlit.emulator.hosts.firmware.session import FirmwareSession
from backlit.emulator.hosts.flags import AnyPath, flag
from backlit.emulator.hosts.job import Job
from backlit.emulator.hosts.session import LEVEL, Session
from backlit.emulator.text import unescaped
from backlit.emulator.textfile import read_bytes

__all__ = ["FirmwareJob"]

_MAX_INPUT_BYTES = 16 * 2**20
_ONE_LEVEL_MS = 1500


def _checked(each: str | None) -> str:
    if each is None or LEVEL not in each:
        raise ValueError(rf"give the serial input that sets a level, as in --each '{LEVEL}\n'")
    return each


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
        return run_firmware(bench, self.file, timeout_s=self.timeout_s, **self._options(capture))

    @contextmanager
    def session(self, bench: BenchInterface, each: str | None) -> Iterator[Session]:
        """The firmware starts for `--for`, or until it prints `--until`, and then gets levels."""
        text, options = unescaped(_checked(each)), self._options(capture=True)
        with powered_on(bench, self.file, pauses=True, **options) as harness:
            session = FirmwareSession(harness, text, self.timeout_s)
            session.start(self.until, options["for_ns"])
            yield session

    def at_level(self, level: int, each: str | None) -> Self:
        given = self._serial_input(capture=True)
        assert isinstance(given, bytes)
        first = "".join(f"\\x{byte:02x}" for byte in given) if self.input is None else self.input
        return replace(
            self,
            input=first + _checked(each).replace(LEVEL, str(level)),
            input_file=None,
            input_at=self.input_at if given else self._length,
            length=f"{parse_time_ns(self._length, '--for') // MS + _ONE_LEVEL_MS}ms",
            until=None,
        )

    @property
    def _length(self) -> str:
        return self.length or ("30s" if self.until else "2s")

    def _options(self, capture: bool) -> dict[str, Any]:
        return {
            "for_ns": parse_time_ns(self._length, "--for"),
            "until": None if self.until is None else unescaped(self.until),
            "capture": capture,
            "mhz": self.mhz,
            "serial_input": self._serial_input(capture),
            "input_at_ns": parse_time_ns(self.input_at, "--input-at"),
        }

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
