"""The rules on the light: each is broken by what people see, and by nothing under its floor."""

from random import Random

import pytest
from pytest import approx

from backlit.emulator.captures import check_capture
from support import rules
from support.wire import ENTRY, frame

PWM_PINS = {"sgm37604a": "PWM", "ocp8178": "CTRL", "ktd3156": "PWM", "sc656": "ENM"}
every_chip = pytest.mark.parametrize("chip", PWM_PINS)
QUARTER_MA = 1065 / 53 / 4


def dimmed(bench, chip, duty, hz=20_000, **params):
    """The dimming pin of a chip that was started dark, and has settled at this duty."""
    led = bench.add(chip, **params)
    pin = led.pin(PWM_PINS[chip])
    pin.pwm(hz, duty)
    if chip == "sgm37604a":
        led.pin("HWEN").drive(1)
    bench.advance(s=3)
    return pin


def set_code(bench, code, high_first=False):
    writes = [(0x1A, code & 15), (0x19, code >> 4)]
    for write in reversed(writes) if high_first else writes:
        bench.i2c.write(0x36, write)


def lit_by_i2c(bench, code, mode=0x00):
    bench.add("sgm37604a", wiring={"HWEN": "high"})
    set_code(bench, code)
    bench.i2c.write(0x36, [0x11, mode])
    bench.advance(s=1)


def play_codes(bench, *pairs):
    for code, ms in pairs:
        set_code(bench, code)
        bench.advance(ms=ms)


def periods(hz, duty, count):
    return [(1, duty * 1e6 / hz), (0, (1 - duty) * 1e6 / hz)] * count


@pytest.mark.parametrize("high_first", [False, True])
@pytest.mark.parametrize(("stride", "ms"), [(1, 0), (1, 1), (7, 2), (8, 5), (33, 16)])
def test_a_fade_across_the_two_registers(bench, high_first, stride, ms):
    lit_by_i2c(bench, 1)
    codes = range(1, 600, stride)
    for code in [*codes, *reversed(codes)]:
        set_code(bench, code, high_first)
        bench.advance(ms=ms)
    assert rules(bench) == []


@pytest.mark.parametrize(("ms", "broken"), [(0.8, []), (1, ["blink"]), (99, ["blink"]), (101, [])])
def test_a_blink_lasts_1_ms_to_100_ms(bench, ms, broken):
    lit_by_i2c(bench, 2048)
    play_codes(bench, (0, ms), (2048, 200))
    assert rules(bench) == broken


def test_a_ramp_through_zero_is_no_blink(bench):
    lit_by_i2c(bench, 512, mode=0x10)
    play_codes(bench, (0, 280), (512, 200))  # 256 steps of 1,024 µs take 262 ms
    assert rules(bench) == []


def test_a_fade_through_zero_is_no_blink(bench):
    lit_by_i2c(bench, 2048)
    play_codes(bench, *((abs(code), 10) for code in range(-2048, 2049, 64)))
    assert rules(bench) == []


@pytest.mark.parametrize(
    ("low", "high", "ms", "broken"),
    [
        (16, 3932, 50, ["flash"]),
        (16, 3932, 52, []),
        (1024, 2048, 20, []),  # exactly twice
        (1024, 2064, 20, ["flash"]),
        (16, 48, 4, []),  # 0.8 µC
        (16, 48, 6, ["flash"]),
        (1024, 3072, 0.3, []),  # under a tenth of what the low level gives in 10 ms
        (1024, 3072, 0.5, ["flash"]),
    ],
)
def test_a_flash_and_its_floors(bench, low, high, ms, broken):
    lit_by_i2c(bench, low)
    play_codes(bench, (high, ms), (low, 200))
    assert rules(bench) == broken


def test_turns_of_50_ms_are_flashes(bench):
    lit_by_i2c(bench, 16)
    play_codes(bench, *[(3932, 50), (16, 50)] * 15)
    assert set(rules(bench)) == {"flash"}
    first = bench.violations[0]
    assert (first.measured, first.end_ns - first.start_ns) == approx((24, 50e6), rel=0.01)


