"""What every run shares, around work that the test supplies."""

import json
import pickle
import shlex
import sys
from argparse import ArgumentParser

import pytest

from backlit.clients import connect
from backlit.clients.cli.flags import add_flags, from_flags
from backlit.emulator import Bench, runs
from backlit.emulator.daemon import DaemonThread
from backlit.emulator.hosts import Finished
from backlit.emulator.hosts.firmware.job import FirmwareJob
from backlit.emulator.hosts.kernel.job import KernelJob
from backlit.emulator.hosts.linux.job import ProgramJob
from support import backlit


@pytest.fixture
def host(tmp_path):
    def host(*words, work=lambda bench: None, finished=Finished(), bench=None):  # noqa: B008
        parser = ArgumentParser()
        add_flags(parser, runs.RunOptions)
        path = tmp_path / "report.json"
        args = parser.parse_args([*["--report", str(path)] * ("--report" not in words), *words])
        options = from_flags(runs.RunOptions, args)
        report = runs.run(lambda bench: (work(bench), finished)[1], options, bench=bench)
        assert json.loads(path.read_text()) == report
        print(runs.summary(report), file=sys.stderr)
        return report

    return host


def too_fast(bench):
    bench.i2c.speed_hz = 1_000_000
    bench.i2c.read(0x36, 1)


def test_the_report_is_taken_once_the_light_has_settled(host, capsys):
    report = host(work=lambda bench: bench.i2c.write(0x36, b"\x11\x05"))
    assert report["devices"]["sgm37604a"]["current_ma"] == pytest.approx([2047 * 0.01221] * 4)
    assert (report["violations"], report["exit_code"]) == ([], 0)
    output = capsys.readouterr()
    assert not output.out and "no rule was broken" in output.err


def test_the_exit_status(host, capsys):
    assert host(work=too_fast)["exit_code"] == 1
    assert "error i2c-clock" in capsys.readouterr().err
    assert host(work=too_fast, finished=Finished(7))["exit_code"] == 7
    assert host(work=lambda bench: bench.i2c.write(0x36, b"\x1f\x00"))["exit_code"] == 0


def test_set_and_fault(host):
    seen = []

    def work(bench):
        for _ in range(3):
            seen.append(bench["sgm37604a"].state.status)
            bench.advance(ms=10)
        with pytest.raises(OSError):
            bench.i2c.read(0x36, 1)

    report = host(
        "--set", "ocp8178 vin_v=2V", "--fault", "I2C Nack address=0x36",
        "--fault", "sgm37604a SET junction_c=170 AT=5ms 'until=15 ms'", work=work,
    )  # fmt: skip
    assert seen == ["standby", "fault", "standby"]
    assert report["devices"]["ocp8178"]["faults"] == ["under-voltage"]


@pytest.mark.parametrize(("until", "status"), [("500ms", "standby"), ("1h", "off")])
def test_only_a_short_timed_fault_runs_to_its_end(host, until, status):
    report = host("--fault", f"sgm37604a set vin_v=2 until={until}")
    assert report["devices"]["sgm37604a"]["status"] == status


def test_on_a_daemon_times_and_violations_count_from_the_runs_start(host):
    bench, seen = Bench.demo(), []
    too_fast(bench)
    bench.advance(s=60)

    def work(bench):
        for _ in range(2):
            seen.append(bench["sgm37604a"].state.status)
            bench.advance(ms=10)

    with DaemonThread(bench) as daemon, connect(daemon.urls["tcp"]) as remote:
        fault = "sgm37604a set junction_c=170 at=5ms until=15ms"
        report = host("--fault", fault, work=work, bench=remote)
    assert seen == ["standby", "fault"]
    assert [each["rule"] for each in report["violations"]] == ["absolute-maximum"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--set", "sgm37604a"], "expected 'DEVICE NAME=VALUE…'"),
        (["--set", "sgm37604a vin_v=nan"], "--set .*vin_v must be"),
        (["--set", "sgm vin_v=3"], "unknown device 'sgm'"),
        (["--fault", "i2c nak"], "did you mean 'nack'"),
        (["--fault", "i2c nack at=-1ms"], "at must be"),
        (["--fault", "i2c nack at=2ms until=1ms"], "until must be later"),
        (["--fault", "i2c 'nack"], "--fault .*closing quotation"),
        (["--vcd", "no/such/folder.vcd"], "cannot be written"),
        (["--vcd", "same", "--report", "./same"], "two options"),
    ],
)
def test_wrong_options_are_refused_before_the_work(host, options, message):
    with pytest.raises(ValueError, match=message):
        host(*options, work=lambda bench: pytest.fail("the work began"))


def test_a_daemon_and_a_bench_file_exclude_each_other():
    done = backlit("run", "--connect", "tcp://127.0.0.1:0", "--bench", "a.toml", "--", "true")
    assert (done.returncode, "cannot go with it" in done.stderr) == (2, True)


