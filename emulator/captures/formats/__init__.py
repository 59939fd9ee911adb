"""The readers. A capture's format is told from its content, not from its name."""

import io
from collections.abc import Iterator
from contextlib import contextmanager

from backlit.emulator.captures.capture import (
    HEAD_BYTES,
    AnyPath,
    Capture,
    CaptureError,
    Overrides,
    Source,
)
from backlit.emulator.captures.formats.csv_table import CsvTable
from backlit.emulator.captures.formats.sigrok import SigrokSession
from backlit.emulator.captures.formats.vcd import Vcd

# The first that recognises a file reads it. Any text may be a table, so that comes last.
FORMATS: tuple[type[Capture], ...] = (
    SigrokSession,
    Vcd,
    CsvTable,
)
_FOREIGN = {
    b"<SALEAE>": "a Saleae binary export; export the capture as CSV",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    b"\xd0\xcf\x11\xe0": "a spreadsheet; save it as CSV",
}


@contextmanager
def open_capture(path: AnyPath, overrides: Overrides) -> Iterator[Capture]:
    """A `CaptureError` inside the block becomes a `ValueError` that names the file."""
    try:
        with open(path, "rb", buffering=HEAD_BYTES) as file:
            assert isinstance(file, io.BufferedReader)
            source = Source(file)
            for magic, what in _FOREIGN.items():
                if source.head.startswith(magic):
                    raise CaptureError(None, f"the file is {what}")
            yield next(each for each in FORMATS if each.recognises(source))(source, overrides)
    except CaptureError as error:
        raise ValueError(f"{path}: {error}") from None
