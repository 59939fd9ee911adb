"""`backlit kernel`, from the command's start to its result, with the kernel and module built."""

import subprocess
import sys
from pathlib import Path

from measure import Row, best_seconds

from backlit.emulator.hosts.kernel import built_kernels

_WORK = "`backlit kernel`, boot to result"
_TARGET_S = 3
_DRIVER = Path(__file__).parents[1] / "examples/kernel/ocp8178_bl.c"


def _seconds(*command: str | Path) -> float:
    return best_seconds(lambda: subprocess.run(command, check=True, capture_output=True), 4)


def rows() -> list[Row]:
    target = f"< {_TARGET_S} s"
    if not (versions := built_kernels()):
        return [Row(_WORK, "not run", "", "run `backlit kernel --build` first", target, False)]
    backlit = Path(sys.executable).with_name("backlit")
    script = "echo 5 > /sys/class/backlight/*/brightness"
    results = []
    for version in versions:
        took_s = _seconds(
            backlit, "kernel", "--kernel", version, "--module", _DRIVER, "--script", script
        )
        ours = f"{took_s:.2f} s"
        work = f"{_WORK}, Linux {version}"
        results.append(Row(work, ours, "none", ours, target, took_s < _TARGET_S))
    return results
