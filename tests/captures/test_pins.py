"""Single-wire and PWM captures: the rules, the sample period, and captures cut at either end."""

import pytest

from support.captures import as_csv, as_session, as_vcd, cut, frame, pulses, sampled

ENTRY = "L3000 H200 L500 H1000"
STEP_20_MA = 8.6  # 86 mV across 10 Ω


def ctrl(text):
    return {"CTRL": pulses(text)}


def timing_rules(checked):
    """A slow frame leaves the chip at full current long enough to be a flash, too."""
    return [rule for rule in checked.rules if rule != "flash"]


def steps(checked):
    return [each["step"] for each in checked["commands"] if each["kind"] == "frame"]


def test_commands_and_light_are_listed_at_the_captures_times(check):
    done = check(ctrl(f"{ENTRY} {frame(20)} H9000 {frame(0)} H2000"), "--chip", "ocp8178")
    assert (done.status, done.rules, steps(done)) == (0, [], [20, 0])
    assert done["commands"][0]["time_ns"] == 4_710_000
    assert "0.004710000 s  frame 0x72 0x14: step 20, applied" in done.out
    assert [each["current_ma"] for each in done["light"]] == [[0], [20], [STEP_20_MA], [0]]
    assert done["light"][2]["time_ns"] == 4_710_000 + 16 * 50_000 + 20_000


@pytest.mark.parametrize("start_ns", [0, -4_000_000, 3600 * 10**9])
def test_a_violation_is_where_the_capture_has_it(check, start_ns):
    text = f"{ENTRY} {frame(20).replace('L10 H10', 'L400 H10')} H1000"
    done = check({"CTRL": pulses(text, start_ns)})
    (violation,) = done["violations"]
    assert (done.status, violation["rule"], violation["measured"]) == (1, "eos-timing", 400)
    assert (violation["start_ns"], violation["time_ns"]) == (
        start_ns + 5_110_000,
        start_ns + 5_510_000,
    )
    assert f"at {(start_ns + 5_510_000) / 1e9:.9f} s:" in violation["message"]


@pytest.mark.parametrize(
    ("text", "rules"),
    [
        (f"L3000 H2000 {frame(20)} H100", ["frame-in-pwm-mode"]),
        ("L3000 H200 L250 H2000", ["entry-ambiguous"]),
        ("L3000 " + "H1 L199 " * 50, ["entry-ambiguous"]),
        (f"{ENTRY} {frame(20, 20, 30)} H1000", ["bit-timing"]),
        (f"{ENTRY} {frame(20, 10, 15)} H1000", ["bit-timing"]),
        (f"{ENTRY} {frame(20, 1, 40)} H1000", ["bit-timing"]),
        (f"{ENTRY} H10 L40 H10 L3000", ["shutdown-in-frame"]),
    ],
)
@pytest.mark.parametrize("save", [as_csv, as_vcd])
def test_round_numbers_are_not_taken_for_a_slow_analyser(check, save, text, rules):
    assert timing_rules(check(save(ctrl(text)))) == rules


@pytest.mark.parametrize("hz", [750_000, 1_250_000, 1_600_000, 3_300_000, 12_345_678])
@pytest.mark.parametrize("phase_ns", [0, 333])
def test_a_driver_on_the_limits_passes_at_any_sample_rate(check, hz, phase_ns):
    on_limits = ctrl(f"L3000 H100 L260 {frame(9, 2, 4, 2)} H50 {frame(20, 180, 360, 360)} H500")
    seen = sampled(on_limits, hz, phase_ns)
    for done in (check(seen), check(as_vcd(seen)), check(as_session(seen, hz))):
        assert (done.rules, steps(done)) == ([], [9, 20])
        assert done["capture"]["sample_period_ns"] == pytest.approx(1e9 / hz, rel=0.01)


def test_a_well_known_rate_is_recognised_with_no_jitter_to_show_it(check):
    in_step = ctrl(f"L3000 H100.4 L260.1 {frame(20, 25.3, 50.7, 25.3)} H500")  # 76 µs a bit
    done = check(sampled(in_step, 3_000_000))
    assert (done.rules, done["capture"]["sample_period_ns"]) == ([], 333.33)


