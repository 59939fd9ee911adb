"""Oscilloscope files: the makers' layouts, and signals as they look on a real board."""

import math
import subprocess

import pytest

from backlit.emulator.captures import check_capture
from support import need
from support.captures import as_analog_session, as_scope_csv, frame, i2c, messages, pulses, voltages

PWM = pulses("H10 L30 " * 14)  # 25 kHz at 25 %
SAMPLES = [(n, n * 1e-6 - 1e-4, v) for n, v in enumerate(voltages(PWM, 1000, noise=0.04))]
TEK_SETTINGS = ["Record Length,5.6e+02,", "Sample Interval,1e-06,", "Source,CH2,"]


def table(heading, row):
    return "\n".join([heading, *(row(*each) for each in SAMPLES), ""])


def tek(n, t, v):
    return f"{TEK_SETTINGS[n] if n < 3 else ',,'},{t:.12f},{v:10.5f},"


# Each has its text, and the name by which a user knows the channel.
LAYOUTS = {
    "Keysight": (table("x-axis,1\nsecond,Volt", lambda n, t, v: f"{t:+E},{v:+.4E}"), "1"),
    "Keysight with empty rows": (
        table("x-axis,1,2\nsecond,Volt,Volt", lambda n, t, v: f"{t:E},0,{v if n > 1 else ''}"),
        "CH2",
    ),
    "Keysight with a power channel": (
        table("x-axis,1,MATH\nsecond,Volt,Watt", lambda n, t, v: f"{t:E},{v},0.5"), "1",
    ),
    "Rigol": (
        table("X,CH1,Start,Increment,\nSequence,Volt,-1e-04,1e-06", lambda n, t, v: f"{n},{v:e},"),
        "CH1",
    ),
    "Rigol with no index": (
        table("CH1,CH2,Start,Increment,\nVolt,Volt,-1e-04,1e-06", lambda n, t, v: f"0,{v:.2e},"),
        "CH2",
    ),
    "Rigol DHO": (table("CH1V,t0 =-1.0e-04, tInc = 1.0e-06,", lambda n, t, v: f"{v:e},,"), "CH1"),
    "Rigol with times": (table("Time(s),CH1(V)", lambda n, t, v: f"{t:e},{v:e}"), "CH1"),
    "Siglent": (
        table(
            "Record Length,Analog:560\nSample Interval,CH1:0.000001\nVertical Units,CH1:V,,,\n"
            "Source,CH1\nSecond,Value", lambda n, t, v: f"{t:.11f},{v:.5f}",
        ), "C1",
    ),
    "Tektronix MDO": (
        table(
            "Model,MDO3024\n\nSample Interval,1e-06\nRecord Length,560\n,\nLabel,\nTIME,CH1",
            lambda n, t, v: f"{t:.5e},{v:.3g}",
        ), "CH1",
    ),
    "Tektronix TBS": (table("", tek).lstrip(), "CH2"),
    "Tektronix TBS, two channels": (
        table("", lambda n, t, v: tek(n, t, 0).replace("CH2", "CH1") + tek(n, t, v)).lstrip(),
        "CH2",
    ),
    "PicoScope": (table("Time,Channel A\n(us),(V)\n", lambda n, t, v: f"{n - 100},{v:.8f}"), "A"),
    "PicoScope in German": (
        table("Zeit;Kanal A\n(ms);(mV)\n", lambda n, t, v: f"{t * 1e3:.8f};{v * 1e3:.4f}")
        .replace(".", ","), "Kanal A",
    ),
    "PicoScope in Russian": (
        table("Время\tКанал A\n(мкс)\t(мВ)\n", lambda n, t, v: f"{n - 100}\t{v * 1e3:.0f}"), "A",  # noqa: RUF001
    ),
    "PicoScope over its range": (
        table("Time,Channel A\n(us),(V)", lambda n, t, v: f"{n - 100},{'∞' if n == 42 else v}"),
        "A",
    ),
    "Saleae": (table("Time [s],Channel 0", lambda n, t, v: f"{t:.9f},{v:.3f}"), "0"),
}  # fmt: skip


@pytest.mark.parametrize("name", LAYOUTS)
def test_each_makers_layout(check, name):
    text, channel = LAYOUTS[name]
    done = check(text, "--chip", "ktd3156", "--map", f"PWM={channel}")
    (pwm,) = done["commands"]
    assert (pwm["hz"], pwm["duty"]) == pytest.approx((25_000, 0.25), rel=0.01)
    assert (done.rules, done["capture"]["start_ns"]) == ([], -100_000)
    assert done["capture"]["sample_period_ns"] == pytest.approx(1000)
    (levels,) = done["capture"]["levels"].values()
    assert (levels["low_v"], levels["high_v"]) == pytest.approx((0, 3.3), abs=0.03)
    assert "its threshold is 1.6" in done.err


