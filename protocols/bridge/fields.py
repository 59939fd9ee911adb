"""The constructs that the bridge's layouts are made of, and the codec that compiles a layout.

They parse and build as construct's own do. They differ once compiled: no field of the bridge refers
to another, so they skip the context that costs a `Struct` most of its time, and they refuse short
input, which compiled byte fields otherwise let through.
"""

import struct
from collections.abc import Callable, Iterator
from io import BytesIO
from itertools import groupby
from typing import Any, Self
from zlib import crc32

from construct import (
    Checksum,
    Construct,
    ConstructError,
    FormatField,
    GreedyBytes,
    Int16ul,
    Int32ul,
    Prefixed,
    Sequence,
    Subconstruct,
)
from construct.core import stream_iseof


class MalformedError(ValueError):
    """Bytes or values that do not fit their layout."""


def _function(code: Any, parameters: str, lines: list[str]) -> str:
    """Add a function to a compiled construct's source. Returns the call."""
    call = f"{_variable(code)}({parameters})"
    code.append("\n    ".join([f"def {call}:", *lines]))
    return call


def _variable(code: Any) -> str:
    return f"bridge_{code.allocateId()}"


class Fields(Sequence):  # type: ignore[misc]
    """Named, little-endian fields in order. Their values are a tuple."""

    def _parse(self, stream: Any, context: Any, path: str) -> tuple[Any, ...]:
        return tuple(super()._parse(stream, context, path))

    def _emitparse(self, code: Any) -> str:
        tuples = [
            f"{packer}.unpack(io.read({packer}.size))"
            if packer
            else f"({self.subcons[places[0]]._compileparse(code)},)"
            for places, packer in self._runs(code)
        ]
        return f"({' + '.join(tuples)})"

    def _emitbuild(self, code: Any) -> str:
        values = _variable(code)
        steps = [f"{values} := obj"]
        for places, packer in self._runs(code):
            given = ", ".join(f"{values}[{place}]" for place in places)
            if packer:
                steps.append(f"io.write({packer}.pack({given}))")
            else:
                steps += [f"obj := {given}", self.subcons[places[0]]._compilebuild(code)]
        return f"({', '.join(steps)})"

    def _runs(self, code: Any) -> Iterator[tuple[list[int], str | None]]:
        """The places of neighbouring numbers, with their one packer; any other field's alone."""
        kinds = [field.subcon for field in self.subcons]
        for numbers, run in groupby(range(len(kinds)), lambda n: type(kinds[n]) is FormatField):
            places = list(run)
            if numbers:
                packer, letters = _variable(code), "".join(kinds[n].fmtstr[1] for n in places)
                code.append(f"{packer} = struct.Struct('<{letters}')")
                yield places, packer
            else:
                yield from (([place], None) for place in places)


class Counted(Prefixed):  # type: ignore[misc]
    """Bytes, after their count."""

    def __init__(self, count: Construct = Int16ul) -> None:
        super().__init__(count, GreedyBytes)

    def _emitparse(self, code: Any) -> str:
        code.append("def too_short(): raise StreamError")
        data, count = _variable(code), _variable(code)
        read = f"{data} := io.read({count} := {self.lengthfield._compileparse(code)})"
        return f"({data} if len({read}) == {count} else too_short())"

    def _emitbuild(self, code: Any) -> str:
        data, count = _variable(code), self.lengthfield._compilebuild(code)
        return f"(obj := len({data} := obj), {count}, io.write({data}))"


class Crc32(Checksum):  # type: ignore[misc]
    """The CRC of all the bytes before it. It builds from None."""

    def __init__(self) -> None:
        super().__init__(Int32ul, crc32, lambda this: this._io.getvalue()[: self._end(this)])

    @staticmethod
    def _end(this: Any) -> int:
        return int(this._io.tell() - this._parsing * Int32ul.length)

    def _emitparse(self, code: Any) -> str:
        code.append("from zlib import crc32\ndef wrong_crc(): raise ChecksumError")
        crc, read = _variable(code), self.checksumfield._compileparse(code)
        return f"({crc} if ({crc} := crc32(io.getvalue()[:io.tell()])) == {read} else wrong_crc())"

    def _emitbuild(self, code: Any) -> str:
        code.append("from zlib import crc32")
        return f"(obj := crc32(io.getvalue()), {self.checksumfield._compilebuild(code)})"


class Repeated(Subconstruct):  # type: ignore[misc]
    """Items up to the end. Unlike `GreedyRange`, it refuses a broken last item."""

    def _parse(self, stream: Any, context: Any, path: str) -> list[Any]:
        items = []
        while not stream_iseof(stream):
            items.append(self.subcon._parsereport(stream, context, path))
        return items

    def _build(self, obj: Any, stream: Any, context: Any, path: str) -> list[Any]:
        return [self.subcon._build(item, stream, context, path) for item in obj]

    def _emitparse(self, code: Any) -> str:
        return _function(code, "io, this", [
            "items, end = [], len(io.getvalue())",
            f"while io.tell() < end: items.append({self.subcon._compileparse(code)})",
            "return items",
        ])  # fmt: skip

    def _emitbuild(self, code: Any) -> str:
        loop = f"for obj in iter(obj): {self.subcon._compilebuild(code)}"
        return _function(code, "obj, io, this", [loop])


class Codec:
    """A layout, with its `parse(data)` and `build(*values)`. It is compiled when first used."""

    def __init__(self, *fields: Construct) -> None:
        self.layout = Fields(*fields)
        self.parse: Callable[[bytes], tuple[Any, ...]] = lambda data: self._compile().parse(data)
        self.build: Callable[..., bytes] = lambda *values: self._compile().build(*values)

    def __str__(self) -> str:
        return f"the fields ({', '.join(each.name for each in self.layout.subcons)})"

    def _compile(self) -> Self:
        compiled = self.layout.compile()
        parse_stream, build_stream = compiled.parsefunc, compiled.buildfunc

        def parse(data: bytes) -> Any:
            stream = BytesIO(data)
            try:
                values = parse_stream(stream, None)
            except (struct.error, ConstructError):
                raise MalformedError(f"{len(data)} bytes do not make {self}") from None
            if stream.read(1):
                raise MalformedError(f"{len(data)} bytes are too many for {self}")
            return values

        def build(*values: Any) -> bytes:
            stream = BytesIO()
            try:
                build_stream(values, stream, None)
            except (struct.error, TypeError) as error:
                raise MalformedError(f"a value does not fit {self}: {error}") from None
            return stream.getvalue()

        self.parse, self.build = parse, build
        return self
