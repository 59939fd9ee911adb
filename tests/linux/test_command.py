import json
import os
import platform
import pty
import re
import shutil
import signal
import subprocess
import sys
import sysconfig
import tempfile
from itertools import pairwise
from pathlib import Path

import pytest

from backlit.clients import connect
from backlit.emulator import Bench
from backlit.emulator.hosts.linux import run_program
from backlit.emulator.hosts.linux.abi import ARCHITECTURES
from support import BACKLIT, ROOT, backlit, need, rules, wait_for
from support.daemon import daemon

HERE = Path(__file__).parent
EXAMPLES = ROOT / "examples" / "linux"
CATCHER = """
import signal, time
signal.pthread_sigmask(signal.SIG_BLOCK, {2, 10, 15})
print("ready", flush=True)
while (number := signal.sigwait({2, 10, 15})) != 15:
    print("got", int(number), flush=True)
raise SystemExit(7)
"""


def report(tmp_path, *arguments, status=0):
    done = backlit("run", "--report", tmp_path / "report.json", *arguments)
    assert done.returncode == status, done.stderr
    return json.loads((tmp_path / "report.json").read_text())


def is_alive(pid):
    return Path(f"/proc/{int(pid)}").exists()


def test_the_smbus2_example(tmp_path):
    command = ("--", sys.executable, EXAMPLES / "fade.py")
    done = report(tmp_path, *command)
    assert done["devices"]["sgm37604a"]["current_ma"] == pytest.approx([25] * 4, rel=1e-3)
    assert done["violations"] == []
    assert (
        "fault flags: 0x11"
        in backlit("run", "--fault", "sgm37604a led-open string=2", *command).stderr
    )


def test_the_shell_example(tmp_path):
    done = report(tmp_path, "--", "sh", EXAMPLES / "pwm.sh")
    assert done["devices"]["ktd3156"]["current_ma"] == pytest.approx([1065 / 53 / 2] * 6, rel=1e-3)
    assert done["violations"] == []


def test_the_static_c_example(host):
    program = host.compile(EXAMPLES / "single_wire.c", "-static")
    assert host.run(program, 20) == "step 20 acknowledged\n"
    assert (host.bench["ocp8178"].state.step, rules(host.bench)) == (20, [])
    times_ns = [time_ns for time_ns, _ in host.edges("CTRL")]
    assert {b - a for a, b in pairwise(times_ns[3:37])} == {10_000, 50_000}
    host.bench["ocp8178"].set(vin_v=0)
    assert "no acknowledge" in host.run(program, 20, status=1)


def test_bit_banging_is_exact_under_a_tracer(host):
    program = host.compile(EXAMPLES / "single_wire.c")
    host.run(need("strace"), "-e", "trace=ioctl", program, 20)
    assert (host.bench["ocp8178"].state.step, rules(host.bench)) == (20, [])


@pytest.mark.parametrize("clock", ["virtual", "wall"])
def test_bit_banging_is_exact_on_a_daemon(host, clock):
    program = host.compile(EXAMPLES / "single_wire.c")
    with daemon(clock=clock) as running, connect(running.urls["tcp"]) as bench:
        done = backlit("run", "--connect", running.urls["tcp"], "--", program, 9)
        assert (done.returncode, done.stdout) == (0, "step 9 acknowledged\n"), done.stderr
        assert (bench["ocp8178"].state.step, rules(bench)) == (9, [])


def test_a_daemon_shows_the_run_while_it_lasts():
    script = (
        "cd /sys/class/pwm/pwmchip0; echo 5 > export; cd pwm5; echo 40000 > period; "
        "echo 1 > enable; echo 20000 > duty_cycle; read line"
    )
    with daemon(clock="wall") as running, connect(running.urls["tcp"]) as bench:
        command = [BACKLIT, "run", "--connect", running.urls["tcp"], "--", "sh", "-c", script]
        with subprocess.Popen(command, stdin=subprocess.PIPE) as run:
            wait_for(lambda: 10 < bench["ktd3156"].state.current_ma[0] < 10.1)
            run.communicate(b"\n")
        assert run.returncode == 0


def test_streams_and_status_pass_through():
    done = backlit("run", "--", "sh", "-c", "tr a-z A-Z; echo oops >&2; exit 5", input="light")
    assert (done.returncode, done.stdout) == (5, "LIGHT")
    assert done.stderr.startswith("oops\nbacklit: ")
    assert "background" not in done.stderr
    assert "background" in backlit("run", "sh", "-c", "sleep 1 &").stderr
    crashed = backlit("run", "sh", "-c", "kill -SEGV $$")
    assert crashed.returncode == 128 + signal.SIGSEGV
    assert crashed.stderr.startswith("backlit: the command died of SIGSEGV\n")


