"""The I²C bytes that Saleae Logic has decoded, in the three tables that it exports."""

import csv
import re
from collections.abc import Iterator
from itertools import chain, islice, pairwise
from typing import NamedTuple

from backlit.devices import S
from backlit.devices.kit.values import shown
from backlit.emulator.bench.ops import MAX_MESSAGE_BYTES
from backlit.emulator.captures.capture import Change, Message, Overrides, unit_ns
from backlit.emulator.captures.formats.csv_layout import DELIMITERS, Layout, is_comment, split
from backlit.emulator.captures.formats.csv_times import Times
from backlit.emulator.captures.formats.event_log import EventLog
from backlit.emulator.captures.source import CaptureError, Source

_HEAD_ROWS = 1000
# The columns of the I²C analyser's own export, of Logic 2's data table, and of Logic 1's list.
_TABLES = {
    "packets": {"time", "address", "data", "read/write", "ack/nak"},
    "frames": {"start_time", "type", "address", "read"},
    "results": {"time", "analyzer name", "decoded protocol result"},
}
_RESULT = re.compile(r"(?:Setup (Write|Read) to \[(.+)\]|(.+)) \+ (ACK|NAK|Missing ACK/NAK)", re.I)
_HEX = re.compile(r"0x([0-9a-f]{1,2})\)?$", re.I)
_BINARY = re.compile(r"0b ?((?:[01] ?){1,8})$", re.I)
_ESCAPES = {"COMMA": ",", r"\0": "\0", r"\t": "\t", r"\n": "\n", r"\r": "\r", "": " "}


class _Row(NamedTuple):
    """A data byte, an address, or both. Rows of one `packet` are one message."""

    line: int
    time: str
    bus: str
    packet: object
    address: str | None
    reading: bool
    data: str | None
    acknowledged: bool


def _columns(cells: list[str]) -> list[str]:
    return [re.sub(r"^time\W.*", "time", cell.lower()).replace("nack", "nak") for cell in cells]


def _heading(source: Source) -> tuple[int, str, str] | None:
    """The number of the heading's line, the delimiter, and which of the tables it is."""
    for number, line in enumerate(source.first_lines, 1):
        for delimiter in DELIMITERS if re.search("(?i)address|analyzer", line) else ():
            for table, needed in _TABLES.items():
                if needed <= set(_columns(split(line, delimiter))):
                    return number, delimiter, table
    return None


