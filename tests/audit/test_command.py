"""`backlit audit` on programs and firmware, its files, and its refusals."""

import json
import os
import pty
import shlex
import subprocess
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from xml.etree import ElementTree

import pytest

from backlit.clients.audit import AuditOptions, audit
from backlit.emulator.hosts.linux.job import ProgramJob
from support import BACKLIT, backlit, need

# Its second argument is a shell expression for the high byte of the code.
DIM = "i2cset -y 1 0x36 0x1a 0 && i2cset -y 1 0x36 0x19 $(($2)) && i2cset -y 1 0x36 0x11 5"


def dim(code="L*16"):
    need("i2cset")
    return ["sh", "-c", f"PATH=$PATH:/usr/sbin L=$1; {DIM}", "dim", "{level}", code]


def audit_run(tmp_path, *options, code="L*16", levels="0..7"):
    path = tmp_path / "audit.json"
    done = backlit("audit", "run", "--levels", levels, "--report", path, *options, "--", *dim(code))
    return done, json.loads(path.read_text())


def test_a_correct_program_passes(tmp_path):
    done, report = audit_run(tmp_path, "--strict")
    assert (done.returncode, report["findings"]) == (0, [])
    assert [each["current_ma"] for each in report["curve"]] == pytest.approx(
        [25 * level * 256 / 4095 for level in range(8)], abs=0.02
    )
    for text in ("█", "lowest lit level: 1, at 1.56", "supply current when off", "audit passed"):
        assert text in done.stdout


def test_a_finding_is_in_every_file_and_its_replay_shows_the_traffic(tmp_path):
    junit, html, vcd = (tmp_path / name for name in ("a.xml", "a.html", "a.vcd"))
    files = "--junit", junit, "--html", html, "--vcd", vcd
    done, report = audit_run(tmp_path, *files, code="L==4?0:L*16")
    [found] = report["findings"]
    assert (done.returncode, found["check"], found["levels"]) == (1, "dark-level", [4])
    cases = {each.get("name"): each for each in ElementTree.parse(junit).iter("testcase")}
    assert {"never-lit", "dark-level", "level-reversal", "crash"} <= cases.keys()
    assert [name for name, each in cases.items() if each.find("failure") is not None] == [
        "dark-level"
    ]
    assert "level 4 is dark" in html.read_text("utf-8") and "$enddefinitions" in vcd.read_text()
    again = backlit(*shlex.split(found["replay"])[1:])
    assert again.returncode == 1
    assert "level 4: 0 mA\n" in again.stdout and "0x36 write 19 00" in again.stdout


def test_levels_that_cost_a_process_are_sampled_and_that_is_said(tmp_path):
    done, report = audit_run(tmp_path, "--max-levels", "8", code="L*8", levels="0..31")
    tried = [each["level"] for each in report["curve"]]
    assert {0, 7, 8, 9, 15, 16, 17, 31} <= set(tried) < set(range(32))
    assert f"{len(tried)} of the 32 levels were tried" in done.stdout


def test_a_program_that_dies_at_one_level_is_audited_at_the_others(tmp_path):
    command = dim()
    command[2] = f"[ $1 = 5 ] && kill -SEGV $$; {command[2]}"
    report = audit(ProgramJob(command), AuditOptions(levels="0..7"))
    assert [(each["check"], each["levels"]) for each in report["findings"]] == [("crash", [5])]
    assert [each["level"] for each in report["curve"]] == [0, 1, 2, 3, 4, 6, 7]


def test_the_report_is_the_same_on_an_executor():
    job, options = ProgramJob(dim("L%4*16+1")), AuditOptions(levels="0..7")
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        report = audit(job, options, executor=executor)
    assert report == audit(job, options)
    assert report["findings"][0]["check"] == "level-reversal"


def test_the_sweep_is_added_at_a_middle_level(tmp_path):
    done, report = audit_run(tmp_path, "--sweep", levels="0..3")
    assert report["sweep"]["clean"]["devices"]["sgm37604a"]["code"] == 2 * 256
    # It never reads back, so a dropped write goes unnoticed.
    [found] = report["findings"]
    assert (done.returncode, found["check"], found["severity"]) == (0, "fault-sweep", "warning")


def test_a_fault_that_the_driver_was_told_of_and_ignored_is_an_error():
    command = dim()
    command[2] += "; true"
    report = audit(ProgramJob(command), AuditOptions(levels="0..3", sweep=True))
    assert [(each["check"], each["severity"]) for each in report["findings"]] == [
        ("fault-sweep", "error")
    ]


def test_a_terminal_shows_progress():
    ours, theirs = pty.openpty()
    command = [BACKLIT, "audit", "run", "--levels", "0..2", "--", *dim()]
    with subprocess.Popen(command, stderr=theirs, stdout=subprocess.DEVNULL) as process:
        os.close(theirs)
        shown = b""
        with open(ours, "rb", buffering=0) as terminal, pytest.raises(OSError):
            while True:
                shown += terminal.read(4096)
    assert process.returncode == 0 and b"levels" in shown and b"100%" in shown


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "say which levels"),
        (["--levels", "255"], "FIRST..LAST"),
        (["--levels", "9..1"], "from a lower level"),
        (["--levels", "0..1", "--device", "lcd"], "unknown device 'lcd'"),
        (["--levels", "0..1", "--levels", "0..2"], "given twice"),
        (["--replay", "1,blnak"], "did you mean 'blank'"),
        (["--replay", "1,suspend,2"], "resume must come before 2"),
        (["--replay", "1,blank"], "only a kernel driver"),
        (["--levels", "0..1", "--connect", "tcp://127.0.0.1:0"], "fresh bench"),
    ],
)
def test_wrong_options_are_named(words, message):
    done = backlit("audit", "run", *words, "--", "true", "{level}")
    assert (done.returncode, message in done.stderr) == (2, True), done.stderr
