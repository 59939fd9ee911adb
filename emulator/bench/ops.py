"""The operations: the only way to a bench, in process or on a daemon.

`Ops` is the table of operations, and each method is a row. The JSON calls and the remote client's
methods are made from its signatures. `Engine` implements them: it checks every argument, and raises
before it changes anything.
"""

import errno
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import AbstractContextManager
from types import MappingProxyType
from typing import Any, Literal, NamedTuple, Protocol

from backlit.devices import Chip, Event, State, Violation
from backlit.devices.kit.light import Light
from backlit.devices.kit.pin import Wave

# A host line's number, or a device's name and one of its pins.
PinId = tuple[str, str]
WireId = int | PinId
# An address, and the bytes to write or the number to read.
Message = tuple[int, bytes | int]
# A level, or None to release the wire, and its length in ns.
Pulse = tuple[int | None, int]
Table = Mapping[str, Any]
# `hint`, `device` and `message`.
Hint = dict[str, Any]
I2cStep = Literal["start", "write", "read", "stop"]

EMPTY: Table = MappingProxyType({})
SUPPLY_PIN = "VIN"
MAX_BUS = 255
MAX_DEVICES = 4096
MAX_LINE = 65_535
MAX_PULSES = 1_000_000
MAX_MESSAGES = 256
MAX_MESSAGE_BYTES = 8192

# The errnos of the kernel's Documentation/i2c/fault-codes.rst.
_FAILURES = {
    "nack": (errno.ENXIO, "the address was not acknowledged"),
    "nack-data": (errno.EIO, "a data byte was not acknowledged"),
    "timeout": (errno.ETIMEDOUT, "the transfer timed out"),
    "arbitration-lost": (errno.EAGAIN, "arbitration was lost"),
    "sda-stuck": (errno.EBUSY, "SDA is stuck low"),
}


def bus_name(bus: int) -> str:
    """The name under which a bus takes faults."""
    return "i2c" if bus == 1 else f"i2c-{bus}"


class I2cError(OSError):
    """A failed transfer. `failure` is `nack`, `nack-data`, `timeout`, and so on."""

    def __init__(self, failure: str, address: int) -> None:
        code, text = _FAILURES[failure]
        super().__init__(code, f"I²C 0x{address:02X}: {text}")
        self.failure = failure
        self.address = address

    def __reduce__(self) -> tuple[type["I2cError"], tuple[str, int]]:
        return I2cError, (self.failure, self.address)


class LookAhead(NamedTuple):
    """How far a host may run ahead of the bench before it could notice anything. None is never."""

    time_ns: int
    until_ns: int | None  # before this, the bench moves no line by itself
    stretch_from_ns: int | None  # before this, no `pin-stretch` can strike
    high: list[int]  # the lines that read 1
    overridden: list[int]  # the lines whose level may differ from what the host drives
    sda_stuck: bool


class Measurement(NamedTuple):
    """What a replay needs to know of a pin."""

    overridden: bool  # the chip or a fault sets its level
    edge_ns: int  # the time of its last edge


class Ops(Protocol):
    # Devices.

    def info(self) -> dict[str, Any]:
        """`name`, `clock`, `time_ns`, `devices` (names), `i2c_faults` and `violations_dropped`.

        Also `next_deadline_ns`, before which the bench cannot change by itself (None is never),
        `powered_ns`, and `buses`, each with `bus`, `name`, `speed_hz`, `scl`, `sda` and `faults`.
        """

    def add(self, chip: str, name: str | None = None, settings: Table = EMPTY) -> str:
        """`settings` are the keys of a bench file's device. Returns the name."""

    def remove(self, device: str) -> None: ...

    def wire(self, device: str, wiring: Table = EMPTY, bus: int | None = None) -> None:
        """Move some pins, or the device to another bus. A line leaves the pins that had it.

        `wiring` has, by pin, a host line, `high`, `low`, or None to disconnect it.
        """

    def device_info(self, device: str) -> dict[str, Any]:
        """`name`, `chip`, `address`, `params`, `wiring`, `pull_up`, `pins`, `injected`, `registers`

        Also `bus`, `pull_down`, and `touched`: whether the host gave it an edge or a transfer.
        `pins` has a level, or a PWM's `period_ns` and `high_ns`, by name. `registers` has
        `[address, value]` pairs, taken without the side effects of a read.
        """

    def state(self, device: str) -> State: ...

    def set(self, device: str, params: Table) -> None: ...

    def inject(self, device: str, fault: str, arguments: Table = EMPTY) -> None:
        """The device may be the name of a bus, such as `i2c` or `i2c-2`."""

    def clear(self, device: str, fault: str | None = None, arguments: Table = EMPTY) -> None: ...

    def schedule(self, entry: Table) -> None:
        """Add a `[[faults]]` entry of a bench file."""

    def waive(self, rule: str, device: str | None = None) -> None: ...

    def violations(self) -> list[Violation]: ...

    def hints(self) -> list[Hint]:
        """Why a chip is dark or does not answer, and which faults never struck."""

    def events(self, cursor: int) -> tuple[list[Event], int, int]:
        """The events after `cursor` (negative: the last few), the next cursor, and those lost."""

    def snapshot(self) -> object: ...

    def restore(self, mark: object) -> None: ...

    def reset(self) -> None:
        """Go back to the state after loading."""

    # Time.

    def now_ns(self) -> int: ...

    def advance(self, length_ns: int) -> None: ...

    def settle(self) -> None: ...

    def hold(self, silence_ms: int = 1000) -> AbstractContextManager[None]:
        """Inside this, a wall clock moves only as operations move it, so durations are exact.

        Holds nest. A daemon ends one after `silence_ms` with no request; a nested hold renews it.
        """

    def look_ahead(self, lines: Sequence[int], pwm_lines: Sequence[int] = ()) -> LookAhead:
        """`pwm_lines` are those of `lines` that carry a timer's PWM."""

    def mask_interrupts(self, masked: bool) -> None:
        """The host says whether an interrupt could delay it now."""

    # Wires.

    def drive(self, wire: WireId, level: int) -> None: ...

    def release(self, wire: WireId, pull_up: bool = False, pull_down: bool = False) -> None:
        """Stop driving. The flags turn on one of the host's own resistors."""

    def read(self, wire: WireId) -> int: ...

    def pwm(self, wire: WireId, period_ns: int, high_ns: int, restart: bool = False) -> None:
        """The setting starts when the running period ends; with `restart`, at once."""

    def play(self, wire: WireId, pulses_ns: Sequence[Pulse]) -> None: ...

    # The buses.

    def set_bus(self, bus: int, scl: int | None = None, sda: int | None = None) -> None:
        """Make a bus. Bit-banging on the host lines `scl` and `sda` then reaches it."""

    def i2c_speed_hz(self, bus: int = 1) -> int: ...

    def set_i2c_speed_hz(self, speed_hz: int, bus: int = 1) -> None: ...

    def transfer(self, messages: Sequence[Message], bus: int = 1) -> list[bytes]:
        """One transfer, with a repeated START between messages. Returns what each read got."""

    def i2c_write(self, address: int, data: bytes, bus: int = 1) -> None: ...

    def i2c_read(self, address: int, count: int, bus: int = 1) -> bytes: ...

    def write_read(self, address: int, data: bytes, count: int, bus: int = 1) -> bytes: ...

    def i2c_step(self, step: I2cStep, byte: int, timed: bool, bus: int = 1) -> int:
        """One step of a transfer, for a host that works byte by byte.

        `start` takes the address byte, with its R/W bit. `read` returns the byte. A failure raises
        `I2cError` and leaves the transfer open until `stop`. Unless `timed`, the clock stays put,
        and `start` returns how many ns the chip stretches SCL for.
        """


