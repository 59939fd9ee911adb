"""`backlit native` as plain data."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from typing import Any, Self

from backlit.devices.kit.clock import S
from backlit.devices.kit.values import parse_time_ns
from backlit.emulator.bench.handles import BenchInterface
from backlit.emulator.hosts import Finished
from backlit.emulator.hosts.flags import flag
from backlit.emulator.hosts.job import Job
from backlit.emulator.hosts.native import CALL_COST_NS, check_call_cost, run_native, running
from backlit.emulator.hosts.native.build import build
from backlit.emulator.hosts.native.project import Project
from backlit.emulator.hosts.native.sdks import SDKS
from backlit.emulator.hosts.session import LEVEL, Session
from backlit.emulator.text import unescaped

__all__ = ["NativeJob"]

_SHOWN_LINES = 30


@dataclass(frozen=True)
class NativeJob(Job):
    """The unmodified source of an MCU's driver, compiled for this computer."""

    host = "native"
    powered_ns = S

    sources: Sequence[str] = flag(
        "", "FILE", "C, C++ or .ino files, headers, or a folder", kind="repeats"
    )
    sdk: str | None = flag("--sdk", "NAME", f"{', '.join(SDKS)} (default: told from the includes)")
    call: str | None = flag("--call", "STATEMENTS", "run these, and not the SDK's own entry")
    include_dirs: Sequence[str] = flag("-I", "FOLDER", "search it for headers", kind="repeats")
    defines: Sequence[str] = flag("-D", "NAME[=VALUE]", "define a macro", kind="repeats")
    includes: Sequence[str] = flag(
        "--include", "FILE", "a header to read before each source file", kind="repeats"
    )
    length: str | None = flag(
        "--for", "TIME", "how long it runs, in its own time (default: 2s, or 30s with --until)"
    )
    until: str | None = flag("--until", "TEXT", "end on this output; fail if it never comes")
    call_cost: str = flag(
        "--call-cost", "TIME", "the time that a call to the SDK takes", default=f"{CALL_COST_NS}ns"
    )
    sanitize: bool = flag(
        "--sanitize", "", "turn on the address and undefined-behaviour sanitizers", kind="switch"
    )
    gdb: bool = flag("--gdb", "", "start the program in gdb", kind="switch")

    @property
    def awaits_text(self) -> bool:
        return self.until is not None

    @property
    def is_cut_off(self) -> bool:
        return not self.awaits_text and (self.call is None or self.length is not None)

    def run(self, bench: BenchInterface, *, capture: bool = False) -> Finished:
        if capture:
            self._refuse_gdb()
        with _showing_compiler_output():
            return run_native(
                bench,
                self.sources,
                self.sdk,
                call=self.call,
                include_dirs=self.include_dirs,
                includes=self.includes,
                defines=self.defines,
                for_ns=None if self.length is None else parse_time_ns(self.length, "--for"),
                until=None if self.until is None else unescaped(self.until),
                call_cost_ns=parse_time_ns(self.call_cost, "--call-cost"),
                sanitize=self.sanitize,
                gdb=self.gdb,
                timeout_s=self.timeout_s,
                capture=capture,
            )

    @staticmethod
    def fixture(bench: BenchInterface, /, *args: Any, **options: Any) -> Finished:
        return run_native(bench, *args, **options)

    def session(self, bench: BenchInterface, each: str | None) -> AbstractContextManager[Session]:
        self._refuse_gdb()
        if self.until is not None or self.length is not None:
            raise ValueError(
                "an audit runs for as long as it needs, so it takes no --for or --until"
            )
        call_cost_ns = check_call_cost(parse_time_ns(self.call_cost, "--call-cost"))
        project = self._project()
        with _showing_compiler_output():
            program = build(project, self._set_up(project), _checked(each), self.sanitize)
        notes = [str(hint["message"]) for hint in project.hints()]
        return running.session(bench, program, call_cost_ns, self.timeout_s, notes)

    def at_level(self, level: int, each: str | None) -> Self:
        parts = self._set_up(self._project()), _checked(each).replace(LEVEL, str(level))
        ended = (
            part if part.endswith((";", "}")) else f"{part};"
            for part in map(str.strip, parts)
            if part
        )
        return replace(self, call=" ".join(ended))

    def _project(self) -> Project:
        return Project(self.sources, self.sdk, self.include_dirs, self.includes, self.defines)

    def _set_up(self, project: Project) -> str:
        """The statements that an audit runs first."""
        if self.call is not None:
            return self.call
        return project.sdk.set_up if project.defines_function(project.sdk.entry) else ""

    def _refuse_gdb(self) -> None:
        if self.gdb:
            raise ValueError(
                "--gdb works on a single run; use it with the command that replays one"
            )


def _checked(each: str | None) -> str:
    if each is None or LEVEL not in each:
        raise ValueError(f"give the statements that set a level, as in --each 'set({LEVEL});'")
    return each


@contextmanager
def _showing_compiler_output() -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        for note in getattr(error, "__notes__", ()):
            print(*note.splitlines()[:_SHOWN_LINES], sep="\n", file=sys.stderr)
        raise


JOB = NativeJob
