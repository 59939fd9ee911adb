"""Firmware that the audit keeps running, and gives one level after another."""

import pytest

from backlit.devices import MS
from backlit.emulator import Bench
from backlit.emulator.hosts.firmware.job import FirmwareJob
from backlit.emulator.hosts.session import StepError
from support import backlit
from support.avr import EXAMPLES


def test_levels_go_in_through_the_serial_port(build, demo):
    job = FirmwareJob(build.example("four_chips"), until="ready")
    with job.session(demo, r"{level}\n") as session:
        assert demo["ocp8178"].state.step == 20
        for level in (31, 0, 7):
            before_ns = demo.now_ns
            session.set_level(level, 10 * MS)
            assert demo["ocp8178"].state.step == level
            assert 10 * MS < demo.now_ns - before_ns < 15 * MS
        before_ns = demo.now_ns
        session.wait(5 * MS)
        assert demo.now_ns - before_ns == pytest.approx(5 * MS, abs=1000)


def test_a_sketch_that_is_slow_to_look_is_waited_for(build, demo):
    source = """void setup() { Serial.begin(9600); while (Serial.read() >= 0); }
    void loop() { delay(150); if (Serial.available()) analogWrite(5, Serial.parseInt()); }"""
    job = FirmwareJob(build.sketch(source), length="20ms")
    with job.session(demo, r"{level}\n") as session:
        session.set_level(255, 20 * MS)
        assert demo.line(5).read() == 1
    again = Bench.demo()
    job.at_level(255, r"{level}\n").run(again, capture=True)
    assert [each.device for each in again.events(500) if each.kind == "pin"][-1] == "ktd3156"


@pytest.mark.parametrize(
    ("options", "check", "cause"),
    [({"until": "ready"}, "probe-failed", "did not print"), ({}, "hang", "does not read")],
)
def test_firmware_that_does_not_listen_is_named(build, demo, options, check, cause):
    job = FirmwareJob(build.bare(""), length="1ms", **options)
    with pytest.raises(StepError, match=cause) as failed, job.session(demo, "{level}") as session:
        session.set_level(1, MS)
    assert failed.value.check == check


@pytest.mark.parametrize("each", [None, "7"])
def test_the_input_needs_a_place_for_the_level(build, each):
    with pytest.raises(ValueError, match="--each"):
        FirmwareJob(build.bare("")).at_level(1, each)


def test_the_example_passes_its_audit_and_a_planted_bug_does_not(build):
    source = (EXAMPLES / "four_chips" / "four_chips.ino").read_text()
    options = ("--levels", "12..19", "--each", r"{level}\n", "--until", "ready", "--strict")
    done = backlit("audit", "firmware", build.example("four_chips"), *options)
    assert done.returncode == 0, done.stdout + done.stderr
    done = backlit("audit", "firmware", build.sketch(source.replace("& 31", "& 15")), *options)
    assert done.returncode == 1 and "level-reversal" in done.stdout + done.stderr
