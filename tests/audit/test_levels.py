"""Each check on the levels, on a correct driver and on the same driver with one bug planted."""

import random

import pytest

from backlit.clients import connect
from backlit.clients.audit import audit_levels
from backlit.clients.audit.plan import sample
from backlit.emulator import Bench
from backlit.emulator.daemon import DaemonThread
from backlit.protocols.singlewire import ENTRY, encode

FULL_MA = 25  # SGM37604A at code 4095, with its default maximum current
LEVELS = range(256)


def write_code(bench, code):
    bench.i2c.write(0x36, [0x1A, code & 0xF])
    bench.i2c.write(0x36, [0x19, code >> 4 & 0xFF])


def sgm37604a(bench=None):
    bench = bench or Bench.demo()
    write_code(bench, 0)
    bench.i2c.write(0x36, [0x11, 0x05])  # the code alone sets the current
    return bench


def audit_codes(code_of, levels=LEVELS):
    bench = sgm37604a()
    return audit_levels(bench, lambda level: write_code(bench, code_of(level)), levels)


def problems(result):
    return {each.check: each for each in result.findings if each.severity != "note"}


def test_a_correct_driver_gives_the_datasheets_line_and_no_problem():
    result = audit_codes(lambda level: level, range(4096))
    assert problems(result) == {}
    assert [point.level for point in result.curve] == list(range(4096))
    for level, current_ma in result.curve:
        assert current_ma == pytest.approx(FULL_MA * level / 4095, abs=0.02)


@pytest.mark.parametrize(
    ("chip", "pin", "hz"),
    [("ktd3156", "PWM", 5000), ("sc656", "ENM", 1000), ("ocp8178", "CTRL", 20e3)]
)  # fmt: skip
def test_a_correct_pwm_driver_has_no_problem(chip, pin, hz):
    bench = Bench.demo()
    wire = bench[chip].pin(pin)
    result = audit_levels(bench, lambda level: wire.pwm(hz, level / 20), range(21))
    assert problems(result) == {}
    currents = dict(result.curve)
    assert (currents[0], currents[10]) == (0, pytest.approx(currents[20] / 2, rel=0.01))


def test_a_correct_single_wire_driver_follows_the_datasheets_table():
    bench = Bench.demo()
    ctrl = bench["ocp8178"].pin("CTRL")
    ctrl.play([*ENTRY, *encode(0), (1, 0)])
    result = audit_levels(bench, lambda level: ctrl.play([*encode(level), (1, 0)]), range(32))
    assert problems(result) == {}
    assert [dict(result.curve)[step] for step in (0, 1, 31)] == pytest.approx([0, 0.5, 20])


def test_never_lit_gives_the_reason():
    bench = Bench.demo()  # still in I²C × PWM mode, with nothing on the PWM pin
    result = audit_levels(bench, lambda level: write_code(bench, level), LEVELS)
    [(check, found)] = problems(result).items()
    assert (check, found.severity) == ("never-lit", "error")
    assert "PWM" in found.message and "line 9" in found.message


def test_a_driver_that_does_nothing_is_never_lit():
    result = audit_levels(Bench.demo(), lambda level: None, LEVELS)
    assert "sent nothing" in problems(result)["never-lit"].message


def test_dark_levels_are_named_with_their_traffic_and_replay():
    bench = sgm37604a()

    def set_level(level):
        write_code(bench, level if level % 1024 else 0)

    [(check, found)] = problems(audit_levels(bench, set_level, range(0, 4096, 8))).items()
    assert (check, found.levels) == ("dark-level", [1024, 2048, 3072])
    assert found.message.startswith("level 1024 is dark, while 1016 gives 6.2")
    assert "the driver wrote 0x1A=0x00 0x19=0x00" in found.message
    assert [line.split(": ")[1] for line in found.traffic] == [
        "0x36 write 1A 00",
        "0x36 write 19 00",
    ]
    seen = []
    exec(found.replay, {"bench": bench, "set_level": seen.append})
    assert seen == [1016, 1024, 1032]


