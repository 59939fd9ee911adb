"""Compiles a driver's source for this computer, against our headers for its SDK, and runs it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace

from backlit.devices.kit.clock import MS
from backlit.devices.kit.values import integer, number
from backlit.emulator.bench.handles import BenchInterface
from backlit.emulator.hosts import Finished
from backlit.emulator.hosts.flags import AnyPath
from backlit.emulator.hosts.limits import check_length_ns, check_until
from backlit.emulator.hosts.native import running
from backlit.emulator.hosts.native.build import build
from backlit.emulator.hosts.native.project import Project

__all__ = ["run_native"]

CALL_COST_NS = 100


def check_call_cost(call_cost_ns: int) -> int:
    return integer("the cost of a call in ns", call_cost_ns, 1, MS)


def _listed(given: AnyPath | Sequence[AnyPath]) -> list[str]:
    return [*map(str, [given] if isinstance(given, str | os.PathLike) else given)]


def run_native(
    bench: BenchInterface,
    sources: AnyPath | Sequence[AnyPath],
    sdk: str | None = None,
    *,
    call: str | None = None,
    include_dirs: AnyPath | Sequence[AnyPath] = (),
    includes: AnyPath | Sequence[AnyPath] = (),
    defines: Sequence[str] | Mapping[str, object] = (),
    for_ns: int | None = None,
    until: str | bytes | None = None,
    call_cost_ns: int = CALL_COST_NS,
    sanitize: bool = False,
    gdb: bool = False,
    timeout_s: float | None = None,
    capture: bool = False,
) -> Finished:
    """Compile C, C++ or Arduino sources, and run them on the bench in virtual time.

    Without `sdk`, the includes tell which it is. The program starts at the SDK's own entry, or
    runs the statements of `call`. `include_dirs`, `includes` and `defines` are the compiler's
    `-I`, `-include` and `-D`. The run ends after `for_ns`, or once the program prints `until`.
    `timeout_s` is on the wall clock, and does not count the build. With `capture`, the program's
    output is returned in the result. Source that does not build raises `ValueError`.
    """
    awaited = check_until(until)
    for_ns = None if for_ns is None else check_length_ns(for_ns)
    if timeout_s is not None:
        timeout_s = number("the time-out in seconds", timeout_s)
    if isinstance(defines, Mapping):
        defines = [f"{name}={value}" for name, value in defines.items()]
    call_cost_ns = check_call_cost(call_cost_ns)
    project = Project(
        _listed(sources), sdk, _listed(include_dirs), _listed(includes), _listed(defines)
    )
    finished = running.run(
        bench, build(project, call, None, sanitize), has_statements=call is not None,
        call_cost_ns=call_cost_ns, for_ns=for_ns, until=awaited,
        timeout_s=None if gdb else timeout_s, capture=capture, debug=gdb,
    )  # fmt: skip
    return replace(finished, hints=(*project.hints(), *finished.hints))
