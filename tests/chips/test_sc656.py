import pytest
from pytest import approx

from support import rules

FULL_MA = 100 / 4.99


def start(bench, duty=1, **params):
    led = bench.add("sc656", **params)
    led.pin("ENM").pwm(hz=32_000, duty=duty)
    bench.advance(s=5)
    return led


def test_settles_within_one_percent_in_half_a_second(bench):
    led = start(bench)
    led.pin("ENM").pwm(hz=32_000, duty=0.5)
    bench.advance(s=0.45)
    assert led.state.current_ma[0] > FULL_MA * 0.505
    bench.advance(s=0.05)
    assert led.state.current_ma[0] < FULL_MA * 0.505
    bench.advance(s=5)
    assert led.state.current_ma == approx([10.02] * 7, abs=0.001)


@pytest.mark.parametrize(("bank2", "bank1", "sub"), [(0, 1, 1), (1, 0, 2), (1, 1, 3)])
def test_banks(bench, bank2, bank1, sub):
    levels = ("low", "high")
    led = start(bench, risets_ohm="10k", wiring={"BANK2": levels[bank2], "BANK1": levels[bank1]})
    led.pin("ENS").pwm(hz=200, duty=0.2)
    bench.advance(s=5)
    assert led.state.current_ma == approx([2] * sub + [FULL_MA] * (7 - sub))
    assert rules(bench) == []


def test_ens_with_one_bank_is_one_error(bench):
    start(bench).pin("ENS").pwm(hz=1000, duty=0.5)
    bench.advance(s=10)
    assert [(v.rule, v.count) for v in bench.violations] == [("sub-bank-unused", 10_000)]


@pytest.mark.parametrize("shutdown_ms", [5, 15])
@pytest.mark.parametrize(
    ("low_us", "broken"), [(5000, False), (5000.001, True), (14_999.999, True), (15_000, False)]
)
def test_shutdown(bench, shutdown_ms, low_us, broken):
    led = start(bench, shutdown_ms=shutdown_ms)
    led.pin("ENM").play([(0, low_us)])
    assert (led.state.status == "off") == (low_us >= 15_000 or low_us > 5000 == shutdown_ms * 1000)
    led.pin("ENM").drive(1)
    assert rules(bench, "error") == ["shutdown-ambiguous"] * broken


def test_the_other_enable_keeps_it_on(bench):
    led = start(bench, 0.5, wiring={"BANK1": "high"})
    led.pin("ENS").play([(1, 1000), (0, 10_000), (1, 1000), (0, 1_000_000)])
    assert (led.state.status, rules(bench)) == ("on", [])


@pytest.mark.parametrize(("duty", "broken"), [(0.05, []), (0.0499, ["min-high-time"])])
def test_least_high_time(bench, duty, broken):
    bench.add("sc656").pin("ENM").pwm(hz=50_000, duty=duty)
    bench.advance(s=1)
    assert rules(bench) == broken


def test_stopping_pwm_just_into_a_high_is_no_error(bench):
    led = start(bench, 0.5)
    bench.advance(ns=100)
    led.pin("ENM").drive(0)
    assert rules(bench) == []


@pytest.mark.parametrize(
    ("vf_v", "vin_v", "upper", "lower"), [(3.2, 3.26, "1x", "1.5x"), (4.0, 2.90, "1.5x", "2x")]
)
def test_pump_transitions(bench, vf_v, vin_v, upper, lower):
    led = start(bench, risetm_ohm="10k", vf_v=vf_v)
    modes = []
    for offset_v in (0.005, 0, -0.005, 0.005, 0.2):
        led.set(vin_v=vin_v + offset_v)
        modes.append(led.state.pump)
    assert modes == [upper, upper, lower, lower, upper]
    assert (led.state.current_ma, led.state.vout_v) == ((10,) * 7, vf_v)


def test_rated_load(bench):
    assert sum(start(bench, risetm_ohm="4k", vf_v=4.2, vin_v=3.0).state.current_ma) == 175


def test_a_floating_led_is_off_until_shutdown(bench):
    led = start(bench, strings=5)
    assert led.state.faults == ()
    led.inject("led-open", string=2).clear()
    assert [ma > 0 for ma in led.state.current_ma] == [True, False, True, True, True, False, False]
    led.pin("ENM").play([(0, 15_000), (1, 100_000)])
    assert (led.state.current_ma[1] > 0, led.state.faults) == (True, ())


def test_no_load_rises_to_ovp(bench):
    led = start(bench, strings=1)
    led.inject("led-open")
    assert (led.state.vout_v, led.state.status) == (5.7, "fault")


@pytest.mark.parametrize(("fault", "limit_ma"), [("output-short", 50), ("overcurrent", 400)])
def test_current_limits(bench, fault, limit_ma):
    led = start(bench, vin_v=5)
    led.inject(fault)
    assert led.state.input_ma == approx(limit_ma + 2.5)


def test_bank_pins_that_change_in_one_instant_change_together(bench):
    led = bench.add("sc656")
    for pin, level in [("ENS", 1), ("BANK1", 1), ("BANK1", 0), ("BANK2", 1)]:
        led.pin(pin).drive(level)
    bench.advance(ms=1)
    assert rules(bench) == []
    led.pin("BANK2").play([(0, 1), (1, 1)])
    assert rules(bench, "error") == ["sub-bank-unused"]
