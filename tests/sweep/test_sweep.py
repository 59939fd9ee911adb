"""`backlit sweep`, through the installed command."""

import json
import os
import pty
import re
import shlex
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

import pytest

from support import BACKLIT, ROOT, backlit, need, wait_for

EXAMPLES = ROOT / "examples/sweep"
BENCH = ("--bench", EXAMPLES / "bench.toml")


@pytest.fixture
def sweep(tmp_path):
    def sweep(name, *words):
        done = backlit("sweep", name, "--report", "sweep.json", *words, cwd=tmp_path, timeout=170)
        report = json.loads((tmp_path / "sweep.json").read_text())
        assert report["exit_code"] == done.returncode
        return done, report

    return sweep


@pytest.fixture
def moody(tmp_path):
    source = Path(__file__).with_name("moody.c")
    subprocess.run([need("gcc"), source, "-o", tmp_path / "moody"], check=True)
    return "./moody"


def firmware(folder, *flags):
    source = EXAMPLES / "single_wire.c"
    command = [need("avr-gcc"), "-mmcu=atmega328p", "-Os", *flags, source, "-o", folder / "a.elf"]
    subprocess.run(command, check=True)
    return "a.elf"


def names(report, outcome):
    return {run["name"] for run in report["runs"] if run["outcome"] == outcome}


def assert_replays(run, folder):
    _, name, *words = shlex.split(run["replay"])
    backlit(name, "--report", "replay.json", *words, cwd=folder, stdin=subprocess.DEVNULL)
    replayed = json.loads((folder / "replay.json").read_text())
    assert (replayed["program"], replayed["devices"]) == (run["program"], run["devices"])


def hung_pids(folder):
    path = folder / "pids"
    return path.read_text().split() if path.exists() else []


def alive(pids):
    def state(pid):
        with suppress(OSError):
            return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0]

    return [pid for pid in pids if state(pid) not in (None, "Z")]


def test_the_naive_example_fails_silently(sweep, tmp_path):
    done, report = sweep("run", *BENCH, "--", sys.executable, EXAMPLES / "naive.py")
    assert done.returncode == 1
    assert names(report, "silent") == {"bit-flip", "drop-write", "assumption latch=msb"}
    assert {"nack", "timeout", "brown-out"} <= names(report, "reported")
    assert all(run["fault"].startswith(run["name"]) and run["struck"] for run in report["runs"])
    assert len([run for run in report["runs"] if run["name"] == "sda-stuck"]) == 3
    assert {run["device"] for run in report["runs"]} == {"lcd"}
    assert re.findall(r"(?m)^(\w+) \(\d+\)$", done.stdout) == ["silent", "reported", "recovered"]
    assert done.stdout.index("latch=msb") < done.stdout.index("only read-back could notice (4)")
    assert "drop-write on lcd" not in done.stdout
    by_name = {run["name"]: run for run in report["runs"]}
    for name in ("drop-write", "brown-out", "assumption latch=msb"):
        assert_replays(by_name[name], tmp_path)
    page = (ROOT / "docs/sweep.md").read_text(encoding="utf-8")
    for line in re.search(r"(?s)```text\n(.*?)```", page)[1].splitlines():
        assert line in done.stdout or "replay" in line or "…" in line


def test_the_hardened_example_always_recovers(sweep):
    done, report = sweep("run", *BENCH, sys.executable, EXAMPLES / "hardened.py")
    assert done.returncode == 0
    assert {run["outcome"] for run in report["runs"]} == {"recovered"}
    [brown_out] = [run for run in report["runs"] if run["name"] == "brown-out"]
    assert "retrying" in brown_out["output"]
    assert (report["clean"]["repeats"], report["notes"]) == (True, [])


def test_firmware_with_no_acknowledge_fails_silently_but_not_at_a_corner(sweep, tmp_path):
    options = ("--until", "done", "--max-runs", 10)
    done, report = sweep("firmware", firmware(tmp_path), *BENCH, *options)
    assert done.returncode == 1
    assert names(report, "silent") == {"pin-stretch", "brown-out"}
    by_name = {run["name"]: run for run in report["runs"]}
    assert by_name["corner max"]["devices"]["keys"]["current_ma"] > [6.5]  # 6.2 mA is typical
    assert "--max-runs left out 36 of 46 runs, by --seed 0: 36 pin-stretch" in done.stdout
    for name in ("pin-stretch", "brown-out"):
        assert_replays(by_name[name], tmp_path)


def test_firmware_that_asks_for_the_acknowledge_recovers(sweep, tmp_path):
    image = firmware(tmp_path, "-DHARDENED")
    options = ("--until", "done", "--error-text", "failed", "--max-runs", 16)
    done, report = sweep("firmware", image, *BENCH, *options)
    assert (done.returncode, report["counts"]["recovered"]) == (0, len(report["runs"]))
    assert all(run["struck"] for run in report["runs"])
    assert {"bit-timing", "shutdown-in-frame"} <= {e for r in report["runs"] for e in r["errors"]}


def test_firmware_that_masks_interrupts_gets_no_stretch(sweep, tmp_path):
    done, report = sweep("firmware", firmware(tmp_path, "-DMASKED"), *BENCH, "--until", "done")
    assert names(report, "silent") == {"brown-out"}
    assert report["masked_pulses"] == report["clean"]["pulses"]["keys"] == 39
    assert "only read-back could notice (1): 1 brown-out" in done.stdout


