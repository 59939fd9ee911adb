"""CSV from logic analysers and oscilloscopes: a row for each change, or for each sample."""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from itertools import chain, compress, count, islice, pairwise, repeat
from math import inf, nan
from operator import itemgetter, le, ne
from statistics import median_low

from backlit.devices.kit.values import shown
from backlit.emulator.captures.analog import digitise
from backlit.emulator.captures.capture import Capture, Change, Channel, Overrides, parse_volts
from backlit.emulator.captures.formats import foreign
from backlit.emulator.captures.formats.csv_layout import (
    find_layout,
    is_comment,
    level_of,
    split,
    without_unit,
)
from backlit.emulator.captures.formats.csv_scopes import scope_layout
from backlit.emulator.captures.formats.csv_times import Times, floats
from backlit.emulator.captures.source import CaptureError, Source

_HEAD_LINES = 1000
_BLOCK_CELLS = 2**14
_PACKED = re.compile(r"data\s*\[(hex|dec|bin)\w*\]", re.I)  # Logic 1: all channels in one number
_BASES = {"hex": 16, "dec": 10, "bin": 2}
_PACKED_CHANNELS = 16
_FRACTION = re.compile(r"[.,]\d|\de[-+]?\d|\d ?m?V$", re.I)
_PLAIN = re.compile(r"[-+0-9.,;|eE \t\n]*")
_NO_NUMBER = {"": nan, "nan": nan, "∞": inf, "+∞": inf, "-∞": -inf}

_Row = tuple[int, list[str]]  # a line's number, and its cells
_Columns = Sequence[Sequence[str]]


