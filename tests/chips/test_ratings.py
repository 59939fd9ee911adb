"""The datasheets' output ratings and recommended ranges."""

import pytest

PINS = {"sgm37604a": ("HWEN", "PWM"), "ocp8178": ("CTRL",), "ktd3156": ("PWM",), "sc656": ("ENM",)}
PAST, OUTSIDE = ("absolute-maximum", "error"), ("recommended-range", "warning")


def lit(bench, chip, **params):
    led = bench.add(chip, wiring=dict.fromkeys(PINS[chip], "high"), **params)
    bench.advance(s=2)
    return led


def broken(bench):
    return [(each.rule, each.severity) for each in bench.violations]


@pytest.mark.parametrize(
    ("chip", "params", "expected"),
    [
        ("ktd3156", {"leds_per_string": 15, "ovp_bottom_ohm": "20k"}, [PAST]),
        ("ktd3156", {"leds_per_string": 13, "ovp_bottom_ohm": "20k"}, [OUTSIDE]),
        ("ktd3156", {"leds_per_string": 12, "ovp_bottom_ohm": "20k"}, []),
        ("ktd3156", {"inductor_uh": 4.7}, []),
        ("ktd3156", {"inductor_uh": 4.6}, [OUTSIDE]),
        ("ktd3156", {"inductor_uh": 10.1}, [OUTSIDE]),
        ("ktd3156", {"vl_v": 17.2}, []),
        ("ktd3156", {"vl_v": 17.3}, [OUTSIDE]),
        ("ocp8178", {"inductor_uh": 10}, []),
        ("ocp8178", {"inductor_uh": 9.9}, [OUTSIDE]),
        ("ocp8178", {"inductor_uh": 22.1}, [OUTSIDE]),
        ("ocp8178", {"junction_c": 125}, []),
        ("ocp8178", {"junction_c": 126}, [OUTSIDE]),
        ("sc656", {"vf_v": 2.5}, []),
        ("sc656", {"vf_v": 2.4}, [OUTSIDE]),
        ("sc656", {"vf_v": 5.25}, []),
        ("sc656", {"vf_v": 5.3}, [OUTSIDE]),
        ("sgm37604a", {"vin_v": 24, "leds_per_string": 4}, []),
        ("sgm37604a", {"vin_v": 24, "leds_per_string": 3}, [OUTSIDE]),
        ("sgm37604a", {"vin_v": 24, "leds_per_string": 2}, [PAST]),
    ],
)
def test_a_board(bench, chip, params, expected):
    lit(bench, chip, **params)
    assert broken(bench) == expected


@pytest.mark.parametrize(
    ("chip", "params", "fault", "arguments", "rule"),
    [
        ("sgm37604a", {}, "led-short", {"leds": 4}, "recommended-range"),
        ("sgm37604a", {}, "led-short", {"leds": 6}, "absolute-maximum"),
        ("ktd3156", {"leds_per_string": 10}, "led-short", {"leds": 7}, "absolute-maximum"),
        # The output rises to 46.95 V before the string is dropped.
        ("ktd3156", {"leds_per_string": 10, "ovp_bottom_ohm": "33k"}, "led-open", {}, PAST[0]),
    ],
)
def test_what_an_injected_fault_causes_is_a_warning(bench, chip, params, fault, arguments, rule):
    lit(bench, chip, **params).inject(fault, **arguments)
    assert broken(bench) == [(rule, "warning")]


@pytest.mark.parametrize("chip", PINS)
@pytest.mark.parametrize("corner", ["min", "typ", "max"])
def test_standby_draws_no_less_than_off(bench, chip, corner):
    led = bench.add(chip, corner=corner)
    off_ma = led.state.input_ma
    low_us = {"sgm37604a": 0, "ktd3156": 15_000}.get(chip, 1000)
    led.pin(PINS[chip][0]).play([(1, 1500), (0, low_us)] if low_us else [(1, 20_000)])
    assert (led.state.status, led.state.input_ma >= off_ma > 0) == ("standby", True)


@pytest.mark.parametrize("name", ["overcurrent", "over-current", "OVER_CURRENT"])
def test_a_fault_may_be_named_as_the_state_names_it(bench, name):
    led = lit(bench, "ktd3156")
    with led.inject(name):
        assert led.state.faults == ("over-current",)
    assert led.state.faults == ()


def test_a_pump_that_cannot_reach_its_leds_is_not_on(bench):
    state = lit(bench, "sc656", vin_v=2.5, vf_v=5.2).state
    assert (state.status, state.faults) == ("fault", ("dropout",))