def test_firmware_that_gives_up_has_reported_and_not_hung(sweep, tmp_path):
    source = (EXAMPLES / "single_wire.c").read_text().replace("tries < 3", "tries < 1")
    (tmp_path / "a.c").write_text(source.replace("failed, done", "failed"))
    command = [need("avr-gcc"), "-mmcu=atmega328p", "-Os", "-DHARDENED", "a.c", "-o", "a.elf"]
    subprocess.run(command, cwd=tmp_path, check=True)
    options = ("--until", "done", "--for", "30ms", "--error-text", "failed", "--max-runs", 8)
    done, report = sweep("firmware", "a.elf", *BENCH, *options)
    assert (done.returncode, names(report, "reported")) == (0, {"pin-stretch", "brown-out"})


def test_every_outcome_and_junit(sweep, moody, tmp_path):
    options = ("--error-text", "oops", "--error-text", "backlit", "--timeout", "6s", "-j", 3)
    done, report = sweep("run", *options, "--junit", "a.xml", "--vcd", "a.vcd", moody, "--seed")
    assert done.returncode == 1
    assert names(report, "silent") == {"arbitration-lost", "drop-write"}
    assert names(report, "crashed") == {"nack", "brown-out"}
    assert names(report, "hung") == {"sda-stuck"}
    assert names(report, "reported") == {"nack-data", "timeout"}
    assert "SIGABRT" in done.stdout and "--timeout 6s -- ./moody --seed" in done.stdout
    assert len(hung_pids(tmp_path)) == 2 and not alive(hung_pids(tmp_path))
    assert "SDA" in (tmp_path / "a.vcd").read_text()
    [suite] = ElementTree.parse(tmp_path / "a.xml").getroot()
    assert (suite.get("tests"), suite.get("failures")) == (str(len(report["runs"])), "5")
    assert "replay: backlit run" in suite.find("testcase/failure").text


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_stopping_the_sweep_leaves_nothing_behind(moody, tmp_path, number):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    with subprocess.Popen(
        [BACKLIT, "sweep", "run", "--timeout", "1h", "--report", "a.json", moody],
        cwd=tmp_path, env=os.environ | {"TMPDIR": str(scratch)}, stdout=subprocess.PIPE, text=True,
    ) as process:  # fmt: skip
        try:
            wait_for(lambda: len(hung_pids(tmp_path)) == 2, "the hang", 120)
        finally:
            process.send_signal(number)
        output = process.communicate(timeout=60)[0]
    if number != signal.SIGKILL:
        assert process.returncode == 130 and "interrupted after" in output
        assert json.loads((tmp_path / "a.json").read_text())["runs"]
        assert not alive(hung_pids(tmp_path))
    wait_for(lambda: not alive(hung_pids(tmp_path)) and not list(scratch.iterdir()))


@pytest.mark.parametrize(
    ("script", "status", "message"),
    [
        ("echo no luck; exit 7", 7, "the clean run failed: it ended with status 7"),
        ("echo oops", 2, "the clean run failed: it printed the error text"),
        ("$SET 0x11 5; echo >> n; $SET 0x19 $(wc -l < n)", 2, "the clean run does not repeat"),
        ("mkdir once && $SET 0x11 5", 2, "does not repeat: the second time, it ended with status"),
        ("true", 2, "the clean run touched no chip"),
    ],
)
def test_a_clean_run_that_cannot_be_swept(sweep, tmp_path, script, status, message):
    script = script.replace("$SET", f"{need('i2cset')} -y 1 0x36")
    done, report = sweep("run", "--error-text=oops", "--junit=a.xml", "--", "sh", "-c", script)
    assert (done.returncode, report["runs"]) == (status, [])
    assert message in done.stderr
    assert message in ElementTree.parse(tmp_path / "a.xml").find("*/*/error").get("message")


def test_a_clean_run_that_is_swept_with_a_remark(sweep):
    write = f"{need('i2cset')} -y 1 0x36"
    script = f"{write} 0x19 0; {write} 0x1a 0; {write} 0x11 0x25; mkdir a && {write} 0x1b 0; true"
    done, report = sweep("run", "--max-runs=1", "--", "sh", "-c", script)
    assert (done.returncode, len(report["runs"]), report["clean"]["repeats"]) == (1, 1, False)
    assert "the clean run itself fails: it breaks code-zero-in-pwm-mode" in done.stdout
    assert "does not repeat: it ends on the same light, but its transfers" in done.stdout


def test_a_terminal_gets_a_progress_bar(moody, tmp_path):
    master, slave = pty.openpty()
    command = [BACKLIT, "sweep", "--max-runs", "1", "--timeout", "6s", "run", moody]
    with open(master, "rb", buffering=0) as screen, open(slave, "wb") as terminal:
        environment = os.environ | {"TERM": "xterm"}
        subprocess.run(command, cwd=tmp_path, stderr=terminal, env=environment, timeout=120)
        assert b"1/1" in screen.read(1 << 16)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("check a.vcd", "invalid choice"),
        ("run", "give the command to run"),
        ("run --connect tcp://127.0.0.1:0 true", "needs a fresh bench"),
        ("run --bench absent.toml true", "absent.toml"),
        ("run --max-runs 0 true", "--max-runs must be 1 or more"),
        ("run --timeout 0 true", "--timeout must be over 0"),
        ("run --tolerance nan true", "--tolerance must be"),
        ("run --error-text= true", "must not be empty"),
        ("run --junit absent/a.xml true", "cannot be written"),
        ("firmware absent.hex", "absent.hex"),
    ],
)
def test_wrong_usage(tmp_path, words, message):
    done = backlit("sweep", *words.split(), cwd=tmp_path)
    assert done.returncode == 2 and message in done.stderr
