"""PWM takes a new setting when the period ends, as a timer does."""

import pytest
from pytest import approx

from backlit.devices import MS
from backlit.emulator import Bench


@pytest.fixture
def bench():
    return Bench.demo()


def starts(bench):
    found = [each for each in bench.events(1000) if each.kind in ("pin", "pwm")]
    return [(e.time_ns / MS, e.data.get("high_ns", e.data.get("level"))) for e in found[1:]]


def test_the_same_setting_again_changes_nothing(bench):
    for _ in range(300):
        bench.line(5).pwm(200, 0.2)
        bench.advance(ms=1)
    assert starts(bench) == [(0, MS)]
    assert bench["ktd3156"].state.current_ma[0] == approx(4.0, abs=0.1)


def test_a_fade_that_is_out_of_step_with_the_period_is_legal(bench):
    for step in range(20, 80):
        bench.line(5).pwm(100, step / 100)
        bench.advance(ms=16)
    assert [each.rule for each in bench.violations if each.severity == "error"] == []


def test_the_last_setting_of_a_period_wins(bench):
    line = bench.line(5)
    for duty, then_ms in ((0.5, 2), (0.1, 2), (0.3, 9), (0.9, 1), (0.3, 10)):
        line.pwm(100, duty)
        bench.advance(ms=then_ms)
    assert starts(bench) == [(0, 5 * MS), (10, 3 * MS)]


def test_the_timer_keeps_its_phase_at_a_duty_of_0_and_1(bench):
    for duty in (0.5, 0, 1, 0.5):
        bench.line(5).pwm(100, duty)
        bench.advance(ms=13)
    assert starts(bench) == [(0, 5 * MS), (20, 0), (30, 1), (40, 5 * MS)]


def test_restart_and_drive_act_at_once(bench):
    line = bench.line(5)
    line.pwm(100, 0.5)
    bench.advance(ms=3)
    line.pwm(100, 0.2, restart=True)
    bench.advance(ms=1)
    line.pwm(100, 0.7)
    line.drive(0)
    bench.advance(ms=30)
    assert starts(bench) == [(0, 5 * MS), (3, 2 * MS), (4, 0)]


def test_settling_and_snapshots_keep_a_waiting_setting(bench):
    bench.line(5).pwm(1000, 0.5)
    bench.advance(us=100_300)
    bench.line(5).pwm(1000, 0)
    mark = bench.snapshot()
    for _ in range(2):
        bench.settle()
        assert bench["ktd3156"].state.current_ma[0] == 0
        bench.restore(mark)


def test_a_waiting_slow_setting_counts_toward_the_limit_on_edges(bench):
    bench.line(5).pwm(1000, 0.5)
    bench.advance(us=300)
    bench.line(5).pwm(5, 0.5)
    with pytest.raises(ValueError, match="advance in shorter steps"):
        bench.advance(s=10**6)


def test_settling_follows_a_long_chain_of_short_delays():
    bench = Bench()
    led = bench.add("ktd3156")
    led.pin("PWM").drive(1)
    bench.settle()
    assert led.state.current_ma[0] == approx(1065 / 53)
