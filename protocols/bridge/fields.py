"""The constructs that the bridge's layouts are made of, and the codec that compiles a layout.

They parse and build as construct's own do. They differ once compiled: no field of the bridge refers
to another, so they skip the context that costs a `Struct` most of its time, and they refuse short
input, which compiled byte fields otherwise let through.
"""

import struct
from collections.abc import Callable
from io import BytesIO
from itertools import count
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


class Counted(Prefixed):  # type: ignore[misc]
    """Bytes, after their count."""

    def __init__(self, count: Construct = Int16ul) -> None:
        super().__init__(count, GreedyBytes)


class Fields(Sequence):  # type: ignore[misc]
    """Named, little-endian fields in order. Their values are a tuple."""

    def _parse(self, stream: Any, context: Any, path: str) -> tuple[Any, ...]:
        return tuple(super()._parse(stream, context, path))

    def _emitparse(self, code: Any) -> str:
        code.append("def too_short(): raise StreamError")
        values = []
        for run in self._runs():
            if not _number_in(run[0]):
                values.append(run[0]._compileparse(code))
                continue
            (packer, size), numbers, data = _packer(code, run), _variable(code), _variable(code)
            taken = [f"{numbers}[{place}]" for place in range(len(run))]
            taken[0] = f"({numbers} := {packer}.unpack(io.read({size})))[0]"
            if isinstance(run[-1], Counted):
                whole = f"len({data} := io.read({taken[-1]})) == {numbers}[-1]"
                taken[-1] = f"({data} if {whole} else too_short())"
            values += taken
        return f"({''.join(f'{each}, ' for each in values)})"

    def _emitbuild(self, code: Any) -> str:
        values = _variable(code)
        steps, places = [f"{values} := obj"], count()
        for run in self._runs():
            *numbers, last = (f"{values}[{next(places)}]" for _ in run)
            if not _number_in(run[0]):
                steps += [f"obj := {last}", run[0]._compilebuild(code)]
                continue
            counted = isinstance(run[-1], Counted)
            numbers.append(f"len({last})" if counted else last)
            packed = f"{_packer(code, run)[0]}.pack({', '.join(numbers)})"
            steps.append(f"io.write({packed} + {last})" if counted else f"io.write({packed})")
        return f"({', '.join(steps)})"

    def _runs(self) -> list[list[Any]]:
        """Neighbouring numbers together, with a `Counted` after them; any other field alone."""
        runs: list[list[Any]] = []
        for field in (each.subcon for each in self.subcons):
            if runs and isinstance(runs[-1][-1], FormatField) and _number_in(field):
                runs[-1].append(field)
            else:
                runs.append([field])
        return runs


def _number_in(field: Any) -> Any:
    """The number that a field is or begins with, if any."""
    number = field.lengthfield if isinstance(field, Counted) else field
    return number if isinstance(number, FormatField) else None


def _packer(code: Any, run: list[Any]) -> tuple[str, int]:
    """Add one packer for the numbers of a run. Returns its name and its size."""
    name, form = _variable(code), "<" + "".join(_number_in(field).fmtstr[1] for field in run)
    code.append(f"{name} = struct.Struct({form!r})")
    return name, struct.calcsize(form)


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