def test_the_only_channel_needs_no_map(check):
    assert "'1', is taken as PWM" in check(LAYOUTS["Keysight"][0], "--chip", "ktd3156").err


def test_the_only_channel_that_is_not_flat_needs_no_map(check):
    done = check(LAYOUTS["Rigol with no index"][0], "--chip", "ktd3156")
    assert "'CH2', is taken as PWM" in done.err
    assert done["commands"][0]["duty"] == pytest.approx(0.25, rel=0.01)


def test_a_threshold_that_hides_the_signal_is_refused(tmp_path):
    (tmp_path / "scope.csv").write_text(LAYOUTS["Keysight"][0])
    with pytest.raises(ValueError, match="never crosses the --threshold of 99 V"):
        check_capture(tmp_path / "scope.csv", "ktd3156", threshold=99)


def test_the_analog_channels_of_a_sigrok_session(check):
    channels = {
        name: voltages([*wave, (120_000, 1)], 100, high=1.8, noise=0.03)
        for name, wave in i2c(["6C 11 05"], stop=1000).items()
    }
    done = check(as_analog_session(channels, 10))
    assert (done.rules, messages(done)) == ([], [(0x36, False, "1105")])


def single_wire(text, step_ns, **how):
    return as_scope_csv({"CTRL": voltages(pulses(text), step_ns, **how)}, step_ns)


ON_THE_LIMITS = f"H20 {frame(20, short=2, long=4, edge=2)} H20"


@pytest.mark.parametrize(
    "how",
    [
        {"noise": 0.25},
        {"high": 1.8, "noise": 0.05},
        {"low": -0.3, "high": 12},
        {"rise_ns": 600, "noise": 0.08},
        {"ringing": 0.6},
        {"ringing": 0.75, "noise": 0.05},
    ],
    ids=str,
)
def test_a_frame_on_its_limits_stays_legal(check, how):
    done = check(single_wire(ON_THE_LIMITS, 20, **how), "--mode", "single-wire")
    assert (done.rules, done.state["step"]) == ([], 20)


def test_a_real_error_shows_through_the_noise(check):
    text = f"H20 {frame(20, short=1.5, long=6, edge=4)} H20"
    done = check(single_wire(text, 50, noise=0.1, rise_ns=100), "--mode", "single-wire")
    assert done.rules == ["bit-timing"]


def test_edges_are_found_between_the_samples(check):
    volts = [1.65 + max(min(3.3 * math.sin(n * math.tau / 40.4), 1.65), -1.65) for n in range(600)]
    done = check(as_scope_csv({"PWM": volts}, 1000), "--chip", "ktd3156")
    assert done["commands"][0]["hz"] == pytest.approx(1e6 / 40.4, rel=0.001)


def test_a_bus_with_weak_pull_ups(check):
    waves = i2c(["6C 19 80", "6C 11 05"], period=2520, setup=700)
    channels = {
        name: voltages([*wave, (220_000, 1)], 40, rise_ns=350, noise=0.06, seed=len(wave))
        for name, wave in waves.items()
    }
    done = check(as_scope_csv(channels, 40))
    assert (done.rules, messages(done)) == ([], [(0x36, False, "1980"), (0x36, False, "1105")])


