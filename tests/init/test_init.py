"""`backlit init` gives a project whose tests pass, and it overwrites nothing."""

import re
import subprocess
import sys

import pytest

from backlit.clients.cli import main
from backlit.devices import chip_names
from backlit.emulator import Bench

_NEVER_STRUCK = "error::backlit.clients.pytest_plugin.FaultNeverStruckWarning"


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_the_tests_of_every_chip_pass(tmp_path):
    for chip in chip_names():
        assert main(["init", "--chip", chip, str(tmp_path / chip)]) == 0
    command = [sys.executable, "-m", "pytest", "-W", _NEVER_STRUCK, "--import-mode=importlib"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert f"{len(chip_names()) + 1} passed" in done.stdout, done.stdout  # one chip has I²C


@pytest.mark.parametrize("chip", chip_names())
def test_the_commented_lines_of_the_bench_file_are_valid(tmp_path, chip):
    main(["init", "--chip", chip, str(tmp_path)])
    path = tmp_path / "bench.toml"
    params = Bench.load(path)["backlight"].info["params"]
    text, count = re.subn(r"(?m)^# (?=\w+ = |\[\[)", "", path.read_text("utf-8"))
    path.write_text(text, "utf-8")
    assert count > 8
    assert Bench.load(path)["backlight"].info["params"] == params


def test_the_workflow_runs_the_test_that_was_written(tmp_path):
    main(["init", "--chip", "ktd3156", str(tmp_path)])
    workflow = (tmp_path / ".github/workflows/backlit.yml").read_text()
    assert (tmp_path / re.search(r"run: pytest (\S+)", workflow)[1]).is_file()
    assert "BACKLIT_SOURCE: ${{ vars.BACKLIT_SOURCE }}" in workflow


@pytest.mark.parametrize("obstacle", ["bench.toml", "tests/test_backlight.py", ".github"])
def test_nothing_is_overwritten_or_half_written(tmp_path, capsys, obstacle):
    (tmp_path / obstacle).parent.mkdir(exist_ok=True)
    (tmp_path / obstacle).write_text("mine")
    before = contents(tmp_path)
    assert main(["init", "--chip", "sgm37604a", str(tmp_path)]) == 2
    assert contents(tmp_path) == before
    assert obstacle in capsys.readouterr().err


@pytest.mark.parametrize(("chip", "cause"), [("ktd315", "ktd3156"), ("i2c-memory", "no LEDs")])
def test_a_wrong_chip(tmp_path, capsys, chip, cause):
    assert main(["init", "--chip", chip, str(tmp_path)]) == 2
    assert (cause in capsys.readouterr().err, contents(tmp_path)) == (True, {})
