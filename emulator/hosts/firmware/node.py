"""The pipes to Node; `mcu/pipes.mjs` is the other end.

Node runs ahead and sends records in batches. It waits only at a question, whose answer is four
doubles. Times are the MCU's, in ns since power-on.
"""

import json
import math
import struct
import subprocess
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

from backlit.emulator.hosts.firmware.image import Image
from backlit.emulator.hosts.firmware.toolkit import Toolkit

# A record is the ns since the last one, one of these, a line, and two numbers.
(
    TICK,
    LEVEL,  # 0, 1, INPUT or PULL_UP, set by an instruction
    TIMER_LEVEL,  # 0 or 1, set by a timer, which no interrupt can hold up
    WAVE,  # period and high time
    SERIAL,  # a byte
    I2C_SPEED,  # Hz
    I2C_STOP,
    WATCHDOG,
    MASK,  # 1 when a section with interrupts off has begun, and 0 when interrupts are on
    ASK_STRETCH,  # -> how long the last edge delayed the CPU, when one next may, lines in a frame
    ASK_LINES,  # the lines on timers -> levels, the lines overridden, until when both hold
    ASK_I2C,  # the step in place of the line, and a byte -> outcome, value, hold-up
    ASK_INPUT,  # -> how many bytes follow the answer, whether the input has ended
    ASK_END,  # whether the awaited text came -> the lines on which a frame may finish
    ASK_STEP,  # whether the text came, whether input is unread -> ns to run, bytes that follow
) = range(15)
INPUT, PULL_UP = 2, 3
I2C_OUTCOMES = {"nack": 1, "nack-data": 1, "arbitration-lost": 2, "timeout": 3, "sda-stuck": 4}

Record = tuple[int, int, int, int, int]

_RECORD = struct.Struct("=IHHII")
_ANSWER = struct.Struct("=4d")
_PROGRAM = Path(__file__).with_name("mcu") / "main.mjs"


class NodeProcess:
    """A Node process that runs one image."""

    def __init__(self, toolkit: Toolkit) -> None:
        self.timed_out = False
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115
        self._process = subprocess.Popen(
            [toolkit.node, _PROGRAM, toolkit.avr8js],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=self._errors, bufsize=0,
            start_new_session=True,
        )  # fmt: skip
        assert self._process.stdin and self._process.stdout
        self._to_node, self._from_node = self._process.stdin, self._process.stdout

    @contextmanager
    def killed_after(self, timeout_s: float | None) -> Iterator[None]:
        alarm = threading.Timer(timeout_s or 0, self._time_out)
        if timeout_s is not None:
            alarm.daemon = True
            alarm.start()
        try:
            yield
        finally:
            alarm.cancel()

    def start(self, image: Image, settings: Mapping[str, Any]) -> None:
        named = {key: "never" if value == math.inf else value for key, value in settings.items()}
        for block in (json.dumps(named).encode(), image.flash, image.eeprom):
            self._write(struct.pack("=I", len(block)) + block)

    def batches(self) -> Iterator[Iterator[Record]]:
        """The records as they come, until Node has finished or the time is up."""
        data = b""
        while not self.timed_out and (more := self._from_node.read(1024 * _RECORD.size)):
            data += more
            whole = len(data) - len(data) % _RECORD.size
            yield _RECORD.iter_unpack(data[:whole])
            data = data[whole:]
        if self._process.wait() and not self.timed_out:
            self._errors.seek(0)
            lines = self._errors.read().decode(errors="replace").strip().splitlines()
            cause = next((line for line in lines if "Error" in line), "".join(lines[-1:]))
            raise OSError(f"Node stopped with status {self._process.returncode}: {cause}")

    def answer(self, *numbers: float, then: bytes = b"") -> None:
        self._write(_ANSWER.pack(*numbers, *(0,) * (4 - len(numbers))) + then)

    def _write(self, data: bytes) -> None:
        try:
            while data:
                data = data[self._to_node.write(data) :]
        except BrokenPipeError:
            pass  # `batches` tells why

    def _time_out(self) -> None:
        self.timed_out = True
        self._process.kill()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        with self._process, self._errors:
            self._process.kill()
