"""`backlit kernel` as plain data."""

import shlex
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from backlit.emulator.bench.handles import BenchInterface
from backlit.emulator.hosts import Finished
from backlit.emulator.hosts.flags import AnyPath, flag
from backlit.emulator.hosts.job import Job
from backlit.emulator.hosts.kernel.run import DEFAULT_TIMEOUT_S, build_kernel, run_kernel
from backlit.emulator.hosts.kernel.tools import BuildError
from backlit.emulator.text import key_values


@dataclass(frozen=True)
class KernelJob(Job):
    """Unmodified Linux kernel drivers, and a shell script to run once they are loaded."""

    host = "kernel"

    modules: Sequence[str] = flag(
        "--module", "SOURCE", "a C file, a folder with a Kbuild file, or an in-tree driver",
        kind="repeats",
    )  # fmt: skip
    script: str | None = flag("--script", "SHELL", "commands to run once they are loaded")
    compatible: Sequence[str] = flag(
        "--compatible", "CHIP=STRING", "generate the chip's device-tree node", kind="repeats"
    )
    dts: AnyPath | None = flag("--dts", "FILE", "your own nodes, on &i2c, &gpio and &pwm")
    cflags: Sequence[str] = flag(
        "--cflags", "FLAGS", "extra compiler flags, as in --cflags=-DDEBUG", kind="repeats"
    )
    parameters: Sequence[str] = flag(
        "--param", "[MODULE.]NAME=VALUE", "a module's parameter", kind="repeats"
    )
    timeout: str | None = flag(
        "--timeout", "TIME", "wall-clock time for the guest", default=f"{DEFAULT_TIMEOUT_S}s"
    )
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
        if not (runs or builds):
            raise ValueError("there is nothing to run; give --module, --script or --build")

    def build_only(self) -> str | None:
        if not (self.build or self.rebuild):
            return None
        with _showing_compiler_output():
            return str(build_kernel(self.kernel, source=self.source, again=self.rebuild))

    def run(self, bench: BenchInterface, *, capture: bool = False) -> Finished:
        if self.build or self.rebuild:
            raise ValueError("with --build it runs no driver, so there is nothing to sweep")
        with _showing_compiler_output():
            return run_kernel(
                bench,
                modules=self.modules,
                script=self.script or "",
                compatible=key_values(self.compatible),
                dts=self.dts,
                cflags=[word for text in self.cflags for word in shlex.split(text)],
                parameters=key_values(self.parameters),
                kernel=self.kernel,
                source=self.source,
                timeout_s=self.timeout_s,
                capture=capture,
                dmesg=self.dmesg,
                show_dts=self.show_dts,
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
