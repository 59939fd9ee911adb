"""`backlit firmware`, on the examples."""

import json
import math
import os
import select
import subprocess

import pytest

from backlit.clients import connect
from backlit.devices import MS
from backlit.emulator import Bench
from backlit.emulator.hosts.firmware import run_firmware
from support import BACKLIT, backlit, rules
from support.avr import printed
from support.daemon import daemon

GREETING = "sgm37604a code 2048\nocp8178 step 20 acknowledged\nready\n"


@pytest.fixture
def good(build):
    return build.example("four_chips")


def firmware(*arguments, **options):
    return backlit("firmware", *arguments, **(options or {"input": ""}))


def test_the_good_example_lights_all_four_chips_and_repeats_exactly(good, tmp_path):
    traces = []
    for image in (good, good.with_suffix(".elf")):
        report, trace = tmp_path / "report.json", tmp_path / "trace.vcd"
        done = firmware(image, "--for", "100ms", "--report", report, "--vcd", trace, input="7\n")
        assert (done.returncode, done.stdout) == (0, GREETING + "ocp8178 step 7 acknowledged\n")
        assert "no rule was broken" in done.stderr
        traces.append(trace.read_bytes())
    assert traces[0] == traces[1]
    states = json.loads(report.read_text())["devices"]
    assert {name: state["current_ma"][0] for name, state in states.items()} == {
        "sgm37604a": pytest.approx(25 / 2, rel=0.01),
        "ocp8178": pytest.approx(23 / 10),
        "ktd3156": pytest.approx(1065 / 53 * 0.5, rel=0.01),
        "sc656": pytest.approx(20 * 0.75, rel=0.02),
    }


def test_the_bugs_are_named(build, tmp_path):
    done = firmware(build.example("bugs"), "--for", "100ms", "--report", tmp_path / "report.json")
    assert done.returncode == 1
    found = json.loads((tmp_path / "report.json").read_text())["violations"]
    assert [(each["device"], each["rule"]) for each in found] == [
        ("ocp8178", "bit-timing"),
        ("sgm37604a", "pwm-frequency"),
    ]
    assert found[1]["measured"] == pytest.approx(16e6 / 64 / 510, abs=0.001)


def test_until_ends_the_run_on_its_last_byte(good):
    done = firmware(good, "--for", "1h", "--until", r"2048\r\nocp")
    assert (done.returncode, done.stdout) == (0, "sgm37604a code 2048\nocp")


def test_text_that_never_comes_fails_the_run(good):
    done = firmware(good, "--for", "20ms", "--until", "hello")
    assert done.returncode == 124
    assert "did not print 'hello' within 20 ms" in done.stderr


@pytest.mark.parametrize("clock", ["virtual", "wall"])
def test_the_time_out(build, good, tmp_path, clock):
    (tmp_path / "bench.toml").write_text(f'clock = "{clock}"')
    image = good if clock == "virtual" else build.bare("")  # which idles far faster than time
    done = firmware(
        image, "--for", "100h", "--timeout", "500ms", "--bench", tmp_path / "bench.toml"
    )
    assert done.returncode == 124
    assert "timed out after 0.5 s" in done.stderr


def test_serial_data_passes_byte_for_byte(build, tmp_path):
    echo = "void setup() { Serial.begin(250000); } void loop() { if (Serial.available()) Serial.write(Serial.read()); }"  # noqa: E501
    data = bytes(range(256)) * 20
    (tmp_path / "input").write_bytes(data)
    command = [BACKLIT, "firmware", build.sketch(echo), "--for", "300ms"]
    done = subprocess.run([*command, "--input-file", tmp_path / "input"], capture_output=True)
    assert done.stdout == data


def test_input_can_be_held_back(good):
    arguments = (good, "--input", r"\x39\n", "--input-at", "30ms", "--for")
    assert firmware(*arguments, "29ms").stdout == GREETING
    assert firmware(*arguments, "35ms").stdout.endswith("step 9 acknowledged\n")


def test_a_dialogue_on_open_pipes(good):
    command = [BACKLIT, "firmware", good, "--for", "100h", "--until", "step 3 "]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as run:
        assert "".join(run.stdout.readline() for _ in range(3)) == GREETING
        print(3, file=run.stdin, flush=True)
        assert (run.stdout.read(), run.wait()) == ("ocp8178 step 3 ", 0)


def test_node_does_not_outlive_a_killed_command(good):
    ours, theirs = os.pipe()
    command = [BACKLIT, "firmware", good, "--for", "100h", "--input", ""]
    with subprocess.Popen(command, stdout=theirs) as run:
        os.read(ours, 1)
        with open(f"/proc/{run.pid}/task/{run.pid}/children") as children:
            node = os.pidfd_open(int(children.read()))
        run.kill()
    assert select.select([node], [], [], 60)[0]
    for descriptor in (ours, theirs, node):
        os.close(descriptor)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--for", "2"], "--for must be a number with a unit"),
        (["--for", "200h"], "at most 7 days"),
        (["--mhz", "16000000"], "the clock must be from 0.01 to 32 MHz"),
        (["--until", ""], "must be 1 to 4096 bytes"),
        (["--input-file", "missing"], "missing: No such file"),
    ],
)
def test_wrong_usage(good, arguments, cause):
    done = firmware(good, *arguments)
    assert (done.returncode, done.stdout) == (2, "")
    assert cause in done.stderr


@pytest.mark.parametrize("name", ["for_ns", "mhz", "timeout_s", "input_at_ns"])
@pytest.mark.parametrize("value", [-1, math.nan, math.inf])
def test_a_bad_number_changes_nothing(good, demo, name, value):
    with pytest.raises(ValueError, match="must be"):
        run_firmware(demo, good, **{"for_ns": MS, name: value})
    assert demo.now_ns == 0


def edges(bench):
    """Pin, frame and bus events, timed from the first."""
    events = [e for e in bench.events(10_000) if e.kind in ("pin", "pwm", "i2c", "frame")]
    events = events[[e.kind for e in events].index("i2c") :]
    return [(e.time_ns - events[0].time_ns, e.kind, e.device) for e in events]


@pytest.mark.parametrize("where", ["virtual", "wall", "wall, in process"])
def test_every_bench_gets_the_same_edges(good, demo, where):
    def run(bench):
        bench.i2c.inject("nack", count=1)
        bench.i2c.inject("clock-stretch", after=1, count=1, us=700)
        bench["ocp8178"].inject("pin-stretch", after=9, us=400)
        output = printed(bench, good, 30)
        return output.replace("\r", ""), rules(bench, "error"), edges(bench)

    expected = run(demo)
    assert expected[:2] == (GREETING, ["bit-timing"])
    if where == "wall, in process":
        assert run(Bench.demo(clock="wall")) == expected
        return
    with daemon(clock=where) as running, connect(running.urls["tcp"]) as bench:
        assert run(bench) == expected


def test_the_summary_starts_a_new_line_where_it_follows_the_output(build):
    command = [BACKLIT, "firmware", build.bare("put('k');"), "--for", "1ms", "--input", ""]
    together = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    assert together.stdout.startswith("k\nbacklit: ")
    apart = subprocess.run(command, capture_output=True, text=True)
    assert apart.stdout == "k" and apart.stderr.startswith("backlit: ")
