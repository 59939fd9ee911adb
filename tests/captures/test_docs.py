"""The examples on these pages run, and print what the pages show."""

import re
import shlex
import subprocess
import sys

import pytest

from support import BACKLIT, ROOT, need


@pytest.mark.parametrize("page", ["check.md", "capture-formats.md", "traces.md"])
def test_the_examples(page, tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    blocks = re.findall(r"```(python|console)\n(.*?)```", text, re.DOTALL)
    assert blocks
    for kind, block in blocks:
        if kind == "python":
            subprocess.run([sys.executable, "-c", block], cwd=tmp_path, check=True)
            continue
        command, *shown = block.splitlines()
        program, *arguments = shlex.split(command.removeprefix("$ "))
        program = BACKLIT if program == "backlit" else need(program)
        done = subprocess.run([program, *arguments], cwd=tmp_path, capture_output=True, text=True)
        printed = (done.stdout + done.stderr).splitlines()
        assert [line for line in printed if line in shown] == shown
