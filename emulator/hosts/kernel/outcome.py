"""What the guest says as it runs, and the verdict that comes of it."""

import codecs
import errno
import re
import signal
import sys
from collections import deque
from collections.abc import Sequence

from backlit.emulator.hosts import TIMED_OUT, Finished
from backlit.emulator.hosts.kernel.modules import Module
from backlit.emulator.hosts.kernel.peripherals import Packet

MAX_CAPTURED_CHARACTERS = 16 * 2**20
_LOG_LINES = 200
_TAINT_OOPS_OR_WARNING = 1 << 7 | 1 << 9
_SPLAT = re.compile(r"\] (WARNING: CPU: |BUG: |Kernel panic - )")
_PROBE_FAILED = re.compile(  # as 6.1 and 6.12 word it
    r"(?:\] (.+): probe of \S+|probe with driver (.+)) (?:failed with error|rejects match) -(\d+)"
)


class Transcript:
    def __init__(self, modules: Sequence[Module], *, capture: bool, dmesg: bool) -> None:
        self._modules = {each.name: each for each in modules}
        self._capture = capture
        self._dmesg = dmesg
        self._captured: list[str] = []
        self._room = MAX_CAPTURED_CHARACTERS
        self._decoders = {kind: codecs.getincrementaldecoder("utf-8")("replace") for kind in Packet}
        self._log: deque[str] = deque(maxlen=_LOG_LINES)
        self._first_splat: list[str] = []  # kept, however much is logged after it
        self._dropped = 0
        self._loading = self._panicked = False
        self._refused: str | None = None
        self._drivers: dict[str, list[str]] = {}  # by module
        self._bound: set[str] = set()  # modules with a driver that took a device
        self._probe_errors: dict[str, int] = {}  # by driver
        self._deferred: list[str] = []  # devices
        self._exit: tuple[int, int] | None = None

    def take(self, kind: Packet, data: bytes) -> bool:
        """Returns true once the guest has finished."""
        if kind == Packet.REPORT:
            self._report(*data.decode(errors="replace").split() or [""])
        elif kind == Packet.LOG:
            self._logged(data.decode(errors="replace"))
        else:
            self._write(kind, data)
        return self._exit is not None

    def _report(self, word: str, *rest: str) -> None:
        if word == "loading":
            self._loading = True
            if not self._first_splat:
                self._log.clear()
        elif word == "refused":
            self._refused = rest[0]
        elif word == "exit":
            self._exit = int(rest[0]), int(rest[1])
        elif word in ("bound", "unbound") and rest[0] in self._modules:
            self._drivers.setdefault(rest[0], []).append(" ".join(rest[1:]))
            if word == "bound":
                self._bound.add(rest[0])
        elif word == "deferred":
            self._deferred.append(rest[0])

    def _logged(self, text: str) -> None:
        if self._dmesg and self._loading:
            self._write(Packet.STDERR, text.encode())
        for line in text.splitlines():
            if failed := _PROBE_FAILED.search(line):
                self._probe_errors[failed[1] or failed[2]] = int(failed[3])
            self._panicked |= "] Kernel panic - " in line
            if len(self._first_splat) == _LOG_LINES:
                self._dropped += 1
            elif self._first_splat or _SPLAT.search(line):
                self._first_splat.append(line)
            else:
                self._dropped += len(self._log) == _LOG_LINES
                self._log.append(line)

    def _write(self, kind: Packet, data: bytes) -> None:
        stream = sys.stdout if kind == Packet.STDOUT else sys.stderr
        if self._capture:
            if text := self._decoders[kind].decode(data)[: self._room]:
                self._captured.append(text)
                self._room -= len(text)
        elif hasattr(stream, "buffer"):
            stream.flush()
            stream.buffer.write(data)
            stream.buffer.flush()
        else:
            stream.write(self._decoders[kind].decode(data))

    def finish(self, *, timed_out: bool, own_output: str) -> Finished:
        """Say what went wrong, if anything did, with the kernel's log."""
        status, taint = self._exit or (1, 0)
        signum = None
        notes = [self._unbound(name) for name in self._drivers if name not in self._bound]
        if self._refused:
            notes.append(f"the kernel refused to load {self._refused}")
        panicked = self._panicked and self._exit is None
        if self._exit is None and not timed_out and not self._loading:
            log = "\n".join([*self._log, *self._first_splat] or own_output.splitlines()[-40:])
            raise OSError(f"the guest kernel did not boot; it needs to use ptrace. It said:\n{log}")
        if panicked or taint & _TAINT_OOPS_OR_WARNING:
            signum = int(signal.SIGABRT)
            status = 128 + signum
            notes.append("the kernel crashed with an oops" if panicked else "the kernel warned")
        elif timed_out:
            status = TIMED_OUT
            notes.append("timed out: the guest hung, or needs a longer --timeout")
        elif self._exit is None:
            notes.append("the guest stopped before the script had ended")
        if notes:
            self._room += 2**20
            self._write(Packet.STDERR, self._verdict(notes).encode())
        return Finished(status, signum, status == TIMED_OUT and timed_out, "".join(self._captured))

    def _verdict(self, notes: list[str]) -> str:
        log = [] if self._dmesg else [*self._log, *self._first_splat]
        left_out = f" ({self._dropped} lines left out; --dmesg shows all)" if self._dropped else ""
        lines = [f"backlit: the kernel's log{left_out}:", *log] if log else []
        return "".join(f"{line}\n" for line in [*lines, *(f"backlit: {note}" for note in notes)])

    def _unbound(self, name: str) -> str:
        start = f"the driver in {name} bound to nothing"
        for driver in self._drivers[name]:
            if code := self._probe_errors.get(driver):
                return f"{start}: its probe failed with -{errno.errorcode.get(code, code)}"
        if self._deferred:
            waiting = ", ".join(self._deferred)
            return f"{start}: {waiting} still waits for a GPIO, PWM or supply that has no driver"
        wanted = self._modules[name].compatibles()
        example = wanted[0] if wanted else "STRING"
        takes = f"; it takes {', '.join(map(repr, wanted[:6]))}" if wanted else ""
        return (
            f"{start}: no node in the device tree matches it{takes}. "
            f"Give it one with --compatible CHIP={example}, or with --dts FILE"
        )
