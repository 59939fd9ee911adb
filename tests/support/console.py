"""Runs the `console` blocks of a docs page."""

import os
import re
import shutil
import subprocess
from pathlib import Path

from support import BACKLIT, ROOT


def _blurred(text):
    """When and where a rule is broken depends on the version of the compiler."""
    return re.sub(r"^backlit: error .*", lambda m: re.sub(r"[\d.]+", "N", m[0]), text, flags=re.M)


def check_console_blocks(text, examples, folder, env=None):
    """Each `$ ` command, run beside a copy of `examples/<examples>`, prints what follows it."""
    source = ROOT / "examples" / examples
    shutil.copytree(source, folder / "examples" / examples, ignore=shutil.ignore_patterns("build"))
    path = f"{Path(BACKLIT).parent}{os.pathsep}{os.environ['PATH']}"
    blocks = "".join(re.findall(r"^```console\n(.*?)^```", text, re.M | re.S))
    steps = re.split(r"^\$ ", blocks.replace("\\\n", ""), flags=re.M)[1:]
    assert steps
    for step in steps:
        command, _, shown = step.partition("\n")
        done = subprocess.run(
            command, shell=True, cwd=folder, env=os.environ | {"PATH": path} | (env or {}),
            input="", stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True,
        )  # fmt: skip
        assert _blurred(done.stdout) == _blurred(shown), command
