"""`backlit kernel` as plain data."""

import shlex
import sys
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from typing import Any, Self

from backlit.devices import S
from backlit.emulator.bench.handles import BenchInterface, ops_of
from backlit.emulator.bench.ops import Ops
from backlit.emulator.hosts import Finished
from backlit.emulator.hosts.flags import AnyPath, flag
from backlit.emulator.hosts.job import Job
from backlit.emulator.hosts.kernel.prepare import Prepared, prepare
from backlit.emulator.hosts.kernel.run import (
    DEFAULT_TIMEOUT_S,
    build_kernel,
    run_kernel,
    run_prepared,
)
from backlit.emulator.hosts.kernel.session import open_session
from backlit.emulator.hosts.kernel.tools import BuildError
from backlit.emulator.hosts.session import LEVEL, Session
from backlit.emulator.text import key_values

__all__ = ["KernelJob"]

_SET_LEVEL = (
    "shopt -s nullglob; for f in /sys/class/backlight/*/bl_power; "
    'do read now <$f; [ "$now" != 4 ] || echo 0 >$f; done; '
    f"for f in /sys/class/{{backlight,leds}}/*/brightness; do echo {LEVEL} >$f; done"
)


@dataclass(frozen=True)
class KernelJob(Job):
    """Unmodified Linux kernel drivers, and a shell script to run once they are loaded."""

    host = "kernel"
    powered_ns = S

    modules: Sequence[str] = flag(
        "--module", "SOURCE", "a C file, a folder with a Kbuild file, or an in-tree driver",
        kind="repeats",
    )  # fmt: skip
    script: str | None = flag("--script", "SHELL", "commands to run once they are loaded")
    compatible: Sequence[str] = flag(
        "--compatible", "CHIP=STRING", "generate the chip's device-tree node", kind="repeats"
    )
    dts: AnyPath | None = flag("--dts", "FILE", "a board's device tree, or your own nodes")
    cflags: Sequence[str] = flag(
        "--cflags", "FLAGS", "extra compiler flags, as in --cflags=-DDEBUG", kind="repeats"
    )
    parameters: Sequence[str] = flag(
        "--param", "[MODULE.]NAME=VALUE", "a module's parameter", kind="repeats"
    )
    timeout: str | None = flag(
        "--timeout", "TIME", "wall-clock time for the guest", default=f"{DEFAULT_TIMEOUT_S}s"
    )
    poison: bool = flag(
        "--poison", "", "fill freed memory and stack variables with a pattern, as the audit does",
        kind="switch",
    )  # fmt: skip
    dmesg: bool = flag("--dmesg", "", "show the kernel's log as it comes", kind="switch")
    show_dts: bool = flag("--show-dts", "", "show the generated device tree", kind="switch")
    kernel: str | None = flag("--kernel", "VERSION", "which installed source, such as 6.1")
    source: AnyPath | None = flag("--source", "PATH", "a kernel tree or archive of your own")
    build: bool = flag("--build", "", "only build the kernel", kind="switch")
    rebuild: bool = flag("--rebuild", "", "the same, even if it is cached", kind="switch")

    def __post_init__(self) -> None:
        super().__post_init__()
        runs, builds = bool(self.modules) or self.script is not None, self.build or self.rebuild
        if runs and builds:
            raise ValueError(
                "--build and --rebuild run nothing, so they take no --module or --script"
            )
        if self.timeout_s == 0:
            raise ValueError("the time-out must be more than 0")
        if not (runs or builds):
            raise ValueError("there is nothing to run; give --module, --script or --build")

    def build_only(self) -> str | None:
        if not (self.build or self.rebuild):
            return None
        with _showing_compiler_output():
            return str(build_kernel(self.kernel, source=self.source, again=self.rebuild))

    def run(self, bench: BenchInterface, *, capture: bool = False) -> Finished:
        ops, timeout_s = ops_of(bench), self.timeout_s
        prepared = self._prepare(ops, self.script or None)
        return run_prepared(
            prepared, ops, timeout_s, capture=capture, dmesg=self.dmesg, has_summary=not capture
        )

    def session(self, bench: BenchInterface, each: str | None) -> AbstractContextManager[Session]:
        if not self.modules or self.script is not None:
            raise ValueError("an audit needs --module, and takes no --script")
        if each is not None and LEVEL not in each:
            raise ValueError(f"--each must have {LEVEL} in it")
        ops = ops_of(bench)
        return open_session(self._prepare(ops, each, for_audit=True), ops, each, self.timeout_s)

    def at_level(self, level: int, each: str | None) -> Self:
        script = (each or _SET_LEVEL).replace(LEVEL, str(level))
        return replace(self, script=script, poison=True)

    def _prepare(self, ops: Ops, script: str | None, *, for_audit: bool = False) -> Prepared:
        if self.build or self.rebuild:
            raise ValueError("with --build it runs no driver, so there is nothing to sweep")
        with _showing_compiler_output():
            return prepare(
                ops,
                modules=self.modules,
                script=script,
                compatible=key_values(self.compatible),
                dts=self.dts,
                cflags=[word for text in self.cflags for word in shlex.split(text)],
                parameters=key_values(self.parameters),
                kernel=self.kernel,
                source=self.source,
                show_dts=self.show_dts,
                poison=self.poison or for_audit,
                for_audit=for_audit,
            )

    @staticmethod
    def fixture(bench: BenchInterface, /, **options: Any) -> Finished:
        return run_kernel(bench, **options)


@contextmanager
def _showing_compiler_output() -> Iterator[None]:
    try:
        yield
    except BuildError as error:
        sys.stderr.write(error.output)
        raise


JOB = KernelJob