def test_the_highest_level_overflows():
    found = problems(audit_codes(lambda level: level * 4096 // 255))
    assert (list(found), found["dark-level"].levels) == (["dark-level"], [255])


def test_dark_low_levels_are_only_a_note():
    result = audit_codes(lambda level: max(level - 9, 0) * 16)
    assert problems(result) == {}
    assert [(each.check, each.levels) for each in result.findings] == [
        ("dead-levels", list(range(1, 10)))
    ]


def test_the_largest_step_is_not_a_gap_between_sampled_levels():
    [note] = audit_codes(lambda level: level // 2 * 2, [*range(6), 2000, 4095]).findings
    assert "step is from level 1 (no light) to level 2 " in note.message


def test_a_slider_that_wraps():
    found = problems(audit_codes(lambda level: level % 16 * 256 + 100))
    assert list(found) == ["level-reversal"]
    assert found["level-reversal"].levels == list(range(16, 256, 16))


def test_an_inverted_slider():
    found = problems(audit_codes(lambda level: 4095 - level * 15))
    assert "The whole range is inverted" in found["level-reversal"].message


@pytest.mark.parametrize(("drop", "expected"), [(20, []), (60, ["level-reversal"])])
def test_a_slow_decline_counts_once_it_is_over_one_percent(drop, expected):
    def code_of(level):
        return level * 20 if level <= 200 else 4000 - (level - 200) * drop // 55

    assert list(problems(audit_codes(code_of))) == expected


def test_bits_that_are_never_cleared_depend_on_the_order():
    bench = sgm37604a()

    def set_level(level):
        old = bench.i2c.write_read(0x36, b"\x19", 1)[0]
        bench.i2c.write(0x36, [0x19, old & 0x04 | level])

    found = problems(audit_levels(bench, set_level, range(1, 256)))
    assert found["level-depends-on-order"].severity == "error"


@pytest.mark.parametrize(("between", "us", "expected"), [
    (0, 5000, True), (0, 50, False), (4095, 5000, True),
])  # fmt: skip
def test_a_glitch_counts_only_if_it_is_visible(between, us, expected):
    bench = sgm37604a()

    def set_level(level):
        write_code(bench, between)
        bench.advance(us=us)
        write_code(bench, level * 16)

    found = problems(audit_levels(bench, set_level, range(64, 256)))
    assert ("level-glitch" in found, bool(found)) == (expected, expected)
    assert all(each.severity == "warning" for each in found.values())


def test_lit_at_zero_is_a_note():
    result = audit_codes(lambda level: 15 + level * 16)
    assert [(each.check, each.severity) for each in result.findings] == [("lit-at-zero", "note")]
    assert audit_codes(lambda level: level * 16).findings == []


def test_a_light_that_ignores_the_level_is_an_error():
    found = problems(audit_codes(lambda level: 2000))
    assert (list(found), found["dead-levels"].severity) == (["dead-levels"], "error")


@pytest.mark.parametrize(
    ("code_of", "severity"),
    [
        (lambda level: 4095 * (level == 255), "error"),
        (lambda level: 4095 * (level >= 200), "error"),
        (lambda level: min(level * 2048, 4095), "error"),
        (lambda level: max(level - 230, 0) * 160, "warning"),
        (lambda level: min(level, 100) * 40, "warning"),
    ],
)
def test_a_range_that_mostly_does_nothing_is_more_than_a_note(code_of, severity):
    found = problems(audit_codes(code_of))
    assert {check: each.severity for check, each in found.items()} == {"dead-levels": severity}


def test_levels_that_all_lie_under_a_drivers_least_brightness_are_no_error():
    result = audit_codes(lambda level: max(level, 10), range(11))
    assert (result.errors, list(problems(result))) == ([], ["dead-levels"])


def test_a_switch_with_two_levels_is_correct():
    assert audit_codes(lambda level: level * 4095, range(2)).findings == []


def test_waking_a_chip_for_the_lowest_level_is_no_glitch():
    bench = Bench.demo()
    ctrl = bench["ocp8178"].pin("CTRL")

    def set_level(level):
        if not level:
            ctrl.drive(0)
        else:
            entry = [] if ctrl.read() else [(1, 110), (0, 280), (1, 650)]
            ctrl.play([*entry, *encode(level), (1, 0)])

    result = audit_levels(bench, set_level, range(32))
    assert problems(result) == {}


def test_a_narrow_range_is_not_taken_for_a_stuck_light():
    assert problems(audit_codes(lambda level: level, range(4080, 4096))) == {}


def test_broken_rules_are_findings_with_their_levels():
    bench = Bench.demo()
    pwm = bench["ktd3156"].pin("PWM")
    found = problems(audit_levels(bench, lambda n: pwm.pwm(25_000, n / 100), range(101)))
    assert found["pwm-duty"].severity == "error"  # under 4 % at 20 kHz or more
    assert found["pwm-duty"].levels == [1, 2, 3]


def test_an_exception_is_a_finding_and_the_audit_goes_on():
    result = audit_codes(lambda level: level * 16 + 0 // (level - 7))
    [(check, found)] = problems(result).items()
    assert (check, found.levels, len(result.curve)) == ("level-refused", [7], 255)
    assert "ZeroDivisionError" in found.message


def test_the_chips_own_ramp_is_waited_for():
    bench = sgm37604a()
    bench.i2c.write(0x36, [0x11, 0x15])
    result = audit_levels(bench, lambda level: write_code(bench, level * 273), range(16))
    assert problems(result) == {}
    assert result.curve[-1].current_ma == pytest.approx(FULL_MA, abs=0.02)


def test_two_chips_need_a_choice():
    bench = sgm37604a()
    pwm = bench["ktd3156"].pin("PWM")

    def set_level(level):
        write_code(bench, level * 400)
        pwm.pwm(5000, level / 10)

    with pytest.raises(ValueError, match="sgm37604a and ktd3156; say which"):
        audit_levels(bench, set_level, range(11))
    result = audit_levels(bench, set_level, range(11), "ktd3156")
    assert result.curve[-1].current_ma == pytest.approx(1065 / 53, rel=0.001)


def test_on_a_daemon():
    with DaemonThread(Bench.demo()) as daemon, connect(daemon.urls["tcp"]) as bench:
        sgm37604a(bench)
        result = audit_levels(bench, lambda level: write_code(bench, level * 256), range(17))
    assert {check: each.levels for check, each in problems(result).items()} == {"dark-level": [16]}


def test_a_sample_has_the_ends_and_both_sides_of_each_power_of_two():
    tried = sample(range(3, 100_000), 64, random.randrange(1000))
    wanted = {2**bit + offset for bit in range(2, 17) for offset in (-1, 0, 1)}
    assert set(tried) >= wanted | {3, 99_999}
    assert tried == sorted(set(tried)) and len(tried) < 100


@pytest.mark.parametrize(
    ("levels", "message"),
    [
        ([5], "at least two"),
        (255, "must be a range"),
        ([0.5, 1], "whole"),
        (range(-1, 5), "from 0"),
    ],
)
def test_wrong_levels_are_refused_before_any_is_set(levels, message):
    with pytest.raises(ValueError, match=message):
        audit_levels(Bench.demo(), lambda level: pytest.fail("a level was set"), levels)
