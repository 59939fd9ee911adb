"""States, violations and errors as lines of text, and `NAME=VALUE` words as values."""

import os
import re
from collections.abc import Iterable, Mapping
from itertools import groupby
from typing import Any

from backlit.devices.kit.clock import S
from backlit.devices.kit.values import parse_time_ns

_ESCAPES = {b"n": b"\n", b"r": b"\r", b"t": b"\t", b"\\": b"\\"}


def unescaped(text: str) -> bytes:
    r"""The bytes of text in which \n, \r, \t, \\ and \xHH are spelled out."""
    return re.sub(
        rb"\\([nrt\\]|x[0-9A-Fa-f]{2})",
        lambda match: _ESCAPES.get(match[1]) or bytes([int(match[1][1:], 16)]),
        os.fsencode(text),
    )


def printable(text: object) -> str:
    """Text with its control characters spelled out, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in str(text))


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
