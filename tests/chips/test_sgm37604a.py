import errno

import pytest
from pytest import approx

from support import rules

SO, SC, TSD, OC, OVP = 0x10, 0x08, 0x04, 0x02, 0x01
RESETS = {0x01: 0x00, 0x10: 0x1F, 0x11: 0x65, 0x19: 0xFF, 0x1A: 0xFF, 0x1B: 0x00, 0x1F: 0x00}


def write(bench, register, value):
    bench.i2c.write(0x36, [register, value])


def read(bench, register):
    return bench.i2c.write_read(0x36, [register], 1)[0]


def set_code(bench, code):
    write(bench, 0x1A, code & 15)
    write(bench, 0x19, code >> 4)


def start(bench, code=None, mode=0x00, **params):
    lcd = bench.add("sgm37604a", **params)
    lcd.pin("HWEN").drive(1)
    if code is not None:
        set_code(bench, code)
        write(bench, 0x11, mode)
    bench.advance(ms=200)
    return lcd


def test_reset_values(bench):
    start(bench)
    assert {register: read(bench, register) for register in RESETS} == RESETS


@pytest.mark.parametrize(
    ("register", "zeros", "ones"),
    [(0x10, 0x00, 0x1F), (0x11, 0x05, 0x75), (0x19, 0, 0xFF), (0x1A, 0xF0, 0xFF), (0x1B, 0, 3)],
)
def test_reserved_bits_keep_their_value(bench, register, zeros, ones):
    start(bench)
    write(bench, register, 0x00)
    assert read(bench, register) == zeros
    bench.advance(s=3)
    write(bench, register, 0xFF)
    assert read(bench, register) == ones
    assert rules(bench) == []


@pytest.mark.parametrize(
    ("code", "micro_amps"),
    [
        (0, 0),
        (1, 12.21),
        (2, 12.21 * 1.149),
        (15, 12.21 * 1.149**14),
        (16, 12.21 * 8),
        (255, 12.21 * 127),
        (2000, 12210),
        (4001, 24420),
        (4095, 12.21 * 2047),
    ],
)
def test_i2c_mode_equations(bench, code, micro_amps):
    state = start(bench, code).state
    assert state.current_ma == approx([micro_amps / 1000] * 4)
    assert (state.mode, state.code, state.status) == ("i2c", code, "on" if code else "standby")


@pytest.mark.parametrize(("code", "duty"), [(8, 1 / 16), (16, 1 / 16), (128, 1 / 2), (256, 1)])
def test_small_currents_are_chopped(bench, code, duty):
    state = start(bench, code).state
    assert (state.out_duty, state.peak_ma) == approx((duty, state.current_ma[0] / duty))


@pytest.mark.parametrize(("setting", "full_ma"), list(enumerate([25, 30, 35, 40])))
def test_full_scale(bench, setting, full_ma):
    lcd = start(bench, 4095)
    write(bench, 0x1B, setting)
    assert lcd.state.current_ma[0] == approx(full_ma, rel=1e-3)


def test_pwm_mode_ignores_code_and_full_scale(bench):
    lcd = start(bench, 100, 0x20)
    write(bench, 0x1B, 3)
    assert lcd.state.status == "standby"
    lcd.pin("PWM").pwm(hz=20_000, duty=0.25)
    bench.advance(ms=1)
    assert (lcd.state.mode, lcd.state.current_ma[0]) == ("pwm", approx(0.01221 * 512))


@pytest.mark.parametrize("mode", [0x50, 0x70])
def test_the_datasheets_ramp_at_ten_percent(bench, mode):
    lcd = start(bench, 2000, mode)
    lcd.pin("PWM").pwm(hz=25_000, duty=0.1)
    bench.advance(ms=1)
    assert (lcd.state.mode, lcd.state.current_ma[0]) == ("i2c-pwm", approx(1.221))
    set_code(bench, 4001)
    bench.advance(ns=128_000_000 - 1)
    assert lcd.state.current_ma[0] < 2.442
    bench.advance(ns=1)
    assert lcd.state.current_ma[0] == approx(2.442)
    assert rules(bench) == []


