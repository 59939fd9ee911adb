"""What a chip says in the hints when it is dark, does not answer, or loses a write."""

import pytest


def hint(bench, name):
    bench.settle()
    (message,) = (each["message"] for each in bench.hints if each["hint"] == name)
    return message


@pytest.mark.parametrize(
    ("writes", "params", "words"),
    [
        ([(0x19, 0x80)], {}, "the mode is I²C × PWM, and PWM (line 9) was never driven"),
        ([(0x11, 0), (0x10, 0x1E)], {}, "DEV_EN"),
        ([(0x11, 0), (0x10, 0x11)], {"strings": 3}, "open or not fitted"),
        ([(0x11, 0), (0x10, 0x01)], {}, "no fitted string is enabled"),
        ([(0x19, 0), (0x1A, 0), (0x11, 0)], {}, "0x19 and 0x1A is 0"),
        ([(0x1A, 0), (0x19, 0), (0x1A, 5), (0x11, 0)], {"latch": "msb"}, "until 0x19 is written"),
        ([(0x11, 0)], {"leds_per_string": 10}, "over-voltage"),
        ([(0x11, 0)], {"junction_c": 170}, "thermal shutdown"),
    ],
)
def test_why_sgm37604a_is_dark(bench, writes, params, words):
    bench.add("sgm37604a", wiring={"HWEN": "high", "PWM": 9}, **params)
    for write in writes:
        bench.i2c.write(0x36, write)
    assert words in hint(bench, "dark")


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"wiring": {"HWEN": 4}}, "HWEN (line 4) was never driven"),
        ({"wiring": {"HWEN": "low"}}, "HWEN is tied low"),
        ({"wiring": {"HWEN": "high", "VIN": 20}}, "switched off"),
        ({"wiring": {"HWEN": "high"}, "vin_v": 2}, "2 V, which is under its lockout"),
    ],
)
def test_why_it_does_not_answer(bench, settings, words):
    bench.add("sgm37604a", **settings)
    with pytest.raises(OSError):
        bench.i2c.write(0x36, [0x11, 0])
    assert words in hint(bench, "no-acknowledge")


def test_a_write_that_comes_too_soon(bench):
    bench.add("sgm37604a", i2c_ready_us=1000).pin("HWEN").drive(1)
    bench.i2c.write(0x36, [0x11, 0x05])
    assert "0x05 was written to register 0x11" in hint(bench, "lost-write")


def test_pulses_that_the_glitch_filter_hides(bench):
    bench.add("ktd3156").pin("PWM").pwm(hz=15_000, duty=0.001)
    assert "under 100 ns" in hint(bench, "dark")


def test_a_switched_supply_resets_the_chip_and_breaks_no_rating(bench):
    lcd = bench.add("sgm37604a", wiring={"HWEN": "high", "VIN": 20})
    for _ in range(2):
        bench.line(20).drive(1)
        assert bench.i2c.write_read(0x36, [0x11], 1) == b"\x65"
        bench.i2c.write(0x36, [0x11, 0x05])
        bench.advance(s=1)
        assert lcd.state.status == "on"
        bench.line(20).drive(0)
        bench.advance(s=1)
        assert (lcd.state.status, lcd.state.vout_v, lcd.state.input_ma) == ("off", 0, 0)
    assert bench.violations == []
