"""What the formats that are ZIP files of raw samples share."""

import zipfile
import zlib
from abc import abstractmethod
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from fractions import Fraction
from itertools import accumulate, cycle, repeat
from operator import add, itemgetter, mul

from backlit.devices.kit.values import shown
from backlit.emulator.captures.capture import Capture, Change
from backlit.emulator.captures.source import CaptureError, Source
from backlit.protocols.i2c import Samples, step_table, steps

_MAX_TEXT_BYTES = 2**20
_NEW_STATE = step_table(lambda old, new: new)
_NO_CHANGE = bytes(state << 2 | state for state in range(4))
_LINE_ENDS = step_table(lambda old, new: ord(" " if old == new else "\n"))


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


class SampledCapture(Capture):
    """A capture with every sample of its logic channels."""

    _period_ns: Fraction

    @abstractmethod
    def _blocks(self, keys: Sequence[int]) -> Iterator[list[bytes]]:
        """For each of these channels, some samples as one byte each: 0 or 1."""

    def _times_ns(self, samples: Iterable[int], first: int) -> list[int]:
        if self._period_ns.denominator == 1:
            period_ns = self._period_ns.numerator
            return list(map(mul, map(add, samples, repeat(first)), repeat(period_ns)))
        twice_ns, per = 2 * self._period_ns.numerator, self._period_ns.denominator
        return [((first + each) * twice_ns + per) // (2 * per) for each in samples]

    def _numbered_blocks(self, keys: Sequence[int]) -> Iterator[tuple[int, list[bytes]]]:
        first = 0
        for block in self._blocks(keys):
            yield first, block
            first += len(block[0])
        self.end_ns = max(self.end_ns, round(first * self._period_ns))

    def changes(self, keys: Collection[int]) -> Iterator[Change]:
        levels: dict[int, int] = {}
        for first, block in self._numbered_blocks(list(keys)):
            found: list[Change] = []
            for key, samples in zip(keys, block, strict=True):
                new = level = 1 - levels.get(key, 1 - samples[0])
                find, index, indexes = samples.find, 0, []
                while (index := find(level, index)) >= 0:
                    indexes.append(index)
                    level = 1 - level
                found += zip(self._times_ns(indexes, first), repeat(key), cycle((new, 1 - new)))
                levels[key] = samples[-1]
            found.sort(key=itemgetter(0))
            yield from found

    def bus_samples(self, scl_key: int, sda_key: int) -> Iterator[Samples] | None:
        return None if self.analog & {scl_key, sda_key} else self._bus_samples(scl_key, sda_key)

    def _bus_samples(self, scl_key: int, sda_key: int) -> Iterator[Samples]:
        state = None
        for first, (scl, sda) in self._numbered_blocks([scl_key, sda_key]):
            state = scl[0] | sda[0] << 1 if state is None else state
            if ~state & 1 in scl or ~state >> 1 & 1 in sda:
                both = int.from_bytes(scl, "little") | int.from_bytes(sda, "little") << 1
                moves = steps(both.to_bytes(len(scl), "little"), state)
                states = moves.translate(_NEW_STATE, _NO_CHANGE)
                # Each change ends a line, so the lines' lengths add up to the changes' places.
                lines = moves.translate(_LINE_ENDS).splitlines(keepends=True)[: len(states)]
                yield self._times_ns(accumulate(map(len, lines)), first - 1), states
                state = states[-1]
