"""Wire-level reductions of public drivers and bug reports."""

import pytest

from backlit.emulator import Bench
from support import rules
from support.wire import ENTRY, IDLE, frame, pulses

STEPS = [16, 20, 0, 31, 28, 1]


@pytest.fixture
def led(bench):
    return bench.add("ocp8178")


def clockworkpi(ctrl, step):
    for _ in range(2):
        ctrl.play([(0, 0), *ENTRY, *frame(step), (1, 0)])


def test_clockworkpi_driver(bench, led):
    for step in STEPS:
        clockworkpi(led.pin("CTRL"), step)
        bench.advance(ms=20)
        assert (led.state.step, rules(bench, "error")) == (step, [])


def test_driver_proposed_for_mainline(bench, led):
    ctrl = led.pin("CTRL")
    ctrl.play(pulses("L3000 H110 L270"))
    for step in STEPS:
        ctrl.play([*frame(step, start=2, end=2, zero="L5 H2", one="L2 H5"), (1, 0)])
        assert (led.state.step, rules(bench, "error")) == (step, [])


def test_mbed_library(bench):
    led = bench.add("ocp8178", pull_up=["CTRL"])
    ctrl = led.pin("CTRL")
    bench.advance(ms=50)
    ctrl.play(pulses("L3000 H150 L500 H10"))
    for step in STEPS:
        ctrl.play(frame(0x80 | step, start=5, end=5, zero="L40 H10", one="L10 H40"))
        ctrl.release()
        bench.advance(us=10)
        assert ctrl.read() == 0
        bench.advance(us=900)
        ctrl.drive(1)
        assert (led.state.step, rules(bench, "error")) == (step, [])


def test_the_screen_blinks_on_every_change(bench, led):
    ctrl = led.pin("CTRL")
    ctrl.play(ENTRY + frame(16) + IDLE + frame(18) + IDLE + frame(16) + IDLE)
    assert rules(bench) == []
    clockworkpi(ctrl, 20)
    assert (led.state.step, set(rules(bench)), rules(bench, "error")) == (20, {"blink"}, [])


@pytest.mark.parametrize(("detect_us", "mode"), [(213, "pwm"), (260, "pwm"), (160, "single-wire")])
def test_some_production_units_ignore_pwm(bench, led, detect_us, mode):
    led.set(detect_us=detect_us)
    led.pin("CTRL").pwm(hz=5000, duty=0.005)
    bench.advance(ms=100)
    consequence = ["pwm-in-single-wire-mode"] * (mode == "single-wire")
    assert (led.state.mode, rules(bench)) == (mode, ["entry-ambiguous", *consequence])


def test_brightness_frozen(bench, led):
    ctrl = led.pin("CTRL")
    ctrl.play(ENTRY + frame(10) + IDLE)
    led.inject("pin-stretch", pin="CTRL", after=9, us=2950)  # edge 9 begins the fifth low
    ctrl.play(frame(15) + IDLE + frame(20) + IDLE)
    assert rules(bench, "error") == ["shutdown-in-frame", "frame-in-pwm-mode"]
    assert (led.state.step, led.state.feedback_mv) == (10, 32)


@pytest.mark.parametrize(("index", "step"), [(17, 31), (35, 20)])
def test_an_interrupt_during_end_of_stream(bench, led, index, step):
    train = frame(20)
    train[index] = (0, 400)
    led.pin("CTRL").play(ENTRY + train + IDLE)
    assert (rules(bench), led.state.step) == (["eos-timing"], step)


def test_missing_from_a_bus_scan(bench):
    lcd = bench.add("sgm37604a")
    with pytest.raises(OSError, match="not acknowledged"):
        bench.i2c.write(0x36, b"")
    lcd.pin("HWEN").drive(1)
    bench.i2c.write(0x36, b"")


def test_very_dim_after_boot(bench):
    bench.add("sgm37604a", i2c_ready_us=1000).pin("HWEN").drive(1)
    bench.i2c.write(0x36, b"\x11\x00")
    assert bench.i2c.write_read(0x36, b"\x11", 1) == b"\x65"
    bench.advance(ms=1)
    bench.i2c.write(0x36, b"\x11\x00")
    assert bench.i2c.write_read(0x36, b"\x11", 1) == b"\x05"


def test_dark_on_a_two_string_panel(bench):
    lcd = bench.add("sgm37604a", strings=2, pull_up=["HWEN"])
    bench.i2c.write(0x36, b"\x11\x05")
    bench.advance(ms=20)
    assert max(lcd.state.current_ma) == 0
    assert bench.i2c.write_read(0x36, b"\x1f", 1)[0] & 0x10
    bench.i2c.write(0x36, b"\x10\x07")
    assert [ma > 0 for ma in lcd.state.current_ma] == [True, True, False, False]


@pytest.mark.parametrize("wait_ms", [0, 5, 50])
def test_arduinos_default_pwm_frequency(wait_ms):
    bench = Bench.demo()
    bench.advance(ms=wait_ms)
    for duty in (0.5, 0.2, 0.9):
        bench.line(9).pwm(hz=490, duty=duty)
        bench.advance(ms=300)
    assert rules(bench) == ["pwm-frequency"]
    assert [e.data["rule"] for e in bench.events(9999) if e.kind == "violation"] == rules(bench)


@pytest.mark.parametrize(
    ("writes", "code"),
    [
        ("1100 1a05 197d", 0x7D5),
        ("1105 197d 1af5", 0x7D5),
        ("1105 197d", 0x7DF),
        ("0101 1100 1a05 1920 0101 1100 1a05 197d", 0x7D5),
    ],
)
def test_access_patterns_of_public_drivers(bench, writes, code):
    lcd = bench.add("sgm37604a", pull_up=["HWEN"])
    bench.advance(ms=20)
    for write in writes.split():
        bench.i2c.write(0x36, bytes.fromhex(write))
        bench.i2c.write(0x36, b"\x1f")
        assert bench.i2c.read(0x36, 1) == b"\x00"
    assert lcd.state.current_ma == pytest.approx([0.01221 * (code // 2)] * 4)
    assert rules(bench, "error") == []


def test_a_fade_at_arduinos_default_frequency():
    bench = Bench.demo()
    bench.advance(ms=20)
    for level in range(20, 255):
        bench.line(9).pwm(hz=490, duty=level / 255)
        bench.advance(ms=10)
    assert rules(bench) == ["pwm-frequency"]


def test_fast_frames_in_pwm_mode_are_never_pwm(bench, led):
    ctrl = led.pin("CTRL")
    ctrl.play(IDLE + frame(0, start=2, end=2, zero="L5 H2", one="L2 H5") * 20 + IDLE)
    assert set(rules(bench, "error")) == {"frame-in-pwm-mode"}