@pytest.mark.parametrize(("ms", "broken"), [(500, ["flash"]), (2100, [])])
def test_the_power_on_default_before_the_first_code(bench, ms, broken):
    bench.add("sgm37604a", wiring={"HWEN": "high", "PWM": "high"})
    bench.advance(ms=ms)
    play_codes(bench, (256, 200))
    assert rules(bench) == broken
    assert all("power-on default" in each.message for each in bench.violations)


def test_a_full_level_that_the_host_chose_is_no_default(bench):
    bench.add("sgm37604a", wiring={"HWEN": "high", "PWM": "high"})
    play_codes(bench, (4095, 200), (256, 200))
    assert rules(bench) == []


def test_the_default_after_the_testers_brown_out_is_not_the_hosts(bench):
    lcd = bench.add("sgm37604a", wiring={"HWEN": "high", "PWM": "high"}, waive=["supply-range"])
    play_codes(bench, (256, 200))
    lcd.set(vin_v=2)
    lcd.set(vin_v=3.6)
    bench.advance(ms=300)
    play_codes(bench, (256, 200))
    assert rules(bench) == []


@pytest.mark.parametrize(("us", "broken"), [(10, []), (9000, ["flash"]), (900_000, ["flash"])])
def test_a_late_first_frame(bench, us, broken):
    bench.add("ocp8178").pin("CTRL").play([*ENTRY[:3], (1, us), *frame(2), (1, 200_000)])
    assert rules(bench) == broken
    assert all("power-on default" in each.message for each in bench.violations)


@pytest.mark.parametrize("chip", ["ktd3156", "ocp8178", "sgm37604a"])
@pytest.mark.parametrize("as_edges", [False, True])
def test_a_pin_that_is_high_for_5_ms(bench, chip, as_edges):
    pin = dimmed(bench, chip, 0.05)
    pin.play([(1, 5000)])
    pin.play(periods(20_000, 0.05, 20)) if as_edges else pin.pwm(20_000, 0.05)
    bench.settle()
    assert rules(bench) == ["flash"]


def test_one_pulse_in_the_dark_is_a_flash(bench):
    bench.add("ktd3156").pin("PWM").play([(1, 8000), (0, 100_000)])
    assert rules(bench) == ["flash"]


def test_an_injected_pulse_is_not_the_hosts(bench):
    dimmed(bench, "ocp8178", 0.05)
    with bench["ocp8178"].inject("pin-stuck", level=1):
        bench.advance(ms=20)
    bench.advance(ms=200)
    bench["ocp8178"].inject("pin-glitch", us=5000)
    bench.advance(ms=200)
    assert rules(bench) == []


@pytest.mark.parametrize(
    ("rmode", "hz", "duty", "broken"),
    [
        ("620k", 100, 0.2, ["flicker", "audible-pwm"]),
        ("620k", 1249, 0.2, ["flicker", "audible-pwm"]),
        ("620k", 1250, 0.2, ["audible-pwm"]),
        ("620k", 12_500, 0.2, ["audible-pwm"]),
        ("620k", 20_000, 0.2, []),
        ("620k", 100, 0.25, []),
        ("82k", 100, 0.2, []),
        ("1M3", 100, 0.2, []),
    ],
)
def test_outputs_that_follow_the_input_pulses(bench, rmode, hz, duty, broken):
    dimmed(bench, "ktd3156", duty, hz, rmode_ohm=rmode)
    bench.advance(s=3600)
    assert rules(bench) == broken


@pytest.mark.parametrize("keeps_period", [False, True])
@pytest.mark.parametrize(("most_us", "broken"), [(800, ["flicker"]), (20, [])])
def test_software_pwm_with_late_pulses(bench, keeps_period, most_us, broken):
    random, train = Random(1), []
    for number in range(1000):
        late_us = random.uniform(0, most_us) if number % 20 == 19 else 0
        train += [(1, 100 + late_us), (0, 1900 - late_us * keeps_period)]
    bench.add("ktd3156").pin("PWM").play(train)
    bench.settle()
    assert rules(bench) == broken


@pytest.mark.parametrize(("high", "broken"), [(2304, ["flicker"]), (2064, [])])
def test_a_host_that_modulates_the_level(bench, high, broken):
    lit_by_i2c(bench, 2048)
    play_codes(bench, *[(high, 10), (2048, 10)] * 20)  # 50 Hz allows a depth of 1.25 %
    assert rules(bench) == broken


