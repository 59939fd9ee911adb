"""The flat set of operations behind every bench, in process or on a daemon.

Implementations check every argument, and raise before they change anything.
"""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, Protocol

from backlit.devices import Event, State, Violation

# A host line's number, or a device's name and one of its pins.
WireId = int | tuple[str, str]
# An address, and the bytes to write or the number to read.
Message = tuple[int, bytes | int]
I2cStep = Literal["start", "write", "read", "stop"]

MAX_DEVICES = 4096
MAX_LINE = 65_535
MAX_PULSES = 1_000_000
MAX_MESSAGES = 256
MAX_MESSAGE_BYTES = 8192


class Ops(Protocol):
    def info(self) -> dict[str, Any]:
        """`name`, `clock`, `time_ns`, `devices` (names), `i2c_faults` and `violations_dropped`.

        Also `next_deadline_ns`, before which the bench cannot change by itself; None is never.
        """

    def now_ns(self) -> int: ...

    def advance(self, length_ns: int) -> None: ...

    def settle(self) -> None: ...

    def add(self, chip: str, name: str | None, settings: Mapping[str, Any]) -> str:
        """`settings` are parameters, `wiring`, `pull_up` and `waive`. Returns the name."""

    def remove(self, device: str) -> None: ...

    def device_info(self, device: str) -> dict[str, Any]:
        """`name`, `chip`, `params`, `wiring`, `pull_up`, `pins`, `injected` and `registers`.

        `pins` has a level, or a PWM's `period_ns` and `high_ns`, by name. `registers` has
        `[address, value]` pairs, taken without the side effects of a read.
        """

    def state(self, device: str) -> State: ...

    def set(self, device: str, params: Mapping[str, Any]) -> None: ...

    def inject(self, device: str, fault: str, arguments: Mapping[str, Any]) -> None:
        """The device `i2c` is the bus."""

    def clear(self, device: str, fault: str | None, arguments: Mapping[str, Any]) -> None: ...

    def schedule(self, entry: Mapping[str, Any]) -> None:
        """Add a `[[faults]]` entry of a bench file."""

    def waive(self, rule: str, device: str | None) -> None: ...

    def violations(self) -> list[Violation]: ...

    def events(self, cursor: int) -> tuple[list[Event], int, int]:
        """The events after `cursor` (negative: the last few), the next cursor, and those lost."""

    def drive(self, wire: WireId, level: int) -> None: ...

    def release(self, wire: WireId, pull_up: bool) -> None: ...

    def read(self, wire: WireId) -> int: ...

    def pwm(self, wire: WireId, period_ns: int, high_ns: int) -> None: ...

    def play(self, wire: WireId, pulses_ns: Sequence[tuple[int | None, int]]) -> None:
        """`(level, ns)` pairs; a level of None releases the wire."""

    def i2c_speed_hz(self) -> int: ...

    def set_i2c_speed_hz(self, speed_hz: int) -> None: ...

    def transfer(self, messages: Sequence[Message]) -> list[bytes]:
        """One transfer, with a repeated START between messages. Returns what each read got."""

    def write_read(self, address: int, data: bytes, count: int) -> bytes: ...

    def i2c_step(self, step: I2cStep, byte: int, timed: bool) -> int:
        """One step of a transfer, for a host that works byte by byte.

        `start` takes the address byte, with its R/W bit. `read` returns the byte. A failure raises
        `I2cError` and leaves the transfer open until `stop`. Unless `timed`, the clock stays put,
        and `start` returns how many ns the chip stretches SCL for.
        """

    def snapshot(self) -> object: ...

    def restore(self, mark: object) -> None: ...
