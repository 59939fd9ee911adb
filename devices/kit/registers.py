"""A register file, declared the way a datasheet's tables read."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Field:
    """Bits `high` down to `low`. A `pulse` field acts when written, and reads back 0."""

    name: str
    high: int
    low: int
    doc: str = ""
    access: Literal["rw", "r", "pulse"] = "rw"

    @property
    def mask(self) -> int:
        return (1 << self.high + 1) - (1 << self.low)


@dataclass(frozen=True)
class Register:
    """Bits outside `fields` are reserved: they keep their reset value whatever is written."""

    address: int
    name: str
    reset: int
    fields: tuple[Field, ...]

    def mask(self, *access: str) -> int:
        return sum(field.mask for field in self.fields if field.access in access)


class RegisterFile:
    """Index it by field name. `values` holds the whole bytes, by address."""

    def __init__(self, registers: tuple[Register, ...]) -> None:
        self._resets = {each.address: each.reset for each in registers}
        self._writable = {each.address: each.mask("rw", "pulse") for each in registers}
        self._pulses = {each.address: each.mask("pulse") for each in registers}
        self._fields = {
            field.name: (each.address, field.mask, field.low)
            for each in registers
            for field in each.fields
        }
        self.values = dict(self._resets)

    def reset(self) -> None:
        self.values.update(self._resets)

    def is_reset(self) -> bool:
        return self.values == self._resets

    def is_writable(self, address: int) -> bool:
        return bool(self._writable[address])

    def write(self, address: int, byte: int) -> None:
        """Store a byte from the host."""
        mask = self._writable[address]
        self.values[address] = self.values[address] & ~mask | byte & mask

    def end_pulses(self, address: int) -> None:
        self.values[address] &= ~self._pulses[address]

    def address_of(self, field: str) -> int:
        return self._fields[field][0]

    def __getitem__(self, field: str) -> int:
        address, mask, shift = self._fields[field]
        return (self.values[address] & mask) >> shift

    def __setitem__(self, field: str, value: int) -> None:
        address, mask, shift = self._fields[field]
        self.values[address] = self.values[address] & ~mask | value << shift & mask