FLAT = {
    "noise": (voltages(pulses("L2000"), 1000, noise=0.15), "off"),
    "two codes": ([0.04 * (n * n % 7 < 3) for n in range(2000)], "off"),
    "coarse codes": ([0.2 * (n * n % 11 == 1) for n in range(2000)], "off"),
    "hum": ([0.3 * math.sin(n / 50) for n in range(2000)], "off"),
    "ripple": ([3.3 + 0.1 * (n // 20 % 2) for n in range(2000)], "on"),
    "crosstalk": ([3.3 - 0.6 * (n % 40 == 0) for n in range(2000)], "on"),
}


@pytest.mark.parametrize("name", FLAT)
def test_a_flat_channel_is_not_decoded(check, name):
    volts, status = FLAT[name]
    done = check(as_scope_csv({"PWM": volts}, 1000), "--chip", "ktd3156")
    assert (done.rules, done["commands"], done.state["status"]) == ([], [], status)
    assert "PWM is flat at" in done.err


def test_one_short_pulse_late_in_a_long_file_is_found(check):
    volts = voltages(pulses("L30000 H3 L100"), 1000, noise=0.05)
    done = check(as_scope_csv({"HWEN": volts}, 1000))
    assert [each["text"] for each in done["commands"]] == ["HWEN high", "HWEN low"]


@pytest.mark.parametrize(
    ("low", "high", "measured", "limit"),
    [(0, 1.1, 1.1, 1.4), (0.7, 3.3, 0.7, 0.4), (0, 0.33, 0.33, 1.4)],
)
def test_a_level_that_misses_the_datasheets_threshold(check, low, high, measured, limit):
    text = as_scope_csv({"PWM": voltages(PWM, 1000, low, high, noise=0.005)}, 1000)
    done = check(text, "--chip", "ktd3156")
    (found,) = done["violations"]
    assert (done.status, found["rule"], found["limit"]) == (0, "logic-level", limit)
    assert found["measured"] == pytest.approx(measured, abs=0.01)
    assert done["commands"][0]["hz"] == pytest.approx(25_000, rel=0.01)


@pytest.mark.parametrize("option", ["1V", "PWM=1000mV", "1,0"])
def test_a_threshold_of_the_users(check, option):
    triangle = [abs(n % 40 - 20) / 5 for n in range(600)]
    done = check(as_scope_csv({"PWM": triangle}, 1000), "--chip", "ktd3156", "--threshold", option)
    assert done["commands"][0]["duty"] == pytest.approx(0.75, abs=0.01)
    assert "its threshold is 1 V (as given)" in done.err


def test_a_threshold_makes_whole_numbers_analog(check):
    text = table("Time [us],PWM", lambda n, t, v: f"{n},{round(v * 1000)}")
    assert "needs --threshold" in check(text, "--chip", "ktd3156").err
    done = check(text, "--chip", "ktd3156", "--threshold", "1500")
    assert (done.rules, done["commands"][0]["duty"]) == ([], pytest.approx(0.25, abs=0.01))


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (LAYOUTS["Saleae"][0], ["--threshold", "half"], "--threshold takes a voltage"),
        (LAYOUTS["Saleae"][0], ["--threshold", "CH9=1"], "no channel is 'CH9'"),
        (
            LAYOUTS["Saleae"][0] + "1,oops\n",
            [],
            "line 562: 'Channel 0' is 'oops', which is not a v",
        ),
        (LAYOUTS["Saleae"][0] + "0,1\n", [], "line 562: the time goes backwards"),
        (table("t,V\ns,V", lambda n, t, v: f"{t},{'∞' if v > 1 else v}"), [], "often out of range"),
        (LAYOUTS["Rigol"][0].replace("1e-06", "0"), [], "line 2: the time between samples is '0'"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 60 else "",
)
def test_what_cannot_be_read_is_refused_with_the_cause(check, text, options, cause):
    done = check(text, "--chip", "ktd3156", *options)
    assert (done.status, cause in done.err) == (2, True), done.err


def screen(period_us, samples):
    volts = [3.3 * (n % period_us < period_us // 4) for n in range(10, 10 + samples)]
    return as_scope_csv({"PWM": volts}, 1000)


@pytest.mark.parametrize("periods", [2.3, 3, 6.1, 9.8, 10.3])
def test_a_few_periods_on_a_screen_are_steady_pwm(check, periods):
    done = check(screen(40, round(40 * periods)), "--chip", "ktd3156")
    assert (done.rules, done["hints"]) == ([], [])
    assert done.state["current_ma"][0] == pytest.approx(20.09 / 4, rel=0.02)
    assert check(screen(20, round(20 * periods) + 5), "--chip", "ktd3156").rules == [
        "pwm-frequency"
    ]


def test_one_period_or_a_burst_is_not_taken_as_steady(check):
    assert "too few similar periods" in check(screen(40, 60), "--chip", "ktd3156").err
    done = check({"PWM": pulses("L20 H10 L30 H10 L30 H10 L30000")}, "--chip", "ktd3156")
    assert (done["commands"], done.state["status"]) == ([], "off")


@pytest.mark.parametrize(("low", "high", "advice"), [(0, 33, "probe"), (-0.8, 2.5, "DC coupled")])
def test_a_level_that_no_logic_has_gets_a_hint(check, low, high, advice):
    text = as_scope_csv({"PWM": voltages(PWM, 1000, low, high)}, 1000)
    (hint,) = check(text, "--chip", "ktd3156")["hints"]
    assert (hint["hint"], advice in hint["message"]) == ("odd-level", True)


@pytest.mark.parametrize("output", ["csv", "csv:time=true"])
def test_what_sigrok_writes_of_an_analog_channel(check, tmp_path, output):
    source, converted = tmp_path / "source.sr", tmp_path / "converted"
    source.write_bytes(as_analog_session({"A0": [v for _, _, v in SAMPLES[:240]]}, 1))
    command = [need("sigrok-cli"), "-i", source, "-O", output, "-o", converted]
    subprocess.run(command, check=True, capture_output=True)
    (pwm,) = check(converted.read_bytes(), "--chip", "ktd3156", "--map", "PWM=A0")["commands"]
    assert (pwm["hz"], pwm["duty"]) == (25_000, 0.25)
