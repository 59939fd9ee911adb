"""A chip with a register file behind an I²C address."""

from collections.abc import Mapping
from functools import cache
from typing import ClassVar, Literal, NamedTuple

from backlit.devices.kit.chip import Chip
from backlit.devices.kit.clock import LONG_AGO_NS, S
from backlit.devices.kit.context import Context
from backlit.devices.kit.declare import Rule
from backlit.devices.kit.judge import Finding
from backlit.devices.kit.part import LOGIC_LEVEL
from backlit.devices.kit.records import Violation
from backlit.devices.kit.registers import Register, RegisterFile
from backlit.devices.kit.values import format_time

_RULES = (
    Rule(
        "i2c-clock", "error", "The chip is addressed with too fast a clock",
        "I²C timing requirements", "The model answered; a real part may not.", "Hz",
    ),
    Rule(
        "i2c-timing", "error", "A set-up or hold time on SDA is too short (judged from its edges)",
        "I²C timing requirements", "The model answered; a real part may not.", "ns",
    ),
    Rule(
        "sda-contention", "error",
        "A host that bit-bangs the bus drives SDA high while the chip pulls it low",
        "I²C interface",
        "The model keeps SDA low; on a board the two outputs are shorted. Release SDA for a high.",
    ),
    Rule(
        "unmapped-register", "warning", "An access to an address with no register",
        "Register map", "It was acknowledged; it reads 0 and stores nothing.",
    ),
    Rule(
        "read-only-write", "warning", "A write to a read-only register",
        "Register map", "It was acknowledged and ignored.",
    ),
)  # fmt: skip


class I2cTiming(NamedTuple):
    """A least time on the bus: `measure` says which, and `symbol` is the datasheet's name."""

    measure: Literal["clock-period", "data-setup", "data-hold", "start-hold", "stop-setup"]
    symbol: str
    doc: str
    least_ns: int

    def finding(self, time_ns: int, measured_ns: float) -> Finding:
        what = f"{self.symbol} ({self.doc}) was {measured_ns:g} ns; the least is {self.least_ns} ns"
        if self.measure != "clock-period":
            return Finding("i2c-timing", what, measured_ns, self.least_ns, time_ns)
        hz, most_hz = round(S / max(measured_ns, 1)), round(S / self.least_ns)
        what = f"f_SCL was {hz / 1000:g} kHz, over {most_hz / 1000:g} kHz: {what}"
        return Finding("i2c-clock", what, hz, most_hz, time_ns)


