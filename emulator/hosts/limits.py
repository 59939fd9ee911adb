"""Checks of the arguments that say when an MCU's run ends."""

from backlit.devices.kit.clock import S
from backlit.devices.kit.values import number

LONGEST_RUN_NS = 7 * 24 * 3600 * S
_LONGEST_TEXT_BYTES = 4096


def check_until(until: str | bytes | None) -> bytes | None:
    awaited = until.encode() if isinstance(until, str) else until
    if awaited is not None and not 0 < len(awaited) <= _LONGEST_TEXT_BYTES:
        raise ValueError(f"the text to wait for must be 1 to {_LONGEST_TEXT_BYTES} bytes long")
    return awaited


def check_length_ns(for_ns: int) -> int:
    length_ns = round(number("the length of the run in ns", for_ns))
    if length_ns > LONGEST_RUN_NS:
        raise ValueError("a run lasts at most 7 days (168h) of the MCU's time")
    return length_ns
