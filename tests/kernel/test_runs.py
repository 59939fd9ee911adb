"""How a run ends, and what it says."""

import json
import os
import re
import shlex
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from support import BACKLIT, ROOT, backlit, wait_for
from support.kernel import MISBEHAVE, OCP8178, SGM37604A

HOME = str(Path.home())


def processes_under(folder):
    """Those that have `folder` in their environment or arguments, as all of a run's do."""
    found = []
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            text = os.readlink(process / "cwd") + (process / "cmdline").read_text(errors="replace")
            if f"{folder}/backlit-" in text:
                found.append(process.name)
    return found


def test_the_scripts_output_and_status_pass_through(kernel, tmp_path, write):
    write("data.txt", "from the host\n")
    script = "cat data.txt; seq 20000; echo µ >&2; touch new 2>/dev/null || exit 7"
    done = backlit("kernel", "--script", script, "--report", "r.json", cwd=tmp_path)
    assert done.stdout == "from the host\n" + "".join(f"{n}\n" for n in range(1, 20001))
    assert done.stderr.startswith("µ\n")
    assert done.returncode == json.loads((tmp_path / "r.json").read_text())["exit_code"] == 7


def test_a_broken_rule_gives_status_1(kernel):
    fault = "ocp8178 pin-stretch pin=CTRL after=8 us=500"
    done = backlit("kernel", "--module", OCP8178, "--fault", fault)
    assert done.returncode == 1 and "bit-timing" in done.stderr


@pytest.mark.parametrize(("how", "words"), [("warn", "as asked"), ("oops", "Kernel panic")])
def test_a_warning_or_an_oops_fails_the_run_and_shows_the_log(boot, how, words):
    done = boot(MISBEHAVE, parameters={"how": how}, script="true")
    assert (done.status, done.signal, done.timed_out) == (134, signal.SIGABRT, False)
    assert words in done.output and "misbehave_init" in done.output


def test_a_drivers_own_words_are_no_warning(boot):
    done = boot(MISBEHAVE, parameters={"misbehave.how": "grumble"}, dmesg=True)
    assert done.status == 0 and "WARNING: only words" in done.output


def test_a_module_that_does_not_load_stops_the_run(boot):
    done = boot(MISBEHAVE, parameters={"how": "refuse"}, script="echo ran")
    assert done.status == 1 and "refused to load misbehave" in done.output
    assert "ran\n" not in done.output


def test_a_guest_that_powers_off_fails_the_run(boot):
    done = boot(script="poweroff -f; sleep 9")
    assert done.status == 1 and "stopped before the script had ended" in done.output


@pytest.mark.parametrize(
    ("how", "script"), [("spin", ""), ("deadlock", ""), ("", "sleep 9 & while :; do :; done")]
)
def test_a_hung_guest_times_out_and_leaves_nothing(boot, tmp_path, monkeypatch, how, script):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    done = boot(MISBEHAVE, parameters={"how": how}, script=script, timeout_s=2)
    assert (done.status, done.timed_out, done.signal) == (124, True, None)
    wait_for(lambda: not processes_under(tmp_path), "the guest to go")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("signum", [signal.SIGINT, signal.SIGKILL])
def test_killing_the_command_leaves_nothing(kernel, tmp_path, signum):
    command = [BACKLIT, "kernel", "--script", "echo up; while :; do :; done"]
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment) as process:
        assert process.stdout.readline() == b"up\n"
        assert len(processes_under(tmp_path)) > 2
        process.send_signal(signum)
    wait_for(lambda: not processes_under(tmp_path), "the guest to go")
    assert list(tmp_path.iterdir()) == []


def test_a_driver_that_binds_to_nothing_is_named_with_the_cause(boot, demo, write):
    output = boot(OCP8178, compatible={"ocp8178": "acme,other"}).output
    assert "ocp8178_bl bound to nothing" in output and "'example,ocp8178'" in output
    bare = write("bare.dts", '/ { light { compatible = "example,ocp8178"; }; };')
    output = boot(OCP8178, dts=bare).output
    assert "its probe failed with -ENOENT" in output and "no ctrl-gpios" in output
    waiting = """/ { pmic: pmic { compatible = "a,b"; gpio-controller; #gpio-cells = <2>; };
        light { compatible = "example,ocp8178"; ctrl-gpios = <&pmic 7 0>; }; };"""
    assert "light still waits for a GPIO" in boot(OCP8178, dts=write("wait.dts", waiting)).output
    demo.i2c.inject("nack")
    assert "its probe failed with -ENXIO" in boot(SGM37604A).output


def test_a_driver_that_the_script_binds_is_bound(boot, demo):
    script = "echo 1-0036 >/sys/bus/i2c/drivers/sgm37604a/bind"
    demo.i2c.inject("nack", count=1)
    assert boot(SGM37604A, script=script).output == ""


def sweep(tmp_path, *arguments):
    """The exit status, and the outcome of each run by its fault."""
    (tmp_path / "bench.toml").write_text('[devices.lcd]\nchip = "sgm37604a"\npull_up = ["HWEN"]')
    options = ["--bench", "bench.toml", "--report", "sweep.json", "--max-runs", 6]
    done = backlit("sweep", "kernel", *arguments, *options, cwd=tmp_path)
    assert (tmp_path / "sweep.json").exists(), done.stderr
    runs = json.loads((tmp_path / "sweep.json").read_text())["runs"]
    return done.returncode, {each["fault"]: each["outcome"] for each in runs}


def test_the_sweep_finds_an_oops_on_an_error_path(kernel, tmp_path):
    status, outcomes = sweep(tmp_path, "--module", MISBEHAVE, "--param", "how=oops-on-error")
    failing = re.compile("nack|timeout|arbitration-lost|sda-stuck")
    crashed = {fault for fault, outcome in outcomes.items() if outcome == "crashed"}
    assert status == 1 and crashed == set(filter(failing.search, outcomes)) != set()


def test_the_manuals_test_passes_and_a_broken_rule_fails_one(kernel, pytester):
    (example,) = re.findall(r"(?s)```python\n(.*?)```", (ROOT / "docs/kernel.md").read_text())
    example = example.replace("examples/", f"{ROOT}/examples/")
    interrupted = example.replace("sets_the_step", "is_interrupted").replace(
        "    done =", '    chip.inject("pin-stretch", pin="CTRL", after=8, us=500)\n    done ='
    )
    pytester.makepyfile(example + interrupted)
    environment = os.environ | {"HOME": HOME}  # pytester has moved it, and the cache with it
    done = subprocess.run(
        [sys.executable, "-m", "pytest"], env=environment, capture_output=True, text=True
    )
    assert "1 failed, 1 passed" in done.stdout and "bit-timing" in done.stdout


def test_the_manuals_commands(kernel):
    manual = (ROOT / "docs/kernel.md").read_text().replace("\\\n", "")
    commands = re.findall(r"(?m)^\$ backlit (kernel .*)\n((?:[^$`].*\n)*)", manual)
    assert len(commands) >= 3
    for command, shown in commands:
        done = backlit(*shlex.split(command), cwd=ROOT)
        assert done.returncode == 0, done.stderr
        for line in shown.splitlines():
            assert line == "…" or line in done.stdout + done.stderr