class I2cChip(Chip):
    """The first byte written sets a pointer, which survives STOP and moves on after each byte."""

    address: int
    bus_low_v: ClassVar[float | None] = None  # V_IL and V_IH of SCL and SDA
    bus_high_v: ClassVar[float | None] = None
    max_i2c_hz: ClassVar[int] = 400_000
    i2c_timing: ClassVar[tuple[I2cTiming, ...]] = ()
    register_map: ClassVar[tuple[Register, ...]]

    def __init__(self, name: str, context: Context, params: Mapping[str, object]) -> None:
        self.registers = RegisterFile(self.register_map)
        self.answers = False  # whether it acknowledges its address
        self.stores_from_ns = LONG_AGO_NS  # earlier writes are acknowledged and lost
        self._pointer: int | None = None
        self._expects_pointer = False
        self._timing_violations: dict[str, Violation] = {}
        super().__init__(name, context, params)

    @classmethod
    @cache
    def all_rules(cls) -> dict[str, Rule]:
        of_levels = [LOGIC_LEVEL] if cls.bus_high_v else []
        return {rule.name: rule for rule in (*_RULES, *of_levels)} | super().all_rules()

    @classmethod
    def start_writes(
        cls, mode: str, registers: Mapping[int, int] | None = None
    ) -> list[tuple[int, int]]:
        fields = next((each.fields for each in cls.start_modes if each.name == mode), {})
        file = RegisterFile(cls.register_map)
        file.values.update(registers or {})
        for field, value in fields.items():
            file[field] = value
        return [(each, file.values[each]) for each in dict.fromkeys(map(file.address_of, fields))]

    def on_power(self) -> None:
        self.reset_interface(answers=self.powered)

    def on_write(self, address: int) -> None:
        """The host wrote this register. `update` follows."""

    def on_read(self, address: int) -> None:
        """The host has read this register."""

    def reset_interface(self, *, answers: bool) -> None:
        self.registers.reset()
        self.answers, self._pointer = answers, None

    def why_no_ack(self) -> str | None:
        """Why it does not acknowledge its address, in words for a hint. None if it does."""
        if self.answers:
            return None
        if not self.powered:
            return self._why_unpowered()
        return self._low_enable() or "its I²C interface is disabled"

    def is_at_default(self) -> bool:
        return self.registers.is_reset()

    def why_idle(self) -> str | None:
        if any(not (pin.level or pin.duty) for pin in self.pins.values()):
            return None
        fields = (field for each in self.register_map for field in each.fields)
        zero = [
            each.name for each in fields if each.access == "rw" and not self.registers[each.name]
        ]
        return (
            f"it asks for no current, and these fields are 0: {', '.join(zero)}" if zero else None
        )

    def i2c_start(self, speed_hz: int) -> bool:
        """The chip's address went by. True if it acknowledges."""
        if not self.answers:
            return False
        self._expects_pointer = True
        if speed_hz > self.max_i2c_hz:
            what = f"f_SCL was {speed_hz / 1000:g} kHz; the most is {self.max_i2c_hz / 1000:g} kHz"
            self.judge.sustain(Finding("i2c-clock", what, speed_hz, self.max_i2c_hz))
        elif self.judge.lasting:
            self.judge.cease("i2c-clock")
        return True

    def i2c_write(self, byte: int) -> bool:
        """Take one byte. True if it is acknowledged."""
        if not self.answers:
            return False
        if self._expects_pointer or self._pointer is None:
            self._pointer, self._expects_pointer = byte, False
            return True
        address, self._pointer = self._pointer, self._pointer + 1 & 0xFF
        if address not in self.registers.values:
            self._unmapped(address, "written")
            return True
        self.judge.cease("unmapped-register")
        if not self.registers.is_writable(address):
            what = f"register 0x{address:02X} is read-only, and 0x{byte:02X} was written to it"
            self.judge.report(Finding("read-only-write", what, address))
        elif self.clock.now_ns >= self.stores_from_ns:
            self.wake_pins()
            self.registers.write(address, byte)
            self.on_write(address)
            self.registers.end_pulses(address)
            self.update()
        elif self.lost_write is None:
            early = format_time(self.stores_from_ns - self.clock.now_ns)
            self.lost_write = (
                f"0x{byte:02X} was written to register 0x{address:02X} {early} before the chip was "
                "ready (i2c_ready_us), so it was acknowledged and lost; wait after enabling it"
            )
        return True

    def i2c_read(self) -> int:
        if not self.answers:
            return 0xFF
        address = self._pointer
        if address is None:  # a bus scan reads with no pointer set, and that is no mistake
            return 0
        self._pointer = address + 1 & 0xFF
        byte = self.registers.values.get(address)
        if byte is None:
            self._unmapped(address, "read")
            return 0
        if self.judge.lasting:
            self.judge.cease("unmapped-register")
        self.on_read(address)
        return byte

    def judge_timing(self, breaches: Mapping[str, tuple[int, float]]) -> None:
        """Judge one message, from the `(time_ns, measured_ns)` of each measure that was too short.

        A limit that message after message breaks is one violation, with a count.
        """
        known = self._timing_violations
        if not breaches:
            known.clear()
        for timing in self.i2c_timing:
            breach = breaches.get(timing.measure)
            if breach and timing.measure in known:
                known[timing.measure].count += 1
            elif breach:
                known[timing.measure] = self.judge.report(timing.finding(*breach))

    def _unmapped(self, address: int, verb: str) -> None:
        what = f"register 0x{address:02X} was {verb}, and there is none at that address"
        self.judge.sustain(Finding("unmapped-register", what, address))