@pytest.mark.parametrize(
    "job",
    [
        ProgramJob(["./dim", "--for", "a b"], length="1s"),
        FirmwareJob("a.hex", until="-done", input="1\\n"),
        KernelJob(modules="a.c", cflags=["-DDEBUG", "-O1"], script="", dmesg=True),
    ],
)
def test_a_job_survives_pickling_and_its_replay_command(job):
    options = runs.RunOptions(faults=["i2c nack count=1"], set="ocp8178 vin_v=3")
    assert pickle.loads(pickle.dumps((job, options))) == (job, options)
    parser = ArgumentParser()
    add_flags(parser, type(job))
    add_flags(parser, runs.RunOptions)
    program, host, *words = shlex.split(runs.replay_command(job, options))
    args = parser.parse_args(words)
    assert (program, host) == ("backlit", job.host)
    assert (from_flags(type(job), args), from_flags(runs.RunOptions, args)) == (job, options)


def light_up(bench):
    bench.i2c.write(0x36, b"\x19\x10\x00")
    bench.i2c.write(0x36, b"\x11\x05")


@pytest.mark.parametrize(
    ("words", "work", "finished", "status"),
    [
        ([], light_up, Finished(), 0),
        ([], lambda bench: None, Finished(), 0),  # a hint that --strict does not name
        ([], lambda bench: bench.i2c.write(0x36, b"\x1f\x00"), Finished(), 1),  # a warning
        ([], light_up, Finished(problem="the driver bound to nothing"), 1),
        (["--fault", "i2c nack address=0x6C"], light_up, Finished(), 1),
    ],
)
def test_only_strict_fails_on_what_is_doubtful(host, words, work, finished, status):
    assert host(*words, work=work, finished=finished)["exit_code"] == 0
    assert host("--strict", *words, work=work, finished=finished)["exit_code"] == status


@pytest.mark.parametrize(
    ("finished", "last_line"),
    [
        (Finished(), "no rule was broken"),
        (Finished(124, timed_out=True), "the run timed out"),
        (Finished(139, signal=11), "the program died of SIGSEGV"),
        (Finished(3), "the program ended with status 3"),
        (Finished(problem="the probe failed"), "the probe failed"),
    ],
)
def test_the_last_line_is_the_verdict(host, capsys, finished, last_line):
    host(work=light_up, finished=finished)
    assert capsys.readouterr().err.splitlines()[-1] == f"backlit: {last_line}"


def test_the_summary_has_the_touched_chips_and_one_line_for_a_repeated_rule(host, capsys):
    def work(bench):
        light_up(bench)
        for _ in range(30):
            bench.i2c.write(0x36, b"\x1f\x00")
            bench.advance(s=2)

    report = host(work=work)
    state, repeated, verdict = capsys.readouterr().err.splitlines()
    assert (report["touched"], len(report["devices"])) == (["sgm37604a"], 4)
    assert state.startswith("backlit: sgm37604a  on")
    assert repeated.startswith("backlit: warning read-only-write (×30)")
    assert verdict.startswith("backlit: 0 error(s)")


def test_a_wire_takes_its_line_from_the_chip_that_had_it(host):
    report = host("--wire", "ktd3156 PWM=7", work=lambda bench: bench.line(7).drive(1))
    assert [name for name, state in report["devices"].items() if state["status"] == "on"] == [
        "ktd3156"
    ]


def test_a_wire_moves_a_chip_to_another_bus(host):
    report = host("--wire", "sgm37604a bus=2", work=lambda b: b.bus(2).write(0x36, b"\x11\x05"))
    assert report["devices"]["sgm37604a"]["status"] == "on"


def test_an_option_with_one_value_is_refused_the_second_time(tmp_path):
    done = backlit("run", "--report", "a.json", "--report", "b.json", "--", "true", cwd=tmp_path)
    assert (done.returncode, "--report: it is given twice" in done.stderr) == (2, True)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("command", [[], ["sweep"], ["audit"]])
@pytest.mark.parametrize(
    "words",
    [
        ["firmware", "blink.hex", "--report", "./blink.hex"],
        ["native", ".", "--html", "main.c"],
        ["kernel", "--module", ".", "--report", "Kbuild"],
        ["run", "--bench", "bench.toml", "--vcd", "bench.toml", "--", "true"],
        ["run", "--report", "blink.hex", "--", "cat", "blink.hex"],
    ],
)
def test_an_output_never_overwrites_an_input(tmp_path, command, words):
    for name in ("blink.hex", "main.c", "bench.toml", "Kbuild"):
        (tmp_path / name).write_text("kept")
    done = backlit(*command, *words, cwd=tmp_path)
    assert (done.returncode, "would be overwritten" in done.stderr) == (2, True)
    assert {each.read_text() for each in tmp_path.iterdir()} == {"kept"}


def test_a_pin_cannot_be_wired_twice_in_one_option(host):
    with pytest.raises(ValueError, match="given twice"):
        host("--wire", "ktd3156 PWM=1 pwm=2")