class CsvTable(Capture):
    format = "CSV"
    any_may_be_analog = True

    @staticmethod
    def recognises(source: Source) -> bool:
        return foreign.describe(source) is None

    def __init__(self, source: Source, overrides: Overrides) -> None:
        super().__init__(source, overrides)
        rest = source.numbered_lines()
        head = list(islice(rest, _HEAD_LINES))
        first_lines = [line for _, line in head]
        layout = self._layout = scope_layout(first_lines) or find_layout(first_lines)
        self.period_ns = self.period_ns or layout.period_ns
        self._heading = head[layout.heading_line - 1][1].strip() if layout.heading_line else None
        self._sources: list[tuple[int, int | None, int]] = []  # column, and bit and base if packed
        for column, heading in enumerate(layout.headings):
            if packed := _PACKED.fullmatch(heading):
                for bit in range(_PACKED_CHANNELS):
                    self._add(f"Channel {bit}", column, bit, _BASES[packed[1].lower()])
            elif heading and column not in (layout.time_column, *layout.other_times):
                self._add(heading, column, None, 0)
        head = head[layout.first_line - 1 :]
        self._lines = chain(head, rest)
        self._times: Times | None = None
        self._block_rows = _BLOCK_CELLS // (len(layout.headings) + 1) + 1
        rows = [(number, cells) for number, line in head if (cells := self._cells(number, line))]
        self._find_analog(rows)
        self._check_other_times(rows)
        if layout.time_column is not None:
            cells_of_time = [(number, cells[layout.time_column]) for number, cells in rows]
            self._times = Times(cells_of_time, layout, overrides, self)
            self.period_ns = self.period_ns or self._row_period_ns(self._times, rows)
        elif self.period_ns is None:
            raise CaptureError(
                layout.heading_line or layout.first_line,
                "there is no time column and no sample rate; give the rate with --sample-rate",
            )

    def changes(self, keys: Collection[int]) -> Iterator[Change]:
        self.analog |= self.thresholds_v.keys()
        if self.analog.isdisjoint(keys):
            return self._logic_changes(keys)
        blocks = (
            (times_ns, {key: self._volts(key, columns, numbers) for key in keys})
            for times_ns, columns, numbers in self._blocks()
        )
        return digitise(self, keys, blocks)

    # The first rows.

    def _add(self, heading: str, column: int, bit: int | None, base: int) -> None:
        for name in dict.fromkeys((without_unit(heading)[0], heading)):
            self.channels.append(Channel(len(self._sources), name))
        self._sources.append((column, bit, base))

    def _find_analog(self, rows: list[_Row]) -> None:
        """A column may hold voltages if it has such a unit, or numbers with a fraction."""
        for key, (column, bit, _) in enumerate(self._sources):
            if column in self._layout.volts:
                self.in_volts.add(key)
            fractions = (_FRACTION.search(cells[column]) for _, cells in rows)
            if key in self.in_volts or (bit is None and len(rows) > 2 and any(fractions)):
                self.analog.add(key)

    def _check_other_times(self, rows: list[_Row]) -> None:
        layout = self._layout
        for column in layout.other_times:
            same = all(cells[column] == cells[layout.time_column or 0] for _, cells in rows)
            if not (same and self.analog):
                raise CaptureError(
                    layout.heading_line, "there is more than one time column; export the digital "
                    "channels alone, or the analog ones alone",
                )  # fmt: skip

    def _row_period_ns(self, times: Times, rows: list[_Row]) -> Fraction | None:
        """The time between rows, where they are samples and not only the changes."""
        column = self._layout.time_column or 0
        values = [cells[:column] + cells[column + 1 :] for _, cells in rows]
        columns = [self._sources[key][0] for key in self.analog]
        varied = any(len({cells[each] for _, cells in rows}) > 2 for each in columns)
        if not varied and sum(earlier == later for earlier, later in pairwise(values)) < 8:
            return None
        times_ns = times.all_ns([cells[column] for _, cells in rows], [row[0] for row in rows])
        steps_ns = [later - earlier for earlier, later in pairwise(times_ns)]
        if min(steps_ns) > 0 and max(steps_ns) - min(steps_ns) <= 1.001 + min(steps_ns) / 20:
            step_ns = (times_ns[-1] - times_ns[0]) / len(steps_ns)
        elif varied and max(steps_ns) > 0:  # the times have too few digits, or a simulator's steps
            step_ns = median_low(each for each in steps_ns if each > 0)
        else:
            return None
        return Fraction(f"{step_ns:.9g}")

    # Logic levels.

    def _logic_changes(self, keys: Collection[int]) -> Iterator[Change]:
        levels: dict[int, int] = {}
        first = True
        for times_ns, columns, numbers in self._blocks():
            if first:
                self.start_ns, first = round(times_ns[0]), False
            self.end_ns = round(times_ns[-1] + (0 if self._times else self.period_ns or 0))
            found: list[Change] = []
            for key in keys:
                column = self._levels(key, columns, numbers)
                rows = compress(count(), map(ne, [levels.get(key), *column], column))
                found += [(row, key, column[row]) for row in rows]
                levels[key] = column[-1]
            found.sort(key=itemgetter(0))
            yield from [(round(times_ns[row]), key, level) for row, key, level in found]

    def _levels(self, key: int, columns: _Columns, numbers: Sequence[int]) -> list[int]:
        column, bit, base = self._sources[key]
        cells, levels = columns[column], {}
        for cell in dict.fromkeys(cells):
            text, level = cell.strip(), None
            with suppress(ValueError):
                level = (
                    level_of(text) if bit is None else int(text.replace(" ", ""), base) >> bit & 1
                )
            if level is None:
                what = f"is {shown(text)}" if text else "is missing"
                advice = ", and a column of voltages needs --threshold" * bool(parse_volts(text))
                name, number = shown(self._layout.headings[column]), numbers[cells.index(cell)]
                raise CaptureError(number, f"{name} {what}; a logic level is 0 or 1{advice}")
            levels[cell] = level
        return list(map(levels.__getitem__, cells))

    # Voltages.

    def _volts(self, key: int, columns: _Columns, numbers: Sequence[int]) -> Sequence[float]:
        if key not in self.analog:
            return [int(level == 1) for level in self._levels(key, columns, numbers)]
        column = self._sources[key][0]
        cells, scale = columns[column], self._layout.volts.get(column, 1)
        with suppress(ValueError):
            return floats(cells, "," if "," in "".join(cells) else ".", scale)
        volts = []
        for number, cell in zip(numbers, cells, strict=True):
            cell = cell.strip().replace("−", "-")
            value = _NO_NUMBER.get(cell.lower().replace("infinity", "∞"), parse_volts(cell))
            if value is None:
                name = shown(self._layout.headings[column])
                raise CaptureError(number, f"{name} is {shown(cell)}, which is not a voltage")
            volts.append(value if cell.endswith(("v", "V")) else value * scale)
        return volts

    # Rows.

    def _blocks(self) -> Iterator[tuple[Sequence[float], _Columns, Sequence[int]]]:
        """A few thousand rows at a time: their times, their cells and their line numbers."""
        samples, last_ns, layout = 0, -inf, self._layout
        while lines := list(islice(self._lines, self._block_rows)):
            numbers, columns = self._columns(lines)
            if not numbers:
                continue
            if self._times:
                times_ns = self._times.all_ns(columns[layout.time_column or 0], numbers)
            else:
                step_ns, rows = float(self.period_ns or 0), range(samples, samples + len(numbers))
                times_ns = [layout.start_ns + row * step_ns for row in rows]
            in_order = list(map(le, [last_ns, *times_ns], times_ns))
            if not all(in_order):
                row = in_order.index(False)
                cell = columns[layout.time_column or 0][row].strip()
                raise CaptureError(numbers[row], f"the time goes backwards, to {shown(cell)}")
            samples, last_ns = samples + len(numbers), times_ns[-1]
            yield times_ns, columns, numbers

    def _columns(self, lines: list[tuple[int, str]]) -> tuple[Sequence[int], _Columns]:
        """The rows' line numbers, and their cells by column."""
        numbers, texts = zip(*lines, strict=True)
        delimiter, wanted = self._layout.delimiter, len(self._layout.headings)
        text, widths = "".join(texts), set(map(str.count, texts, repeat(delimiter)))
        width = min(widths) + 1
        # Rows that hold only numbers, as nearly all do, can be split in one step.
        if len(widths) == 1 and width >= wanted and delimiter != " " and _PLAIN.fullmatch(text):
            cells = text.removesuffix("\n").replace("\n", delimiter).split(delimiter)
            columns = [cells[column::width] for column in range(width)]
            if all(columns[self._layout.time_column or 0]) and not any(chain(*columns[wanted:])):
                return numbers, columns
        rows = [(number, cells) for number, line in lines if (cells := self._cells(number, line))]
        return [row[0] for row in rows], list(zip(*(row[1] for row in rows), strict=True))

    def _cells(self, number: int, line: str) -> list[str]:
        """A row's cells; none for an empty line, a comment or the headings again."""
        headings, delimiter = self._layout.headings, self._layout.delimiter
        cells = split(line, delimiter)
        if not line[:1].isdigit():
            remark = is_comment(line) and (headings[0] or delimiter != ";")
            if not cells or remark or line.strip() in (self._heading, "FRAME-BEGIN", "FRAME-END"):
                return []
        if len(cells) > len(headings):
            cause = f"{shown(line.strip())} has {len(cells)} cells under {len(headings)} headings"
            if delimiter == ",":
                cause += "; a decimal comma needs quotes, or semicolons between the cells"
            raise CaptureError(number, cause)
        return cells + [""] * (len(headings) - len(cells))