def test_ramp_rate_follows_the_new_code(bench):
    lcd = start(bench, 256, 0x10)
    write(bench, 0x19, 0x08)
    bench.advance(us=32 * 1024)
    assert lcd.state.current_ma[0] == approx(0.01221 * 96)


def test_ramp_to_zero_ends_in_standby_and_fast_writes_do_not_stall_it(bench):
    lcd = start(bench, 32, 0x10)
    for _ in range(40):
        write(bench, 0x19, 0)
        bench.advance(us=500)
    assert lcd.state.status == "standby"


def test_light_takes_10_ms_after_hwen_but_not_after_dev_en(bench):
    lcd = bench.add("sgm37604a")
    lcd.pin("HWEN").drive(1)
    write(bench, 0x11, 0)
    bench.advance(ns=10_000_000 - bench.now_ns - 1)
    assert lcd.state.current_ma[0] == 0
    bench.advance(ns=1)
    assert lcd.state.status == "on"
    write(bench, 0x10, 0x1E)
    assert lcd.state.status == "off"
    write(bench, 0x10, 0x0B)
    assert [ma > 0 for ma in lcd.state.current_ma] == [True, False, True, False]
    write(bench, 0x10, 0x01)
    assert lcd.state.status == "standby"


def test_hwen_low_gives_no_ack_and_resets(bench):
    lcd = start(bench, 100)
    lcd.pin("HWEN").drive(0)
    with pytest.raises(OSError) as raised:
        bench.i2c.write(0x36, b"")
    assert raised.value.errno == errno.ENXIO
    lcd.pin("HWEN").drive(1)
    bench.i2c.write(0x36, b"")
    assert {register: read(bench, register) for register in RESETS} == RESETS


def test_soft_reset(bench):
    start(bench, 100)
    write(bench, 0x01, 1)
    assert {register: read(bench, register) for register in RESETS} == RESETS


def test_pointer_survives_stop_and_increments(bench):
    start(bench)
    bench.i2c.write(0x36, [0x19, 0x12, 0x03, 0x01])
    bench.i2c.write(0x36, [0x19])
    assert bench.i2c.read(0x36, 3) == b"\x12\xf3\x01"


def test_latch_on_the_high_byte(bench):
    lcd = start(bench, 0x100, latch="msb")
    write(bench, 0x1A, 8)
    assert lcd.state.code == 0x100
    write(bench, 0x19, 0x20)
    assert lcd.state.code == 0x208


def test_register_warnings(bench):
    start(bench)
    bench.i2c.read(0x36, 1)  # as a bus scan does
    assert rules(bench) == []
    assert read(bench, 0x40) == 0
    write(bench, 0x1F, 0xFF)
    assert read(bench, 0x1F) == 0
    assert rules(bench, "warning") == ["unmapped-register", "read-only-write"]


@pytest.mark.parametrize(("hz", "counts"), [(399_999, []), (400_000, []), (400_001, [3])])
def test_i2c_clock(bench, hz, counts):
    start(bench)
    bench.i2c.speed_hz = hz
    for _ in range(3):
        write(bench, 0x1B, 0)
    assert [v.count for v in bench.violations if v.rule == "i2c-clock"] == counts


def test_code_zero_in_pwm_mode(bench):
    start(bench, 0, 0x20)
    write(bench, 0x19, 0)
    assert rules(bench, "error") == ["code-zero-in-pwm-mode"]


@pytest.mark.parametrize(
    ("wait_us", "broken"), [(0, []), (10, ["flash"]), (1_999_000, ["flash"]), (2_000_000, [])]
)
def test_mode_before_code_flashes(bench, wait_us, broken):
    start(bench)
    write(bench, 0x11, 0)
    bench.advance(us=wait_us)
    write(bench, 0x19, 0x10)
    assert rules(bench) == broken


