import math

import pytest
from pytest import approx

from support import rules
from support.wire import ENTRY, IDLE, byte, frame, pulses

TABLE_1_MV = [
    0, 5, 8, 11, 14, 17, 20, 23, 26, 29, 32, 35, 38, 44, 50, 56, 62, 68, 74, 80, 86, 92, 98, 104,
    116, 128, 140, 152, 164, 176, 188, 200,
]  # fmt: skip


@pytest.fixture
def led(bench):
    """These tests change the step within milliseconds, which is a flash."""
    return bench.add("ocp8178", pull_up=["CTRL"], waive=["flash"])


@pytest.fixture
def ctrl(led):
    """In single-wire mode, at step 7."""
    pin = led.pin("CTRL")
    pin.play(pulses("L200000") + ENTRY + frame(7) + IDLE)
    return pin


def with_pulse(train, index, us):
    return [*train[:index], (train[index][0], us), *train[index + 1 :]]


@pytest.mark.parametrize(("step", "mv"), list(enumerate(TABLE_1_MV)))
def test_steps(led, ctrl, step, mv):
    ctrl.play(frame(step) + IDLE)
    state = led.state
    assert (state.step, state.feedback_mv, state.current_ma) == (step, mv, approx((mv / 10,)))


@pytest.mark.parametrize(
    ("corner", "step", "mv"),
    [("min", 31, 193), ("max", 31, 207), ("min", 14, 44), ("max", 14, 56), ("min", 6, 14)],
)
def test_feedback_at_the_corners(led, ctrl, corner, step, mv):
    led.set(corner=corner)
    ctrl.play(frame(step) + IDLE)
    assert led.state.feedback_mv == approx(mv)


def test_soft_start_is_32_steps_of_213_us(bench):
    led = bench.add("ocp8178")
    led.pin("CTRL").play([(1, 16 * 213)])
    assert led.state.feedback_mv == approx(100)
    bench.advance(ns=16 * 213_000 - 1)
    assert led.state.feedback_mv == approx(200 * 31 / 32)
    bench.advance(ns=1)
    assert (led.state.feedback_mv, led.state.vout_v) == approx((200, 19.4))


def test_pwm_passes_a_180_us_filter(bench, led):
    bench.advance(ms=10)
    led.pin("CTRL").pwm(hz=100_000, duty=0.5)
    bench.advance(us=20 + 180)  # from a high, the first whole period ends 20 µs in
    assert led.state.feedback_mv == approx(100 + 100 / math.e)
    bench.advance(ms=5)
    assert (led.state.feedback_mv, led.state.mode, rules(bench)) == (100, "pwm", [])


@pytest.mark.parametrize(("low_us", "mode"), [(2499.999, "single-wire"), (2500, "pwm")])
def test_shutdown_time(led, ctrl, low_us, mode):
    ctrl.play([(0, low_us), *IDLE])
    assert led.state.mode == mode


@pytest.mark.parametrize(("policy", "mv"), [("kept", 23 / 2), ("reset", 100)])
def test_step_after_shutdown(bench, led, ctrl, policy, mv):
    led.set(step_after_shutdown=policy)
    ctrl.play([(0, 3000)])
    ctrl.pwm(hz=20_000, duty=0.5)
    bench.advance(ms=10)
    assert led.state.feedback_mv == mv


def test_under_voltage_resets_step_and_mode(led, ctrl):
    led.set(vin_v=2.0)
    led.set(vin_v=3.6)
    assert (led.state.step, led.state.mode, led.state.status) == (31, "pwm", "on")


@pytest.mark.parametrize(
    ("train", "mode", "broken"),
    [
        ("H100 L260", "single-wire", []),
        ("H100 L259.999", "single-wire", ["entry-ambiguous"]),
        ("H100 L213", "single-wire", ["entry-ambiguous"]),
        ("H100 L212.999", "pwm", ["entry-ambiguous"]),
        ("H100 L160", "pwm", ["entry-ambiguous"]),
        ("H100 L159.999", "pwm", []),
        ("H99.999 L500", "single-wire", ["entry-early"]),
        ("H10 L200", "pwm", []),
        ("H740 L500", "single-wire", []),
        ("H740.001 L500", "single-wire", ["entry-ambiguous"]),
        ("H841 L300", "pwm", []),
        ("H100 L170 H10 L300", "single-wire", []),
        ("H50 L3000 H2000", "pwm", []),
        ("H800 L3000 H2000", "pwm", []),
    ],
)
def test_entry(bench, train, mode, broken):
    led = bench.add("ocp8178")
    led.pin("CTRL").play(pulses(train) + IDLE)
    assert (led.state.mode, rules(bench, "error")) == (mode, broken)


