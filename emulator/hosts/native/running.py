"""One run of a compiled program, or one session of an audit: how each goes on, and how it ends."""

import re
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from backlit.devices.kit.clock import S
from backlit.devices.kit.values import format_time
from backlit.emulator.bench.handles import BenchInterface, ops_of
from backlit.emulator.hosts import TIMED_OUT, Finished
from backlit.emulator.hosts.affinity import one_core
from backlit.emulator.hosts.clock import ClockFollower
from backlit.emulator.hosts.console import SerialOutput
from backlit.emulator.hosts.finished import signal_name
from backlit.emulator.hosts.native import program as kinds
from backlit.emulator.hosts.native.harness import Harness
from backlit.emulator.hosts.native.program import NEVER, Program, Record
from backlit.emulator.hosts.session import Session, StepError

USUAL_LENGTH_NS = 2 * S
LONGEST_WAIT_NS = 30 * S  # for a text, or for statements to return
_KEPT_OUTPUT_BYTES = 4 * 2**20
_LOG_BYTES = 4000
_LOGGED_ERROR = re.compile(r"^(?:E \(\d+\)|<error>) (.{1,200})", re.M)  # of ESP-IDF and of nRF5
_NOTED_ERRORS = 3
_RUNS_STATEMENTS, _IS_AUDIT = 1, 2


class _Output:
    """What the program prints, up to the end of the text that is awaited."""

    def __init__(self, capture: bool, awaited: bytes | None = None) -> None:
        self.serial = SerialOutput(capture)
        self.saw_text = False
        self._awaited, self._tail = awaited, b""

    def add(self, text: bytes) -> bool:
        if self._awaited and not self.saw_text:
            self.saw_text = self._awaited in self._tail + text
            self._tail = (self._tail + text)[-len(self._awaited) :]
        self.serial.data += text
        self.serial.flush()
        del self.serial.data[:-_KEPT_OUTPUT_BYTES]
        return self.saw_text

    def __str__(self) -> str:
        return self.serial.data.decode(errors="replace")


def _hung(why: str) -> Finished:
    return Finished(TIMED_OUT, timed_out=True, problem=why)


def _ending(program: Program, record: Record | None) -> Finished:
    """How a program ended that has stopped by itself, or has met the time-out."""
    if record is None:
        if program.timed_out:
            return _hung("the run timed out")
        if (status := program.status()) >= 0:
            return Finished(status)
        why = f"the program died of {signal_name(-status)}; --sanitize or --gdb shows where"
        return Finished(128 - status, -status, problem=why)
    why = record.data.decode(errors="replace").strip().removesuffix(" in")  # as UBSan ends
    if record.kind == kinds.UNSUPPORTED:
        raise ValueError(why)
    if record.kind == kinds.CRASH:
        return Finished(128 + signal.SIGABRT, int(signal.SIGABRT), problem=why)
    return _hung(why or "every task is blocked for ever")


def run(
    bench: BenchInterface,
    path: Path,
    *,
    has_statements: bool,
    call_cost_ns: int,
    for_ns: int | None,
    until: bytes | None,
    timeout_s: float | None,
    capture: bool,
    debug: bool,
) -> Finished:
    clock, output = ClockFollower(ops_of(bench)), _Output(capture, until)
    with Program(path, capture=capture, debug=debug) as program, clock.following():
        program.limit(timeout_s)
        harness = Harness(clock, program, (call_cost_ns, has_statements), output.add)
        try:
            finished = _play(harness, program, has_statements, for_ns, until)
        finally:
            harness.close()
            output.serial.end_line()
        printed = f"{output}{program.errors()}"
    if finished is None and for_ns is None and not (capture or has_statements):
        print(
            f"backlit: stopped after {format_time(USUAL_LENGTH_NS)}; --for sets this",
            file=sys.stderr,
        )
    return replace(finished or Finished(), output=printed, hints=tuple(harness.hints.values()))