class SaleaeI2c(EventLog):
    format = "decoded I²C from Saleae Logic"

    @staticmethod
    def recognises(source: Source) -> bool:
        return _heading(source) is not None

    def __init__(self, source: Source, overrides: Overrides) -> None:
        super().__init__(source, overrides)
        heading = _heading(source)
        assert heading
        number, self._delimiter, self._table = heading
        self._headings = split(source.first_lines[number - 1], self._delimiter)
        rows = self._rows(islice(source.numbered_lines(), number, None))
        head = list(islice(rows, _HEAD_ROWS))
        if not head:
            raise CaptureError(number, "the table has no I²C bytes; export an I²C analyzer's data")
        unit = re.search(r"(?i)\btime\W+(\w+)", self._delimiter.join(self._headings))
        length_ns = (unit and unit_ns(unit[1])) or unit_ns("s")
        layout = Layout(self._delimiter, number, number + 1, [], 0, length_ns)
        self._times = Times([(row.line, row.time) for row in head], layout, overrides, self)
        cells = [cell for row in head for cell in (row.address, row.data) if cell]
        self._as_text = not all(
            cell.isdecimal() or _HEX.search(cell) or _BINARY.match(cell) for cell in cells
        )
        self._gap_ns = self._message_gap_ns(head)
        self._parities: set[bool] = set()  # whether an address's lowest bit was the R/W bit
        self.log_slack_ns = 0
        self.keep(self._messages(chain(head, rows)))
        # Logic 1 has a setting for the form of addresses, and the file does not say which it was.
        self.addresses_may_have_rw = self._table != "frames" and False not in self._parities

    def _rows(self, lines: Iterator[tuple[int, str]]) -> Iterator[_Row]:
        columns = _columns(self._headings)
        for number, line in lines:
            try:
                cells = split(line, self._delimiter)
            except csv.Error as error:
                raise CaptureError(number, str(error)) from None
            if not cells or is_comment(line) or cells == self._headings:
                continue
            if len(cells) > len(columns):
                cause = (
                    f"{shown(line.strip())} has {len(cells)} cells under {len(columns)} headings"
                )
                raise CaptureError(number, cause)
            row = dict.fromkeys(columns, "") | dict(zip(columns, cells, strict=False))
            if found := getattr(self, f"_of_{self._table}")(number, row):
                yield found

    @staticmethod
    def _of_packets(line: int, row: dict[str, str]) -> _Row:
        reading = _truth(line, row["read/write"], "read", "write")
        acknowledged = _truth(line, row["ack/nak"], "ack", "nak", "nack", "missing ack/nak")
        packet, data = row.get("packet id"), row["data"] or None
        return _Row(line, row["time"], "I2C", packet, row["address"], reading, data, acknowledged)

    @staticmethod
    def _of_frames(line: int, row: dict[str, str]) -> _Row | None:
        kind, time, bus = row["type"].lower(), row["start_time"], row.get("name") or "I2C"
        if kind not in ("address", "data") or not (row.get("ack") or row.get("error")):
            return None  # a START, a STOP, or a row of another analyzer
        acknowledged = _truth(line, row.get("ack", ""), "true", "false", "")
        if kind == "data":
            return _Row(line, time, bus, None, None, False, row.get("data", ""), acknowledged)
        reading = _truth(line, row["read"], "true", "false")
        return _Row(line, time, bus, None, row["address"], reading, None, acknowledged)

    @staticmethod
    def _of_results(line: int, row: dict[str, str]) -> _Row | None:
        if not (match := _RESULT.fullmatch(row["decoded protocol result"])):
            return None
        verb, address, data, answer = match.groups()
        reading, acknowledged = str(verb).lower() == "read", answer.upper() == "ACK"
        bus = row["analyzer name"]
        return _Row(line, row["time"], bus, None, address, reading, data, acknowledged)

    def _message_gap_ns(self, head: list[_Row]) -> float:
        """Where no packet number tells messages apart, the time for an address byte does."""
        if self._table != "packets" or len({row.packet for row in head if row.data}) > 1:
            return 2**62
        times_ns = [self._times.ns(row.time, row.line) for row in head]
        gap_ns = 1.7 * min((b - a for a, b in pairwise(times_ns) if b > a), default=S)
        if any(b - a > gap_ns for a, b in pairwise(times_ns)):
            self.remarks.append("the rows have no packet numbers, so a pause begins a new message")
        return gap_ns

    def _messages(self, rows: Iterator[_Row]) -> Iterator[Change]:
        """A message takes the time of its last byte."""
        under_way: dict[str, tuple[int, _Row, Message]] = {}
        now_ns = None
        for row in rows:
            last_ns, now_ns = now_ns, self._times.ns(row.time, row.line)
            if last_ns is not None and now_ns < last_ns:
                raise CaptureError(row.line, f"the time goes backwards, to {shown(row.time)}")
            end_ns, first, message = under_way.get(row.bus, (now_ns, None, None))
            goes_on = row.address is None or (
                first and first.data and row.data and row[3:6] == first[3:6]
                and now_ns - end_ns <= self._gap_ns
            )  # fmt: skip
            if not goes_on:
                if message:
                    yield self._ended(row.bus, end_ns, message)
                address = self._byte(row.address or "", row.line)
                if answered := row.acknowledged or row.data is not None:
                    self._parities.add(address & 1 == row.reading)
                first, message = row, Message(now_ns, address, row.reading, b"", int(answered))
            if first and message:  # else the export begins inside a message
                if row.data is not None and len(message.data) < MAX_MESSAGE_BYTES:
                    fine = row.acknowledged and message.acknowledged > len(message.data)
                    data = message.data + bytes([self._byte(row.data, row.line)])
                    message = message._replace(data=data, acknowledged=message.acknowledged + fine)
                under_way[row.bus] = now_ns, first, message
        for bus, (end_ns, _, message) in sorted(under_way.items(), key=lambda each: each[1][0]):
            yield self._ended(bus, end_ns, message)

    def _ended(self, bus: str, end_ns: int, message: Message) -> Change:
        return end_ns, self.key_of(bus), message

    def _byte(self, cell: str, line: int) -> int:
        """A number in any of Logic's display radixes."""
        if match := _HEX.search(cell):
            return int(match[1], 16)
        if match := _BINARY.match(cell):
            return int(match[1].replace(" ", ""), 2)
        if self._as_text:
            if match := re.fullmatch(r"\\x([0-9a-fA-F]{2})", cell):
                return int(match[1], 16)
            text = _ESCAPES.get(cell, " " if cell == "' '" else cell)
            if len(text) == 1 and text.isascii():
                return ord(text)
            cell = cell.strip("'")
        if re.fullmatch(r"[0-9]{1,3}", cell) and int(cell) < 256:
            return int(cell)
        raise CaptureError(line, f"{shown(cell)} is not a byte; export the table in hexadecimal")


def _truth(line: int, cell: str, true: str, *false: str) -> bool:
    if cell.lower() not in (true, *false):
        raise CaptureError(line, f"{shown(cell)} is neither {true} nor {false[0]}")
    return cell.lower() == true