@pytest.mark.parametrize(
    ("before", "hz", "duty"),
    [(0, 100, 0.05), (0, 100, 0.24), (0, 150, 0.1), (0.1, 200, 0.1), (0.05, 100, 0.2)],
)
def test_ktd3156_makes_no_flash_of_its_own_at_a_low_frequency(bench, before, hz, duty):
    dimmed(bench, "ktd3156", before).pwm(hz, duty)
    for _ in range(400):
        bench.advance(us=100)
        assert max(bench["ktd3156"].state.current_ma) <= QUARTER_MA
        assert rules(bench) == []
    assert bench["ktd3156"].state.current_ma[0] == approx(4 * QUARTER_MA * duty)


@pytest.mark.parametrize(
    ("chip", "hz"),
    [*((chip, 25_000) for chip in PWM_PINS), ("ktd3156", 100), ("ktd3156", 490), ("sc656", 200)],
)
def test_fades_and_held_steps_break_nothing(bench, chip, hz):
    pin, random = dimmed(bench, chip, 0.5, hz), Random(2)
    for percent in [*range(50, 101), *range(100, 4, -1)]:
        pin.pwm(hz, percent / 100)
        bench.advance(ms=16)
    for _ in range(40):
        pin.pwm(hz, random.choice([0, 0.05, 0.1, 0.3, 0.6, 0.99, 1]))
        bench.advance(ms=200)
    assert bench.violations == []


@pytest.mark.parametrize(
    ("chip", "pin", "broken"),
    [
        ("sc656", "ENM", ["floating-pin"]),
        ("sc656", "BANK1", ["floating-pin"]),
        ("sgm37604a", "HWEN", ["floating-pin"]),
        ("ktd3156", "PWM", []),  # these two have a pull-down inside
        ("ocp8178", "CTRL", []),
    ],
)
def test_a_pin_that_is_left_floating(bench, chip, pin, broken):
    wire = bench.add(chip).pin(pin)
    wire.play([(None, 5000), (1, 200_000), (None, 1000)])
    assert rules(bench) == []
    bench.advance(ms=200)
    assert rules(bench) == broken


@pytest.mark.parametrize("resistor", ["pull_up", "pull_down"])
def test_a_pin_with_a_resistor_does_not_float(bench, resistor):
    bench.add("sc656", **{resistor: ["ENM"]}).pin("ENM").play([(1, 200_000), (None, 200_000)])
    assert rules(bench) == []


@pytest.mark.parametrize("chip", ["ktd3156", "ocp8178", "sgm37604a"])
@pytest.mark.parametrize(("high_us", "broken"), [(0, []), (5000, ["flash"])])
def test_a_capture_that_begins_in_dim_pwm(tmp_path, chip, high_us, broken):
    steady = periods(20_000, 0.05, 100)
    rows, time_us = [f"Time [s],{PWM_PINS[chip]}"], 0
    for level, us in [*steady, (1, high_us), *steady]:
        rows.append(f"{time_us / 1e6:.7f},{level}")
        time_us += us
    (tmp_path / "capture.csv").write_text("\n".join(rows))
    report = check_capture(tmp_path / "capture.csv", chip=chip)
    assert [each["rule"] for each in report["violations"]] == broken


@pytest.mark.parametrize("hz", [100, 200, 490, 980])
def test_ktd3156_stays_between_the_old_duty_and_the_new(bench, hz):
    pin, old = dimmed(bench, "ktd3156", 0, hz), 0
    for duty in (0.6, 1, 0.75, 0, 0.19, 1, 0.05, 0.94, 0, 1, 0, 0.3):
        pin.pwm(hz, duty)
        for _ in range(150):
            bench.advance(us=300)
            share = bench["ktd3156"].state.current_ma[0] / (4 * QUARTER_MA)
            assert min(old, duty) - 1e-4 <= share <= max(old, duty) + 1e-4
        assert share == approx(old := duty, abs=1e-4)
        bench.advance(ms=200)
    assert rules(bench) == []


def test_settling_waits_until_a_high_counts_as_steady(bench):
    led = bench.add("ktd3156")
    led.pin("PWM").drive(1)
    bench.settle()
    assert led.state.current_ma[0] == approx(4 * QUARTER_MA)
