"""Finds the table in a CSV file's first lines: its delimiter, its headings and its time column."""

import csv
import re
from collections.abc import Mapping, Sequence
from fractions import Fraction
from statistics import median_low
from types import MappingProxyType
from typing import NamedTuple

from backlit.emulator.captures.capture import (
    FLOATING,
    UNKNOWN,
    rate_period_ns,
    unit_ns,
    volts_per,
)
from backlit.emulator.captures.source import CaptureError

_LEVEL_WORDS = {
    "0": 0, "l": 0, "low": 0, "false": 0, "1": 1, "h": 1, "high": 1, "true": 1, "x": UNKNOWN,
    "z": FLOATING,
}  # fmt: skip
DELIMITERS = ("\t", ";", ",", "|", " ")
_MEASURED_ROWS = 50
_COMMENT_MARKS = ("#", ";", "//", "%", "!")
_SPREADSHEET_ERROR = re.compile(r"#(?:[A-Z/0]+[!?]|N/A|#+[,;\t])")
_NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,:'’\sTZ+-]*(?:e[-+]?\d+)?\s*(?:[munpµμ]?[sv])?", re.I)
_LABELS = ("", "-", "bit", "bool", "level", "value", "a", "ma", "amp", "ampere")
_UNIT = re.compile(r"(.*?) ?[\[(]([^\])]{1,20})[\])]|(.+)_(m?V)|(CH\d+)(m?V)", re.I)
# Units in Cyrillic and in Chinese, as oscilloscopes' programs write them.
_TRANSLATED = {
    "с": "s", "мс": "ms", "мкс": "us", "нс": "ns", "В": "V", "мВ": "mV",  # noqa: RUF001
    "秒": "s", "毫秒": "ms", "微秒": "us", "纳秒": "ns", "伏": "V", "毫伏": "mV",
}  # fmt: skip
_TIME_WORDS = r"(?:time(?: ?stamps?)?|t|zeit|temps|tiempo|tempo|tijd|czas|время|时间|時間)"
_TIME_HEADING = re.compile(
    rf"(?:{_TIME_WORDS}(?:[\s_/,-]+(?:in )?(\w+))?)|(?:.*[\[(]\s*(\w+)\s*[\])])", re.I
)
_SAMPLE_HEADING = re.compile(r"samples?(?:[\s_]*(?:number|no\.?|index|#))?", re.I)
_RATE = re.compile(r"sampl(?:e|ing)[ _]?rate\W{0,9}(\d[^;,\t\"]*(?:,\d+ ?[kmg]hz)?)", re.I)


class Layout(NamedTuple):
    """Lines count from 1. With no `time_column`, each row is one sample."""

    delimiter: str
    heading_line: int | None
    first_line: int
    headings: list[str]
    time_column: int | None
    unit_ns: Fraction | None
    counts_samples: bool = False
    period_ns: Fraction | None = None
    by_sigrok: bool = False
    volts: Mapping[int, float] = MappingProxyType({})  # by column: the size of its unit
    start_ns: float = 0  # the time of sample 0
    other_times: Sequence[int] = ()  # columns that should repeat the time column


def split(line: str, delimiter: str) -> list[str]:
    """The cells of a line, trimmed, without the empty ones at its end."""
    line = line.rstrip().rstrip("\x1a\0")
    if '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(None if delimiter == " " else delimiter)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def level_of(cell: str) -> int | None:
    cell = cell.lower().lstrip("'")
    if cell not in _LEVEL_WORDS and (
        match := re.fullmatch(r"\+?0*([01])(?:[.,]0*)?(?:e\+?0+)?", cell)
    ):
        cell = match[1]
    return _LEVEL_WORDS.get(cell)


def is_comment(line: str) -> bool:
    line = line.lstrip(' \t"')
    return line.startswith(_COMMENT_MARKS) and not _SPREADSHEET_ERROR.match(line)


def _is_data(cells: list[str]) -> bool:
    cells = [cell for cell in cells if cell]
    if len(cells) < 2:
        return cells in (["0"], ["1"])
    first, *rest = [level_of(c) is not None or bool(_NUMBER.fullmatch(c)) for c in cells]
    return first and (any(rest) or all(re.fullmatch(r"(0x)?[0-9A-F]+", c) for c in cells[1:]))


def _time_heading(heading: str, column: int) -> tuple[bool, Fraction | None]:
    """Whether a heading is that of a time column, and the unit that it names."""
    if not column and unit_ns(heading):
        return True, unit_ns(heading)
    match = _TIME_HEADING.fullmatch(heading)
    if match is None or (column and heading.lower() == "t"):
        return False, None
    word = match[1] or match[2]
    length_ns = unit_ns(_unit(word)) if word else None
    return bool(length_ns or not word or heading.lower().startswith("time")), length_ns


def _has_time(cells: list[str]) -> bool:
    return len(cells) > 1 and any(_time_heading(c, n)[0] for n, c in enumerate(cells))


def _first_data(lines: Sequence[str]) -> tuple[int, str]:
    for index, line in enumerate(lines):
        if "libsigrok" in lines[0] and re.fullmatch(r"-?\d+(\.\d+)?(e[-+]\d+)?\s*", line):
            return index, ","  # its one analog channel, with no times
        for delimiter in DELIMITERS:
            if _is_data(split(line, delimiter)) and not line.startswith("; "):
                if delimiter in line:
                    return index, delimiter
                if len(line.strip()) == 1:
                    return index, ","
    raise CaptureError(
        None,
        f"the file is in no format that Backlit reads, and its first {len(lines)} line(s) hold no "
        "CSV row of a time and levels",
    )