@pytest.mark.parametrize("hz", [1_000_000, 2_000_000, 4_000_000, 6_250_000, 10_000_000])
@pytest.mark.parametrize("ppm", [-50, 0, 50])
def test_the_analysers_crystal_may_differ_from_the_drivers(check, hz, ppm):
    wave = pulses(f"L3000 H200 L500 H1000 {frame(20, 180, 360, 360)} H500")
    for phase_ns in range(0, 10**9 // hz, 10**9 // hz // 4):
        seen = sampled({"CTRL": [(t + t * ppm // 10**6, level) for t, level in wave]}, hz, phase_ns)
        done = check(seen)
        assert (timing_rules(done), steps(done)) == ([], [20])


def test_a_rate_of_6_25_mhz_is_recognised_with_no_jitter(check):
    text = f"L3000 H200 L520 H1000 {frame(20, 180, 360, 2)} H500"
    done = check(sampled(ctrl(text), 6_250_000, 1))
    assert (timing_rules(done), done["capture"]["sample_period_ns"]) == ([], 160)


def test_the_allowance_is_one_sample_and_no_more(check):
    def rules(eos_us, rate):
        text = f"{ENTRY} {frame(20).replace('L10 H10', f'L{eos_us} H10')} H1000"
        return check(ctrl(text), "--sample-rate", rate).rules

    assert (rules(361, "1MHz"), rules(361, "24 MS/s")) == ([], ["eos-timing"])
    assert rules(362, "1MHz") == ["eos-timing"]


@pytest.mark.parametrize("ack_us", [300, 512, 514])
def test_the_real_chips_acknowledge_is_not_taken_for_the_hosts_doing(check, ack_us):
    done = check(ctrl(f"{ENTRY} {frame(0x89)} L{ack_us - 10} {frame(20)} H1000"))
    assert (done.rules, steps(done), done["differences"]) == ([], [9, 20], [])


def test_a_missing_acknowledge_is_a_difference(check):
    done = check(ctrl(f"{ENTRY} {frame(0x89)} {frame(20)} H1000"))
    assert (done.status, steps(done)) == (0, [9, 20])
    assert [(each["captured"], each["model"]) for each in done["differences"]] == [
        ("no ACK", "ACK")
    ]


def test_a_capture_may_begin_on_the_edge_that_enables(check):
    done = check(ctrl(f"H200 L500 {frame(20)} H100"))
    assert (done.rules, done.state["current_ma"]) == ([], [STEP_20_MA])


def test_the_starting_mode_is_an_option_and_is_hinted_at(check):
    waves = ctrl(f"H5000 {frame(20)} H100")
    unaided, told = check(waves), check(waves, "--mode", "single-wire")
    assert unaided.rules == ["frame-in-pwm-mode"]
    assert "give --mode single-wire" in unaided.err
    assert (told.rules, told.state["current_ma"]) == ([], [STEP_20_MA])


@pytest.mark.parametrize("pause", ["H5000", "H5"])
def test_a_capture_may_begin_anywhere_in_a_frame(check, pause):
    waves = ctrl(f"{frame(9)} {pause} {frame(20)} H1000")
    for from_us in range(15, 840, 20):
        done = check(cut(waves, from_us * 1000), "--mode", "single-wire")
        assert (done.rules, steps(done)[-1]) == ([], 20), from_us


def test_a_broken_first_frame_is_not_taken_for_a_cut_one(check):
    text = frame(20).replace("L10 H10 L40 H10", "L10 H10 L40 H900")
    assert check(ctrl(f"{text} H1000"), "--mode", "single-wire").rules == ["bit-timing"]


def test_a_capture_may_end_anywhere_in_a_frame(check):
    waves = ctrl(f"{ENTRY} {frame(20)} H1000")
    for to_us in range(4705, 5560, 45):
        assert check(cut(waves, 0, to_us * 1000)).rules == []


@pytest.mark.parametrize(
    ("chip", "pin", "high_us", "low_us", "current_ma"),
    [
        ("ocp8178", "CTRL", 20, 180, 2.0),  # from shutdown, these lows would be ambiguous
        ("ktd3156", "PWM", 20, 20, 1065 / 53 / 2),
        ("sc656", "ENM", 1, 99, 100_000 / 4990 / 100),
        ("sgm37604a", "PWM", 10, 30, 25 / 4),
    ],
)
@pytest.mark.parametrize("from_ns", [0, 500, 25_000])
def test_pwm_that_was_running_already_goes_on(
    check, chip, pin, high_us, low_us, current_ma, from_ns
):
    waves = cut({pin: pulses(f"H{high_us} L{low_us} " * 40)}, from_ns)
    done = check(waves, "--chip", chip)
    assert done.rules == []
    assert done.state["current_ma"][0] == pytest.approx(current_ma, rel=0.001)
    assert done["light"][0]["current_ma"] == done.state["current_ma"]
    (command,) = done["commands"]
    assert command["duty"] == pytest.approx(high_us / (high_us + low_us))


def test_a_breach_that_was_running_already_counts_only_the_captures_periods(check):
    done = check({"PWM": pulses("H1000 L1040 " * 30, 7000)}, "--chip", "sgm37604a")
    (violation,) = done["violations"]
    assert (violation["rule"], violation["time_ns"]) == ("pwm-frequency", 7000)
    assert 29 <= violation["count"] <= 31


def test_pwm_with_sampling_jitter_on_a_limit_passes(check):
    waves = sampled({"PWM": pulses("L500 " + "H1.334 L32 " * 300)}, 2_000_000)
    done = check(waves, "--chip", "ktd3156")
    assert (done.rules, done.state["status"]) == ([], "on")
    assert len(done.out.splitlines()) < 10


def test_a_level_that_is_wrong_from_the_start_is_reported(check):
    assert check({"ENM": pulses("H100"), "ENS": pulses("H100")}).rules == ["sub-bank-unused"]


def test_a_bench_file_gives_parameters_straps_waivers_and_faults(check, tmp_path):
    bench = tmp_path / "bench.toml"
    bench.write_text(
        '[devices.keys]\nchip = "sc656"\nrisets_ohm = 10000\nwiring = { BANK1 = "high" }\n'
        'waive = ["min-high-time"]\n[devices.other]\nchip = "ktd3156"\n'
        '[[faults]]\nat = "1ms"\ndevice = "keys"\nfault = "led-open"\nstring = 7\n'
    )
    waves = {"D0": pulses("L10 H0.2 L10 H5000", -1000), "D1": pulses("H5020", -1000)}
    done = check(waves, "--chip", "sc656", "--bench", bench, "--map", "enm=D0,ens=D1")
    assert done.rules == []
    currents_ma = done["devices"]["keys"]["current_ma"]
    assert currents_ma == pytest.approx([10, *[100 / 4.99] * 5, 0])
    assert done["light"][-1]["time_ns"] == 1_000_000


def test_a_pause_in_pwm_is_not_listed_as_a_duty(check):
    burst = "H500 L500 " * 14
    done = check({"PWM": pulses(f"L1000 {burst} H50000 L500 {burst}")}, "--chip", "ktd3156")
    assert [(each["hz"], each["duty"]) for each in done["commands"]] == [(1000, 0.5)] * 2


@pytest.mark.parametrize(("resistor", "rules"), [("", ["floating-pin"]), ("pull_down", [])])
def test_a_simulators_z_is_a_floating_pin(check, tmp_path, resistor, rules):
    bench = tmp_path / "bench.toml"
    bench.write_text('[devices.lcd]\nchip = "sc656"\n' + (resistor and f'{resistor} = ["ENM"]'))
    dump = as_vcd({"ENM": pulses("H900000 L900000")}).replace("0!", "z!")
    assert check(dump, "--bench", bench).rules == rules