class LocalOps(Ops, Protocol):
    """The further operations of a bench in this process."""

    name: str
    clock_kind: str
    restores: int  # how often time has jumped back, by a restore or a reset

    # For setting up.

    def setting_up(self) -> AbstractContextManager[None]:
        """What is done inside this becomes part of the state to which `reset` goes back."""

    def power_up(self, length_ns: int) -> None:
        """Reset, so that the bench has had power for that long at time 0. Faults start at 0."""

    def start_chip(
        self, device: str, mode: str = "on", levels: Mapping[str, int] | None = None,
        state: Table = EMPTY,
    ) -> None:  # fmt: skip
        """Light a chip in one of its modes, as a bootloader does. This may take tens of ms.

        With `levels`, resistors hold the pins at those levels. `state` has fields to restore.
        """

    # For a daemon.

    def shared(self) -> AbstractContextManager[None]:
        """Inside this the bench has many clients. No operation sleeps: wait for `lead_ns`."""

    def interrupt(self) -> None:
        """Until `shared` ends, make clients' long operations fail. Any thread may call this."""

    def sync(self) -> None:
        """On the wall clock, bring the bench up to the host's time."""

    def reached_ns(self) -> int:
        """The time, without a `sync`."""

    def lead_ns(self) -> int:
        """How far a wall-clock bench is ahead of the host."""

    def check_length(self, length_ns: object) -> int:
        """A time that the clock can move by, without overflow and without hours of work."""

    # For an observer.

    def subscribe(self, listener: Callable[[Event], None]) -> Callable[[], None]: ...

    def host_edges(
        self, listener: Callable[[str, str, int, int], None]
    ) -> AbstractContextManager[None]:
        """Report the device, pin, level and time of each edge that `pin-stretch` counts."""

    def masked_section(self) -> int | None:
        """The number of the present stretch of masked interrupts. A listener may call this."""

    def device_names(self) -> Collection[str]: ...

    def model(self, device: str) -> type[Chip]: ...

    def serial_number(self, device: str) -> int:
        """It tells a device from an earlier one of the same name."""

    def light(self, device: str) -> Light: ...

    def busy_until_ns(self, device: str) -> int:
        """When the chip's running delays and ramps end."""

    def violation_ends(self, first: int, last: int, recount: bool) -> tuple[list[Violation], int]:
        """The first and last violations, and their total. `recount` updates their `count`."""

    # For a test's corner.

    def preset(self, chip: str | None, params: Table) -> None:
        """Set the default parameters of that chip's later devices; with None, of every chip's."""

    # For a capture's replay.

    def observe(self, pin: PinId, signal: int | Wave, floating: bool = False) -> None:
        """Give the pin a recorded level or waveform. `floating` says that nothing drove it."""

    def assume_running(self, device: str) -> None:
        """What has happened to the chip so far was not the doing of the code under test."""

    def contend(self, pin: PinId) -> None:
        """The recording says that the host drove the pin high."""

    def measure(self, pin: PinId) -> Measurement: ...

    def i2c_readiness(self, device: str) -> tuple[bool, int]:
        """Whether the chip answers its address, and the time from which it stores writes."""

    def judge_i2c_timing(self, device: str, breaches: Table) -> None: ...
