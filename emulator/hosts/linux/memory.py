"""A supervised process's memory."""

import errno
import os

from backlit.emulator.hosts.linux.system import ErrnoError

_PATH_MAX = 4096


class Memory:
    """A bad address raises `ErrnoError` with EFAULT."""

    def __init__(self, tid: int) -> None:
        self.tid = tid  # of any live thread
        self._fd = -1

    def close(self) -> None:
        """The next use opens it again, as is needed after an exec."""
        if self._fd >= 0:
            os.close(self._fd)
            self._fd = -1

    def open(self) -> None:
        self.close()
        self._fd = os.open(f"/proc/{self.tid}/mem", os.O_RDWR)

    def read(self, address: int, size: int) -> bytes:
        try:
            data = os.pread(self._fd, size, address)
        except (OSError, OverflowError):
            data = b""
        if len(data) < size and len(data := self._read_some(address, size)) < size:
            raise ErrnoError(errno.EFAULT)
        return data

    def write(self, address: int, data: bytes | bytearray) -> None:
        for _ in range(2):
            try:
                if os.pwrite(self._fd, data, address) == len(data):
                    return
            except (OSError, OverflowError):
                pass
            self._reopen()
        raise ErrnoError(errno.EFAULT)

    def string(self, address: int) -> str | None:
        """A path, or None if it cannot be read."""
        for size in (256, _PATH_MAX):
            text, end, _ = self._read_some(address, size).partition(b"\0")
            if end:
                return os.fsdecode(text)
        return None

    def _read_some(self, address: int, size: int) -> bytes:
        for _ in range(2):
            try:
                if (data := os.pread(self._fd, size, address)) or not size:
                    return data
            except (OSError, OverflowError):
                pass
            self._reopen()
        return b""

    def _reopen(self) -> None:
        try:
            self.open()
        except OSError:
            self._fd = -1
