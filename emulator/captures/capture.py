"""What every format's reader gives: named channels, and a stream of their changes."""

import io
import re
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator
from fractions import Fraction
from functools import cached_property
from itertools import chain, islice
from os import PathLike
from typing import Any, NamedTuple

from backlit.devices.kit.clock import S
from backlit.devices.kit.pin import Wave
from backlit.devices.kit.values import choose, shown
from backlit.emulator.textfile import sniff_encoding

UNKNOWN, FLOATING = 2, 3  # beside the levels 0 and 1
MAX_CHANNELS = 200_000
MAX_LINE_CHARS = 2**16
MAX_TIME_NS = 2**61
HEAD_BYTES = 2**16
_HEAD_LINES = 100

# A time, a channel's key, and what the channel carries from then on. A channel's first change is
# its level when the capture starts, if it has the time `start_ns`.
Change = tuple[int, int, int | Wave]
AnyPath = str | PathLike[str]

_SHORT_UNITS_NS = {
    "s": Fraction(S), "ms": Fraction(10**6), "us": Fraction(1000), "ns": Fraction(1),
    "ps": Fraction(1, 1000), "fs": Fraction(1, 10**6),
}  # fmt: skip
_LONG_PREFIXES = {"": "", "milli": "m", "micro": "u", "nano": "n", "pico": "p", "femto": "f"}
_RATE = re.compile(r"(\d{1,12}(?:[.,]\d{1,12})?(?:e\+?\d\d?)?)\s*([kmg]?)(?:hz|sa?/s|sps)?")


class Channel(NamedTuple):
    """Channels with one `key` are one signal under several names."""

    key: int
    name: str
    scope: tuple[str, ...] = ()

    @property
    def path(self) -> str:
        return ".".join((*self.scope, self.name))


class Overrides(NamedTuple):
    """What the user says, where the file does not."""

    period_ns: Fraction | None = None
    unit_ns: Fraction | None = None


class CaptureError(ValueError):
    """The file cannot be read as a capture."""

    def __init__(self, line: int | None, cause: str) -> None:
        super().__init__(f"line {line}: {cause}" if line else cause)


class Source:
    """An open file. Its start can be looked at any number of times, even in a pipe."""

    def __init__(self, file: io.BufferedReader) -> None:
        self.file = file
        self.head = file.peek(HEAD_BYTES)

    @cached_property
    def first_lines(self) -> list[str]:
        """A file that is not text is refused here, so binary formats are asked first."""
        text = io.TextIOWrapper(self.file, sniff_encoding(self.head), errors="replace")
        # In pieces, so that a file with no line ends takes no more memory than any other.
        self._rest = iter(lambda: text.readline(MAX_LINE_CHARS), "")
        try:
            first = [line.lstrip("\ufeff") for line in islice(self._rest, _HEAD_LINES)]
        except UnicodeError:
            first = ["\0"]
        start = "".join(first)
        if not start.strip():
            raise CaptureError(None, "the file is empty")
        if "\0" in start.rstrip("\0") or start.startswith("\0"):
            raise CaptureError(None, "the file is neither text (VCD or CSV) nor a sigrok session")
        return first

    def lines(self) -> Iterator[str]:
        """All the text. It can be called once."""
        return chain(self.first_lines, self._rest)


class Capture(ABC):
    """Making one reads its header. `start_ns` is known with the first change, `end_ns` last."""

    format: str

    def __init__(self, source: Source, overrides: Overrides) -> None:
        self.channels: list[Channel] = []
        self.period_ns = overrides.period_ns  # between samples, where it is known
        self.tick_ns = 1  # how coarsely the file writes its times
        self.start_ns = self.end_ns = 0
        self.remarks: list[str] = []  # what was assumed in reading it
        self.notes: list[dict[str, Any]] = []  # left by Backlit in a trace of its own
        self.is_trace = False

    @staticmethod
    @abstractmethod
    def recognises(source: Source) -> bool:
        """Whether the file is in this format."""

    @abstractmethod
    def changes(self, keys: Collection[int]) -> Iterator[Change]:
        """The changes of these channels in time order. It can be called once."""


def unit_ns(word: str) -> Fraction | None:
    """The length of a unit of time such as `µs`, `usec` or `microseconds`."""
    word = word.strip().lower().replace("µ", "u").replace("μ", "u")
    if match := re.fullmatch(r"([a-z]*?)(?:s|secs?|seconds?)", word):
        return _SHORT_UNITS_NS.get(_LONG_PREFIXES.get(match[1], match[1]) + "s")
    return None


def rate_period_ns(text: str) -> Fraction | None:
    """The period of a sample rate such as `24 MHz`, `1MS/s` or `500000`."""
    match = _RATE.fullmatch(text.strip().lower())
    if match is None:
        return None
    rate_hz = Fraction(match[1].replace(",", ".")) * 1000 ** " kmg".index(match[2] or " ")
    return S / rate_hz if 1 <= rate_hz <= 10**12 else None


def parse_overrides(sample_rate: str | float | None, time_unit: str | None) -> Overrides:
    period_ns = length_ns = None
    if sample_rate is not None and not (period_ns := rate_period_ns(str(sample_rate))):
        raise ValueError(
            f"a sample rate is from 1 Hz to 1000 GHz, such as 24MHz, not {shown(sample_rate)}"
        )
    if time_unit is not None:
        length_ns = unit_ns(time_unit) or unit_ns(choose("time unit", time_unit, _SHORT_UNITS_NS))
    return Overrides(period_ns, length_ns)
