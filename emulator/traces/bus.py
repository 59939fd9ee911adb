"""Draws I²C transfers as SCL and SDA.

The bench gives a byte nine clocks, and a START or a STOP no time at all. So the nine clocks are
drawn at their true period, and the conditions take what the first and the last can spare.
"""

from collections.abc import Mapping
from typing import Any

from backlit.devices.kit.clock import S
from backlit.emulator.traces.dump import Dump

# Places in one clock period, in 25ths of it.
_PARTS = 25
_START, _START_HELD, _FIRST_DATA, _RISE, _FALL = 1, 4, 5, 8, 20
_LAST_FALL, _STOP_DATA, _STOP_RISE, _STOP = 14, 16, 19, 23
_DATA = 0
_FASTEST_HZ = S // _PARTS


class BusDrawer:
    def __init__(self, dump: Dump, bus: int) -> None:
        self._dump = dump
        suffix = "" if bus == 1 else str(bus)
        self._wires = [dump.signal("", "wire", name + suffix, 1) for name in ("SCL", "SDA")]
        self._lines = [(wire.change(0), wire.change(1)) for wire in self._wires]
        self._levels = [1, 1]
        self._track = dump.track(exact=True)
        self._free_ns = dump.start_ns
        self._clock_ns = 0.0
        self._origin_ns = 0  # of the byte being drawn

    def begin(self, scl: int, sda: int) -> None:
        self._levels = [scl, sda]
        self._dump.initial.update(zip(self._wires, self._levels, strict=True))

    def put(self, time_ns: int, wire: int, level: int) -> None:
        """Give SCL (0) or SDA (1) a level."""
        if self._levels[wire] != level:
            self._levels[wire] = level
            self._track.add(time_ns, self._lines[wire][level])

    def transfer(self, start_ns: int, end_ns: int, data: Mapping[str, Any]) -> None:
        failure = data["failure"]
        if failure == "sda-stuck":
            return
        self._clock_ns = S / min(data["speed_hz"], _FASTEST_HZ)
        byte_ns = round(9 * self._clock_ns)
        messages = [
            bytes([address << 1 | reading]) + (bytes.fromhex(b) if isinstance(b, str) else b)
            for address, reading, b in data["messages"]
        ]
        count, stretch_ns = sum(map(len, messages)), data["stretch_ns"]
        # A host that works byte by byte keeps its own time, with pauses or with none to spare.
        needed_ns = count * byte_ns + stretch_ns
        time_ns = max(min(start_ns, end_ns - needed_ns), self._free_ns)
        pause_ns = max(end_ns - time_ns - needed_ns, 0) // max(count - 1, 1)
        left = count
        for message in messages:
            for index, byte in enumerate(message):
                left -= 1
                ends = index == len(message) - 1
                read_last = ends and index > 0 and message[0] & 1
                refused = not left and failure not in (None, "timeout")
                self._origin_ns = time_ns
                self._byte(byte << 1 | bool(read_last or refused), starts=not index, ends=ends)
                self._origin_ns += stretch_ns
                time_ns, stretch_ns = self._origin_ns + byte_ns + pause_ns * bool(left), 0
            self._at(8, _STOP_DATA, 1, bool(left))
            self._at(8, _STOP_RISE, 0, 1)
        self._at(8, _STOP, 1, 1)
        self._free_ns = time_ns

    def _byte(self, bits: int, *, starts: bool, ends: bool) -> None:
        if starts:
            self._at(0, _START, 1, 0)
            self._at(0, _START_HELD, 0, 0)
        for clock in range(9):
            self._at(
                clock, _FIRST_DATA if starts and not clock else _DATA, 1, bits >> 8 - clock & 1
            )
            self._at(clock, _RISE, 0, 1)
            self._at(clock, _LAST_FALL if ends and clock == 8 else _FALL, 0, 0)

    def _at(self, clock: int, part: int, wire: int, level: int) -> None:
        self.put(self._origin_ns + round((clock + part / _PARTS) * self._clock_ns), wire, level)
