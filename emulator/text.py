"""A bench's values as words, in and out, for the commands, the TTY and reports."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import Any

from backlit.devices.kit.clock import S
from backlit.devices.kit.values import parse_time_ns, shown

_SHOWN_BYTES = 16
_ESCAPES = {b"n": b"\n", b"r": b"\r", b"t": b"\t", b"\\": b"\\"}


def unescaped(text: str) -> bytes:
    r"""The bytes of text in which \n, \r, \t, \\ and \xHH are escapes."""
    return re.sub(
        rb"\\([nrt\\]|x[0-9A-Fa-f]{2})",
        lambda match: _ESCAPES.get(match[1]) or bytes([int(match[1][1:], 16)]),
        os.fsencode(text),
    )


def printable(text: object) -> str:
    """Text with its control characters escaped, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in str(text))


def one_line(text: object) -> str:
    """Text that can neither steer a terminal nor pass for two lines."""
    return printable(text).replace("\n", "\\n")


def error_text(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return printable(
            f"{error.filename}: {error.strerror}" if error.filename else error.strerror
        )
    return printable(error)


def key_values(words: Iterable[str]) -> dict[str, str]:
    """`name=value` words. The bench reads the values, units and all."""
    pairs = {}
    for word in words:
        key, equals, value = word.partition("=")
        if not (key and equals):
            raise ValueError(f"expected NAME=VALUE, not {word!r}")
        pairs[key] = value
    return pairs


def seconds(text: str | None, option: str) -> float | None:
    """The value of an option such as `--timeout 30s`, if it was given."""
    return None if text is None else parse_time_ns(text, option) / S


def currents_text(current_ma: Iterable[float]) -> str:
    """Such as `3 × 12.21 mA, 0 mA`."""
    runs = [(text, len(list(run))) for text, run in groupby(f"{ma:.4g} mA" for ma in current_ma)]
    return ", ".join(text if count == 1 else f"{count} × {text}" for text, count in runs)


def state_text(state: Mapping[str, Any]) -> str:
    """One line from a state's `as_dict()`."""
    own = [
        f"{key} {value:.4g}" if isinstance(value, float) else f"{key} {value}"
        for key, value in state.items()
        if key not in ("status", "current_ma", "faults", "vout_v", "input_ma", "time_ns")
        and not isinstance(value, list | tuple)
    ]
    faults = f"  [{', '.join(state['faults'])}]" if state["faults"] else ""
    details = f"  ({', '.join(own)})" if own else ""
    return printable(f"{state['status']:<8}{currents_text(state['current_ma'])}{faults}{details}")


def violation_text(violation: Mapping[str, Any]) -> str:
    """One line from a violation's `as_dict()`."""
    count = f" (×{violation['count']})" if violation["count"] > 1 else ""
    return printable(f"{violation['severity']} {violation['rule']}{count}: {violation['message']}")


def hint_text(hint: Mapping[str, Any]) -> str:
    """One line from an entry of `hints`."""
    device = f"{hint['device']}: " if hint["device"] else ""
    return printable(f"hint {hint['hint']}: {device}{hint['message']}")


def transfer_text(transfer: Mapping[str, Any]) -> str:
    """From an `i2c` event's data: `0x36 write 1F, read 00`, and how it failed."""
    parts, last_address = [], None
    for address, reading, data in transfer["messages"]:
        to = f"0x{address:02X} " if address != last_address else ""
        shown = data[:_SHOWN_BYTES].hex(" ").upper() + " …" * (len(data) > _SHOWN_BYTES)
        parts.append(f"{to}{'read' if reading else 'write'} {shown}".rstrip())
        last_address = address
    troubles = dict.fromkeys(filter(None, (*transfer["faults"], transfer["failure"])))
    return ", ".join(parts) + (f" [{', '.join(troubles)}]" if troubles else "")


def columns(rows: Sequence[tuple[str, str]], indent: str = "") -> list[str]:
    width = max((len(name) for name, _ in rows), default=0)
    return [f"{indent}{name:<{width}}  {text}".rstrip() for name, text in rows]


def pairs_text(values: Mapping[str, Any]) -> str:
    """Values as a command takes them, such as `address=0x36 count=1`."""
    words = []
    for key, value in values.items():
        if key == "address" and isinstance(value, int):
            value = f"0x{value:02x}"
        words.append(f"{key}={value:.10g}" if isinstance(value, float) else f"{key}={value}")
    return " ".join(words)


def fault_text(injected: Mapping[str, Any]) -> str:
    """Such as `led-open string=2`, from an entry of a device's `injected`."""
    arguments = {key: value for key, value in injected.items() if key != "fault"}
    return f"{injected['fault']} {pairs_text(arguments)}".rstrip()


def signal_text(signal: int | Mapping[str, int]) -> str:
    """A pin's level, or its PWM."""
    if isinstance(signal, int):
        return "high" if signal else "low"
    period_ns = signal["period_ns"]
    return f"{S / period_ns:.6g} Hz at {100 * signal['high_ns'] / period_ns:.4g} %"


def frequency_hz(text: str) -> float:
    """From `25kHz`, `25k`, `1MHz` or `25000`."""
    match = re.fullmatch(r"(\d+\.?\d*|\.\d+)(e\d{1,2})? ?([km]?)(hz)?", text.strip().lower())
    if not match:
        raise ValueError(f"a frequency must be such as 25kHz or 490, not {shown(text)}")
    return float(match[1] + (match[2] or "")) * {"": 1, "k": 1e3, "m": 1e6}[match[3]]
