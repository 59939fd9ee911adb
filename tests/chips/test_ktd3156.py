import pytest
from pytest import approx

from support import rules

FULL_MA = 1065 / 53


def start(bench, hz=20_000, duty=0.5, **params):
    led = bench.add("ktd3156", **params)
    led.pin("PWM").pwm(hz=hz, duty=duty)
    bench.advance(ms=200)
    return led


@pytest.mark.parametrize("hz", [100, 1000, 30_000])
def test_half_duty(bench, hz):
    state = start(bench, hz).state
    assert state.current_ma == approx([10.05] * 6, abs=0.005)
    assert (state.dimming, state.out_duty, rules(bench)) == ("analog", 1, [])


@pytest.mark.parametrize(
    ("rmode", "share", "out_hz"),
    [("1M3", 4, 22_000), ("620k", 4, 1000), ("220k", 8, 22_000), ("82k", 8, 1000)],
)
def test_table_1(bench, rmode, share, out_hz):
    led = start(bench, 1000, 0.05, rmode_ohm=rmode)
    state = led.state
    assert (state.dimming, state.out_hz) == ("pwm", out_hz)
    assert (state.peak_ma, state.out_duty) == approx((FULL_MA / share, 0.05 * share))
    assert state.current_ma == approx([FULL_MA * 0.05] * 6)
    assert state.phase_deg == ((0, 60, 120, 180, 240, 300) if out_hz == 22_000 else (0,) * 6)
    for duty, dimming in [(1 / share, "analog"), (1 / share - 0.001, "pwm")]:
        led.pin("PWM").pwm(hz=30_000, duty=duty)
        bench.advance(ms=1)
        assert led.state.dimming == dimming


@pytest.mark.parametrize("ohm", [77_899, 86_101, 400_000])
def test_other_mode_resistors_are_refused(bench, ohm):
    led = bench.add("ktd3156", rmode_ohm=77_900)
    led.set(rmode_ohm=86_100)
    with pytest.raises(ValueError, match="620k"):
        led.set(rmode_ohm=ohm, vin_v=5)
    assert led.info["params"]["vin_v"] == 3.6


def test_shutdown_takes_20_ms(bench):
    led = start(bench, duty=1)
    led.pin("PWM").play([(0, 19_999.999)])
    assert led.state.status == "standby"
    bench.advance(ns=1)
    assert (led.state.status, led.state.input_ma) == ("off", 0.0001)


@pytest.mark.parametrize(
    ("hz", "duty", "broken"),
    [(20_000, 0.04, []), (30_000, 0.04, []), (20_000, 0.039, ["pwm-duty"]), (19_990, 0.01, [])],
)
def test_least_duty(bench, hz, duty, broken):
    start(bench, hz, duty)
    assert rules(bench) == broken


@pytest.mark.parametrize(("us", "status"), [(0.099, "off"), (0.1, "standby")])
def test_glitch_filter(bench, us, status):
    led = bench.add("ktd3156")
    led.inject("pin-glitch", us=us)
    bench.advance(ms=1)
    assert led.state.status == status


def test_open_string_is_dropped_until_shutdown(bench):
    led = start(bench, 1000, 0.1)
    led.inject("led-open", string=2).clear()
    bench.advance(s=1)
    assert [ma > 0 for ma in led.state.current_ma] == [True, False, True, True, True, True]
    assert led.state.phase_deg == (0, 0, 72, 144, 216, 288)
    assert (led.state.status, led.state.faults) == ("on", ("led-open",))
    assert led.state.vout_v < 20
    led.pin("PWM").play([(0, 20_000), (1, 10_000)])
    assert (min(led.state.current_ma), led.state.faults) == (approx(FULL_MA), ())


def test_three_shorted_leds_trip_after_70_ms_and_two_never(bench):
    led = start(bench)
    led.inject("led-short", string=1, leds=3)
    led.inject("led-short", string=2, leds=2)
    bench.advance(ms=70)
    assert led.state.faults == ()
    bench.advance(ns=1)
    assert led.state.faults == ("led-short",)
    bench.advance(s=1)
    assert [ma > 0 for ma in led.state.current_ma[:3]] == [False, True, True]
    led.clear()
    led.set(vin_v=2)
    led.set(vin_v=3.6)
    bench.advance(ms=1)
    assert min(led.state.current_ma) > 0


def test_a_short_that_mends_in_time_starts_the_delay_again(bench):
    led = start(bench)
    for _ in range(3):
        with led.inject("led-short", leds=3):
            bench.advance(ms=60)
    assert led.state.faults == ()


@pytest.mark.parametrize(
    ("leds", "bottom", "status"), [(11, "43k2", "on"), (12, "43k2", "fault"), (6, "100k", "fault")]
)
def test_the_divider_sets_over_voltage(bench, leds, bottom, status):
    state = start(bench, leds_per_string=leds, ovp_bottom_ohm=bottom).state
    assert (state.status, "over-voltage" in state.faults) == (status, status == "fault")


def test_unfitted_channels_are_no_fault(bench):
    state = start(bench, duty=0.1, strings=4).state
    assert (state.current_ma[4:], state.faults) == ((0, 0), ())
    assert state.phase_deg[:4] == (0, 90, 180, 270)


def test_a_higher_inductor_supply_lifts_the_current_limit(bench):
    led = start(bench, duty=1, vin_v=2.7, leds_per_string=10, riset_ohm="35k5")
    assert led.state.faults == ("over-current",)
    led.set(vl_v=12)
    assert (led.state.current_ma[0], led.state.faults) == (30, ())


def test_replacing_pwm_in_its_low_phase_gives_no_spike(bench):
    led = start(bench, 1000, 0.3)
    bench.advance(us=310)
    led.pin("PWM").pwm(hz=1000, duty=0.4, restart=True)
    for wait_us, duty in [(500, 0.3), (1000, 0.4)]:
        bench.advance(us=wait_us)
        assert led.state.current_ma[0] == approx(FULL_MA * duty)


@pytest.mark.parametrize("as_edges", [False, True])
@pytest.mark.parametrize("steps", [255, 1023, 4095])
def test_pulses_under_the_glitch_filter_break_the_least_duty_too(bench, as_edges, steps):
    pin, high_us = bench.add("ktd3156").pin("PWM"), 40 / steps
    pin.play([(1, high_us), (0, 40 - high_us)] * 30) if as_edges else pin.pwm(25_000, 1 / steps)
    bench.advance(s=3600)
    (violation,) = bench.violations
    assert (violation.rule, violation.measured) == ("pwm-duty", approx(100 / steps, rel=0.03))


def test_past_the_duty_limit_it_is_not_on(bench):
    led = start(bench, vin_v=2.7, leds_per_string=12, vf_v=3.3, ovp_bottom_ohm="38k")
    assert (led.state.status, led.state.faults) == ("fault", ("dropout",))
    assert "maximum duty cycle" in bench.hints[0]["message"]
    led.set(vin_v=3.6)
    assert led.state.status == "on"
