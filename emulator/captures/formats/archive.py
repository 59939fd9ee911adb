"""What the formats that are ZIP files of raw samples share."""

import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from fractions import Fraction
from itertools import cycle, repeat
from operator import itemgetter

from backlit.devices.kit.values import shown
from backlit.emulator.captures.capture import Change
from backlit.emulator.captures.source import CaptureError, Source

_MAX_TEXT_BYTES = 2**20


@contextmanager
def _unpacking() -> Iterator[None]:
    try:
        yield
    except CaptureError:
        raise
    except (
        zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError, OverflowError
    ) as error:  # fmt: skip
        raise CaptureError(None, f"the ZIP file is damaged or cut short: {error}") from None


class Archive:
    def __init__(self, source: Source) -> None:
        if not source.file.seekable():
            raise CaptureError(None, "a session file cannot be read from a pipe")
        with _unpacking():
            self._zip = zipfile.ZipFile(source.file)
        self.names = set(self._zip.namelist())

    def text(self, name: str) -> str:
        with _unpacking(), self._zip.open(name) as member:
            return member.read(_MAX_TEXT_BYTES).decode("utf-8-sig", "replace")

    def chunks(self, stem: str, first: int) -> list[str]:
        """The members that are named `stem` and a number, which counts up from `first`."""
        count = sum(name.startswith(stem) and name[len(stem) :].isdecimal() for name in self.names)
        chunks = [f"{stem}{first + index}" for index in range(max(count, 1))]
        for chunk in chunks:
            if chunk not in self.names:
                raise CaptureError(None, f"the session lacks its samples in {shown(chunk)}")
        return chunks

    def blocks(self, names: Iterable[str], unit_bytes: int, units: int) -> Iterator[bytes]:
        """The members as one stream, in blocks of `units` whole units. The last may be shorter."""
        data, size = b"", unit_bytes * units
        with _unpacking():
            for name in names:
                with self._zip.open(name) as member:
                    while more := member.read(size - len(data)):
                        if len(data := data + more) == size:
                            yield data
                            data = b""
        if len(data) >= unit_bytes:
            yield data[: len(data) - len(data) % unit_bytes]


def member_names(source: Source) -> set[str]:
    """The names in a ZIP file, and none for any other file."""
    return Archive(source).names if source.head[:4] in (b"PK\x03\x04", b"PK\x05\x06") else set()


def settings(text: str) -> dict[str, str]:
    pairs = (line.partition("=") for line in text.splitlines())
    return {key.strip(): value.strip() for key, equals, value in pairs if equals}


class EdgeFinder:
    """Finds the changes in blocks that have one byte, 0 or 1, for each sample of each channel."""

    def __init__(self, period_ns: Fraction) -> None:
        self._period_ns = period_ns
        self._samples = 0
        self._levels: dict[int, int] = {}

    @property
    def end_ns(self) -> int:
        return round(self._samples * self._period_ns)

    def changes(self, block: Mapping[int, bytes]) -> list[Change]:
        twice_ns, per = 2 * self._period_ns.numerator, self._period_ns.denominator
        offset, twice_per = self._samples * twice_ns + per, 2 * per
        found: list[Change] = []
        for key, samples in block.items():
            first = level = 1 - self._levels.get(key, 1 - samples[0])
            find, index, times_ns = samples.find, 0, []
            while (index := find(level, index)) >= 0:
                times_ns.append((index * twice_ns + offset) // twice_per)
                level = 1 - level
            found += zip(times_ns, repeat(key), cycle((first, 1 - first)))
            self._levels[key] = samples[-1]
        self._samples += max(map(len, block.values()))
        found.sort(key=itemgetter(0))
        return found
