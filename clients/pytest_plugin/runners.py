"""Runs code on a test's bench. Its output is captured and shown, and the light is left settled."""

import os
import shlex
from collections.abc import Sequence
from typing import Any

from backlit.devices.kit.values import parse_time_ns
from backlit.emulator.bench.handles import BenchInterface
from backlit.emulator.hosts import Finished

_Path = str | os.PathLike[str]
_DEFAULTS: dict[str, Any] = {"timeout_s": 60, "capture": True}


def run_program(
    bench: BenchInterface, command: _Path | Sequence[object], **options: Any
) -> Finished:
    from backlit.emulator.hosts import linux

    if isinstance(command, str):
        command = shlex.split(command)
    words = [command] if isinstance(command, os.PathLike) else command
    return _settled(bench, linux.run_program(bench, [*map(str, words)], **_DEFAULTS | options))


def run_firmware(bench: BenchInterface, path: _Path, length: str, **options: Any) -> Finished:
    from backlit.emulator.hosts import firmware

    for_ns = parse_time_ns(length, "the length of the run")
    return _settled(bench, firmware.run_firmware(bench, path, for_ns=for_ns, **_DEFAULTS | options))


def run_kernel(bench: BenchInterface, **options: Any) -> Finished:
    from backlit.emulator.hosts import kernel

    return _settled(bench, kernel.run_kernel(bench, **_DEFAULTS | options))


def _settled(bench: BenchInterface, finished: Finished) -> Finished:
    print(finished.output, end="")
    bench.settle()
    return finished
