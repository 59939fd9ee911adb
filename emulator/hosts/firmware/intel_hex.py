"""Intel HEX: text in, blocks of bytes out."""

import re
from collections.abc import Iterator

_DATA, _END, _SEGMENT, _START_SEGMENT, _LINEAR, _START_LINEAR = range(6)
_LENGTHS = {_END: 0, _SEGMENT: 2, _START_SEGMENT: 4, _LINEAR: 2, _START_LINEAR: 4}


def blocks(text: str) -> Iterator[tuple[int, bytes]]:
    """Each data record's address and bytes. Files that were joined end to end read as one."""
    base, ended = 0, False
    for number, line in enumerate(text.split("\n"), 1):
        line = line.strip(" \t\0\x1a\xa0\ufeff")
        if not line or line.startswith((";", "#", "//")) or (ended and line[0] != ":"):
            continue
        try:
            kind, offset, data = _record(line)
        except ValueError as error:
            raise ValueError(f"line {number}: {error}") from None
        ended = kind == _END
        if kind == _DATA and data:
            yield base + offset, data
        elif kind in (_END, _SEGMENT, _LINEAR):
            base = int.from_bytes(data) << (4 if kind == _SEGMENT else 16)
    if not ended:
        raise ValueError("there is no end-of-file record (:00000001FF), so the file is cut short")


def _record(line: str) -> tuple[int, int, bytes]:
    if not re.fullmatch(r":[0-9A-Fa-f]*", line):
        raise ValueError(f"{line[:24]!r} is not an Intel HEX record, which is ':' and hex digits")
    digits = 10 + 2 * int(line[1:3] or "0", 16)
    if len(line) - 1 != digits:
        raise ValueError(f"the record has {len(line) - 1} digits, but its length asks for {digits}")
    raw = bytes.fromhex(line[1:])
    if sum(raw) & 0xFF:
        right = -sum(raw[:-1]) & 0xFF
        raise ValueError(f"bad checksum: it is {raw[-1]:02X}, but the bytes give {right:02X}")
    kind, data = raw[3], raw[4:-1]
    if kind != _DATA and _LENGTHS.get(kind) != len(data):
        raise ValueError(f"Intel HEX has no record of type {kind:02X} with {len(data)} bytes")
    return kind, int.from_bytes(raw[1:3]), data