def _play(
    harness: Harness,
    program: Program,
    has_statements: bool,
    for_ns: int | None,
    until: bytes | None,
) -> Finished | None:
    """None means that all was well, and that the program was still running at the end."""
    waits = has_statements or until is not None
    end_ns = (LONGEST_WAIT_NS if waits else USUAL_LENGTH_NS) if for_ns is None else for_ns
    record = harness.play(end_ns)
    if record and record.kind == kinds.RETURNED:
        has_statements = False
        if for_ns is None and until is None:  # for the tasks, timers and fades that they started
            end_ns = harness.now_ns + USUAL_LENGTH_NS
        record = harness.play(end_ns)
    if record and record.kind == kinds.TEXT:
        harness.reach(harness.now_ns)
        return Finished()
    is_cut_off = record is None and harness.is_ahead
    if is_cut_off:
        harness.finish_frames()
    elif record is None or record.kind != kinds.IDLE or has_statements:
        harness.reach(harness.now_ns)
        if (finished := _ending(program, record)).status:
            return finished
    if not is_cut_off and for_ns is not None:
        harness.reach(end_ns)
    if program.timed_out:
        return _ending(program, None)
    within = f" within {format_time(end_ns)}" if is_cut_off else ""
    if until is not None:
        return _hung(f"the program did not print {until.decode(errors='replace')!r}{within}")
    if is_cut_off and has_statements and for_ns is None:
        return _hung(f"the statements of --call did not return{within}; --for cuts them off")
    return None if is_cut_off else Finished()


class _Steps(Session):
    """Between two steps the program waits for its next level, and all its tasks stand still."""

    def __init__(
        self,
        clock: ClockFollower,
        program: Program,
        call_cost_ns: int,
        timeout_s: float | None,
        notes: list[str],
    ) -> None:
        self._first_notes = notes
        self._program, self._timeout_s, self._output = program, timeout_s, _Output(capture=True)
        self.harness = Harness(
            clock, program, (call_cost_ns, _RUNS_STATEMENTS | _IS_AUDIT), self._output.add
        )

    @property
    def notes(self) -> list[str]:  # type: ignore[override]
        errors = list(dict.fromkeys(_LOGGED_ERROR.findall(str(self._output))))[:_NOTED_ERRORS]
        return [
            *self._first_notes,
            *(str(each["message"]) for each in self.harness.hints.values()),
            *(f"the program logged an error: {each.strip()}" for each in errors),
        ]

    def set_level(self, level: int, hold_ns: int) -> None:
        self.harness.resume(level % 2**32, hold_ns)
        self.await_step(hold_ns)

    def wait(self, length_ns: int) -> None:
        self.harness.resume(NEVER, length_ns)
        self.await_step(length_ns)

    def await_step(self, hold_ns: int) -> None:
        self._program.limit(self._timeout_s)
        record = self.harness.play(self.harness.now_ns + hold_ns + LONGEST_WAIT_NS)
        if record and record.kind == kinds.ASK_LEVEL:
            return
        if record is None and self.harness.is_ahead:
            ended = _hung(f"the statements did not return within {format_time(LONGEST_WAIT_NS)}")
        else:
            ended = _ending(self._program, record)
        why = ended.problem or f"the program ended with status {ended.status}"
        log = str(self._output)[-_LOG_BYTES:] + self._program.errors()[:_LOG_BYTES]
        raise StepError("hang" if ended.timed_out else "crash", why, log)


@contextmanager
def session(
    bench: BenchInterface, path: Path, call_cost_ns: int, timeout_s: float | None, notes: list[str]
) -> Iterator[Session]:
    clock = ClockFollower(ops_of(bench))
    with one_core(), Program(path, capture=True, debug=False) as program, clock.following():
        steps = _Steps(clock, program, call_cost_ns, timeout_s, notes)
        try:
            steps.await_step(0)
            yield steps
        finally:
            steps.harness.close()
