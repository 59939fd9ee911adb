"""The codec of a layout, and the constructs that layouts are made of."""

import struct
from functools import cached_property
from io import BytesIO
from typing import Any

from construct import (
    Construct,
    ConstructError,
    GreedyBytes,
    GreedyRange,
    Int16ul,
    Prefixed,
    Sequence,
    StreamError,
)


class MalformedError(ValueError):
    """Bytes or values that do not fit their layout."""


def counted(count: Construct = Int16ul) -> Construct:
    """Bytes, after their count."""
    return Prefixed(count, GreedyBytes)


def repeated(*fields: Construct) -> Construct:
    """Items of these fields, up to the end."""
    return GreedyRange(Sequence(*fields))


class _StrictStream(BytesIO):
    """It refuses a short read, which a compiled construct would let through."""

    def read(self, size: int | None = -1, /) -> bytes:
        data = BytesIO.read(self, size)
        if size and len(data) < size:
            raise StreamError
        return data


class Codec:
    """Named, little-endian fields in order. They are compiled when first used.

    The last field may be `repeated`. Parsing it stops at one item more than `most_items`, so that
    the receiver can refuse a message without first building all of it in memory.
    """

    def __init__(self, *fields: Construct, most_items: int = 0) -> None:
        self.layout = Sequence(*fields)
        self._most_items = most_items

    def __str__(self) -> str:
        return f"the fields ({', '.join(each.name for each in self.layout.subcons)})"

    @cached_property
    def _compiled(self) -> tuple[Any, Any]:
        """The fields that come once, and the item that repeats, if there is one."""
        fields = list(self.layout.subcons)
        item = fields.pop().subcon.subcon.compile() if self._most_items else None
        return Sequence(*(each.subcon for each in fields)).compile(), item

    def parse(self, data: bytes) -> tuple[Any, ...]:
        (head, item), stream = self._compiled, _StrictStream(data)
        try:
            values = tuple(head.parse_stream(stream))
            if item:
                items: list[tuple[Any, ...]] = []
                while stream.tell() < len(data) and len(items) <= self._most_items:
                    items.append(tuple(item.parse_stream(stream)))
                return *values, items
        except (struct.error, ConstructError):
            raise MalformedError(f"{len(data)} bytes do not make {self}") from None
        if stream.tell() < len(data):
            raise MalformedError(f"{len(data)} bytes are too many for {self}")
        return values

    def build(self, *values: Any) -> bytes:
        head, item = self._compiled
        try:
            if not item:
                return bytes(head.build(values))
            built = {each: item.build(each) for each in set(map(tuple, values[-1]))}
            return b"".join([head.build(values[:-1]), *(built[*each] for each in values[-1])])
        except (struct.error, ConstructError, TypeError) as error:
            raise MalformedError(f"a value does not fit {self}: {error}") from None
