"""SMBus calls as plain I²C messages, the way Linux makes them on an adapter that has no SMBus."""

import errno
from collections.abc import Sequence

(QUICK, BYTE, BYTE_DATA, WORD_DATA, PROC_CALL, BLOCK_DATA, I2C_BLOCK_BROKEN, BLOCK_PROC_CALL,
 I2C_BLOCK_DATA) = range(9)  # fmt: skip
BLOCK_MAX = 32
FUNCTIONS = 0x0FFF8009  # I2C_FUNC_I2C | I2C_FUNC_SMBUS_EMUL_ALL
# The bytes of `union i2c_smbus_data` that a call uses. The others use all of it.
DATA_SIZES = {QUICK: 0, BYTE: 1, BYTE_DATA: 1, WORD_DATA: 2, PROC_CALL: 2}


class Counted(int):
    """A read of this many bytes, and then of as many more as the first one says."""


def _pec(data: bytes) -> int:
    """The packet error code: CRC-8 with the polynomial x⁸ + x² + x + 1."""
    crc = 0
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc << 1 ^ (0x107 if crc & 0x80 else 0)
    return crc


def _parts(
    kind: int, reading: bool, command: bytes, data: bytes
) -> tuple[bytes | None, int | None]:
    """What a call writes, and how much it then reads. Either may be None."""
    if kind in (BYTE_DATA, WORD_DATA):
        size = DATA_SIZES[kind]
        return (command, size) if reading else (command + data[:size], None)
    if kind == QUICK:
        return (None, 0) if reading else (b"", None)
    if kind == BYTE:
        return (None, 1) if reading else (command, None)
    if kind == PROC_CALL:
        return command + data[:2], 2
    if kind == BLOCK_DATA and reading:
        return command, Counted(1)
    if not 0 < data[0] <= BLOCK_MAX:
        raise OSError(errno.EINVAL, f"an SMBus block holds 1 to {BLOCK_MAX} bytes")
    if kind == I2C_BLOCK_DATA:
        return (command, data[0]) if reading else (command + data[1 : data[0] + 1], None)
    return command + data[: data[0] + 1], Counted(1) if kind == BLOCK_PROC_CALL else None


class SmbusCall:
    """`data` is the call's `union i2c_smbus_data`. Send `messages`, and give `result` the reads."""

    def __init__(
        self, address: int, kind: int, reading: bool, command: int, data: bytes, pec: bool
    ) -> None:
        if kind == I2C_BLOCK_BROKEN:
            kind, data = I2C_BLOCK_DATA, bytes([BLOCK_MAX]) if reading else data
        sent, count = _parts(kind, reading, bytes([command]), data)
        self._checked = pec and kind not in (QUICK, I2C_BLOCK_DATA)
        self._length = data[:1] if kind == I2C_BLOCK_DATA else b""
        self._before = b"" if sent is None else bytes([address << 1]) + sent
        self.messages: list[tuple[int, bytes | int]] = []
        if sent is not None:
            code = bytes([_pec(self._before)]) if self._checked and count is None else b""
            self.messages.append((address, sent + code))
        if count is not None:
            self.messages.append((address, type(count)(count + self._checked)))
            self._before += bytes([address << 1 | 1])

    def result(self, reads: Sequence[bytes]) -> bytes:
        """The new start of the union."""
        got = reads[0] if reads else b""
        if reads and self._checked:
            got, code = got[:-1], got[-1]
            if _pec(self._before + got) != code:
                raise OSError(errno.EBADMSG, "the packet error code is wrong")
        return self._length + got if reads else b""
