"""From modules and a script to a finished run."""

import signal
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Literal

from backlit.devices import MS
from backlit.devices.kit.values import number
from backlit.emulator.bench.handles import BenchInterface, ops_of
from backlit.emulator.bench.ops import Ops
from backlit.emulator.hosts import TIMED_OUT, Finished
from backlit.emulator.hosts.flags import AnyPath
from backlit.emulator.hosts.kernel.drivers import Drivers, bug_problem, stop_problem
from backlit.emulator.hosts.kernel.initrd import guest_files, user_space
from backlit.emulator.hosts.kernel.kernels import build, find_kernels
from backlit.emulator.hosts.kernel.machine import GuestStopped, Machine
from backlit.emulator.hosts.kernel.prepare import Prepared, prepare
from backlit.emulator.hosts.kernel.tools import say
from backlit.emulator.hosts.kernel.transcript import Transcript

DEFAULT_TIMEOUT_S = 60
_QUEUED_WORK_NS = 100 * MS
_ABORTED = 128 + signal.SIGABRT


def built_kernels() -> list[str]:
    """The versions that `run_kernel` can boot without building a kernel first, oldest first."""
    try:
        return [each.version for each in find_kernels() if each.built]
    except (LookupError, OSError, ValueError):
        return []


def build_kernel(
    kernel: str | None = None, *, source: AnyPath | None = None, again: bool = False
) -> Path:
    """Build a kernel unless the cache has it, with progress on stderr. Returns its folder."""
    chosen = find_kernels(kernel, source)[0]
    user_space()
    build(chosen, say, again=again)
    guest_files(chosen)
    return chosen.folder


def run_kernel(
    bench: BenchInterface,
    *,
    modules: AnyPath | Iterable[AnyPath] = (),
    script: str = "",
    compatible: Mapping[str, str] | None = None,
    dts: AnyPath | None = None,
    cflags: str | Iterable[str] = (),
    parameters: Mapping[str, object] | None = None,
    kernel: str | None = None,
    source: AnyPath | None = None,
    timeout_s: float | None = DEFAULT_TIMEOUT_S,
    capture: bool = False,
    dmesg: bool = False,
    show_dts: bool = False,
    poison: bool = False,
) -> Finished:
    """Build `modules`, boot a guest that is wired to `bench`, load them and run the shell `script`.

    A module is a C file, a folder with a Kbuild file, or the name of an in-tree driver.
    `compatible` gives chips a device-tree node, and `dts` is a board's device tree or a file
    of the user's own nodes. `poison` fills freed memory and stack variables with a pattern.
    `timeout_s` is wall-clock time for the guest; building does not count.
    After a kernel warning or an oops, the result's `signal` is SIGABRT.
    What does not compile raises `BuildError`.
    """
    if timeout_s is not None and not (timeout_s := number("timeout_s", timeout_s, 0)):
        raise ValueError("the time-out must be more than 0")
    ops = ops_of(bench)
    prepared = prepare(
        ops, modules=modules, script=script or None, compatible=compatible, dts=dts, cflags=cflags,
        parameters=parameters, kernel=kernel, source=source, show_dts=show_dts, poison=poison,
    )  # fmt: skip
    return run_prepared(prepared, ops, timeout_s, capture=capture, dmesg=dmesg)


def run_prepared(
    prepared: Prepared,
    ops: Ops,
    timeout_s: float | None,
    *,
    capture: bool,
    dmesg: bool,
    has_summary: bool = False,
) -> Finished:
    """With `has_summary` the result's `problem` is not printed, because the caller prints it."""
    if not capture:
        for note in prepared.notes:
            say(note)
    transcript = Transcript(capture=capture, dmesg=dmesg)
    with Machine(prepared.image, ops, transcript) as machine:
        machine.allow(timeout_s)
        status, problems, stop = _run_guest(machine, transcript, prepared)
    if problems:
        transcript.conclude(problems[:-1] if has_summary else problems)
    return Finished(
        status,
        signal=int(signal.SIGABRT) if stop == "bug" else None,
        timed_out=stop == "hang",
        output=transcript.output,
        problem=problems[-1] if problems else "",
        details={"device_tree": list(prepared.notes)} if prepared.notes else {},
    )


def _run_guest(
    machine: Machine, transcript: Transcript, prepared: Prepared
) -> tuple[int, list[str], Literal["bug", "hang", None]]:
    """The status, the problems with the worst one last, and what cut the run short."""
    drivers, status = None, 0
    try:
        drivers = Drivers(machine, transcript, prepared.modules, prepared.parameters)
        refusal = drivers.load(prepared.modules)
        if prepared.has_script and not refusal:
            drivers.note_bindings()
            status = drivers.init.run_script()
        drivers.init.sleep(_QUEUED_WORK_NS)
        drivers.init.wait_for_probes()
        drivers.wait_for_blocked_tasks()
        drivers.note_bindings()
        if transcript.hang:
            raise GuestStopped("hang")
        problems = [*drivers.binding_problems(), *filter(None, [refusal])]
        if drivers.kernel_found_a_bug():
            return _ABORTED, [*problems, bug_problem(transcript)], "bug"
        return 1 if refusal else status, problems, None
    except GuestStopped as stop:
        problems = [
            *(drivers.binding_problems() if drivers else ()),
            stop_problem(stop, transcript),
        ]
        if transcript.crashed:
            return _ABORTED, problems, "bug"
        hung = transcript.hang or stop.cause == "timeout"
        return (TIMED_OUT, problems, "hang") if hung else (1, problems, None)
