"""Helpers that tests share."""

import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
BACKLIT = str(Path(sys.executable).with_name("backlit"))


def backlit(*arguments, timeout=120, **options):
    """Run the installed command. No test accepts a traceback from it."""
    command = [BACKLIT, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)
    assert "clients/cli/__init__.py" not in done.stderr, done.stderr
    return done


def need(*tools):
    """The path of the first tool. Skips the test if any is missing."""
    paths = [shutil.which(t) or shutil.which(t, path="/usr/sbin:/sbin") for t in tools]
    for tool, path in zip(tools, paths, strict=True):
        if path is None:
            pytest.skip(f"{tool} is not installed")
    return paths[0]


def wait_for(condition, what="the condition", timeout_s=30):
    """The first true value that `condition` gives."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.01)
    return value


def rules(bench, severity=None):
    """The names of the broken rules, in time order."""
    return [v.rule for v in bench.violations if severity in (None, v.severity)]