@pytest.mark.parametrize(
    ("timing", "broken"),
    [
        ({"zero": "L4 H2", "one": "L2 H4", "start": 2, "end": 2}, None),
        ({"zero": "L360 H180", "one": "L180 H360", "end": 360}, None),
        ({"start": 1_000_000}, None),
        ({"zero": "L19.99 H10"}, "bit-timing"),
        ({"one": "L10 H19.99"}, "bit-timing"),
        ({"zero": "L360.001 H10"}, "bit-timing"),
        ({"one": "L10 H360.001"}, "bit-timing"),
        ({"zero": "L10 H1.999"}, "bit-timing"),
        ({"one": "L1.999 H10"}, "bit-timing"),
        ({"start": 1.999}, "start-timing"),
        ({"end": 1.999}, "eos-timing"),
        ({"end": 360.001}, "eos-timing"),
    ],
)
def test_frame_limits(bench, led, ctrl, timing, broken):
    ctrl.play(frame(20, **timing) + IDLE)
    assert (led.state.step, rules(bench)) == ((7, [broken]) if broken else (20, []))
    ctrl.play(frame(9) + IDLE)
    assert led.state.step == 9


@pytest.mark.parametrize("index", range(1, 35))
@pytest.mark.parametrize("gap", ["H2", "H5000"])
def test_an_interrupt_anywhere_is_one_error_and_the_next_frame_works(bench, led, ctrl, index, gap):
    ctrl.play(with_pulse(frame(28), index, 700) + pulses(gap))
    is_pause = index == 18
    assert (led.state.step, len(bench.violations)) == ((28, 0) if is_pause else (7, 1))
    ctrl.play(frame(9)[1:] + IDLE)
    assert (led.state.step, len(bench.violations)) == (9, 0 if is_pause else 1)


@pytest.mark.parametrize("length", range(3, 34, 2))
def test_a_frame_cut_short_does_not_spoil_the_next(led, ctrl, length):
    ctrl.play(frame(28)[:length] + IDLE + frame(9) + IDLE)
    assert led.state.step == 9


def test_each_broken_frame_is_named_in_words(bench, ctrl):
    broken = with_pulse(with_pulse(frame(8), 27, 12), 28, 19)
    ctrl.play((broken + IDLE) * 2)
    first, second = bench.violations
    assert first.message.endswith(
        "bit 3 of the data byte was low 12 µs and high 19 µs; the long phase must be at least "
        "twice the short (Digital dimming). The frame was dropped."
    )
    assert (second.measured, second.limit, second.unit) == (19, 24, "µs")


def test_a_long_high_is_judged_at_once(bench, ctrl):
    ctrl.play(pulses("L10 H360"))
    assert rules(bench) == []
    bench.advance(ns=1)
    assert rules(bench) == ["bit-timing"]


def test_frames_that_look_like_pwm_are_frames(bench, led, ctrl):
    timing = {"zero": "L5 H2", "one": "L2 H5", "start": 2, "end": 5}
    ctrl.play((frame(0, **timing) + frame(0, address=0x58, **timing)) * 5 + IDLE)
    assert (led.state.step, rules(bench)) == (0, [])


def test_other_address_and_register(bench, led, ctrl):
    ctrl.play(frame(20, address=0x58) + IDLE)
    assert (led.state.step, rules(bench)) == (7, [])
    ctrl.play(frame(0x20 | 20) + IDLE)
    assert (led.state.step, rules(bench, "warning")) == (7, ["register-address"])


def test_acknowledge_is_low_from_2_us_for_512_us(bench, led, ctrl):
    ctrl.play(byte(0x72) + byte(0x80 | 20, end=1))
    ctrl.release()
    levels = []
    for wait_ns in (999, 1, 511_999, 1):
        bench.advance(ns=wait_ns)
        levels.append(ctrl.read())
    assert (levels, led.state.step) == ([1, 0, 0, 1], 20)
    ctrl.play(frame(9) + IDLE)
    assert (led.state.step, rules(bench)) == (9, [])


@pytest.mark.parametrize("train", [frame(20), frame(0x94, address=0x58), frame(0x94, start=1)])
def test_no_acknowledge(bench, ctrl, train):
    ctrl.play(train)
    ctrl.release()
    assert ctrl.read() == 1


@pytest.mark.parametrize(("end_us", "broken"), [(513.999, ["ack-contention"]), (514, [])])
def test_driving_against_the_acknowledge(bench, ctrl, end_us, broken):
    ctrl.play(byte(0x72) + byte(0x94, end=end_us) + IDLE)
    assert rules(bench) == broken


def test_shutdown_straight_from_the_end_of_stream_is_no_error(bench, led, ctrl):
    ctrl.play(frame(20) + pulses("L5000"))
    assert (led.state.status, rules(bench)) == ("off", [])


@pytest.mark.parametrize("hz", [1000, 5000, 25_000, 100_000, 400_000])
@pytest.mark.parametrize("duty", [0.01, 0.25, 0.5, 0.9])
def test_pwm_in_single_wire_mode_is_one_error(bench, led, ctrl, hz, duty):
    ctrl.pwm(hz=hz, duty=duty)
    bench.advance(s=10)
    assert (led.state.step, rules(bench)) == (7, ["pwm-in-single-wire-mode"])
    ctrl.play(IDLE + frame(9) + IDLE)
    assert (led.state.step, rules(bench)) == (9, ["pwm-in-single-wire-mode"])


