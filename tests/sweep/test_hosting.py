"""What `run`, `firmware`, `kernel` and `check` share, around work that the test supplies."""

import json
from argparse import ArgumentParser

import pytest

from backlit.clients.cli import hosting
from backlit.emulator import Bench
from backlit.emulator.daemon import DaemonThread
from backlit.emulator.hosts import Finished


@pytest.fixture
def host(tmp_path):
    def host(*options, work=lambda bench: None, finished=Finished()):  # noqa: B008
        parser = ArgumentParser()
        hosting.add_options(parser)
        args = parser.parse_args(["--report", str(tmp_path / "report.json"), *options])
        status = hosting.host(args, lambda bench: (work(bench), finished)[1])
        report = json.loads((tmp_path / "report.json").read_text())
        assert report["exit_code"] == status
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
def test_only_a_short_spell_is_let_to_end(host, until, status):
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

    with DaemonThread(bench) as daemon:
        fault = "sgm37604a set junction_c=170 at=5ms until=15ms"
        report = host("--connect", daemon.urls["tcp"], "--fault", fault, work=work)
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
        (["--connect", "tcp://127.0.0.1:0", "--bench", "a.toml"], "cannot go with it"),
    ],
)
def test_wrong_options_are_refused_before_the_work(host, options, message):
    with pytest.raises(ValueError, match=message):
        host(*options, work=lambda bench: pytest.fail("the work began"))
