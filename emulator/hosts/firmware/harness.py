"""The wires between the MCU and the bench: plays Node's records, and answers its questions."""

import sys
from collections.abc import Iterable
from typing import Any

from backlit.devices.kit.values import format_time
from backlit.emulator.bench.bus import I2cError
from backlit.emulator.bench.ops import MAX_MESSAGE_BYTES, I2cStep, Ops
from backlit.emulator.hosts.firmware import link
from backlit.emulator.hosts.firmware.console import Input, Output
from backlit.emulator.hosts.firmware.link import Link, Record
from backlit.emulator.hosts.firmware.outlook import Outlook

_LINES = 20
_SDA = 18
_IDLE_HIGH = (0, 1, _SDA, 19)  # the serial port's and the bus's, which a board pulls up
_STEPS: tuple[I2cStep, ...] = ("start", "write", "read")


def _mask(lines: Iterable[int]) -> int:
    return sum(1 << line for line in lines)


class Harness:
    def __init__(
        self, ops: Ops, outlook: Outlook, node: Link, serial_in: Input, serial_out: Output
    ) -> None:
        self.saw_text = False
        self._ops, self._outlook, self._node = ops, outlook, node
        self._serial_in, self._serial_out = serial_in, serial_out
        self._devices: dict[int, list[str]] = {}  # by the line that they are wired to
        for name in ops.info()["devices"]:
            for line in ops.device_info(name)["wiring"].values():
                if isinstance(line, int) and line < _LINES:
                    self._devices.setdefault(line, []).append(name)
        self._origin_ns = ops.now_ns()
        self._mcu_ns = self._bench_ns = 0  # both from the origin
        self._message_bytes = 0
        self._resets = 0
        self._closing: dict[int, bool] = {}  # whether the line's frame has come
        self._cursor = 0

    def settings(self) -> dict[str, Any]:
        others = [line for line in range(_LINES) if line not in self._devices]
        return {
            "wired": _mask(self._devices),
            "idleHigh": _mask(n for n in others if n in _IDLE_HIGH or self._ops.read(n)),
            "stretchFromNs": self._outlook.stretch_from_ns() - self._origin_ns,
        }

    def play(self, records: Iterable[Record]) -> None:
        ops, printed = self._ops, self._serial_out.data
        for step_ns, kind, line, a, b in records:
            self._mcu_ns = time_ns = self._mcu_ns + step_ns
            if kind == link.SERIAL:
                printed.append(a)
                continue
            if time_ns > self._bench_ns:
                ops.advance(time_ns - self._bench_ns)
                self._bench_ns = time_ns
            if kind == link.TIMER_LEVEL:
                ops.pwm(line, 1, a)
            elif kind == link.LEVEL and a < link.INPUT:
                ops.drive(line, a)
            elif kind == link.LEVEL:
                ops.release(line, a == link.PULL_UP)
            elif kind == link.WAVE:
                ops.pwm(line, a, b)
            elif kind != link.TICK:
                self._other(kind, line, a)
        self._serial_out.flush()

    def _other(self, kind: int, line: int, value: int) -> None:
        answer = self._node.answer
        if kind == link.ASK_LINES:
            answer(*self._lines(value))
        elif kind == link.ASK_I2C:
            answer(*self._i2c(_STEPS[line], value), self._ahead_ns())
        elif kind == link.ASK_HOLD:
            from_ns = self._outlook.stretch_from_ns() - self._origin_ns
            answer(self._ahead_ns(), from_ns, self._still_closing(line))
        elif kind == link.I2C_STOP:
            self._ops.i2c_step("stop", 0, False)
        elif kind == link.I2C_SPEED:
            self._ops.set_i2c_speed_hz(value)
        elif kind == link.ASK_INPUT:
            self._serial_out.flush()
            data, ended = self._serial_in.take()
            answer(len(data), ended, then=data)
        elif kind == link.ASK_END:
            self.saw_text = bool(value)
            answer(self._begin_closing())
        elif kind == link.WATCHDOG:
            self._watchdog()

    def _ahead_ns(self) -> int:
        """How far a fault, or another client, has moved the bench's clock past the MCU's."""
        moved_ns = self._ops.now_ns() - self._origin_ns - self._bench_ns
        if moved_ns < 0:  # another client restored a snapshot
            self._origin_ns += moved_ns
        self._bench_ns += max(moved_ns, 0)
        return self._bench_ns - self._mcu_ns

    def _lines(self, on_timers: int) -> tuple[int, int, float]:
        outlook = self._outlook
        levels = _mask(line for line in self._devices if self._ops.read(line))
        timed = [line for line in self._devices if on_timers >> line & 1]
        overridden = _mask(n for n in self._devices if outlook.overridden(n, n in timed))
        until_ns, sda_is_stuck = outlook.ahead(timed)
        if sda_is_stuck and _SDA not in self._devices:
            overridden |= 1 << _SDA
        return levels, overridden, max(until_ns - self._origin_ns, 1)

    def _i2c(self, step: I2cStep, byte: int) -> tuple[int, int]:
        """The outcome, and the byte that was read or the time for which SCL is stretched."""
        self._message_bytes = 0 if step == "start" else self._message_bytes + 1
        if self._message_bytes > MAX_MESSAGE_BYTES:
            return link.I2C_OUTCOMES["nack-data"], 0xFF
        try:
            return 0, self._ops.i2c_step(step, byte, False)
        except I2cError as error:
            return link.I2C_OUTCOMES[error.failure], 0

    def _watchdog(self) -> None:
        self._resets += 1
        if self._resets == 1:
            self._serial_out.flush()
            self._serial_out.end_line()
            when = format_time(self._origin_ns + self._mcu_ns)
            print(f"backlit: the watchdog reset the MCU, first at {when}", file=sys.stderr)

    def _begin_closing(self) -> int:
        self._closing = {
            line: False
            for line, names in self._devices.items()
            if any(self._ops.state(name).as_dict().get("mode") == "single-wire" for name in names)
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
