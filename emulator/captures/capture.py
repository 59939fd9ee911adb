"""What every format's reader gives: named channels, and a stream of their changes."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator
from fractions import Fraction
from typing import Any, NamedTuple

from backlit.devices.kit.clock import S
from backlit.devices.kit.pin import Wave
from backlit.devices.kit.values import choose, shown
from backlit.emulator.captures.source import CaptureError, Source
from backlit.protocols.i2c import Samples

UNKNOWN, FLOATING = 2, 3  # beside the levels 0 and 1
MAX_CHANNELS = 200_000
MAX_TIME_NS = 2**61

_SHORT_UNITS_NS = {
    "s": Fraction(S), "ms": Fraction(10**6), "us": Fraction(1000), "ns": Fraction(1),
    "ps": Fraction(1, 1000), "fs": Fraction(1, 10**6),
}  # fmt: skip
_LONG_PREFIXES = {"": "", "milli": "m", "micro": "u", "nano": "n", "pico": "p", "femto": "f"}
_RATE = re.compile(r"(\d{1,12}(?:[.,]\d{1,12})?(?:e\+?\d\d?)?)\s*([kmg]?)(?:hz|sa?/s|sps)?")


class Message(NamedTuple):
    """A decoded I²C message. `acknowledged` counts the bytes that were, the address included."""

    start_ns: int
    address: int
    reading: bool
    data: bytes = b""
    acknowledged: int = 1
    failure: str = ""  # an error other than a NACK, after which nobody knows what the chip got

    def with_data(self, data: bytes) -> "Message":
        return self._replace(data=data, acknowledged=1 + len(data))


# A time, a channel's key, and what the channel carries from then on. A channel's first change is
# its level when the capture starts, if it has the time `start_ns`.
Change = tuple[int, int, int | Wave | Message]


class Levels(NamedTuple):
    """How an analog channel is read. A flat channel has only one of the two levels."""

    low_v: float | None
    high_v: float | None
    threshold_v: float
    hysteresis_v: float  # on each side of the threshold
    noise_v: float

    @property
    def flat(self) -> bool:
        return self.low_v is None or self.high_v is None


class Channel(NamedTuple):
    """Channels with one `key` are one signal under several names."""

    key: int
    name: str
    scope: tuple[str, ...] = ()
    second_choice: bool = False  # where a name fits another channel too

    @property
    def path(self) -> str:
        return ".".join((*self.scope, self.name))


class Overrides(NamedTuple):
    """What the user says, where the file does not."""

    period_ns: Fraction | None = None
    unit_ns: Fraction | None = None


class Capture(ABC):
    """Making one reads its header. `start_ns` is known with the first change, `end_ns` last."""

    format: str
    any_may_be_analog = False  # whether a threshold can make a channel analog

    def __init__(self, source: Source, overrides: Overrides) -> None:
        self.source = source
        self.channels: list[Channel] = []
        self.period_ns = overrides.period_ns  # between samples, where it is known
        self.tick_ns = 1  # how coarsely the file writes its times
        self.start_ns = self.end_ns = 0
        self.remarks: list[str] = []  # what was assumed in reading it
        self.notes: list[dict[str, Any]] = []  # left by Backlit in a trace of its own
        self.is_trace = False
        # For analog channels. `thresholds_v` has the user's, and `digitise` fills in the rest.
        self.analog: set[int] = set()
        self.in_volts: set[int] = set()  # those whose unit the file gives
        self.thresholds_v: dict[int, float] = {}
        self.levels: dict[int, Levels] = {}
        self.edge_ns: Callable[[], float] = lambda: 0  # how long the slower kind of edge takes
        # For logs of events. A bus has its addresses, and whether each was ever acknowledged.
        self.buses: dict[int, dict[int, bool]] = {}
        self.addresses_may_have_rw = False
        self.rw_bits = 0  # 1 if its addresses are in their 8-bit form
        self.log_slack_ns: int | None = None  # how far the time between two events may be off

    @staticmethod
    @abstractmethod
    def recognises(source: Source) -> bool:
        """Whether the file is in this format."""

    @abstractmethod
    def changes(self, keys: Collection[int]) -> Iterator[Change]:
        """The changes of these channels in time order. It can be called once."""

    def bus_samples(self, scl_key: int, sda_key: int) -> Iterator[Samples] | None:
        """Two channels from their start as a bus, if the format has a quicker way to that."""
        return None

    def name_of(self, key: int) -> str:
        return next(each.name for each in self.channels if each.key == key)

    def state_rate(self, rate: str) -> Fraction:
        """Take the file's sample rate, unless the user gave one. Returns the period in ns."""
        self.period_ns = self.period_ns or rate_period_ns(rate)
        if self.period_ns is None:
            raise CaptureError(None, "the session has no sample rate; give it with --sample-rate")
        return self.period_ns


def unit_ns(word: str) -> Fraction | None:
    """The length of a unit of time such as `µs`, `usec` or `microseconds`."""
    word = word.strip().lower().replace("µ", "u").replace("μ", "u")
    if match := re.fullmatch(r"([a-z]*?)(?:s|secs?|seconds?)", word):
        return _SHORT_UNITS_NS.get(_LONG_PREFIXES.get(match[1], match[1]) + "s")
    return None


def volts_per(unit: str) -> float | None:
    """The size of a unit of voltage such as `mV`, `Volt` or `V DC`."""
    match = re.fullmatch(r"(|m|milli|[uµμ]|k)(?:v|volts?)(?: dc)?", unit.strip().lower())
    return match and {"": 1.0, "m": 1e-3, "k": 1e3}.get(match[1][:1], 1e-6)


def parse_volts(text: str) -> float | None:
    """A voltage such as `1.2`, `1,2 V` or `900mV`."""
    match = re.fullmatch(
        r"([-+]?(?:\d++[.,]?\d*+|[.,]\d++)(?:e[-+]?\d++)?)(\D*)", text.strip(), re.I
    )
    scale = volts_per(match[2] or "V") if match else None
    return float(match[1].replace(",", ".")) * scale if match and scale else None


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
