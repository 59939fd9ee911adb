"""The readers. A capture's format is told from its content, not from its name."""

from collections.abc import Iterator
from contextlib import contextmanager

from backlit.emulator.captures.capture import Capture, Overrides
from backlit.emulator.captures.formats import foreign
from backlit.emulator.captures.formats.csv_table import CsvTable
from backlit.emulator.captures.formats.dsview import DsviewSession
from backlit.emulator.captures.formats.ftrace import Ftrace
from backlit.emulator.captures.formats.saleae_i2c import SaleaeI2c
from backlit.emulator.captures.formats.sigrok import SigrokSession
from backlit.emulator.captures.formats.vcd import Vcd
from backlit.emulator.captures.source import AnyPath, CaptureError, Progress, Source

# The first that recognises a file reads it. Binary formats come first, and the table comes last.
FORMATS: tuple[type[Capture], ...] = (
    SigrokSession,
    DsviewSession,
    Vcd,
    Ftrace,
    SaleaeI2c,
    CsvTable,
)


@contextmanager
def open_capture(
    path: AnyPath, overrides: Overrides, progress: Progress | None = None
) -> Iterator[Capture]:
    """A `CaptureError` inside the block becomes a `ValueError` that names the file."""
    try:
        with Source(path, progress) as source:
            foreign.refuse_by_mark(source)
            reader = next((each for each in FORMATS if each.recognises(source)), None)
            if reader is None:
                raise CaptureError(None, f"the file is {foreign.describe(source)}")
            yield reader(source, overrides)
    except CaptureError as error:
        raise ValueError(f"{path}: {error}") from None
