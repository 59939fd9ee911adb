"""`status`, `i2c`, `pin`, `set` and `fault`, on a daemon."""

import json
import shlex
from types import SimpleNamespace

import pytest

from backlit.clients import connect
from backlit.clients.cli import main
from backlit.emulator import Bench
from backlit.emulator.daemon import DaemonThread, Options
from support import backlit
from support.daemon import daemon
from support.mqtt import Listener, held_port, stock


@pytest.fixture
def cli(capsys, monkeypatch):
    """Runs a command line. `cli.bench` is another client of the same daemon."""

    def run(line):
        status = main(shlex.split(line))
        return SimpleNamespace(status=status, **capsys.readouterr()._asdict())

    with DaemonThread(Bench.demo()) as served, connect(served.urls["tcp"]) as bench:
        monkeypatch.setenv("BACKLIT_CONNECT", served.urls["tcp"])
        run.bench, run.urls = bench, served.urls
        run.json = lambda line: json.loads(run(f"{line} --json").out)
        yield run


def test_heat_as_typed_puts_the_light_out_sets_the_flag_and_shows_on_mqtt():
    with daemon(clock="wall", mqtt="embedded") as running, connect(running.urls["tcp"]) as bench:
        bench["sgm37604a"].pin("PWM").drive(1)
        with Listener(running.urls["mqtt"]) as listener:
            listener.until("backlit/demo/sgm37604a/state", status="on")
            done = backlit("set", "sgm37604a", "junction_c=170", "--connect", running.urls["tty"])
            assert done.returncode == 0
            listener.until("backlit/demo/sgm37604a/state", status="fault", current_ma=[0] * 4)
        assert bench.i2c.write_read(0x36, b"\x1f", 1) == b"\x04"
        lines = stock("mosquitto_sub", running.urls["mqtt"], "-t", "backlit/#", "-C", "5")
        assert sum('"thermal"' in line for line in lines) == 1


def test_i2c(cli):
    assert cli.json("i2c scan") == {"addresses": [0x36]}
    assert cli("i2c WRITE 54 0x1B 0b10").status == 0
    assert cli("i2c write 0x36 0x1b").status == 0
    assert cli("i2c read 0x36").out == "0x02\n"
    assert cli("i2c read --count 2 sgm37604a 0x10").out == "0x1f 0x65\n"
    assert cli.json("i2c speed 100 kHz") == {"speed_hz": 100_000}
    cli("pin sgm37604a hwen low")
    assert cli("i2c scan").out == "no address was acknowledged\n"
    cli("fault i2c sda-stuck")
    assert "SDA is stuck" in cli("i2c scan").err


@pytest.mark.parametrize(
    "words", ["25kHz 50%", "25 kHz 50 %", "25000 0.5", "25k 50%", "duty=0.5 hz=25e3", "0.025MHz .5"]
)
def test_pwm_as_people_write_it(cli, words):
    pwm = cli.json(f"pin ktd3156 pwm pwm {words}")["pwm"]
    assert (pwm["period_ns"], pwm["high_ns"]) == (40_000, 20_000)


def test_levels_lines_and_pulses(cli):
    for action, level in (("high", 1), ("release", 0), ("pull-up", 1), ("0", 0), ("read", 0)):
        assert cli.json(f"pin sc656 ENM {action}")["level"] == level
    cli("pin line 6 high")
    assert cli("pin sc656 enm").out == "sc656 ENM: high\n"
    cli("pin ocp8178 CTRL play L3ms H200 l500us, H1000")
    assert cli.bench.now_ns == 4_700_000
    assert cli.bench["ocp8178"].state.mode == "single-wire"


def test_faults(cli):
    cli("fault ktd3156 LED_OPEN string=2")
    cli("fault ktd3156 led-open string=3")
    cli("fault i2c nack address=0x36")
    cli("fault sc656 output-short --for 5ms")
    assert cli.json("fault")["injected"].keys() == {"ktd3156", "sc656", "i2c"}
    cli("fault ktd3156 --clear led-open string=2")
    cli("fault i2c --clear")
    injected = cli.json("status --advance 6ms")["injected"]
    assert injected == {"ktd3156": [{"fault": "led-open", "string": 3}]}
    assert {"led-short", "pin-stuck"} <= cli.json("fault ktd3156")["available"].keys()
    assert "bit-flip" in cli("fault i2c").out


def test_set_lists_and_takes_units(cli):
    assert cli.json("set ktd3156 riset_ohm=47k vin_v=5V")["params"]["riset_ohm"] == 47_000
    assert "vin_v=5\n" in cli("set ktd3156").out


