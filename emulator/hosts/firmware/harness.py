"""The wires between the MCU and the bench: plays Node's records, and answers its questions."""

import sys
from collections.abc import Iterable
from typing import Any

from backlit.devices.kit.values import format_time
from backlit.emulator.bench.ops import MAX_MESSAGE_BYTES, I2cError, I2cStep
from backlit.emulator.hosts.clock import ClockFollower
from backlit.emulator.hosts.console import SerialInput, SerialOutput
from backlit.emulator.hosts.firmware import node
from backlit.emulator.hosts.firmware.node import NodeProcess, Record
from backlit.emulator.hosts.wiring import wiring_of

_LINES = 20
_SDA, _SCL = 18, 19
_IDLE_HIGH = (0, 1, _SDA, _SCL)  # the serial port's and the bus's, which a board pulls up
_STEPS: tuple[I2cStep, ...] = ("start", "write", "read")


def _mask(lines: Iterable[int]) -> int:
    return sum(1 << line for line in lines)


class Harness:
    def __init__(
        self,
        clock: ClockFollower,
        mcu: NodeProcess,
        serial_in: SerialInput,
        serial_out: SerialOutput,
    ) -> None:
        self.saw_text = self.has_unread_input = self._is_paused = False
        self._clock, self._ops, self._mcu = clock, clock.ops, mcu
        self._serial_in, self.serial_out = serial_in, serial_out
        self._devices = {
            line: [device for device, _ in pins]
            for line, pins in wiring_of(clock.ops).items()
            if line < _LINES
        }
        self._lines = [*self._devices, *self._join_buses()]  # those that the bench listens to
        self._batches = mcu.batches()
        self._mcu_ns = 0
        self._is_masked = False
        self._message_bytes = 0
        self.watchdog_resets = 0
        self._closing: dict[int, bool] = {}  # whether the line's frame has come
        self._cursor = 0

    def _join_buses(self) -> list[int]:
        """The lines for bit-banged I²C. A4 and A5 are those of bus 1, if they are free."""
        pairs = {each["bus"]: (each["scl"], each["sda"]) for each in self._ops.info()["buses"]}
        lines = [line for pair in pairs.values() for line in pair if line is not None]
        if pairs[1] == (None, None) and {_SCL, _SDA}.isdisjoint([*self._devices, *lines]):
            self._ops.set_bus(1, _SCL, _SDA)
            lines += [_SCL, _SDA]
        return [line for line in lines if line < _LINES]

    def settings(self) -> dict[str, Any]:
        others = [line for line in range(_LINES) if line not in self._lines]
        return {
            "wired": _mask(self._lines),
            "idleHigh": _mask(n for n in others if n in _IDLE_HIGH or self._ops.read(n)),
            "stretchFromNs": self._clock.look_ahead().stretch_from_ns,
        }

    def run(self, timeout_s: float | None) -> bool:
        """Run until the firmware ends or pauses. Returns whether it did so in time."""
        mcu, self._is_paused = self._mcu, False
        with mcu.killed_after(timeout_s):
            while not self._is_paused and (records := next(self._batches, None)):
                if not self._clock.on_wall_clock:
                    self._play(records)
                # In real time a batch may last long. Output and the time-out must not wait for it.
                while not mcu.timed_out and (record := next(records, None)):
                    self._play((record,))
        return not mcu.timed_out

    def go_on(self, length_ns: int, data: bytes) -> None:
        """End a pause: send serial input, and run for `length_ns` after the firmware has acted."""
        self._mcu.answer(length_ns, len(data), then=data)

    def _play(self, records: Iterable[Record]) -> None:
        clock, ops, printed = self._clock, self._ops, self.serial_out.data
        for step_ns, kind, line, a, b in records:
            self._mcu_ns = time_ns = self._mcu_ns + step_ns
            if kind == node.SERIAL:
                printed.append(a)
                continue
            if time_ns > clock.reached_ns:
                clock.at(time_ns)
            if kind == node.TIMER_LEVEL:
                ops.pwm(line, 1, a, True)
            elif kind == node.LEVEL and a < node.INPUT:
                ops.drive(line, a)
            elif kind == node.LEVEL:
                ops.release(line, a == node.PULL_UP)
            elif kind == node.WAVE:
                ops.pwm(line, a, b, True)
            elif kind != node.TICK:
                self._other(kind, line, a, b)
        self.serial_out.flush()

    def _other(self, kind: int, line: int, value: int, second: int) -> None:
        answer = self._mcu.answer
        if kind == node.ASK_LINES:
            answer(*self._levels(value))
        elif kind == node.ASK_I2C:
            answer(*self._i2c(_STEPS[line], value), self._clock.catch_up() - self._mcu_ns)
        elif kind == node.ASK_STRETCH:
            ahead = self._clock.look_ahead()
            answer(ahead.time_ns - self._mcu_ns, ahead.stretch_from_ns, self._still_closing(line))
        elif kind == node.MASK:
            if self._is_masked and value:
                self._ops.mask_interrupts(False)
            self._is_masked = bool(value)
            self._ops.mask_interrupts(self._is_masked)
        elif kind == node.I2C_STOP:
            self._ops.i2c_step("stop", 0, False)
        elif kind == node.I2C_SPEED:
            self._ops.set_i2c_speed_hz(value)
        elif kind == node.ASK_INPUT:
            self.serial_out.flush()
            data, ended = self._serial_in.take()
            answer(len(data), ended, then=data)
        elif kind == node.ASK_END:
            self.saw_text = bool(value)
            answer(self._begin_closing())
        elif kind == node.ASK_STEP:
            self.saw_text, self.has_unread_input, self._is_paused = bool(value), bool(second), True
        elif kind == node.WATCHDOG:
            self._watchdog()

    def _levels(self, on_timers: int) -> tuple[int, int, float]:
        lines = self._lines
        ahead = self._clock.look_ahead(lines, [line for line in lines if on_timers >> line & 1])
        stuck = 1 << _SDA if ahead.sda_stuck and _SDA not in self._devices else 0
        return _mask(ahead.high) & ~stuck, _mask(ahead.overridden) | stuck, max(ahead.until_ns, 1)

    def _i2c(self, step: I2cStep, byte: int) -> tuple[int, int]:
        """The outcome, and the byte that was read or the time for which SCL is stretched."""
        self._message_bytes = 0 if step == "start" else self._message_bytes + 1
        if self._message_bytes > MAX_MESSAGE_BYTES:
            return node.I2C_OUTCOMES["nack-data"], 0xFF
        try:
            return 0, self._ops.i2c_step(step, byte, False)
        except I2cError as error:
            return node.I2C_OUTCOMES[error.failure], 0

    def _watchdog(self) -> None:
        self.watchdog_resets += 1
        if self.watchdog_resets == 1:
            self.serial_out.flush()
            self.serial_out.end_line()
            when = format_time(self._clock.to_bench_ns(self._mcu_ns))
            print(f"backlit: the watchdog reset the MCU, first at {when}", file=sys.stderr)

    def _begin_closing(self) -> int:
        self._closing = {
            line: False
            for line, names in self._devices.items()
            if any(self._ops.state(name).takes_frames for name in names)
        }
        self._cursor = self._ops.events(-1)[1]
        return _mask(self._closing)

    def _still_closing(self, line: int) -> int:
        """A line is done once it has carried a whole frame and is high again."""
        if line in self._closing:
            events, self._cursor, _ = self._ops.events(self._cursor)
            framed = {event.device for event in events if event.kind == "frame"}
            for each in self._closing:
                self._closing[each] |= not framed.isdisjoint(self._devices[each])
            if self._closing[line] and self._ops.read(line):
                del self._closing[line]
        return _mask(self._closing)
