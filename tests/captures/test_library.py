"""`check_capture` from Python, and what plugs into it: a format, and a chip from outside."""

import json
import os
import re
import select
import subprocess
from itertools import count

import pytest

from backlit.emulator.captures import check_capture, formats
from backlit.emulator.captures.capture import Capture, Channel
from support import BACKLIT, ROOT, backlit, wait_for
from support.captures import as_csv, i2c, pulses

EXAMPLE = ROOT / "examples/captures/ocp8178.csv"


def test_it_returns_the_commands_report_and_prints_nothing(check, capsys):
    lines = []
    report = check_capture(EXAMPLE, "ocp8178", map={"CTRL": "D0"}, on_line=lines.append)
    assert capsys.readouterr() == ("", "")
    command = check(EXAMPLE.read_text(), "--chip", "ocp8178", "--map", "CTRL=D0")
    assert json.loads(json.dumps(report)) == command.report
    assert lines == command.out.splitlines()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"mode": "i2c"}, "starting mode"),
        ({"sample_rate": 0}, "a sample rate is from 1 Hz"),
        ({"faults": "ocp8178 led-open"}, "from a bench file"),
        ({"report": EXAMPLE}, "would be overwritten"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(ValueError, match=cause):
        check_capture(EXAMPLE, "ocp8178", map="CTRL=D0", **options)


class EdgeList(Capture):
    format = "edge list"

    @staticmethod
    def recognises(source):
        return source.head.startswith(b"EDGES ")

    def __init__(self, source, overrides):
        super().__init__(source, overrides)
        self._lines = source.lines()
        self.channels.append(Channel(0, next(self._lines).split()[1]))

    def changes(self, keys):
        for index, line in enumerate(self._lines):
            self.end_ns = int(line)
            yield self.end_ns, 0, index % 2


def test_a_format_is_one_class_and_one_line(tmp_path, monkeypatch):
    monkeypatch.setattr(formats, "FORMATS", (EdgeList, *formats.FORMATS))
    (tmp_path / "edges").write_text("EDGES CTRL\n0\n5000000\n")
    report = check_capture(tmp_path / "edges")
    assert report["capture"]["format"] == "edge list"
    assert report["devices"]["ocp8178"]["current_ma"] == [20]


@pytest.fixture
def check_tutorial_chip(tmp_path):
    """The chip of docs/new-chip.md, with a start mode of its own, as an installed package."""
    page = (ROOT / "docs/new-chip.md").read_text("utf-8")
    (tmp_path / "lamp2.py").write_text(re.search(r'lamp2\.py"\n(.*?)```', page, re.S)[1])
    (tmp_path / "dim.py").write_text(
        "from backlit.devices import StartMode\nfrom lamp2 import Lamp2\n"
        "class Dim(Lamp2):\n    start_modes = (StartMode('dim', {'MA': 4}),)\n"
    )
    info = tmp_path / "lamp2-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: lamp2\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[backlit.chips]\nlamp2 = dim:Dim\n")

    def run(waves, *options):
        (tmp_path / "in.csv").write_text(as_csv(waves))
        done = backlit(
            "check", "in.csv", "--chip", "lamp2", "--report", "out.json", *options,
            cwd=tmp_path, env={**os.environ, "PYTHONPATH": str(tmp_path)},
        )  # fmt: skip
        assert done.returncode < 2, done.stderr
        return json.loads((tmp_path / "out.json").read_text())

    return run


def test_a_chip_from_outside_starts_in_its_own_mode(check_tutorial_chip):
    report = check_tutorial_chip({"EN": pulses("H25 L25 " * 40)}, "--mode", "dim")
    assert report["devices"]["lamp2"]["current_ma"] == [2, 2]


def test_a_chip_from_outside_is_enabled_and_judged(check_tutorial_chip):
    report = check_tutorial_chip(i2c(["58 00 1E"]))
    assert report["devices"]["lamp2"]["current_ma"] == [30, 30]
    assert [each["rule"] for each in report["violations"]] == ["too-bright"]


def test_progress_runs_to_the_files_size(tmp_path):
    path, seen = tmp_path / "long.csv", []
    path.write_text(as_csv({"CTRL": pulses("H20 L20 " * 6000)}))
    check_capture(path, on_progress=lambda *both: seen.append(both))
    size = path.stat().st_size
    assert (seen[0], seen[-1]) == ((2**16, size), (size, size))


def test_a_slow_read_shows_a_bar_on_a_terminal():
    primary, terminal = os.openpty()
    command = [BACKLIT, "check", "/dev/stdin", "--quiet"]
    env = {**os.environ, "TERM": "xterm"}
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=terminal, env=env) as child:
        child.stdin.write(b"Time [us],CTRL\n")
        times_us, shown = count(), bytearray()

        def fed_until_shown():
            child.stdin.write(b"".join(b"%d,0\n" % next(times_us) for _ in range(500)))
            child.stdin.flush()
            if select.select([primary], [], [], 0)[0]:
                shown.extend(os.read(primary, 4096))
            return b"backlit: reading" in shown

        wait_for(fed_until_shown, "the progress bar")
    os.close(primary)
    os.close(terminal)
    assert child.returncode == 0


def test_the_html_report_has_the_verdict(tmp_path):
    check_capture(EXAMPLE, "ocp8178", map="CTRL=D0", html=tmp_path / "out.html")
    page = (tmp_path / "out.html").read_text("utf-8")
    assert "<title>Backlit check: Failed" in page
    assert "at 0.012385500 s: the end of stream" in page
