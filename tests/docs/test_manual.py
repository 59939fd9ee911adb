"""The tutorial and the pages on runs and the audit, followed as a reader would."""

import os
import re
import runpy
import subprocess
from pathlib import Path

import pytest

from support import BACKLIT, ROOT, need

DOCS = ROOT / "docs"


def follow(page, folder):
    """Save each file, apply each diff, and run each command and example, in the page's order."""
    path = os.pathsep.join([str(Path(BACKLIT).parent), os.environ["PATH"], "/usr/sbin"])
    env, files, ran = os.environ | {"PATH": path}, [], 0
    blocks = re.findall(
        r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', page.read_text("utf-8"), re.M | re.S
    )
    for language, title, text in blocks:
        if title:
            files.append(folder / title)
            files[-1].write_text(text)
        elif language == "diff":
            old, new = ("".join(re.findall(rf"^\{sign}(.*\n)", text, re.M)) for sign in "-+")
            assert old in files[0].read_text()
            files[0].write_text(files[0].read_text().replace(old, new))
        elif language == "python":
            subprocess.run(["python3", "-c", text], cwd=folder, env=env, check=True)
            ran += 1
        for command, shown in re.findall(r"^\$ (.*)\n((?:[^$].*\n)*)", text, re.M):
            done = subprocess.run(
                command, shell=True, cwd=folder, env=env, text=True,
                stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
            )  # fmt: skip
            pattern = re.sub(r"…(\\\n)?", ".*", re.escape(shown.strip()))
            assert re.fullmatch(pattern, done.stdout.strip(), re.S), f"$ {command}\n{done.stdout}"
            assert " failed in " not in done.stdout and " failed, " not in done.stdout, done.stdout
            ran += 1
    assert ran


@pytest.mark.timeout(600)
@pytest.mark.parametrize("page", ["tutorial", "runs", "audit"])
def test_the_page_shows_what_happens(page, tmp_path):
    need("i2cset")
    follow(DOCS / f"{page}.md", tmp_path)


def test_the_api_reference_is_current_and_describes_every_name():
    reference = runpy.run_path(str(DOCS / "api_reference.py"))
    assert [f"{module}.{name}" for module, name, _, doc in reference["exports"]() if not doc] == []
    assert (DOCS / "api.md").read_text("utf-8") == reference["page"](), "run `make docs`"
