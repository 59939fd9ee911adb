"""The wires between the MCU and the bench: plays Node's records, and answers its questions."""

import sys
from collections.abc import Iterable
from typing import Any

from backlit.devices.kit.values import format_time
from backlit.emulator.bench.ops import MAX_MESSAGE_BYTES, I2cError, I2cStep
from backlit.emulator.hosts.clock import ClockFollower
from backlit.emulator.hosts.firmware import node
from backlit.emulator.hosts.firmware.console import SerialInput, SerialOutput
from backlit.emulator.hosts.firmware.node import NodeProcess, Record
from backlit.emulator.hosts.wiring import wiring_of

_LINES = 20
_SDA = 18
_IDLE_HIGH = (0, 1, _SDA, 19)  # the serial port's and the bus's, which a board pulls up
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
        self.saw_text = False
        self._clock, self._ops, self._mcu = clock, clock.ops, mcu
        self._serial_in, self._serial_out = serial_in, serial_out
        self._devices = {
            line: [device for device, _ in pins]
            for line, pins in wiring_of(clock.ops).items()
            if line < _LINES
        }
        self._mcu_ns = 0
        self._message_bytes = 0
        self._resets = 0
        self._closing: dict[int, bool] = {}  # whether the line's frame has come
        self._cursor = 0

    def settings(self) -> dict[str, Any]:
        others = [line for line in range(_LINES) if line not in self._devices]
        return {
            "wired": _mask(self._devices),
            "idleHigh": _mask(n for n in others if n in _IDLE_HIGH or self._ops.read(n)),
            "stretchFromNs": self._clock.look_ahead().stretch_from_ns,
        }

    def play(self, records: Iterable[Record]) -> None:
        clock, ops, printed = self._clock, self._ops, self._serial_out.data
        for step_ns, kind, line, a, b in records:
            self._mcu_ns = time_ns = self._mcu_ns + step_ns
            if kind == node.SERIAL:
                printed.append(a)
                continue
            if time_ns > clock.reached_ns:
                clock.at(time_ns)
            if kind == node.TIMER_LEVEL:
                ops.pwm(line, 1, a)
            elif kind == node.LEVEL and a < node.INPUT:
                ops.drive(line, a)
            elif kind == node.LEVEL:
                ops.release(line, a == node.PULL_UP)
            elif kind == node.WAVE:
                ops.pwm(line, a, b)
            elif kind != node.TICK:
                self._other(kind, line, a)
        self._serial_out.flush()

    def _other(self, kind: int, line: int, value: int) -> None:
        answer = self._mcu.answer
        if kind == node.ASK_LINES:
            answer(*self._lines(value))
        elif kind == node.ASK_I2C:
            answer(*self._i2c(_STEPS[line], value), self._clock.catch_up() - self._mcu_ns)
        elif kind == node.ASK_STRETCH:
            ahead = self._clock.look_ahead()
            answer(ahead.time_ns - self._mcu_ns, ahead.stretch_from_ns, self._still_closing(line))
        elif kind == node.I2C_STOP:
            self._ops.i2c_step("stop", 0, False)
        elif kind == node.I2C_SPEED:
            self._ops.set_i2c_speed_hz(value)
        elif kind == node.ASK_INPUT:
            self._serial_out.flush()
            data, ended = self._serial_in.take()
            answer(len(data), ended, then=data)
        elif kind == node.ASK_END:
            self.saw_text = bool(value)
            answer(self._begin_closing())
        elif kind == node.WATCHDOG:
            self._watchdog()

    def _lines(self, on_timers: int) -> tuple[int, int, float]:
        lines = list(self._devices)
        ahead = self._clock.look_ahead(lines, [line for line in lines if on_timers >> line & 1])
        overridden = _mask(ahead.overridden)
        if ahead.sda_stuck and _SDA not in self._devices:
            overridden |= 1 << _SDA
        return _mask(ahead.high), overridden, max(ahead.until_ns, 1)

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
        self._resets += 1
        if self._resets == 1:
            self._serial_out.flush()
            self._serial_out.end_line()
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