def _heading_index(above: Sequence[str], delimiter: str, width: int) -> int | None:
    """The last line that names a time column, or else the last that is as wide as the data."""
    rows = [(index, split(line, delimiter), line) for index, line in enumerate(above)][::-1]
    plain = [row for row in rows if row[1] and not (is_comment(row[2]) and row[1][0])]
    plain = [row for row in plain if not row[2].startswith(("; ", "META "))]
    for index, cells, _ in plain:
        if _has_time(cells) and not _is_units_row(cells):
            return index
    for index, cells, _ in plain:
        if len(cells) == width:
            return index
    for index, cells, _ in rows:
        if len(cells) == width and _has_time([cells[0].lstrip("#;/%! "), *cells[1:]]):
            return index
    return None


def _unit(cell: str) -> str:
    unit = cell.strip("[]() ")
    return _TRANSLATED.get(unit, unit)


def _is_units_row(cells: list[str]) -> bool:
    units = [_unit(cell) for cell in cells]
    if not units or not (unit_ns(units[0]) or units[0] == "-"):
        return False
    others = [unit for unit in units[1:] if unit.lower() not in _LABELS and not unit_ns(unit)]
    # A bare `ms` may head a time column beside the channels' names. An oscilloscope's forms do not.
    by_scope = cells[0].lower() in ("second", f"({cells[0][1:-1].lower()})")
    return (any if by_scope and others else all)(map(volts_per, others))


def without_unit(heading: str) -> tuple[str, float | None]:
    """A column's name, and the size of the unit of voltage that its heading gives."""
    if match := _UNIT.fullmatch(heading):
        name, unit = (each for each in match.groups() if each is not None)
        if name and (scale := volts_per(_unit(unit))):
            return name, scale
    return heading, None


def _sigrok_names(headings: list[str], above: Sequence[str], width: int) -> list[str]:
    """sigrok heads every column `logic`, or none at all, and names the channels in a comment."""
    headings = ["logic" if each.lower() in ("logic", "v", "v dc") else each for each in headings]
    for line in above:
        if match := re.match(r'"?; Channels \(\d+/\d+\):(.*)', line, re.I):
            names = [name for each in re.split(r"[,;\t]", match[1]) if (name := each.strip(' "'))]
            if len(names) <= width and (not headings or "logic" in headings):
                timed = width > len(names) and headings[:1] != ["logic"]
                return (headings[:1] or ["Time"]) * timed + names
    if "logic" in headings:
        first = headings.index("logic")
        return [f"D{n - first}" if each == "logic" else each for n, each in enumerate(headings)]
    return headings


def _names_above(above: Sequence[str], delimiter: str, width: int) -> list[str]:
    """The headings of a table whose last heading row holds only units."""
    names = split(above[-1], delimiter) if above else []
    if len(names) == width and not is_comment(above[-1]):
        return ["Time", *names[1:]]
    return ["Time", *(f"CH{number}" for number in range(1, width))]


def find_layout(lines: Sequence[str]) -> Layout:
    first, delimiter = _first_data(lines)
    above = lines[:first]
    # An oscilloscope may leave the last cells of its first rows empty.
    rows = (split(line, delimiter) for line in lines[first : first + _MEASURED_ROWS])
    width = median_low([len(cells) for cells in rows if _is_data(cells)] or [1])
    at = _heading_index(above, delimiter, width)
    headings, units = [], []
    if at is not None:
        headings = split(lines[at].lstrip("#%!/ "), delimiter)
        below = [n for n in range(at + 1, first) if _is_units_row(split(lines[n], delimiter))]
        if below:
            units = split(lines[below[0]], delimiter)
        elif _is_units_row(headings) and len(headings) > 1 and "libsigrok" not in above[0]:
            units, headings = headings, _names_above(lines[:at], delimiter, len(headings))
        elif "libsigrok" in above[0]:
            units = headings
        first = max([at, *below]) + 1
    row_unit_ns = unit_ns(_unit(units[0])) if units else None
    volts = {n: scale for n, each in enumerate(units) if (scale := volts_per(_unit(each)))}
    headings = _sigrok_names(headings, above, width)
    volts |= {n: scale for n, each in enumerate(headings) if (scale := without_unit(each)[1])}
    rates = (rate_period_ns(match[1]) for line in above if (match := _RATE.search(line)))
    heading_line = None if at is None else at + 1

    times = {n: found[1] for n, c in enumerate(headings) if (found := _time_heading(c, n))[0]}
    samples = [n for n, heading in enumerate(headings) if _SAMPLE_HEADING.fullmatch(heading)]
    column = next(iter([*times, *samples]), None)
    if column is None and row_unit_ns:
        column = 0
    if column is None and width > 1 and 0 not in volts:
        firsts = {cells[0] for line in lines[first:] if _is_data(cells := split(line, delimiter))}
        if any(cell and level_of(cell) is None for cell in firsts):
            column = 0
    if not headings:
        headings = ["Time"] * (column == 0) + [f"D{n}" for n in range(width - (column == 0))]
    return Layout(
        delimiter, heading_line, first + 1, headings, column,
        next(iter(times.values()), None) or row_unit_ns, bool(samples and not times),
        next(filter(None, rates), None), any("libsigrok" in line for line in above), volts,
        other_times=list(times)[1:],
    )  # fmt: skip
