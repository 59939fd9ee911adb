"""Three constructs that the bridge's layouts are made of, and the codec that compiles a layout.

They parse and build as construct's own do. They differ once compiled: no field of the bridge refers
to another, so they skip the context that costs a `Struct` most of its time, and they refuse short
input, which compiled byte fields otherwise let through.
"""

import struct
from collections.abc import Callable
from functools import cached_property
from io import BytesIO
from itertools import groupby
from typing import Any

from construct import (
    Construct,
    ConstructError,
    FormatField,
    GreedyBytes,
    Int16ul,
    Prefixed,
    Sequence,
    Subconstruct,
)
from construct.core import stream_iseof


class MalformedError(ValueError):
    """Bytes or values that do not fit their layout."""


def _function(code: Any, parameters: str, lines: list[str]) -> str:
    """Add a function to a compiled construct's source. Returns the call."""
    call = f"bridge_{code.allocateId()}({parameters})"
    code.append("\n    ".join([f"def {call}:", *lines]))
    return call


class Fields(Sequence):  # type: ignore[misc]
    """Named, little-endian fields in order. Their values are a tuple."""

    def _parse(self, stream: Any, context: Any, path: str) -> tuple[Any, ...]:
        return tuple(super()._parse(stream, context, path))

    def _emitparse(self, code: Any) -> str:
        values = [
            f"*{packer}.unpack(io.read({packer}.size))" if packer else field._compileparse(code)
            for _, packer, field in self._runs(code)
        ]
        return f"({''.join(f'{each}, ' for each in values)})"

    def _emitbuild(self, code: Any) -> str:
        lines = [f"[{', '.join(f'{each.name}_' for each in self.subcons)}] = obj"]
        for names, packer, field in self._runs(code):
            if packer:
                lines.append(f"io.write({packer}.pack({names}))")
            else:
                lines += [f"obj = {names}", field._compilebuild(code)]
        return _function(code, "obj, io, this", lines)

    def _runs(self, code: Any) -> list[tuple[str, str | None, Any]]:
        """Variable names, and either the one packer of neighbouring numbers or the field."""
        runs: list[tuple[str, str | None, Any]] = []
        for numbers, group in groupby(self.subcons, lambda f: isinstance(f.subcon, FormatField)):
            fields = list(group)
            if numbers:
                packer = f"packer_{code.allocateId()}"
                letters = "".join(each.subcon.fmtstr[1] for each in fields)
                code.append(f"{packer} = struct.Struct('<{letters}')")
                runs.append((", ".join(f"{each.name}_" for each in fields), packer, None))
            else:
                runs += [(f"{each.name}_", None, each) for each in fields]
        return runs


class Counted(Prefixed):  # type: ignore[misc]
    """Bytes, after their count."""

    def __init__(self, count: Construct = Int16ul) -> None:
        super().__init__(count, GreedyBytes)

    def _emitparse(self, code: Any) -> str:
        return _function(code, "io", [
            f"data = io.read(count := {self.lengthfield._compileparse(code)})",
            "if len(data) != count: raise StreamError",
            "return data",
        ])  # fmt: skip

    def _emitbuild(self, code: Any) -> str:
        count = self.lengthfield._compilebuild(code)
        lines = ["data, obj = obj, len(obj)", count, "io.write(data)"]
        return _function(code, "obj, io, this", lines)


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
    """A layout, compiled when it is first used."""

    def __init__(self, *fields: Construct) -> None:
        self.layout = Fields(*fields)

    def parse(self, data: bytes) -> tuple[Any, ...]:
        stream = BytesIO(data)
        try:
            values = self._parse(stream, None)
        except (struct.error, ConstructError):
            raise MalformedError(f"{len(data)} bytes are too few for {self}") from None
        if stream.read(1):
            raise MalformedError(f"{len(data)} bytes are too many for {self}")
        return values

    def build(self, *values: Any) -> bytes:
        stream = BytesIO()
        try:
            self._build(values, stream, None)
        except (struct.error, TypeError) as error:
            raise MalformedError(f"a value does not fit {self}: {error}") from None
        return stream.getvalue()

    def __str__(self) -> str:
        return f"the fields ({', '.join(each.name for each in self.layout.subcons)})"

    @cached_property
    def _compiled(self) -> Any:
        return self.layout.compile()

    @cached_property
    def _parse(self) -> Callable[[BytesIO, None], tuple[Any, ...]]:
        return self._compiled.parsefunc  # type: ignore[no-any-return]

    @cached_property
    def _build(self) -> Callable[[tuple[Any, ...], BytesIO, None], object]:
        return self._compiled.buildfunc  # type: ignore[no-any-return]
