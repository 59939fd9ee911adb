"""I²C from SCL and SDA: the bytes, SGM37604A's five limits, and the real chip's answers."""

import pytest

from support.captures import as_session, as_vcd, cut, i2c, level_at, messages, pulses, sampled

SET_UP = ["6C 19 80", "6C 1A 00", "6C 11 05", "6C 11 +", "6D 05-"]
CODE_2048_MA = 0.01221 * 1024


def test_the_messages_reach_the_model_with_the_enable_taken_as_high(check):
    done = check(i2c(SET_UP))
    assert (done.status, done.rules, done["differences"]) == (0, [], [])
    assert messages(done) == [
        (0x36, False, "1980"), (0x36, False, "1a00"), (0x36, False, "1105"), (0x36, False, "11"),
        (0x36, True, "05"),
    ]  # fmt: skip
    assert done.state["current_ma"] == pytest.approx([CODE_2048_MA] * 4)
    assert "HWEN was not captured, and is taken as high" in done.err


def test_times_on_all_five_limits_pass(check):
    done = check(as_vcd(i2c(SET_UP, period=2500, setup=100, start=100, stop=100)))
    assert (done.rules, done.state["code"]) == ([], 2048)
    assert check(as_vcd(i2c(SET_UP, setup=1250))).rules == []  # SDA moves as SCL falls


@pytest.mark.parametrize(
    ("timing", "rule", "symbol", "measured", "limit"),
    [
        ({"period": 2000}, "i2c-clock", "t1", 500_000, 400_000),
        ({"period": 2480}, "i2c-clock", "t1", 403_226, 400_000),
        ({"setup": 50}, "i2c-timing", "t2", 50, 100),
        ({"setup": 99}, "i2c-timing", "t2", 99, 100),
        ({"early": 60}, "i2c-timing", "t3", -60, 0),
        ({"start": 40}, "i2c-timing", "t4", 40, 100),
        ({"stop": 40}, "i2c-timing", "t5", 40, 100),
    ],
)
def test_each_limit_is_named_once_and_the_bytes_survive(
    check, timing, rule, symbol, measured, limit
):
    done = check(as_vcd(i2c(SET_UP[:3], **timing)))
    (violation,) = done["violations"]
    assert (done.status, violation["rule"], violation["count"]) == (1, rule, 3)
    assert (violation["measured"], violation["limit"]) == (measured, limit)
    assert f"{symbol} (" in violation["message"]
    assert 10_000 <= violation["time_ns"] < 80_000  # in the first message
    assert done.state["code"] == 2048


@pytest.mark.parametrize("hz", [2_000_000, 3_000_000, 4_000_000, 16_000_000, 24_000_000])
def test_legal_times_pass_when_sampled(check, hz):
    seen = sampled(i2c(SET_UP, setup=100, start=100 if hz > 10e6 else 600), hz, 130)
    done = check(as_session(seen, hz))
    assert (done.rules, done["differences"], done.state["code"]) == ([], [], 2048)


@pytest.mark.parametrize("hz", [3_000_000, 16_000_000, 24_000_000])
def test_the_sample_rate_is_found_where_the_file_has_none(check, hz):
    done = check(sampled(i2c(SET_UP, period=2510, setup=100), hz))
    assert done.rules == []
    assert done["capture"]["sample_period_ns"] == pytest.approx(1e9 / hz, rel=0.01)


def test_a_clock_that_is_fast_by_less_than_a_sample_is_caught_over_a_byte(check):
    seen = sampled(i2c(SET_UP, period=2400), 4_000_000)
    assert check(as_session(seen, 4_000_000)).rules == ["i2c-clock"]


def test_other_devices_are_listed_but_not_judged(check):
    done = check(i2c(["A0 00 12"], period=1000, setup=300))
    assert (done.rules, messages(done)) == ([], [(0x50, False, "0012")])
    assert "no I²C message was for 0x36" in done.err


def test_the_real_chips_answers_are_compared(check):
    done = check(i2c(["6C 1F +", "6D 10-", "6C-", "6C 19 40-", "6C 11", "6D 65-"]))
    assert [(each["captured"], each["model"]) for each in done["differences"]] == [
        (0x10, 0x00), ("NACK", "ACK"), ("NACK", "ACK"),
    ]  # fmt: skip
    assert "register 0x1F read 0x10; the model gives 0x00" in done.err
    assert (done.status, done.state["code"]) == (0, 4095)  # the refused byte was not stored


def test_a_captured_enable_is_followed(check):
    waves = i2c(["6C-", "6C 19 80"]) | {"HWEN": pulses("L40 H100")}
    assert check(waves)["differences"] == []
    never = check(waves | {"HWEN": pulses("L140")})
    assert [(each["captured"], each["model"]) for each in never["differences"]] == [("ACK", "NACK")]
    assert never.state["status"] == "off"


def test_a_capture_may_begin_anywhere_in_a_transfer(check):
    waves = i2c(["6C 1B 00", *SET_UP], setup=1250)
    for from_ns in range(10_700, 80_000, 1100):
        done = check(as_vcd(cut(waves, from_ns)))
        assert (done.rules, done["differences"], len(messages(done))) == ([], [], 5), from_ns


def test_a_capture_may_begin_on_the_start_that_triggered_it(check):
    done = check(cut(i2c(SET_UP), 10_590))
    assert (done.rules, len(messages(done))) == ([], 5)


def test_the_starting_mode_decides_whether_pwm_is_judged(check):
    waves = {"PWM": pulses("H1000 L1000 " * 20)}
    assert check(waves, "--chip", "sgm37604a").rules == ["pwm-frequency"]
    done = check(waves, "--chip", "sgm37604a", "--mode", "i2c")
    assert (done.rules, done.state["mode"]) == ([], "i2c")