def test_status_has_violations_details_and_a_trace(cli, tmp_path):
    assert cli("status --check").status == 0
    cli("pin sgm37604a PWM pwm 490 50%")
    done = cli(f"status --advance 100ms --vcd {tmp_path / 'trace.vcd'}")
    assert done.status == 0 and "error pwm-frequency" in done.out
    assert "$enddefinitions" in (tmp_path / "trace.vcd").read_text()
    assert [cli(f"status --check {name}").status for name in ("", "sc656")] == [1, 0]
    assert "0x11=0x65" in cli("status SGM37604A").out


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("status lcd", "choose from sgm37604a"),
        ("status --advance 5", "with a unit"),
        ("status --advance 1s --vcd no/such/folder.vcd", "cannot be written"),
        ("i2c raed 0x36", "did you mean 'read'"),
        ("i2c read", "ADDRESS"),
        ("i2c read 0x80 0", "7-bit"),
        ("i2c read 0x36 0x11 0", "1 or more"),
        ("i2c read ocp8178 0", "not on the I²C bus"),
        ("i2c write 0x36 0x11 0x05 256", "0 to 255"),
        ("i2c write 0x36 0x11 ff", "0x00 to 0xff"),
        ("pin ktd3156 EN high", "choose from PWM"),
        ("pin ktd3156 PWM hihg", "did you mean 'high'"),
        ("pin ktd3156 PWM high 1", "no arguments"),
        ("pin ktd3156 PWM pwm 25kHz", "a frequency and a duty"),
        ("pin ktd3156 PWM pwm 25kHz 50", "no % sign"),
        ("pin ktd3156 PWM pwm 25kHz 150%", "0 to 100"),
        ("pin ktd3156 PWM pwm nan 50%", "a frequency must be"),
        ("pin ktd3156 PWM pwm 0 50%", "hz must be"),
        ("pin ocp8178 CTRL play H10 X5", "pulses such as"),
        ("pin ocp8178 CTRL frame 32", "0 to 31"),
        ("pin line", "number"),
        ("set sc656 vin_v", "NAME=VALUE"),
        ("set sc656 vin_v=4 vf_v=inf", "vf_v must be"),
        ("set sc656 self=1", "unknown sc656 parameter"),
        ("fault sc656 led-open string=8", "1 to 7"),
        ("fault sc656 nack", "choose from led-open"),
        ("fault sc656 led-open --for=-1s", "--for must be"),
        ("fault sc656 led-open --for 0s", "--for must be more than 0"),
        ("fault --for 1s", "goes with a fault"),
    ],
)
def test_wrong_input_is_one_line_and_changes_nothing(cli, line, cause):
    before = cli.bench.events(), cli.bench.now_ns
    done = cli(line)
    assert (done.status, done.out, done.err.count("\n")) == (2, "", 1)
    assert cause in done.err
    assert (cli.bench.events(), cli.bench.now_ns) == before


@pytest.mark.parametrize("line", ["status", "i2c scan", "pin a", "set a", "fault", "watch"])
def test_no_daemon(capsys, line):
    with held_port() as port:
        assert main([*line.split(), "--connect", f"tcp://127.0.0.1:{port}"]) == 2
    assert f"127.0.0.1:{port}" in capsys.readouterr().err


def test_a_token_from_a_file(tmp_path):
    (tmp_path / "token").write_text("open sesame\n")
    with DaemonThread(Bench.demo(), Options(token="open sesame")) as served:
        status = ["status", "--connect", served.urls["tcp"]]
        assert main(status) == 2
        assert main([*status, "--token-file", str(tmp_path / "token")]) == 0


def test_dump_shows_a_latched_flag_and_leaves_it(cli):
    cli("pin sgm37604a PWM high")
    cli("set sgm37604a junction_c=170")
    cli("status --advance 10ms")
    cli("set sgm37604a junction_c=25")
    assert cli("i2c dump 0x36").out.endswith(" 04\n")
    assert cli("i2c read 0x36 0x1f").out == "0x04\n"
    assert "no device has the address 0x37" in cli("i2c dump 0x37").err


def test_status_says_why_a_chip_does_not_answer_and_reset_starts_again(cli):
    before = cli.json("status")
    assert "8-bit form of 0x36" in cli("i2c write 0x6c 0x11 5").err
    cli("pin sgm37604a HWEN low")
    assert "HWEN" in cli("i2c read 0x36 0x11").err
    cli("fault sc656 output-short")
    status = cli("status --check")
    (line,) = (
        each
        for each in status.out.splitlines()
        if "hint no-acknowledge" in each and "0x6C" not in each
    )
    assert "HWEN" in line and status.status == 0
    assert cli("reset").status == 0
    assert cli.json("status") == before
    assert cli.bench.i2c.write_read(0x36, b"\x11", 1) == b"\x65"
