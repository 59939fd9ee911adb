"""The wires between the program and the bench: plays its records, and answers its questions."""

import math
from collections.abc import Callable

from backlit.devices.kit.clock import MS
from backlit.emulator.bench.ops import MAX_MESSAGE_BYTES, I2cError
from backlit.emulator.hosts.clock import ClockFollower
from backlit.emulator.hosts.native import program as kinds
from backlit.emulator.hosts.native.program import NEVER, Program, Record
from backlit.emulator.hosts.wiring import wiring_of

# As in port/backlit_port.h.
_READ, _NO_START, _NO_STOP = 1, 2, 4
_STATUS = {"nack": 1, "nack-data": 2, "timeout": 3, "arbitration-lost": 4, "sda-stuck": 5}
_PULL_UP, _PULL_DOWN = 1, 2

_FRAME_GAP_NS = 1 * MS  # a longer pause is not within a single-wire frame
_LONGEST_FRAME_NS = 50 * MS


def _whole(time_ns: float) -> int:
    return NEVER if math.isinf(time_ns) else max(int(time_ns), 0)


class Harness:
    def __init__(
        self,
        clock: ClockFollower,
        program: Program,
        settings: tuple[int, int],
        on_text: Callable[[bytes], bool],
    ) -> None:
        """`on_text` gets what the program prints, and returns whether to stop."""
        self.now_ns = 0
        self.hints: dict[str, dict[str, str | None]] = {}
        self._clock, self._ops, self._program = clock, clock.ops, program
        self._settings, self._on_text = settings, on_text
        self._records = program.records()
        self._ahead: Record | None = None  # the record that lay past the last `play`
        self._written_inputs: set[int] = set()
        self._edges_ns: dict[int, int] = {}
        self._stretch_from_ns = NEVER
        self._speeds_hz: dict[int, int] = {}
        self._open: tuple[int, bool, int] | None = None  # a message's bus, direction and length

    def play(self, until_ns: float) -> Record | None:
        """Play up to the first record that the caller must deal with, and return it.

        None means that the program has reached `until_ns`, or else has ended or timed out.
        """
        while record := self._ahead or next(self._records, None):
            self._ahead = None
            if record.kind == kinds.TEXT:
                if self._on_text(record.data):
                    return record
            elif record.time_ns > until_ns:
                self._ahead = record
                self.reach(int(until_ns))
                return None
            elif not self._play(record):
                return record
            elif self._clock.on_wall_clock and self._program.is_late():
                break
        return None

    @property
    def is_ahead(self) -> bool:
        """Whether the program has more to do, after the time that was played."""
        return self._ahead is not None and not self._program.timed_out

    def reach(self, time_ns: int) -> None:
        """Bring the bench to this time, in steps between which a time-out is noticed."""
        clock = self._clock
        self.now_ns = max(self.now_ns, time_ns)
        while time_ns - clock.reached_ns > clock.stride_ns:
            if self._program.is_late():
                return
            clock.at(clock.reached_ns + clock.stride_ns)
        clock.at(time_ns)

    def finish_frames(self) -> None:
        """Play the rest of any single-wire frame, as one that is cut off would break a rule."""
        last_ns = self.now_ns + _LONGEST_FRAME_NS
        for line, pins in wiring_of(self._ops).items():
            devices = {device for device, _ in pins if self._ops.state(device).takes_frames}
            cursor, is_whole = self._ops.events(-1)[1], False
            while devices and self._ahead and not (is_whole and self._ops.read(line)):
                next_ns = self._ahead.time_ns
                if next_ns > min(self._edges_ns.get(line, -math.inf) + _FRAME_GAP_NS, last_ns):
                    break
                self.play(next_ns)
                events, cursor, _ = self._ops.events(cursor)
                is_whole |= any(each.kind == "frame" and each.device in devices for each in events)

    def close(self) -> None:
        if lines := self._written_inputs.intersection(wiring_of(self._ops)) - self._edges_ns.keys():
            self._hint("not-an-output", f"line {min(lines)} was set high, but never made an output")
        self._stop_transfer()
        self._ops.mask_interrupts(False)

    def resume(self, a: int, b: int) -> None:
        """Answer the record that `play` returned."""
        self._program.answer(self._clock.catch_up(), self._stretch_from_ns, a, b)

    def _answer(self, a: int = 0, b: int = 0) -> None:
        ahead = self._clock.look_ahead()
        self._stretch_from_ns = _whole(ahead.stretch_from_ns)
        self._program.answer(ahead.time_ns, self._stretch_from_ns, a, b)

    def _play(self, record: Record) -> bool:
        kind, ops = record.kind, self._ops
        if kind == kinds.TICK and not self._clock.on_wall_clock:
            self.now_ns = record.time_ns
            return True
        if kind == kinds.ASK_START:  # under a debugger the program can start again
            self._clock.start()
        self.reach(record.time_ns)
        if kind == kinds.DRIVE:
            self._edges_ns[record.line] = record.time_ns
            ops.drive(record.line, record.a)
        elif kind == kinds.RELEASE:
            self._edges_ns[record.line] = record.time_ns
            ops.release(record.line, record.a == _PULL_UP, record.a == _PULL_DOWN)
        elif kind == kinds.ASK_I2C:
            self._answer_i2c(record)
        elif kind == kinds.PWM:
            self._written_inputs.discard(record.line)
            ops.pwm(record.line, record.a, record.b, bool(record.flags))
        elif kind == kinds.WROTE_INPUT:
            self._written_inputs.add(record.line)
        elif kind == kinds.MASK:
            ops.mask_interrupts(bool(record.a))
        elif kind == kinds.ASK_READ:
            self._answer_read(record.line, on_timer=bool(record.a))
        elif kind == kinds.ASK_TIME:
            self._answer()
        elif kind == kinds.ASK_START:
            self._answer(*self._settings)
        elif kind == kinds.HINT:
            self._hint(*record.data.decode(errors="replace").split(" ", 1))
        return kind <= kinds.HINT or kinds.ASK_START <= kind <= kinds.ASK_I2C

    def _hint(self, name: str, message: str) -> None:
        if message:
            self.hints.setdefault(name, {"hint": name, "device": None, "message": message})
        else:
            self.hints.pop(name, None)

    def _answer_read(self, line: int, *, on_timer: bool) -> None:
        """The level, and the time until which it cannot change by itself."""
        if on_timer:
            self._answer(self._ops.read(line))
            return
        ahead = self._clock.look_ahead([line])
        self._stretch_from_ns = _whole(ahead.stretch_from_ns)
        self._program.answer(
            ahead.time_ns, self._stretch_from_ns, line in ahead.high, _whole(ahead.until_ns)
        )

    def _answer_i2c(self, record: Record) -> None:
        status, data = 0, b""
        try:
            data = self._message(record)
        except I2cError as error:
            status = _STATUS[error.failure]
        if status or not record.flags & _NO_STOP:
            self._stop_transfer()
        self._program.answer(self._clock.catch_up(), self._stretch_from_ns, status, 0, data)

    def _message(self, record: Record) -> bytes:
        port, address = divmod(record.line, 256)
        size, hz = divmod(record.a, 2**32)
        bus, reads, step = port + 1, bool(record.flags & _READ), self._ops.i2c_step
        length = 0
        if not record.flags & _NO_START:
            self._start(bus, address, reads, hz, timeout_ns=record.b)
        elif size:
            if (
                not self._open
                or self._open[:2] != (bus, reads)
                or self._open[2] + size > MAX_MESSAGE_BYTES
            ):
                raise I2cError("nack-data", address)  # no chip is listening
            length = self._open[2]
        else:
            return b""
        self._open = bus, reads, length + size
        if reads:
            return bytes([step("read", 0, True, bus) for _ in range(size)])
        for byte in record.data:
            step("write", byte, True, bus)
        return b""

    def _start(self, bus: int, address: int, reads: bool, hz: int, timeout_ns: int) -> None:
        if self._open and self._open[0] != bus:
            self._stop_transfer()
        if bus not in self._speeds_hz:
            buses = {each["bus"]: each["speed_hz"] for each in self._ops.info()["buses"]}
            if bus not in buses:
                known = ", ".join(map(str, buses))
                self._hint(
                    "no-such-device",
                    f"the program used an I²C port that stands for bus {bus}, and "
                    f"the bench has only bus {known}; give the chip 'bus = {bus}' in a bench file",
                )
                raise I2cError("nack", address)
            self._speeds_hz[bus] = buses[bus]
        if hz and hz != self._speeds_hz[bus]:
            self._ops.set_i2c_speed_hz(hz, bus)
            self._speeds_hz[bus] = hz
        self._open = bus, reads, 0
        began_ns = self._clock.reached_ns
        self._ops.i2c_step("start", address << 1 | reads, True, bus)
        byte_ns = math.ceil(9e9 / self._speeds_hz[bus])
        if timeout_ns and self._clock.catch_up() - began_ns - byte_ns > timeout_ns:
            raise I2cError("timeout", address)

    def _stop_transfer(self) -> None:
        if self._open:
            self._ops.i2c_step("stop", 0, True, self._open[0])
            self._open = None
