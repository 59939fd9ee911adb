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
    """Named, little-endian fields in order. They are compiled when first used."""

    def __init__(self, *fields: Construct) -> None:
        self.layout = Sequence(*fields)

    def __str__(self) -> str:
        return f"the fields ({', '.join(each.name for each in self.layout.subcons)})"

    @cached_property
    def _compiled(self) -> Any:
        # construct does not compile the items of a GreedyRange by itself.
        fields = [each.subcon for each in self.layout.subcons]
        fields = [GreedyRange(f.subcon.compile()) if type(f) is GreedyRange else f for f in fields]
        return Sequence(*fields).compile()

    def parse(self, data: bytes) -> tuple[Any, ...]:
        stream = _StrictStream(data)
        try:
            values = self._compiled.parse_stream(stream)
        except (struct.error, ConstructError):
            raise MalformedError(f"{len(data)} bytes do not make {self}") from None
        if stream.tell() < len(data):
            raise MalformedError(f"{len(data)} bytes are too many for {self}")
        return tuple(values)

    def build(self, *values: Any) -> bytes:
        try:
            return bytes(self._compiled.build(values))
        except (struct.error, ConstructError, TypeError) as error:
            raise MalformedError(f"a value does not fit {self}: {error}") from None
