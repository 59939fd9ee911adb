"""The codec of a layout, and the constructs that layouts are made of."""

import struct
from collections.abc import Iterable, Iterator
from functools import cached_property, lru_cache
from io import BytesIO
from itertools import islice
from typing import Any

from construct import (
    Construct,
    ConstructError,
    GreedyBytes,
    GreedyRange,
    Int16ul,
    Prefixed,
    Sequence,
    SizeofError,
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


class _Items:
    """The items of a `repeated` field.

    Those of a fixed size are pulses. A long train has few kinds, so each is converted only once.
    """

    def __init__(self, item: Construct) -> None:
        self._item = item.compile()
        try:
            self._size = item.sizeof()
        except SizeofError:
            self._size = 0

    def parse(self, stream: BytesIO) -> Iterator[tuple[Any, ...]]:
        item, size, data = self._item, self._size, stream.getvalue()
        if size:
            parse = lru_cache(lambda piece: tuple(item.parse(piece)))
            yield from (parse(data[at : at + size]) for at in range(stream.tell(), len(data), size))
        else:
            while stream.tell() < len(data):
                yield tuple(item.parse_stream(stream))

    def build(self, items: Iterable[Iterable[Any]]) -> bytes:
        build = lru_cache(self._item.build) if self._size else self._item.build
        return b"".join(build(tuple(each)) for each in items)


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
    def _compiled(self) -> tuple[Any, _Items | None]:
        """The fields that come once, and the items that repeat, if there are any."""
        fields = list(self.layout.subcons)
        item = _Items(fields.pop().subcon.subcon) if self._most_items else None
        return Sequence(*(each.subcon for each in fields)).compile(), item

    def parse(self, data: bytes) -> tuple[Any, ...]:
        (head, item), stream = self._compiled, _StrictStream(data)
        try:
            values = tuple(head.parse_stream(stream))
            if item:
                return *values, list(islice(item.parse(stream), self._most_items + 1))
        except (struct.error, ConstructError):
            raise MalformedError(f"{len(data)} bytes do not make {self}") from None
        if stream.tell() < len(data):
            raise MalformedError(f"{len(data)} bytes are too many for {self}")
        return values

    def build(self, *values: Any) -> bytes:
        head, item = self._compiled
        try:
            if item:
                return bytes(head.build(values[:-1])) + item.build(values[-1])
            return bytes(head.build(values))
        except (struct.error, ConstructError, TypeError) as error:
            raise MalformedError(f"a value does not fit {self}: {error}") from None
