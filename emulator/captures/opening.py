"""Tells a capture's format and encoding from its content, not from its name."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain, islice
from os import PathLike

from backlit.emulator.captures.capture import MAX_LINE_CHARS, Capture, CaptureError, Hints
from backlit.emulator.captures.sigrok import SigrokSession
from backlit.emulator.captures.table import Table
from backlit.emulator.captures.vcd import Vcd
from backlit.emulator.textfile import sniff_encoding

_HEAD_BYTES = 2**16
_HEAD_LINES = 100
_VCD_KEYWORD = re.compile(r"^\s*\$(date|version|comment|timescale|scope|var)\b", re.MULTILINE)
_FOREIGN = {
    b"<SALEAE>": "a Saleae binary export; export the capture as CSV",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    b"\xd0\xcf\x11\xe0": "a spreadsheet; save it as CSV",
}


@contextmanager
def open_capture(path: str | PathLike[str], hints: Hints) -> Iterator[Capture]:
    """A `CaptureError` inside the block becomes a `ValueError` that names the file."""
    try:
        with open(path, "rb", buffering=_HEAD_BYTES) as file:
            assert isinstance(file, io.BufferedReader)
            yield read_capture(file, hints)
    except CaptureError as error:
        raise ValueError(f"{path}: {error}") from None


def read_capture(file: io.BufferedReader, hints: Hints) -> Capture:
    head = file.peek(_HEAD_BYTES)
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return SigrokSession(file, hints)
    for magic, what in _FOREIGN.items():
        if head.startswith(magic):
            raise CaptureError(None, f"the file is {what}")
    text = io.TextIOWrapper(file, sniff_encoding(head), errors="replace")
    # In pieces, so that a file with no line ends takes no more memory than any other.
    lines = iter(lambda: text.readline(MAX_LINE_CHARS), "")
    try:
        first = [line.lstrip("\ufeff") for line in islice(lines, _HEAD_LINES)]
    except UnicodeError:
        first = ["\0"]
    start = "".join(first)
    if not start.strip():
        raise CaptureError(None, "the file is empty")
    if "\0" in start.rstrip("\0") or start.startswith("\0"):
        raise CaptureError(None, "the file is neither text (VCD or CSV) nor a sigrok session")
    reader = Vcd if _VCD_KEYWORD.search(start) else Table
    return reader(chain(first, lines), hints)