@pytest.mark.parametrize("before", ["H2000", "H1200 L500 H10", "H20 L30 " * 100 + "H5"])
@pytest.mark.parametrize("step", [0, 20, 31])
@pytest.mark.parametrize("timing", [{}, {"zero": "L5 H2", "one": "L2 H5", "start": 2, "end": 5}])
def test_a_missed_entry_is_named_without_secondary_violations(bench, before, step, timing):
    led = bench.add("ocp8178")
    led.pin("CTRL").play(pulses(before) + frame(step, **timing) + IDLE)
    assert (led.state.step, rules(bench)) == (31, ["frame-in-pwm-mode"])


@pytest.mark.parametrize(("duty", "broken"), [(0.003, []), (0.0029, ["pwm-duty"])])
def test_least_duty(bench, led, duty, broken):
    bench.advance(ms=10)
    led.pin("CTRL").pwm(hz=10_000, duty=duty)
    bench.advance(ms=100)
    assert rules(bench) == broken


def test_open_led_latches_until_a_shutdown(bench, led, ctrl):
    led.inject("led-open").clear()
    bench.advance(s=1)
    assert (led.state.status, led.state.vout_v) == ("fault", 3.6)
    assert "led-open" in led.state.faults
    ctrl.play(pulses("L2500") + IDLE)
    assert (led.state.status, led.state.faults) == ("on", ())


@pytest.mark.parametrize(("vf_v", "status"), [(3.78, "on"), (3.79, "fault")])
def test_38_v_limit(bench, led, vf_v, status):
    led.set(leds_per_string=10, vf_v=vf_v, vin_v=5)
    bench.advance(ms=10)
    assert led.state.status == status


def test_the_datasheets_85_ma_example(bench, led):
    led.set(vin_v=5, leds_per_string=10, vf_v=3.18, rset_ohm=1, corner="max")
    bench.advance(ms=4.9)
    assert led.state.current_ma[0] < 40  # the start-up limit of 0.4 A
    bench.advance(ms=10)
    assert led.state.current_ma[0] == approx(85, rel=0.04)
    assert led.state.faults == ("over-current",)


def test_maximum_duty_caps_the_output(bench, led):
    led.set(vin_v=2.6, leds_per_string=10, vf_v=3.7, corner="min", rset_ohm=100)
    bench.advance(ms=10)
    assert (led.state.current_ma, led.state.vout_v) == ((0,), approx(2.6 / 0.07))


def test_a_string_under_the_supply_is_named(bench):
    bench.add("ocp8178", leds_per_string=1, vin_v=5)
    assert rules(bench, "warning") == ["dc-path"]


@pytest.mark.parametrize("index", range(3, 35, 2))
def test_a_frame_after_a_shutdown_anywhere_in_the_last_is_named(bench, led, ctrl, index):
    ctrl.play(with_pulse(frame(21), index, 3000) + IDLE + frame(20) + IDLE)
    assert (led.state.step, rules(bench, "error")) == (
        7, ["shutdown-in-frame", "frame-in-pwm-mode"]
    )  # fmt: skip


@pytest.mark.parametrize("stray", [0x00, 0x14, 0x72, 0xFF])
def test_a_stray_byte_does_not_spoil_the_next_frame(bench, led, ctrl, stray):
    ctrl.play(byte(stray) + IDLE + frame(9) + IDLE)
    assert (led.state.step, rules(bench, "error")) == (9, [])


@pytest.mark.parametrize("data", [0, 20, 31])
def test_a_frame_for_address_ff_is_not_pwm(bench, led, ctrl, data):
    ctrl.play(frame(data, address=0xFF) + IDLE)
    assert (led.state.step, rules(bench)) == (7, [])


@pytest.mark.parametrize(
    "timing",
    [
        {"zero": "L30 H20", "one": "L20 H30", "start": 20, "end": 30},
        {"zero": "L6 H1", "one": "L1 H6", "start": 1, "end": 6},
    ],
)
def test_a_mistimed_frame_of_zeros_is_not_also_pwm(bench, ctrl, timing):
    ctrl.play(frame(0, **timing) + IDLE)
    assert rules(bench) == ["bit-timing"]


def test_a_frame_sent_over_the_acknowledge_is_not_also_mistimed(bench, led, ctrl):
    ctrl.play(frame(0x80 | 20) + frame(9) + IDLE)
    assert (led.state.step, rules(bench)) == (20, ["ack-contention"])
    ctrl.play(frame(9) + IDLE + frame(5, end=400) + IDLE)
    assert (led.state.step, rules(bench)) == (9, ["ack-contention", "eos-timing"])


@pytest.mark.parametrize("runt", ["H500 L0", "H500 L1.9", "H0.5 L10"])
def test_a_runt_after_a_good_frame_is_named_as_a_glitch(bench, led, ctrl, runt):
    ctrl.play(frame(9) + pulses(runt) + IDLE)
    (violation,) = bench.violations
    assert (led.state.step, violation.rule) == (9, "bit-timing")
    assert "glitch" in violation.message and "frame before it stands" in violation.message
    ctrl.play(frame(10) + IDLE + with_pulse(frame(11), 5, 700) + IDLE)
    assert (led.state.step, len(bench.violations)) == (10, 2)
