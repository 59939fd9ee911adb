"""The cells of a CSV file's time column, in whatever unit and number style it has."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from fractions import Fraction
from itertools import pairwise, repeat
from math import floor
from operator import mul

from backlit.devices.kit.clock import S
from backlit.devices.kit.values import shown
from backlit.emulator.captures.capture import MAX_TIME_NS, Capture, Overrides, unit_ns
from backlit.emulator.captures.formats.csv_layout import Layout
from backlit.emulator.captures.source import CaptureError

_DECIMAL = re.compile(r"([-+]?(?:\d{1,30}\.?\d{0,30}|\.\d{1,30})(?:e[-+]?\d{1,3})?)(\D*)", re.I)
_DATE = re.compile(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d)(?:[.,](\d{1,18}))?(Z|[-+]\d\d:?\d\d)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*")
_EXACT_FLOAT_NS = 2**49
_SURELY_SECONDS = Fraction(1, 1000)  # a step this small, in any smaller unit, is under 1 µs
_ASK_FOR_RATE = "give the sample rate with --sample-rate"


def _tidy(cell: str) -> str:
    return re.sub(r"[\s'’]", "", cell.replace("−", "-"))


def floats(cells: Sequence[str], mark: str, scale: float) -> list[float]:
    """Plain numbers with that decimal mark, times `scale`. Anything else is a `ValueError`."""
    if mark == ",":
        text = "\n".join(cells)
        if "." in text:
            raise ValueError
        cells = text.replace(",", ".").split("\n")
    values = map(float, cells)
    return list(values if scale == 1 else map(mul, values, repeat(scale)))


def _decimal_mark(cells: Sequence[tuple[int, str]], layout: Layout) -> str:
    """`.` or `,`. Where both mark a number, or one comes twice, the other groups thousands."""
    unsure = None
    for line, cell in cells:
        cell = _tidy(cell)
        marks = re.findall(r"[.,]", cell)
        if len(marks) > 1 and len(set(marks)) == 1:
            return "," if marks[0] == "." else "."
        if marks and not _GROUPED.fullmatch(cell):
            return str(marks[-1])
        if marks:
            unsure = unsure or (line, cell, marks[0])
    if unsure is None:
        return "."
    line, cell, mark = unsure
    usual = mark == "." and layout.delimiter != ";"
    if not (usual or layout.unit_ns == S):
        raise CaptureError(
            line, f"in {shown(cell)}, '{mark}' may mark decimals or thousands; save the times "
            "with no thousands separator",
        )  # fmt: skip
    return str(mark)


class Times:
    """Made from the column's first cells. It tells `capture` what it learns and assumes."""

    def __init__(
        self,
        cells: Sequence[tuple[int, str]],
        layout: Layout,
        overrides: Overrides,
        capture: Capture,
    ) -> None:
        self._epoch_ns: int | None = None
        self._mark = "."
        self._unit_ns: Fraction | None = None
        if cells and (match := _DATE.fullmatch(cells[0][1])):
            self._epoch_ns = self._date_ns(match, cells[0][0])
            capture.remarks.append(f"times count from {cells[0][1]}")
        else:
            self._mark = _decimal_mark(cells, layout)
            self._unit_ns = self._find_unit(cells, layout, overrides, capture)
        self._scale = float(self._unit_ns or 0)

    def ns(self, cell: str, line: int) -> int:
        if self._scale and (self._mark == "." or "." not in cell):
            try:
                time_ns = float(cell.replace(self._mark, ".")) * self._scale
                if -_EXACT_FLOAT_NS < time_ns < _EXACT_FLOAT_NS:
                    return floor(time_ns + 0.5)
            except ValueError:
                pass
        if self._epoch_ns is None:
            value, own_unit_ns = self._number(cell, line)
            if not (length_ns := own_unit_ns or self._unit_ns or (not value and 1)):
                raise CaptureError(line, f"the time {shown(cell)} has no unit, as the others do")
            time_ns = floor(value * length_ns + Fraction(1, 2))
        elif match := _DATE.fullmatch(cell):
            time_ns = self._date_ns(match, line) - self._epoch_ns
        else:
            raise CaptureError(line, f"{shown(cell)} is not a date and time, as the first row has")
        if abs(time_ns) >= MAX_TIME_NS:
            raise CaptureError(line, f"the time {shown(cell)} is over 73 years")
        return time_ns

    def all_ns(self, cells: Sequence[str], lines: Sequence[int]) -> list[float]:
        """`ns` for many cells, with no rounding."""
        if self._scale:
            with suppress(ValueError):
                times_ns = floats(cells, self._mark, self._scale)
                if abs(sum(times_ns)) < _EXACT_FLOAT_NS * len(cells) and (
                    max(-min(times_ns), max(times_ns)) < _EXACT_FLOAT_NS
                ):
                    return times_ns
        return list(map(self.ns, cells, lines))

    def _number(self, cell: str, line: int) -> tuple[Fraction, Fraction | None]:
        """A cell's value, and the unit that it carries itself."""
        text, group = _tidy(cell), "," if self._mark == "." else "."
        if group in text:
            if not re.match(rf"[-+]?[1-9]\d{{0,2}}(\{group}\d{{3}})+(?![\d{group}])", text):
                cause = f"{shown(cell)} has '{group}' where the other times have '{self._mark}'"
                raise CaptureError(line, cause)
            text = text.replace(group, "")
        match = _DECIMAL.fullmatch(text.replace(",", "."))
        if match is None or (match[2] and not unit_ns(match[2])):
            raise CaptureError(line, f"{shown(cell)} is not a time")
        return Fraction(match[1]), unit_ns(match[2])

    @staticmethod
    def _date_ns(match: re.Match[str], line: int) -> int:
        try:
            date = datetime.fromisoformat(match[1] + (match[3] or ""))
            seconds = int(date.replace(tzinfo=date.tzinfo or UTC).timestamp())
        except (ValueError, OverflowError):
            raise CaptureError(line, f"{shown(match[0])} is not a date and time") from None
        return seconds * S + int((match[2] or "").ljust(9, "0")[:9])

    def _find_unit(
        self,
        cells: Sequence[tuple[int, str]],
        layout: Layout,
        overrides: Overrides,
        capture: Capture,
    ) -> Fraction | None:
        line = layout.heading_line or layout.first_line
        if layout.counts_samples:
            if capture.period_ns is None:
                raise CaptureError(line, f"the times are sample numbers; {_ASK_FOR_RATE}")
            return capture.period_ns
        numbers = [self._number(cell, number) for number, cell in cells]
        values = [value for value, _ in numbers]
        if layout.by_sigrok and layout.period_ns:
            return _sigrok_unit_ns(layout.period_ns, layout.unit_ns, values, capture)
        if layout.unit_ns or overrides.unit_ns or any(unit for _, unit in numbers):
            return layout.unit_ns or overrides.unit_ns
        if any(0 < later - earlier < _SURELY_SECONDS for earlier, later in pairwise(values)):
            capture.remarks.append("the time column names no unit; it was taken as seconds")
            return Fraction(S)
        raise CaptureError(
            line, "the time column names no unit; head it 'Time [s]' or 'Time [us]', or give "
            "--time-unit",
        )  # fmt: skip


def _sigrok_unit_ns(
    period_ns: Fraction, named_ns: Fraction | None, values: list[Fraction], capture: Capture
) -> Fraction:
    """libsigrok 0.5 counts in whole units per sample: 41 ns at 24 MHz, which is 1.6 % short."""
    units_ns = [Fraction(S, 1000**power) for power in range(6)]
    length_ns = named_ns or next(each for each in units_ns if each <= period_ns)
    step = period_ns // length_ns
    if step and step * length_ns != period_ns and all(value % step == 0 for value in values):
        factor = period_ns / (step * length_ns)
        capture.remarks.append(
            f"sigrok rounded the sample period down; the file's times were multiplied by "
            f"{float(factor):.6g}"
        )
        return length_ns * factor
    return length_ns