def test_the_command_inherits_what_it_would_without_us(tmp_path):
    script = "grep -E 'Sig(Blk|Ign)' /proc/self/status; ls /proc/self/fd; env | grep -v ^_="
    with open(tmp_path / "extra", "w") as extra:
        options = {"pass_fds": [extra.fileno()], "env": {"PATH": os.defpath, "LANG": "C.UTF-8"}}
        plain = subprocess.run(["sh", "-c", script], capture_output=True, text=True, **options)
        assert backlit("run", "--", "sh", "-c", script, **options).stdout == plain.stdout


def test_a_broken_rule_gives_status_1(tmp_path):
    done = report(tmp_path, "--", need("gpioset"), "gpiochip0", "11=1", status=1)
    assert [each["rule"] for each in done["violations"]] == ["sub-bank-unused"]


@pytest.mark.parametrize("clock", ["virtual", "wall"])
def test_signals_are_forwarded(clock):
    command = [BACKLIT, "run", "--clock", clock, "--", sys.executable, "-c", CATCHER]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as run:
        assert run.stdout.readline() == "ready\n"
        run.send_signal(signal.SIGUSR1)
        assert run.stdout.readline() == "got 10\n"
        run.terminate()
    assert run.returncode == 7


def test_ctrl_c_arrives_once():
    controller, terminal = pty.openpty()
    command = [need("setsid"), "--ctty", BACKLIT, "run", "--", sys.executable, "-c", CATCHER]
    with subprocess.Popen(command, stdin=terminal, stdout=subprocess.PIPE, text=True) as run:
        assert run.stdout.readline() == "ready\n"
        os.write(controller, b"\x03")
        assert run.stdout.readline() == "got 2\n"
        run.terminate()
        assert run.stdout.read() == ""
    os.close(controller), os.close(terminal)
    assert run.returncode == 7


def test_a_signal_ends_an_endless_sleep():
    command = [BACKLIT, "run", "--", "sh", "-c", "echo; exec sleep infinity"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as run:
        run.stdout.readline()
        run.terminate()
    assert run.returncode == 128 + signal.SIGTERM


def test_nothing_outlives_the_run(host):
    assert not is_alive(host.sh(f"{need('setsid')} sleep 100 & echo $!"))
    assert host.bench.now_ns == 0
    command = [BACKLIT, "run", "--", "sh", "-c", "sleep infinity & echo $!; wait"]
    environment = os.environ | {"TMPDIR": str(host.folder)}
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment) as run:
        pid = run.stdout.readline()
        run.kill()
    wait_for(lambda: not is_alive(pid), "the orphan's end")


def test_time_limits(tmp_path):
    done = report(tmp_path, "--timeout", "300ms", "sh", "-c", "while :; do :; done", status=124)
    assert done["program"]["timed_out"]
    bench = Bench.demo()
    endless = ["sh", "-c", "while sleep 1; do echo; done"]
    finished = run_program(bench, endless, for_ns=5_500_000_000, capture=True)
    assert (finished.status, finished.output, bench.now_ns) == (0, "\n" * 5, 5_500_000_000)


def test_the_numbers_can_be_moved():
    options = ("--i2c-bus", 22, "--gpio-chip", 4, "--pwm-chip", 2)
    script = "echo /dev/i2c-* /dev/gpiochip* /sys/class/pwm/*; i2cget -y 22 0x36 0x11; gpioget 4 4"
    env = os.environ | {"PATH": f"{os.environ['PATH']}:{Path(need('i2cget', 'gpioget')).parent}"}
    assert backlit("run", *options, "--", "sh", "-c", script, env=env).stdout.split() == [
        "/dev/i2c-22", "/dev/gpiochip4", "/sys/class/pwm/pwmchip2", "0x65", "1",
    ]  # fmt: skip


def test_many_runs_leak_nothing(host, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(host.folder))
    before = os.listdir("/proc/self/fd")
    for _ in range(10):
        host.sh("exec 3<>/dev/i2c-1; sleep 1 | cat")
        with pytest.raises(FileNotFoundError):
            host.run("./absent")
    assert len(os.listdir("/proc/self/fd")) <= len(before)
    assert (list(host.folder.iterdir()), host.bench.now_ns) == ([], 10**10)


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ((), "give the command"),
        (("--", "no-such-tool"), "no-such-tool: command not found"),
        (("--", "/etc/passwd"), "/etc/passwd: Permission denied"),
        (("--i2c-bus", "-1", "true"), "I²C bus number"),
        (("--timeout", "nan", "true"), "--timeout"),
        (("--", BACKLIT, "run", "true"), "inside another seccomp supervisor"),
    ],
)
def test_wrong_usage(arguments, text):
    done = backlit("run", *arguments)
    assert (done.returncode, text in done.stderr) == (2, True), done.stderr


