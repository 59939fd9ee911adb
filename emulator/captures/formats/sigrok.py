"""sigrok's session file (`.sr`), versions 1 and 2: a ZIP of raw samples and their description."""

import re
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager

from backlit.devices.kit.values import shown
from backlit.emulator.captures.capture import (
    Capture,
    CaptureError,
    Change,
    Channel,
    Overrides,
    Source,
    rate_period_ns,
)

_MAX_METADATA_BYTES = 2**20
_MAX_UNIT_BYTES = 128
_BLOCK_SAMPLES = 2**14
_BIT_TABLES = [bytes(byte >> bit & 1 for byte in range(256)) for bit in range(8)]


@contextmanager
def _unpacking() -> Iterator[None]:
    try:
        yield
    except CaptureError:
        raise
    except (
        zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError, OverflowError
    ) as error:  # fmt: skip
        raise CaptureError(None, f"the session file is damaged or cut short: {error}") from None


class SigrokSession(Capture):
    format = "sigrok session"

    @staticmethod
    def recognises(source: Source) -> bool:
        return source.head.startswith((b"PK\x03\x04", b"PK\x05\x06"))

    def __init__(self, source: Source, overrides: Overrides) -> None:
        super().__init__(source, overrides)
        if not source.file.seekable():
            raise CaptureError(None, "a session file cannot be read from a pipe")
        with _unpacking():
            self._zip = zipfile.ZipFile(source.file)
            settings = self._settings()
        if "capturefile" not in settings:
            raise CaptureError(None, "the session has no logic channels")
        size = settings.get("unitsize", "")
        if not (re.fullmatch(r"[0-9]{1,3}", size) and 0 < int(size) <= _MAX_UNIT_BYTES):
            raise CaptureError(
                None, f"unitsize must be from 1 to {_MAX_UNIT_BYTES}, not {shown(size)}"
            )
        self._unit_bytes = int(size)
        self.period_ns = self.period_ns or rate_period_ns(settings.get("samplerate", ""))
        if self.period_ns is None:
            raise CaptureError(None, "the session has no sample rate; give it with --sample-rate")
        for key, name in settings.items():
            match = re.fullmatch(r"probe([0-9]{1,4})", key)
            if match and 0 < int(match[1]) <= 8 * self._unit_bytes:
                self.channels.append(Channel(int(match[1]) - 1, name.replace("\\s", " ")))
        self._members = self._chunks(settings["capturefile"])

    def changes(self, keys: Collection[int]) -> Iterator[Change]:
        assert self.period_ns is not None
        twice_ns, per = 2 * self.period_ns.numerator, self.period_ns.denominator
        levels: dict[int, int] = {}
        first = 0
        for block in self._blocks():
            found = []
            for key in keys:
                samples = block[key // 8 :: self._unit_bytes].translate(_BIT_TABLES[key % 8])
                level, index = levels.get(key, 1 - samples[0]), 0
                while (index := samples.find(1 - level, index)) >= 0:
                    level = 1 - level
                    found.append((first + index, key, level))
                levels[key] = level
            for sample, key, level in sorted(found):
                yield (sample * twice_ns + per) // (2 * per), key, level
            first += len(block) // self._unit_bytes
        self.end_ns = round(first * self.period_ns)

    def _read(self, name: str) -> str:
        with self._zip.open(name) as member:
            return member.read(_MAX_METADATA_BYTES).decode("utf-8-sig", "replace")

    def _settings(self) -> dict[str, str]:
        """Those of the first device in the metadata."""
        names = self._zip.namelist()
        if "metadata" not in names:
            advice = "export the capture as CSV"
            if "meta.json" in names:
                advice = f"in Saleae Logic, {advice}"
            raise CaptureError(None, f"the file is a ZIP, but not a sigrok session; {advice}")
        version = self._read("version").strip() if "version" in names else "1"
        if version not in ("1", "2"):
            raise CaptureError(None, f"session version {shown(version)} is not 1 or 2")
        devices = re.split(r"(?m)^\[device .*", self._read("metadata"))[1:] or [""]
        pairs = (line.partition("=") for line in devices[0].splitlines())
        return {key.strip(): value.strip() for key, equals, value in pairs if equals}

    def _chunks(self, stem: str) -> list[str]:
        names = set(self._zip.namelist())
        if stem in names:
            return [stem]
        count = sum(bool(re.fullmatch(re.escape(stem) + r"-\d+", name)) for name in names)
        chunks = [f"{stem}-{number}" for number in range(1, max(count, 1) + 1)]
        for chunk in chunks:
            if chunk not in names:
                raise CaptureError(None, f"the session lacks its samples in {shown(chunk)}")
        return chunks

    def _blocks(self) -> Iterator[bytes]:
        """Whole samples, although a chunk may end inside one."""
        rest = b""
        with _unpacking():
            for name in self._members:
                with self._zip.open(name) as member:
                    while data := member.read(_BLOCK_SAMPLES * self._unit_bytes):
                        data = rest + data
                        size = len(data) - len(data) % self._unit_bytes
                        rest = data[size:]
                        if size:
                            yield data[:size]
