"""From the units that people pass to the integers and bytes that `Ops` takes."""

import re
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any

from backlit.devices.kit.clock import MS, US, S
from backlit.devices.kit.values import LONGEST_TIME_NS, integer, number, shown
from backlit.emulator.bench.ops import (
    MAX_BUS,
    MAX_LINE,
    MAX_MESSAGE_BYTES,
    MAX_MESSAGES,
    MAX_PULSES,
    Message,
    Pulse,
)

_FREQUENCY = re.compile(r"(\d{1,9}(?:\.\d{1,9})?) ?([kKM]?)[Hh][Zz]")


def check_name(what: str, name: object) -> str:
    """A bench's or a device's name. It becomes a level of an MQTT topic."""
    if not isinstance(name, str) or not 0 < len(name) <= 64 or name != name.strip():
        raise ValueError(
            f"{what} must be 1 to 64 characters, with no space at either end, not {shown(name)}"
        )
    if re.search(r"[/+#]", name) or not name.isprintable():
        raise ValueError(f"{what} {name!r} must not hold '/', '+', '#' or a control character")
    return name


def duration_ns(s: float = 0, ms: float = 0, us: float = 0, ns: float = 0) -> int:
    if type(s) is type(ms) is type(us) is type(ns) is int and s | ms | us | ns >= 0:
        return s * S + ms * MS + us * US + ns
    total_ns = 0
    for name, value, scale_ns in (("s", s, S), ("ms", ms, MS), ("us", us, US), ("ns", ns, 1)):
        total_ns += round(number(name, value) * scale_ns)
    return total_ns


def check_length_ns(length_ns: object, from_ns: int = 0) -> int:
    """A time by which a clock that stands at `from_ns` can move."""
    length_ns = integer("a time in ns", length_ns)
    if length_ns > LONGEST_TIME_NS - from_ns:
        years = length_ns / (365.25 * 86_400 * S)
        raise ValueError(f"a time of {years:,.0f} years is too long: the clock ends at 292 years")
    return length_ns


def waveform_ns(hz: float, duty: float) -> tuple[int, int]:
    """The period and the high time."""
    period_ns = S / number("hz", hz, 0.001, 500e6, "Hz")
    return round(period_ns), round(round(period_ns) * number("duty", duty, 0, 1))


def pulses_ns(pulses: Iterable[tuple[int | None, float]]) -> list[Pulse]:
    try:
        given = [(level, us) for level, us in islice(pulses, MAX_PULSES + 1)]
    except (TypeError, ValueError):
        raise ValueError(f"a pulse train is (level, µs) pairs, not {shown(pulses)}") from None
    if not all(type(us) in (int, float) and 0 <= us < 1e18 for _, us in given):
        given = [(level, number("a pulse in µs", us)) for level, us in given]
    return [(level, round(us * US)) for level, us in given]


def check_pulses(pulses_ns: Sequence[Pulse]) -> Sequence[Pulse]:
    if len(pulses_ns) > MAX_PULSES:
        raise ValueError(f"a pulse train holds at most {MAX_PULSES} pulses")
    if all(type(to) is type(ns) is int and 0 <= to <= 1 and ns >= 0 for to, ns in pulses_ns):
        return pulses_ns
    return [
        (None if level is None else as_level(level), integer("a pulse in ns", ns))
        for level, ns in pulses_ns
    ]


def check_waveform(period_ns: int, high_ns: int) -> tuple[int, int]:
    period_ns = integer("the period in ns", period_ns, 1, 3600 * S)
    return period_ns, integer("the high time in ns", high_ns, 0, period_ns)


def check_messages(messages: Sequence[Message]) -> Sequence[Message]:
    if not 0 < len(messages) <= MAX_MESSAGES:
        raise ValueError(f"an I²C transfer holds 1 to {MAX_MESSAGES} messages")
    for address, payload in messages:
        size = len(payload) if isinstance(payload, bytes) else payload
        whole = type(address) is type(size) is int
        if not (whole and 0 <= address <= 0x7F and 0 <= size <= MAX_MESSAGE_BYTES):
            return [as_message(each) for each in messages]  # it converts them, or names the mistake
    return messages


def as_bytes(data: Any) -> bytes:
    try:
        if not isinstance(data, int | str):
            return bytes(data)
    except (TypeError, ValueError):
        pass
    raise ValueError(f"I²C data must be bytes, or numbers from 0 to 255, not {shown(data)}")


def as_count(count: Any) -> int:
    if not isinstance(count, int):
        raise ValueError(f"the number of bytes to read must be a whole number, not {shown(count)}")
    return count


def line_number(number: object) -> int:
    return integer("a host line", number, 0, MAX_LINE)


def bus_number(number: object) -> int:
    """A bus's number, which text may give as Linux does: `2`, `i2c-2` or `/dev/i2c-2`."""
    if isinstance(number, str):
        number = number.strip().lower().removeprefix("/dev/").removeprefix("i2c-")
    return integer("an I²C bus", number, 0, MAX_BUS)


def check_speed_hz(speed_hz: object) -> int:
    """A bus's speed, which text may give as `400 kHz` or `1MHz`."""
    if isinstance(speed_hz, str) and (given := _FREQUENCY.fullmatch(speed_hz.strip())):
        speed_hz = round(float(given[1]) * {"": 1, "k": 1e3, "K": 1e3, "M": 1e6}[given[2]])
    return integer("speed_hz", speed_hz, 1, 100_000_000)


def as_level(level: object) -> int:
    if level == 0 or level == 1:
        return int(level == 1)
    raise ValueError(f"a level must be 0 or 1, not {shown(level)}")


def as_message(message: Message) -> Message:
    address, payload = message
    if not (type(address) is int and 0 <= address <= 0x7F):
        raise ValueError(f"an I²C address must be from 0 to 0x7F, not {shown(address)}")
    if not isinstance(payload, bytes):
        return address, integer("the number of bytes to read", payload, 0, MAX_MESSAGE_BYTES)
    if len(payload) > MAX_MESSAGE_BYTES:
        raise ValueError(f"an I²C message holds at most {MAX_MESSAGE_BYTES} bytes")
    return message


def as_messages(messages: Iterable[tuple[int, Any]]) -> list[Message]:
    try:
        pairs = [(address, payload) for address, payload in messages]
    except (TypeError, ValueError):
        raise ValueError("a transfer is (address, bytes to write or count to read) pairs") from None
    return [(address, each if isinstance(each, int) else as_bytes(each)) for address, each in pairs]
