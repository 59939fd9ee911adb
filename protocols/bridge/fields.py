"""The codec of a layout, and the constructs that layouts are made of.

A layout is declared with construct, and the tests hold the codec to what construct makes of it. The
codec itself packs with `struct`, because construct spends microseconds on each item of a batch or a
pulse train, and the daemon serves nobody else in that time.
"""

import struct
from collections.abc import Iterable, Sequence
from typing import Any, Literal, NamedTuple

import construct
from construct import Construct, FormatField, GreedyBytes, GreedyRange, Int16ul, Prefixed


class MalformedError(ValueError):
    """Bytes or values that do not fit their layout."""


def counted(count: Construct = Int16ul) -> Construct:
    """Bytes, after their count."""
    return Prefixed(count, GreedyBytes)


def repeated(*fields: Construct) -> Construct:
    """Items of these fields, up to the end."""
    return GreedyRange(construct.Sequence(*fields))


class _Run(NamedTuple):
    """Numbers in a row, and what follows them. A count of bytes is the last of the numbers."""

    numbers: struct.Struct
    values: int  # how many of the numbers are fields of their own
    then: Literal["nothing", "counted", "rest", "items"]
    item: "Sequence[_Run]" = ()


def _runs(fields: Iterable[Construct]) -> list[_Run]:
    runs, codes = [], ""
    for kind in (each.subcon for each in fields):
        if isinstance(kind, FormatField):
            codes += kind.fmtstr[1]
            continue
        if isinstance(kind, Prefixed):
            numbers = struct.Struct(f"<{codes}{kind.lengthfield.fmtstr[1]}")
            runs.append(_Run(numbers, len(codes), "counted"))
        elif isinstance(kind, GreedyRange):
            item = _runs(kind.subcon.subcons)
            runs.append(_Run(struct.Struct(f"<{codes}"), len(codes), "items", item))
        else:
            runs.append(_Run(struct.Struct(f"<{codes}"), len(codes), "rest"))
        codes = ""
    return [*runs, _Run(struct.Struct(f"<{codes}"), len(codes), "nothing")] if codes else runs


class Codec:
    """Named, little-endian fields in order.

    The last field may be `repeated`. Parsing it stops at one item more than `most_items`, so that
    the receiver can refuse a message without first building all of it in memory.
    """

    def __init__(self, *fields: Construct, most_items: int = 0) -> None:
        self.layout = construct.Sequence(*fields)
        self._runs, self._most_items = _runs(fields), most_items

    def __str__(self) -> str:
        return f"the fields ({', '.join(each.name for each in self.layout.subcons)})"

    def parse(self, data: bytes) -> tuple[Any, ...]:
        try:
            values, end = self._read(self._runs, data, 0)
        except struct.error:
            raise MalformedError(f"{len(data)} bytes do not make {self}") from None
        if end < len(data):
            raise MalformedError(f"{len(data)} bytes are too many for {self}")
        return values

    def build(self, *values: Any) -> bytes:
        try:
            return self._write(self._runs, values)
        except (struct.error, TypeError, IndexError) as error:
            raise MalformedError(f"a value does not fit {self}: {error}") from None

    def _read(self, runs: Sequence[_Run], data: bytes, at: int) -> tuple[tuple[Any, ...], int]:
        """The values that begin at `at`, and where they end."""
        values: tuple[Any, ...] = ()
        for numbers, _, then, item in runs:
            values += numbers.unpack_from(data, at)
            at += numbers.size
            if then == "rest":
                return (*values, data[at:]), len(data)
            if then == "counted":
                start, at = at, at + values[-1]
                if at > len(data):
                    raise struct.error
                values = (*values[:-1], data[start:at])
            elif then == "items":
                items: list[tuple[Any, ...]] = []
                while at < len(data) and len(items) <= self._most_items:
                    found, at = self._read(item, data, at)
                    items.append(found)
                return (*values, items), len(data)
        return values, at

    def _write(self, runs: Sequence[_Run], values: Sequence[Any]) -> bytes:
        data = b""
        for numbers, count, then, item in runs:
            if then == "nothing":
                return data + numbers.pack(*values)
            head, last, values = values[:count], values[count], values[count + 1 :]
            if then == "counted":
                data += numbers.pack(*head, len(last)) + last
            elif then == "rest":
                data += numbers.pack(*head) + last
            else:
                data += numbers.pack(*head) + b"".join([self._write(item, each) for each in last])
        return data