def test_ringing_is_filtered_as_a_chips_input_would(check):
    waves = i2c(SET_UP)
    ringing = [(t + 10, 1 - level) for t, level in waves["SCL"][1:-1]]
    ringing += [(t + 20, level) for t, level in waves["SCL"][1:-1]]
    done = check(waves | {"SCL": sorted(waves["SCL"] + ringing)})
    assert (done.rules, done.state["code"]) == ([], 2048)


def test_swapped_channels_are_pointed_out(check):
    done = check(i2c(SET_UP), "--map", "SCL=SDA", "SDA=SCL")
    assert "are SCL and SDA swapped?" in done.err


def with_pulse(wave, at_ns, length_ns):
    """The wave, at the other level for a while."""
    level = level_at(wave, at_ns)
    return sorted([*wave, (at_ns, 1 - level), (at_ns + length_ns, level)])


def test_a_start_that_disturbs_scl_for_one_sample(check):
    waves = i2c(["6C 1A 00", "6C 19 20"], period=3000, setup=1000, start=1000, stop=1000)
    second_start_ns = next(time_ns for time_ns, _ in waves["SDA"] if time_ns > 100_000)
    waves["SCL"] = with_pulse(waves["SCL"], second_start_ns, 500)
    done = check(as_session(waves, 2_000_000))
    assert messages(done) == [(0x36, False, "1a00"), (0x36, False, "1920")]
    assert (done.rules, done["capture"]["glitches"]) == ([], 1)
    assert "1 glitch(es)" in done.err


@pytest.mark.parametrize("wire", ["SCL", "SDA"])
def test_a_glitch_of_one_sample_changes_nothing_wherever_it_is(check, wire):
    waves = i2c(["6C 19 A5", "6C 11 05"], period=5000, setup=1500, start=2000, stop=2000)
    edges_ns = {time_ns for wave in waves.values() for time_ns, _ in wave}
    for at_ns in range(122_000, 132_000, 250):
        if not edges_ns & {at_ns, at_ns + 250}:
            noisy = waves | {wire: with_pulse(waves[wire], at_ns, 250)}
            done = check(as_session(noisy, 4_000_000))
            assert messages(done) == [(0x36, False, "19a5"), (0x36, False, "1105")], at_ns
            assert done.rules == [], at_ns


def test_a_pulse_that_the_chip_would_see_is_no_glitch(check):
    waves = i2c(["6C 19 A5"], period=10_000, setup=2000)
    done = check(as_vcd(waves | {"SCL": with_pulse(waves["SCL"], 121_000, 300)}))
    assert (done["capture"]["glitches"], done["capture"]["cut_messages"]) == (0, 1)
    assert "1 I²C message(s) were cut" in done.err


def test_a_fast_message_between_slow_ones_has_no_glitches(check):
    parts = [
        i2c(["A0 00 11 22 33 44"], period=10_000, setup=2000, start=2000, stop=2000),
        i2c(["6C 11 05"], period=3000, setup=1000, start=2000, stop=2000, at=700_000),
    ]
    waves = {name: parts[0][name] + parts[1][name][1:] for name in ("SCL", "SDA")}
    done = check(as_session(sampled(waves, 1_000_000), 1_000_000))
    assert (messages(done)[-1], done["capture"]["glitches"]) == ((0x36, False, "1105"), 0)


@pytest.mark.parametrize("bits", [3, 10, 13, 20])
@pytest.mark.parametrize("high_ns", [1250, 3000])
def test_a_start_inside_a_byte_cuts_the_message(check, bits, high_ns):
    rise_ns = 10_600 + bits * 2500 + 1250
    first = cut(i2c(["6C 19 55"]), 0, rise_ns - 1000)
    second = i2c(["6C 11 05"], at=rise_ns + high_ns // 2, start=high_ns // 2)
    waves = {
        "SCL": [*first["SCL"], (rise_ns, 1), *second["SCL"][1:]],
        "SDA": [*first["SDA"], (rise_ns - 600, 1), *second["SDA"][1:]],
    }
    done = check(as_vcd(waves))
    assert (done.rules, messages(done)[-1]) == ([], (0x36, False, "1105"))
    assert done["capture"]["cut_messages"] == 1
    assert f"cut {bits % 9} bit(s)" in done.out


def test_swapped_channels_get_a_hint_although_they_decode_to_something(check):
    waves = i2c(["6C 19 80", "6C 1A 55", "6C 11 05"] * 3, period=10_000, setup=4500)
    done = check(waves, "--map", "SCL=SDA", "SDA=SCL")
    assert "swapped-channels" in [each["hint"] for each in done["hints"]]
    assert done.err.count("SCL and SDA swapped?") == 1
    assert check(waves)["hints"] == []


def test_the_trace_of_a_clean_capture_is_clean(check, tmp_path):
    first = check(i2c(SET_UP), "--vcd", tmp_path / "out.vcd")
    again = check((tmp_path / "out.vcd").read_text())
    assert (again.rules, again["differences"], messages(again)) == ([], [], messages(first))


def test_hints_say_why_the_chip_is_dark_or_silent(check):
    waves = i2c(["6C 11 65"])
    assert [each["hint"] for each in check(waves)["hints"]] == ["dark"]
    lit = check(waves, "--wire", "sgm37604a PWM=high")
    assert (lit["hints"], lit.state["status"]) == ([], "on")
    (hint, *_) = check(i2c(["D8-"]))["hints"]
    assert hint["message"].startswith("0x6C was not acknowledged: 0x6C is the 8-bit form of 0x36")


def test_strict_fails_on_a_warning(check):
    waves = i2c(["6C 1F 00"])
    assert (check(waves).status, check(waves, "--strict").status) == (0, 1)
