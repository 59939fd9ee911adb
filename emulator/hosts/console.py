"""This end of the serial port of the code under test."""

import os
import select
import sys
from contextlib import suppress
from typing import BinaryIO

_CHUNK_BYTES = 4096
_IDLE_TIMEOUT_S = 0.25


class SerialOutput:
    """Keeps what the firmware prints, or passes it to standard output as it is."""

    def __init__(self, capture: bool) -> None:
        self.data = bytearray()
        self._capture = capture
        self._in_line = False

    def flush(self) -> None:
        if self._capture or not self.data:
            return
        if hasattr(sys.stdout, "buffer"):
            sys.stdout.flush()
            sys.stdout.buffer.write(self.data)
        else:
            sys.stdout.write(self.data.decode(errors="replace"))
        sys.stdout.flush()
        self._in_line = not self.data.endswith(b"\n")
        self.data.clear()

    def end_line(self) -> None:
        """If both streams go to one place, let standard error begin on a line of its own."""
        with suppress(OSError, ValueError):  # a stream may have no descriptor
            if self._in_line and os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno()):
                print(file=sys.stderr)
        self._in_line = False


class SerialInput:
    """Bytes given beforehand, or a stream that is read as it fills.

    A pipe gets a moment to deliver, so that `echo 5 | backlit firmware` repeats exactly, and one
    that stays silent does not stall the run.
    """

    def __init__(self, source: bytes | BinaryIO) -> None:
        self._data = memoryview(source if isinstance(source, bytes) else b"")
        self._stream = None if isinstance(source, bytes) else source
        self._is_flowing = True

    def take(self) -> tuple[bytes, bool]:
        """The next bytes, and whether there will be no more."""
        if self._stream is None:
            chunk, self._data = bytes(self._data[:_CHUNK_BYTES]), self._data[_CHUNK_BYTES:]
            return chunk, not chunk
        try:
            descriptor = self._stream.fileno()
        except OSError:
            chunk = self._stream.read(_CHUNK_BYTES)
            return chunk, not chunk
        try:
            return self._take_ready(descriptor)
        except OSError:
            return b"", True

    def _take_ready(self, descriptor: int) -> tuple[bytes, bool]:
        typed = os.isatty(descriptor)
        if typed and os.tcgetpgrp(descriptor) != os.getpgrp():
            return b"", False  # reading would stop a job in the background
        wait_s = _IDLE_TIMEOUT_S if self._is_flowing and not typed else 0
        self._is_flowing = bool(select.select([descriptor], [], [], wait_s)[0])
        chunk = os.read(descriptor, _CHUNK_BYTES) if self._is_flowing else b""
        return chunk, self._is_flowing and not chunk
