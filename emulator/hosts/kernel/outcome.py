"""What the guest says as it runs, and the verdict that comes of it."""

import codecs
import errno
import re
import signal
import sys
from collections import deque
from collections.abc import Sequence

from backlit.emulator.hosts import TIMED_OUT, Finished
from backlit.emulator.hosts.kernel.link import Kind
from backlit.emulator.hosts.kernel.modules import Module

MAX_CAPTURED_CHARACTERS = 16 * 2**20
_LOG_LINES = 200
_TAINT_OOPS_OR_WARNING = 1 << 7 | 1 << 9
_SPLAT = re.compile(r"\] (WARNING: CPU: |BUG: |Kernel panic - )")
_PROBE_FAILED = r"(?:probe of|probe with driver) .*(?:failed with error|rejects match) -(\d+)"
_EPROBE_DEFER = "requests probe deferral"


class Transcript:
    def __init__(self, modules: Sequence[Module], *, capture: bool, dmesg: bool) -> None:
        self._modules = {each.name: each for each in modules}
        self._capture = capture
        self._dmesg = dmesg
        self._captured: list[str] = []
        self._room = MAX_CAPTURED_CHARACTERS
        self._decoders = {kind: codecs.getincrementaldecoder("utf-8")("replace") for kind in Kind}
        self._log: deque[str] = deque(maxlen=_LOG_LINES)
        self._first_splat: list[str] = []  # kept, however much is logged after it
        self._dropped = 0
        self._loading = False
        self._refused: str | None = None
        self._bound: dict[str, set[str]] = {}  # by module, the drivers that took a device
        self._exit: tuple[int, int] | None = None

    def take(self, kind: Kind, data: bytes) -> bool:
        """Returns true once the guest has finished."""
        if kind == Kind.REPORT:
            self._report(*data.decode(errors="replace").split() or [""])
        elif kind == Kind.LOG:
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
            self._bound.setdefault(rest[0], set()).update(rest[1:] if word == "bound" else ())

    def _logged(self, text: str) -> None:
        if self._dmesg and self._loading:
            self._write(Kind.STDERR, text.encode())
        for line in text.splitlines():
            if len(self._first_splat) < _LOG_LINES and self._first_splat:
                self._first_splat.append(line)
            elif not self._first_splat and _SPLAT.search(line):
                self._first_splat = [line]
            else:
                self._dropped += len(self._log) == _LOG_LINES
                if not self._first_splat:
                    self._log.append(line)

    def _write(self, kind: Kind, data: bytes) -> None:
        stream = sys.stdout if kind == Kind.STDOUT else sys.stderr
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
        notes = [self._unbound(name) for name, bound in self._bound.items() if not bound]
        if self._refused:
            notes.append(f"the kernel refused to load {self._refused}")
        panicked = any("Kernel panic - " in line for line in self._first_splat)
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
            self._write(Kind.STDERR, self._verdict(notes).encode())
        return Finished(status, signum, status == TIMED_OUT and timed_out, "".join(self._captured))

    def _verdict(self, notes: list[str]) -> str:
        log = [] if self._dmesg else [*self._log, *self._first_splat]
        left_out = f" ({self._dropped} lines left out; --dmesg shows all)" if self._dropped else ""
        lines = [f"backlit: the kernel's log{left_out}:", *log] if log else []
        return "".join(f"{line}\n" for line in [*lines, *(f"backlit: {note}" for note in notes)])

    def _unbound(self, name: str) -> str:
        log, start = "\n".join(self._log), f"the driver in {name} bound to nothing"
        if failed := re.findall(_PROBE_FAILED, log):
            code = int(failed[-1])
            return f"{start}: a probe failed with -{errno.errorcode.get(code, code)}"
        if _EPROBE_DEFER in log:
            return f"{start}: a probe was deferred, and what it waits for never came"
        wanted = self._modules[name].compatibles()
        example = wanted[0] if wanted else "STRING"
        takes = f"; it takes {', '.join(map(repr, wanted[:6]))}" if wanted else ""
        return (
            f"{start}: no node in the device tree matches it{takes}. "
            f"Give it one with --compatible CHIP={example}, or with --dts FILE"
        )
