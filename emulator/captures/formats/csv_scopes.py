"""The two oscilloscope layouts that are not a plain table with a time column."""

import re
from collections.abc import Sequence
from fractions import Fraction

from backlit.devices import S
from backlit.devices.kit.values import shown
from backlit.emulator.captures.capture import volts_per
from backlit.emulator.captures.formats.csv_layout import DELIMITERS, Layout, split, without_unit
from backlit.emulator.captures.source import CaptureError

_HEADING_LINES = 30
_SECONDS = re.compile(r"[-+]?\d{1,12}(?:[.,]\d{1,30})?(?:e[-+]?\d{1,2})?", re.I)


def scope_layout(lines: Sequence[str]) -> Layout | None:
    for index, line in enumerate(lines[:_HEADING_LINES]):
        if re.search(r"(?i)increment|tinc|record length", line):
            for delimiter in DELIMITERS[:3]:
                rows = [split(each, delimiter) for each in lines[index : index + _HEADING_LINES]]
                for layout_of in (_rigol, _tektronix):
                    if layout := layout_of(rows, index + 1, delimiter):
                        return layout
    return None


def _seconds_ns(cell: str, line: int) -> Fraction:
    number = cell.rpartition("=")[2].strip().removesuffix("s")
    if not _SECONDS.fullmatch(number) or abs(float(number.replace(",", "."))) > 1e5:
        raise CaptureError(line, f"{shown(cell)} is not a time in seconds")
    return Fraction(number.replace(",", ".")) * S


def _rigol(rows: list[list[str]], line: int, delimiter: str) -> Layout | None:
    """The rows have no times. The start and the step stand under the last headings, or in them."""
    names, last = rows[0][:-2], "|".join(rows[0][-2:]).lower()
    if last == "start|increment" and len(rows) > 1 and len(rows[1]) == len(rows[0]):
        units, given, first = rows[1][:-2], rows[1][-2:], line + 2
    elif re.match(r"t0 *=.*\|tinc *=", last):
        units, given, first = [""] * len(names), rows[0][-2:], line + 1
    elif last == "start|increment":
        raise CaptureError(line + 1, "Rigol's row with the start time and the increment is missing")
    else:
        return None
    start_ns, period_ns = (_seconds_ns(cell, first - 1) for cell in given)
    if period_ns <= 0:
        raise CaptureError(first - 1, f"the time between samples is {shown(given[1])}")
    scales = [volts_per(u) or without_unit(n)[1] for n, u in zip(names, units, strict=True)]
    headings = ["" if name.upper() == "X" else name for name in names]
    return Layout(
        delimiter, line, first, headings, None, None, period_ns=period_ns,
        volts={column: scale for column, scale in enumerate(scales) if scale},
        start_ns=float(start_ns),
    )  # fmt: skip


def _tektronix(rows: list[list[str]], line: int, delimiter: str) -> Layout | None:
    """The TDS and TBS series write their settings to the left of each channel's samples.

    A channel's columns are a setting, its value, its unit, the time and the voltage.
    """
    first = rows[0]
    if len(first) < 5 or first[0].lower() != "record length" or not _SECONDS.fullmatch(first[3]):
        return None
    headings, volts = [""] * len(first), {}
    starts = [at for at, cell in enumerate(first[:-4]) if cell == first[0]]
    for number, start in enumerate(starts, 1):
        settings = {row[start].lower(): row[start + 1] for row in rows if len(row) > start + 1}
        headings[start + 4] = settings.get("source") or f"CH{number}"
        if scale := volts_per(settings.get("vertical units", "V")):
            volts[start + 4] = scale
    return Layout(
        delimiter, None, line, headings, 3, Fraction(S), volts=volts,
        other_times=[start + 3 for start in starts[1:]],
    )  # fmt: skip
