"""The compiled program's process, and the records and answers that pass between it and Backlit."""

import os
import select
import shutil
import signal
import struct
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple, Self

# The kinds of record, as in port/runtime.h. TEXT is what the program printed between two records.
(
    TICK, DRIVE, RELEASE, PWM, MASK, WROTE_INPUT, HINT, RETURNED,
    ASK_START, ASK_TIME, ASK_READ, ASK_I2C, ASK_LEVEL,
    IDLE, CRASH, HANG, UNSUPPORTED, TEXT,
) = range(18)  # fmt: skip
NEVER = 2**64 - 1

_MAGIC = struct.pack("=I", 0xFEB117FF)
_RECORD = struct.Struct("=4xBBHQQQQ")
_ANSWER = struct.Struct("=QQQQ")
_READ_BYTES = 2**16
_MOST_ERROR_BYTES = 2**16
_SANITIZERS = {
    "ASAN_OPTIONS": "detect_leaks=0:abort_on_error=1",
    "UBSAN_OPTIONS": "print_stacktrace=1:print_summary=1:report_error_type=1:abort_on_error=1",
}


class Record(NamedTuple):
    kind: int
    flags: int
    line: int
    time_ns: int
    a: int
    b: int
    data: bytes


class Program:
    """A running program. It is killed when the block ends, as it may have run far ahead."""

    def __init__(self, path: Path, *, capture: bool, debug: bool) -> None:
        self._path, self._capture, self._debug = path, capture, debug
        self._deadline_s: float | None = None
        self.timed_out = False

    def __enter__(self) -> Self:
        command = [str(self._path)]
        if self._debug:
            if not (gdb := shutil.which("gdb")):
                raise ValueError("--gdb needs gdb, which was not found")
            command = [gdb, "--quiet", "--args", *command]
        with ExitStack() as stack:
            self._errors = stack.enter_context(tempfile.TemporaryFile()) if self._capture else None
            (self._records, their_output), (their_input, self._answers) = os.pipe(), os.pipe()
            for descriptor in (self._records, self._answers):
                stack.callback(os.close, descriptor)
            settings = {"BACKLIT_LINK": f"{their_input} {their_output}"}
            settings |= {"BACKLIT_DEBUGGER": "1"} if self._debug else {}
            try:
                self._process = subprocess.Popen(
                    command, stdin=None if self._debug else subprocess.DEVNULL, stderr=self._errors,
                    pass_fds=(their_input, their_output),
                    env=_SANITIZERS | dict(os.environ) | settings,
                )  # fmt: skip
            finally:
                os.close(their_input)
                os.close(their_output)
            if self._debug and threading.current_thread() is threading.main_thread():
                stack.callback(
                    signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, signal.SIG_IGN)
                )
            self._stack = stack.pop_all()
        self._poll = select.poll()
        self._poll.register(self._records, select.POLLIN)
        return self

    def __exit__(self, *exception: object) -> None:
        with self._stack:
            if self._debug:  # the program ends at its next question, and the user then quits gdb
                os.dup2(self._records, self._answers)
                while os.read(self._records, _READ_BYTES):
                    pass
            else:
                self._process.kill()
            self._process.wait()

    def limit(self, timeout_s: float | None) -> None:
        """From now, `records` ends after this long on the wall clock."""
        self._deadline_s = None if timeout_s is None else time.monotonic() + timeout_s

    def is_late(self) -> bool:
        self.timed_out = self._deadline_s is not None and time.monotonic() > self._deadline_s
        return self.timed_out

    def _read(self) -> bytes:
        while self._deadline_s is not None and not self.is_late():
            if self._poll.poll(50):
                break
        return b"" if self.timed_out else os.read(self._records, _READ_BYTES)

    def records(self) -> Iterator[Record]:
        """It ends when the program does, or at the time-out."""
        data, at = b"", 0
        while more := self._read():
            data, at = data[at:] + more, 0
            while at < len(data):
                if data.startswith(_MAGIC, at):
                    start = at + _RECORD.size
                    if start > len(data):
                        break
                    kind, flags, line, time_ns, a, b, size = _RECORD.unpack_from(data, at)
                    if start + size > len(data):
                        break
                    at = start + size
                    yield Record(kind, flags, line, time_ns, a, b, data[start:at])
                    continue
                end = data.find(_MAGIC, at)
                if end < 0:  # the last bytes may be the start of a record
                    end = len(data) - max(n for n in range(4) if data.endswith(_MAGIC[:n]))
                if end <= at:
                    break
                text, at = data[at:end], end
                yield Record(TEXT, 0, 0, 0, 0, 0, text)

    def answer(
        self, time_ns: int, stretch_from_ns: int, a: int = 0, b: int = 0, data: bytes = b""
    ) -> None:
        with suppress(BrokenPipeError):
            os.write(self._answers, _ANSWER.pack(time_ns, stretch_from_ns, a, b) + data)

    def status(self) -> int:
        """Once `records` has ended by itself: the exit status, or minus the signal."""
        try:
            return self._process.wait(None if self._debug else 10)
        except subprocess.TimeoutExpired:
            raise ValueError(
                "the program closed its standard output, which Backlit needs"
            ) from None

    def errors(self) -> str:
        """The start of what it wrote to standard error, if that was captured."""
        if self._errors is None:
            return ""
        return os.pread(self._errors.fileno(), _MOST_ERROR_BYTES, 0).decode(errors="replace")
