"""CSV from Saleae Logic 1 and 2 and from sigrok: a row for each change, or for each sample."""

import re
from collections.abc import Collection, Iterable, Iterator
from fractions import Fraction
from functools import lru_cache
from itertools import chain, islice, pairwise

from backlit.devices.kit.values import shown
from backlit.emulator.captures.capture import (
    MAX_LINE_CHARS,
    Capture,
    CaptureError,
    Change,
    Channel,
    Overrides,
    Source,
)
from backlit.emulator.captures.formats.csv_layout import find_layout, is_comment, level_of, split
from backlit.emulator.captures.formats.csv_times import Times

_HEAD_LINES = 1000
_PACKED = re.compile(r"data\s*\[(hex|dec|bin)\w*\]", re.I)  # Logic 1: all channels in one number
_BASES = {"hex": 16, "dec": 10, "bin": 2}
_PACKED_CHANNELS = 16

_level_of = lru_cache(maxsize=64)(level_of)


def _whole_lines(lines: Iterable[str]) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(lines, 1):
        if len(line) >= MAX_LINE_CHARS:
            raise CaptureError(number, f"the line is over {MAX_LINE_CHARS} characters long")
        yield number, line


class CsvTable(Capture):
    format = "CSV"

    @staticmethod
    def recognises(source: Source) -> bool:
        return bool(source.first_lines)

    def __init__(self, source: Source, overrides: Overrides) -> None:
        super().__init__(source, overrides)
        rest = _whole_lines(source.lines())
        head = list(islice(rest, _HEAD_LINES))
        layout = self._layout = find_layout([line for _, line in head])
        self.period_ns = self.period_ns or layout.period_ns
        self._heading = head[layout.heading_line - 1][1].strip() if layout.heading_line else None
        self._sources: list[tuple[int, int | None, int]] = []  # column, and bit and base if packed
        for column, heading in enumerate(layout.headings):
            if packed := _PACKED.fullmatch(heading):
                for bit in range(_PACKED_CHANNELS):
                    self._add(f"Channel {bit}", column, bit, _BASES[packed[1].lower()])
            elif heading and column != layout.time_column:
                self._add(heading, column, None, 0)
        head = head[layout.first_line - 1 :]
        self._lines = chain(head, rest)
        self._times: Times | None = None
        if layout.time_column is not None:
            rows = [(n, cells) for n, line in head if (cells := self._cells(n, line))]
            cells_of_time = [(number, cells[layout.time_column]) for number, cells in rows]
            self._times = Times(cells_of_time, layout, overrides, self)
            self.period_ns = self.period_ns or self._row_period_ns(self._times, rows)
        elif self.period_ns is None:
            raise CaptureError(
                layout.heading_line or layout.first_line,
                "there is no time column and no sample rate; give the rate with --sample-rate",
            )

    def changes(self, keys: Collection[int]) -> Iterator[Change]:
        times, column, delimiter = self._times, self._layout.time_column, self._layout.delimiter
        levels: dict[int, int] = {}
        time_ns: int | None = None
        samples, same, repeat = 0, "\0", None
        for number, line in self._lines:
            # Most rows of a file with every sample differ from the last in their time at most.
            if (line.partition(delimiter)[2] if times else line) == same and line[0].isdigit():
                samples, repeat = samples + 1, (number, line)
                continue
            cells = self._cells(number, line)
            if not cells:
                continue
            if not column and '"' not in line:
                same = line.partition(delimiter)[2] if times else line
            else:
                same = "\0"
            if repeat and times:
                time_ns = self._time_ns(self._cells(*repeat), repeat[0], samples)
            last_ns, repeat = time_ns, None
            time_ns = self._time_ns(cells, number, samples)
            samples += 1
            if last_ns is None:
                self.start_ns = time_ns
            elif time_ns < last_ns:
                raise CaptureError(
                    number, f"the time goes backwards, to {shown(cells[column or 0])}"
                )
            for key in keys:
                level = self._level(cells, key, number)
                if levels.get(key) != level:
                    levels[key] = level
                    yield time_ns, key, level
        self.end_ns = time_ns or 0
        if times is None:
            self.end_ns = self._time_ns([], 0, samples)
        elif repeat and (cells := self._cells(*repeat)):
            self.end_ns = max(self.end_ns, self._time_ns(cells, repeat[0], samples))

    def _add(self, name: str, column: int, bit: int | None, base: int) -> None:
        self.channels.append(Channel(len(self._sources), name))
        self._sources.append((column, bit, base))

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

    def _time_ns(self, cells: list[str], number: int, sample: int) -> int:
        if self._times:
            return self._times.ns(cells[self._layout.time_column or 0], number)
        assert self.period_ns is not None
        return (2 * sample * self.period_ns + 1) // 2

    def _level(self, cells: list[str], key: int, number: int) -> int:
        column, bit, base = self._sources[key]
        cell = cells[column]
        try:
            level = _level_of(cell) if bit is None else int(cell.replace(" ", ""), base) >> bit & 1
        except ValueError:
            level = None
        if level is None:
            what = f"is {shown(cell)}" if cell else "is missing"
            raise CaptureError(
                number, f"{shown(self._layout.headings[column])} {what}; a logic level is 0 or 1"
            )
        return level

    def _row_period_ns(self, times: Times, rows: list[tuple[int, list[str]]]) -> Fraction | None:
        """The time between rows, if it is even and there are rows that change nothing."""
        column = self._layout.time_column or 0
        values = [cells[:column] + cells[column + 1 :] for _, cells in rows]
        if sum(earlier == later for earlier, later in pairwise(values)) < 8:
            return None
        times_ns = [times.ns(cells[column], number) for number, cells in rows]
        steps_ns = [later - earlier for earlier, later in pairwise(times_ns)]
        if min(steps_ns) <= 0 or max(steps_ns) - min(steps_ns) > 1 + min(steps_ns) // 20:
            return None
        return Fraction(times_ns[-1] - times_ns[0], len(steps_ns))
