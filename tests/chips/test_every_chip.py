"""The protections and rules that the four chips share, each at its own figures."""

import pytest

from support import rules

PWM_PINS = {"sgm37604a": "PWM", "ocp8178": "CTRL", "ktd3156": "PWM", "sc656": "ENM"}
every_chip = pytest.mark.parametrize("chip", PWM_PINS)


def light(bench, chip, **params):
    led = bench.add(chip, **params)
    if chip == "sgm37604a":
        led.pin("HWEN").drive(1)
    led.pin(PWM_PINS[chip]).drive(1)
    bench.advance(s=2)
    return led


def statuses(bench, led, name, values):
    found = []
    for value in values:
        led.set(**{name: value})
        bench.advance(ms=20)
        found.append(led.state.status)
    return found


@pytest.mark.parametrize(
    ("chip", "on_c", "trip_c", "release_c"),
    [
        ("sgm37604a", 159.9, 160, 140),
        ("ocp8178", 160, 160.1, 145),
        ("ktd3156", 149.9, 150, 135),
        ("sc656", 165, 165.1, 140),
    ],
)
def test_thermal_shutdown(bench, chip, on_c, trip_c, release_c):
    led = light(bench, chip)
    assert statuses(bench, led, "junction_c", [on_c, trip_c]) == ["on", "fault"]
    assert (max(led.state.current_ma), led.state.faults) == (0, ("thermal",))
    assert statuses(bench, led, "junction_c", [release_c + 0.1, release_c]) == ["fault", "on"]
    assert rules(bench, "error") == []
    assert "blink" not in rules(bench)


@pytest.mark.parametrize(
    ("chip", "corner", "falling_v", "rising_v"),
    [
        ("sgm37604a", "typ", 2.7, 2.7),
        ("ocp8178", "typ", 2.2, 2.27),
        ("ocp8178", "max", 2.5, 2.57),
        ("ktd3156", "typ", 2.35, 2.5),
        ("ktd3156", "max", 2.5, 2.65),
        ("sc656", "typ", 1.9, 2.4),
    ],
)
def test_under_voltage(bench, chip, corner, falling_v, rising_v):
    led = light(bench, chip, corner=corner)
    assert statuses(bench, led, "vin_v", [falling_v, falling_v - 0.001]) == ["on", "off"]
    assert led.state.faults == ("under-voltage",)
    assert statuses(bench, led, "vin_v", [rising_v - 0.001, rising_v]) == ["off", "on"]
    assert [(v.rule, v.severity) for v in bench.violations] == [("supply-range", "warning")]


@pytest.mark.parametrize(
    ("chip", "low_v", "high_v", "most_v"),
    [
        ("sgm37604a", 3, 24, 28.6),
        ("ocp8178", 2.7, 5.5, 6),
        ("ktd3156", 2.7, 5.5, 6),
        ("sc656", 2.9, 5.5, 6),
    ],
)
def test_ratings_in_initial_values_are_errors(bench, chip, low_v, high_v, most_v):
    def errors(**params):
        before = len(rules(bench, "error"))
        bench.remove(bench.add(chip, **params).name)
        return rules(bench, "error")[before:]

    assert errors(vin_v=low_v) == errors(vin_v=high_v) == errors(junction_c=150) == []
    for vin_v in (low_v - 0.01, high_v + 0.01, most_v):
        assert errors(vin_v=vin_v) == ["supply-range"]
    assert "absolute-maximum" in errors(vin_v=most_v + 0.01)
    assert errors(junction_c=150.1) == ["absolute-maximum"]


@pytest.mark.parametrize(
    ("chip", "limit_hz", "outside_hz"),
    [
        ("sgm37604a", 20_000, 19_990),
        ("sgm37604a", 20_000, 50),
        ("sgm37604a", 100_000, 100_050),
        ("ocp8178", 5000, 4999),
        ("ocp8178", 5000, 490),
        ("ocp8178", 100_000, 100_050),
        ("ktd3156", 100, 99.99),
        ("ktd3156", 100, 50),
        ("ktd3156", 30_000, 30_005),
        ("sc656", 200, 199.99),
        ("sc656", 50_000, 50_010),
    ],
)
def test_pwm_frequency(bench, chip, limit_hz, outside_hz):
    pin = light(bench, chip).pin(PWM_PINS[chip])
    pin.pwm(hz=limit_hz, duty=0.5)
    bench.advance(s=1)
    assert rules(bench) == []
    pin.pwm(hz=outside_hz, duty=0.5)
    bench.advance(s=100)
    (violation,) = bench.violations
    assert (violation.rule, violation.severity) == ("pwm-frequency", "error")
    assert (violation.measured, violation.limit) == (pytest.approx(outside_hz, 1e-4), limit_hz)
    assert violation.count == pytest.approx(100 * outside_hz, rel=1e-3)


@every_chip
def test_switching_on_and_off_is_not_pwm(bench, chip):
    pin = light(bench, chip).pin(PWM_PINS[chip])
    pin.play([(0, 250_000), (1, 250_000)] * 30)
    assert rules(bench) == []


@every_chip
@pytest.mark.parametrize(("low_ms", "broken"), [(30, ["blink"]), (99, ["blink"]), (130, [])])
def test_blink(bench, chip, low_ms, broken):
    light(bench, chip).pin(PWM_PINS[chip]).play([(0, low_ms * 1000), (1, 200_000)])
    assert rules(bench) == broken


@every_chip
def test_output_short_stops_the_light_and_does_not_latch(bench, chip):
    led = light(bench, chip)
    before = led.state
    with led.inject("output-short"):
        led.inject("output-short")
        assert (led.state.status, max(led.state.current_ma), led.state.vout_v) == ("fault", 0, 0)
        assert "output-short" in led.state.faults
    led.clear("output-short")
    assert (led.state, rules(bench)) == (before, [])


@every_chip
def test_overcurrent_dims(bench, chip):
    led = light(bench, chip)
    before = led.state.current_ma[0]
    led.inject("overcurrent")
    assert (0 < led.state.current_ma[0] < before, led.state.faults) == (True, ("over-current",))


@every_chip
def test_a_stuck_pin_hides_the_host(bench, chip):
    led = light(bench, chip)
    pin = led.pin(PWM_PINS[chip])
    pin.pwm(hz=25_000, duty=0.5)
    bench.advance(s=2)
    before = led.state
    with led.inject("pin-stuck", pin=PWM_PINS[chip], level=0):
        bench.advance(s=1)
        assert (pin.read(), max(led.state.current_ma)) == (0, 0)
    bench.advance(s=2)
    assert led.state == before


@every_chip
def test_an_injected_glitch_is_no_blink_of_the_hosts(bench, chip):
    led = light(bench, chip)
    led.inject("pin-glitch", pin=PWM_PINS[chip], us=30_000)
    bench.advance(ms=29)
    assert max(led.state.current_ma) == 0
    bench.advance(s=1)
    assert (led.state.status, rules(bench)) == ("on", [])


@every_chip
def test_pwm_whose_lows_shut_the_chip_down_is_one_error(bench, chip):
    light(bench, chip).pin(PWM_PINS[chip]).pwm(hz=12, duty=0.5)
    bench.advance(s=5)
    assert rules(bench) == ["pwm-frequency"]