def test_a_fade_by_pwm_is_no_flash_or_blink(bench):
    lcd = start(bench)
    for percent in [*range(5, 100), *range(99, 4, -1)]:
        lcd.pin("PWM").pwm(hz=25_000, duty=percent / 100)
        bench.advance(us=1003)
    assert rules(bench) == []


def test_pwm_is_not_judged_in_i2c_mode(bench):
    start(bench, 100).pin("PWM").pwm(hz=490, duty=0.5)
    bench.advance(s=1)
    assert rules(bench) == []


def test_flags_latch_until_read_with_the_cause_gone(bench):
    lcd = start(bench, 2000)
    lcd.set(junction_c=170)
    assert [read(bench, 0x1F), read(bench, 0x1F)] == [TSD, TSD]
    lcd.set(junction_c=25)
    assert [read(bench, 0x1F), read(bench, 0x1F)] == [TSD, 0]


@pytest.mark.parametrize(
    ("on_open", "status", "others_ma"), [("dark", "fault", 0), ("others-run", "on", 12.21)]
)
def test_open_string(bench, on_open, status, others_ma):
    lcd = start(bench, 2000, on_open=on_open)
    with lcd.inject("led-open", string=2):
        assert lcd.state.current_ma == (others_ma, 0, others_ma, others_ma)
        assert (lcd.state.status, lcd.state.vout_v) == (status, 29.5)
        assert lcd.state.faults == ("over-voltage", "led-open")
        assert read(bench, 0x1F) == SO | OVP
    assert lcd.state.current_ma == (12.21,) * 4
    assert rules(bench) == []


@pytest.mark.parametrize(("corner", "ovp_v"), [("min", 28.5), ("typ", 29.5), ("max", 30.5)])
@pytest.mark.parametrize(("over_v", "flags"), [(-0.01, 0), (0, 0), (0.01, OVP)])
def test_over_voltage_follows_from_the_string(bench, corner, ovp_v, over_v, flags):
    start(bench, 100, corner=corner, leds_per_string=10, vf_v=(ovp_v - 0.18 + over_v) / 10)
    assert read(bench, 0x1F) == flags


def test_shorted_leds_and_output(bench):
    lcd = start(bench, 2000)
    lcd.inject("led-short", string=3, leds=3)
    assert (read(bench, 0x1F), lcd.state.faults, lcd.state.status) == (SC, ("led-short",), "on")
    lcd.clear()
    read(bench, 0x1F)
    lcd.inject("output-short")
    assert (read(bench, 0x1F), lcd.state.status, lcd.state.vout_v) == (OC, "fault", 0)


def test_a_ramp_meets_the_current_limit_on_its_way(bench):
    lcd = start(bench, 256, 0x10, leds_per_string=8, vin_v=3.0, corner="min")
    write(bench, 0x1B, 3)
    set_code(bench, 4095)
    bench.advance(ms=100)
    assert read(bench, 0x1F) == 0
    bench.advance(ms=200)
    ripple_a = 1 / (10e-6 * 950e3 * (1 / (25.78 + 0.2 - 3) + 1 / 3))
    assert sum(lcd.state.current_ma) == approx(1000 * 3 * (1.7 - ripple_a / 2) * 0.8 / 25.78)
    assert read(bench, 0x1F) == OC


def test_pwm_on_hwen_is_named_and_costs_nothing(bench):
    lcd = start(bench, 100)
    lcd.pin("HWEN").pwm(hz=25_000, duty=0.5)
    bench.advance(s=3600)
    assert (lcd.state.status, rules(bench)) == ("off", ["toggling-pin"])
    lcd.pin("HWEN").drive(1)
    bench.advance(ms=5)
    assert read(bench, 0x11) == 0x65


def test_the_reserved_bits_of_0x1a_read_as_in_a_dump_of_a_real_chip(bench):
    start(bench, 250)
    assert (read(bench, 0x19), read(bench, 0x1A)) == (0x0F, 0xFA)
