"""The README's first screen, and what an install brings."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import zipfile

import pytest

from support import ROOT, need, wait_for
from support.daemon import daemon

README = (ROOT / "README.md").read_text("utf-8")
LAYERS = ("clients", "devices", "emulator", "protocols")


def block(language):
    return re.search(rf"```{language}\n(.*?)```", README, re.S)[1]


def test_the_first_screen():
    need("mosquitto_sub")
    with daemon(clock=None, mqtt="embedded") as running:
        tty, port = running.urls["tty"], running.urls["mqtt"].rpartition(":")[2]
        path = sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]
        env = os.environ | {"BACKLIT_CONNECT": running.urls["tcp"], "PATH": path}
        steps = re.findall(r"^\$ (.*)\n((?:[^$].*\n)*)", block("console"), re.M)
        assert steps
        for line, output in steps:

            def matches(line=line, output=output):
                command = line.replace("mosquitto_sub", f"mosquitto_sub -p {port}")
                done = subprocess.run(command, shell=True, capture_output=True, text=True, env=env)
                pattern = re.escape(output.strip()).replace("…", ".*")
                return re.fullmatch(pattern, done.stdout.strip(), re.S)

            wait_for(matches, line)
        exec(block("python").replace("/tmp/backlit", tty), {})


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    source, out = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("wheel")
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    for layer in LAYERS:
        shutil.copytree(ROOT / layer, source / layer, ignore=shutil.ignore_patterns("__pycache__"))
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", out, source]
    subprocess.run(build, check=True, capture_output=True)
    return next(out.glob("*.whl"))


def test_the_wheel_holds_every_file_under_backlit_and_nothing_else(wheel):
    packed = {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in name}
    assert packed == {
        f"backlit/{path.relative_to(ROOT)}"
        for layer in LAYERS
        for path in (ROOT / layer).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }


def test_every_page_is_in_the_table():
    pages = [path.relative_to(ROOT).as_posix() for path in (ROOT / "docs").rglob("*.md")]
    assert [page for page in pages if f"({page})" not in README] == []
