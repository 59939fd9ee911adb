"""The file that a reader reads, and room on disk for what it cannot keep in memory."""

import io
import os
import pickle
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import cached_property
from itertools import chain, islice
from os import PathLike
from tempfile import SpooledTemporaryFile
from typing import IO, Any, Generic, TypeVar

from backlit.emulator.textfile import sniff_encoding

MAX_LINE_CHARS = 2**16
_HEAD_BYTES = 2**16
_HEAD_LINES = 100
_IN_MEMORY_BYTES = 2**20

AnyPath = str | PathLike[str]
# It gets the bytes read so far, and the file's size, which is 0 for a pipe.
Progress = Callable[[int, int], None]

_T = TypeVar("_T")


class CaptureError(ValueError):
    """The file cannot be read as a capture."""

    def __init__(self, line: int | None, cause: str) -> None:
        super().__init__(f"line {line}: {cause}" if line else cause)


class Spool(Generic[_T]):
    """A list in a temporary file. Fill it first; then it can be read any number of times."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._count = 0

    def append(self, item: _T) -> None:
        pickle.dump(item, self._file)
        self._count += 1

    def __iter__(self) -> Iterator[_T]:
        offset = 0
        for _ in range(self._count):
            self._file.seek(offset)
            item, offset = pickle.load(self._file), self._file.tell()
            yield item


class _CountedFile(io.FileIO):
    def __init__(self, path: AnyPath, progress: Progress) -> None:
        super().__init__(path)
        self._progress, self._done, self._size = progress, 0, os.fstat(self.fileno()).st_size

    def readinto(self, buffer: Any, /) -> int | None:
        count = super().readinto(buffer)
        self._done += count or 0
        self._progress(min(self._done, self._size or self._done), self._size)
        return count


class Source(ExitStack):
    """An open file. Its start can be looked at any number of times, even in a pipe."""

    def __init__(self, path: AnyPath, progress: Progress | None = None) -> None:
        super().__init__()
        raw = _CountedFile(path, progress) if progress else io.FileIO(path)
        self.path = os.fspath(path)
        self.file = self.enter_context(io.BufferedReader(raw, _HEAD_BYTES))
        self.head = self.file.peek(_HEAD_BYTES)

    @cached_property
    def first_lines(self) -> list[str]:
        """Empty if the file is not text. This moves on in `file`, so binary formats go first."""
        text = io.TextIOWrapper(self.file, sniff_encoding(self.head), errors="replace")
        # In pieces, so that a file with no line ends takes no more memory than any other.
        self._rest = iter(lambda: text.readline(MAX_LINE_CHARS + 1), "")
        try:
            first = [line.lstrip("\ufeff") for line in islice(self._rest, _HEAD_LINES)]
        except UnicodeError:
            return []
        start = "".join(first)
        if not start.strip():
            raise CaptureError(None, "the file is empty")
        return [] if "\0" in start.rstrip("\0") or start.startswith("\0") else first

    def lines(self) -> Iterator[str]:
        """All the text, with very long lines in pieces. It can be called once."""
        return chain(self.first_lines, self._rest)

    def numbered_lines(self) -> Iterator[tuple[int, str]]:
        """All the text, for a format that refuses very long lines. It can be called once."""
        for number, line in enumerate(self.lines(), 1):
            if len(line) > MAX_LINE_CHARS and line[-1] != "\n":
                raise CaptureError(number, f"the line is over {MAX_LINE_CHARS} characters long")
            yield number, line

    def spool(self) -> Spool[Any]:
        """A new spool, which lasts as long as the file is open."""
        return Spool(self.enter_context(SpooledTemporaryFile(_IN_MEMORY_BYTES)))