@pytest.mark.parametrize(
    ("call", "text", "works_on_the_wall_clock"),
    [
        ("seccomp", "seccomp", False),
        ("ptrace", "ptrace", True),
        ("pidfd_getfd", "SYS_PTRACE", True),
    ],
)
def test_a_missing_facility_is_named(host, call, text, works_on_the_wall_clock):
    without = host.compile(HERE / "without.c", f"-DCALL=SYS_{call}")
    program = ["--", sys.executable, "-c", "import asyncio; asyncio.run(asyncio.sleep(0.01))"]
    done = subprocess.run([without, BACKLIT, "run", *program], capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1), done.stderr
    assert text in done.stderr and "backlit serve" in done.stderr
    done = subprocess.run([without, BACKLIT, "run", "--clock", "wall", *program])
    assert (done.returncode == 0) == works_on_the_wall_clock


def test_a_script_saved_on_windows_is_explained(tmp_path):
    (script := tmp_path / "fade.sh").write_bytes(b"#!/bin/sh\r\ntrue\r\n")
    script.chmod(0o755)
    assert "CRLF" in backlit("run", script).stderr


def test_other_systems_are_told_what_to_use(monkeypatch):
    bench = Bench()
    monkeypatch.setattr(platform, "machine", lambda: "armv7l")
    with pytest.raises(OSError, match=r"x86-64 or arm64, not .* armv7l.*backlit serve"):
        run_program(bench, ["true"])
    monkeypatch.setattr(sys, "platform", "darwin")
    with pytest.raises(OSError, match=r"needs Linux.*backlit serve"):
        run_program(bench, ["true"])


def test_it_needs_no_root():
    """Root runs a copy as nobody, on the system's Python: its own may be out of reach."""
    python = need("/usr/bin/python3", "i2cget", "gpioget")
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o755)
        for layer in ("protocols", "devices", "emulator", "clients"):
            shutil.copytree(ROOT / layer, f"{folder}/backlit/{layer}")
        (metadata,) = Path(sysconfig.get_path("purelib")).glob("backlit-*.dist-info")
        shutil.copytree(metadata, f"{folder}/{metadata.name}")  # it lists the chips
        script = "id -u; i2cget -y 1 0x36 0x11; gpioget 0 4\n" + (EXAMPLES / "pwm.sh").read_text()
        done = subprocess.run(
            [python, "-m", "backlit.clients.cli", "run", "--", "sh", "-c", script],
            cwd=folder,
            env={"PATH": "/usr/bin:/usr/sbin:/bin"},
            capture_output=True,
            text=True,
            **({"user": 65534, "group": 65534, "extra_groups": []} if os.getuid() == 0 else {}),
        )
    assert done.stdout.split() == [str(os.getuid() or 65534), "0x65", "1"], done.stderr
    assert "6 × 10.05 mA" in done.stderr


@pytest.mark.parametrize(
    ("machine", "header"),
    [(platform.machine(), "asm/unistd.h"), ("aarch64", "asm-generic/unistd.h")],
)
def test_call_numbers_match_the_kernels_headers(machine, header):
    numbers = ARCHITECTURES[machine].numbers
    wishes = [f"-D__ARCH_WANT_{each}" for each in ("RENAMEAT", "NEW_STAT", "SYS_CLONE3")]
    names = ARCHITECTURES["x86_64"].numbers
    source = f"#include <{header}>\n" + "".join(f'"{name}" __NR_{name}\n' for name in names)
    done = subprocess.run(
        [need("cc"), "-E", "-P", *wishes, "-"], input=source, capture_output=True, text=True
    )
    assert {name: int(n) for name, n in re.findall(r'"(\w+)" (\d+)', done.stdout)} == numbers


def test_the_manuals_examples(tmp_path, host, monkeypatch):
    page = (ROOT / "docs" / "run.md").read_text("utf-8")
    blocks = dict(re.findall(r"^```(\w+)\n(.*?)^```", page, re.M | re.S))
    shutil.copytree(EXAMPLES, tmp_path / "examples" / "linux")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(BACKLIT).parent}:{os.environ['PATH']}")
    need("i2cdetect", "cc")
    done = subprocess.run(["sh", "-ec", blocks["sh"]], capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("no rule was broken")) == (0, 4), done.stderr
    exec(blocks["python"], {})
