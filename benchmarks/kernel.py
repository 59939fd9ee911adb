"""A kernel run, an audit and a sweep. Each is the whole command, with everything already built."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from measure import Row, best_seconds

from backlit.emulator.hosts.kernel import built_kernels

_ROOT = Path(__file__).resolve().parents[1]
_RELEASE = "9db78ff"
_DRIVER = ["kernel", "--module", str(_ROOT / "examples/kernel/sgm37604a_bl.c")]
_PLAIN = [*_DRIVER, "--script", "echo 2048 > /sys/class/backlight/*/brightness"]
_RUN, _SWEEP = "`backlit kernel`, boot to result", "One run of a kernel sweep, in processor time"
_MOST_RUN_S, _MOST_AUDIT, _MOST_SWEEP = 3, 20, 0.5


def _python(*words: str, path: str = "") -> "subprocess.CompletedProcess[str]":
    """With `path`, the Backlit in that folder runs in place of this one."""
    environment = os.environ | ({"PYTHONPATH": path} if path else {})
    return subprocess.run([sys.executable, *words], env=environment, capture_output=True, text=True)


def _seconds(*words: str) -> float:
    return best_seconds(lambda: _python("-m", "backlit.clients.cli", *words).check_returncode(), 3)


def _sweep_run_s(version: str, path: str = "") -> float:
    """A long sweep less a short one, so that the command's start does not count."""
    totals = []
    with tempfile.TemporaryDirectory() as folder:
        report = Path(folder, "report.json")
        for most in (2, 2, 22):  # the first one compiles the driver
            options = ["--kernel", version, "--max-runs", str(most), "--report", str(report)]
            before_s = sum(os.times()[2:4])
            _python("-m", "backlit.clients.cli", "sweep", *_PLAIN, *options, path=path)
            totals.append((sum(os.times()[2:4]) - before_s, json.loads(report.read_text())["runs"]))
    (short_s, few), (long_s, many) = totals[1:]
    return (long_s - short_s) / (len(many) - len(few))


def _sweep_row(version: str) -> Row:
    ours_s, target = _sweep_run_s(version), f"≤ {_MOST_SWEEP}×"
    with tempfile.TemporaryDirectory() as folder:
        archive = ["git", "-C", str(_ROOT), "archive", "--prefix=backlit/", _RELEASE]
        tar = subprocess.run(archive, capture_output=True).stdout
        subprocess.run(["tar", "-x", "-C", folder], input=tar, capture_output=True)
        listing = "import backlit.emulator.hosts.kernel as k; print(k.__file__, *k.built_kernels())"
        words = _python("-c", listing, path=folder).stdout.split()
        if version not in words or not words[0].startswith(folder):
            lacking = f"run `backlit kernel --build` at {_RELEASE} first"
            return Row(_SWEEP, f"{ours_s:.2f} s", lacking, "not run", target, False)
        theirs_s = _sweep_run_s(version, folder)
    ratio, baseline = ours_s / theirs_s, f"the release {_RELEASE}: {theirs_s:.2f} s"
    return Row(_SWEEP, f"{ours_s:.2f} s", baseline, f"{ratio:.2f}×", target, ratio <= _MOST_SWEEP)


def rows() -> list[Row]:
    target = f"< {_MOST_RUN_S} s"
    if not (versions := built_kernels()):
        return [Row(_RUN, "not run", "", "run `backlit kernel --build` first", target, False)]
    plain_s = {each: _seconds(*_PLAIN, "--kernel", each) for each in versions}
    audit_s = _seconds("audit", *_DRIVER, "--kernel", versions[0])
    ratio = audit_s / plain_s[versions[0]]
    return [
        *(
            Row(f"{_RUN}, Linux {v}", f"{s:.2f} s", "none", f"{s:.2f} s", target, s < _MOST_RUN_S)
            for v, s in plain_s.items()
        ),
        Row(
            "An audit of a kernel driver with 4,096 levels", f"{audit_s:.2f} s",
            f"a plain run: {plain_s[versions[0]]:.2f} s", f"{ratio:.1f}×", f"≤ {_MOST_AUDIT}×",
            ratio <= _MOST_AUDIT,
        ),
        _sweep_row(versions[0]),
    ]  # fmt: skip
