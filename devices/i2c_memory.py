"""A neighbour on the bus: an EEPROM, or any part with plain registers."""

from collections.abc import Mapping
from typing import Any

from backlit.devices.kit.declare import ByteTable, Parameter
from backlit.devices.kit.neighbour import I2cNeighbour

__all__ = ["I2cMemory"]

_FIXED = ("address", "size", "pointer_bytes", "fill")


class I2cMemory(I2cNeighbour):
    """Bytes behind a pointer, which moves on after each byte and wraps at the end."""

    chip = "i2c-memory"
    title = "A neighbour on the I²C bus: an EEPROM, or any part with plain registers"
    parameters = (
        Parameter("address", 0x50, "Its 7-bit address", low=0x03, high=0x77, whole=True),
        Parameter("size", 256, "How many bytes it holds", low=1, high=2**16, whole=True),
        Parameter(
            "pointer_bytes", 1, "The bytes of an address in it, high byte first",
            low=1, high=2, whole=True,
        ),
        Parameter("fill", 0, "Each byte that `contents` leaves out", high=0xFF, whole=True),
        ByteTable("contents", {}, "Its bytes at the start: a table, by address", high=2**16 - 1),
    )  # fmt: skip
    not_modelled = (
        "An EEPROM's pages and write time: a write is stored at once, and may cross a page's end",
        "Loss of data: the bytes are kept while the supply is off",
    )

    def setup(self) -> None:
        size, pointer_bytes = self.params["size"], self.params["pointer_bytes"]
        if size > 256**pointer_bytes:
            raise ValueError(f"size is {size}, which needs pointer_bytes = 2")
        self.address = self.params["address"]
        self.memory: bytearray = bytearray([self.params["fill"]]) * size
        self._position = self._pointer_bytes_due = 0
        self._store(self.params["contents"])

    def set(self, params: Mapping[str, object]) -> None:
        checked = self.check_params(params)
        for name in _FIXED:
            if checked.get(name, self.params[name]) != self.params[name]:
                raise ValueError(f"{name} cannot change once the device is on the bench")
        self._store(checked.get("contents", {}))
        super().set(checked | {"contents": self.params["contents"] | checked.get("contents", {})})

    def on_power(self) -> None:
        self.answers, self._position = self.powered, 0

    def i2c_start(self, speed_hz: int) -> bool:
        self._pointer_bytes_due = self.params["pointer_bytes"]
        return super().i2c_start(speed_hz)

    def i2c_write(self, byte: int) -> bool:
        if not self.answers:
            return False
        if self._pointer_bytes_due:
            is_first = self._pointer_bytes_due == self.params["pointer_bytes"]
            self._position = byte if is_first else self._position << 8 | byte
            self._pointer_bytes_due -= 1
        else:
            address = self._advance()
            self.memory[address] = byte
            self.on_write(address)
        return True

    def i2c_read(self) -> int:
        if not self.answers:
            return 0xFF
        address = self._advance()
        byte = self.memory[address]
        self.on_read(address)
        return byte

    def _advance(self) -> int:
        address = self._position % len(self.memory)
        self._position = address + 1
        return address

    def _store(self, contents: Mapping[str, Any]) -> None:
        for key in contents:
            if int(key, 16) >= len(self.memory):
                raise ValueError(f"contents has a byte at {key}, but size is {len(self.memory)}")
        for key, byte in contents.items():
            self.memory[int(key, 16)] = byte
