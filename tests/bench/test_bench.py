import math
import time

import pytest

from backlit.emulator import Bench
from support import rules
from support.wire import ENTRY, IDLE, frame


@pytest.fixture
def bench():
    return Bench.demo()


WRONG = {
    "unknown chip": (lambda b: b.add("sgm3760"), "did you mean 'sgm37604a'"),
    "name taken": (lambda b: b.add("sc656"), "taken"),
    "topic in a name": (lambda b: b.add("sc656", name="a/b"), "'/'"),
    "same address": (lambda b: b.add("sgm37604a", name="b"), "'sgm37604a' and 'b'"),
    "bad parameter": (lambda b: b.add("sc656", "b", strings=8), "from 1 to 7"),
    "bad pin": (lambda b: b.add("sc656", "b", wiring={"EN": 1}), "ENM, ENS"),
    "unknown device": (lambda b: b["lcd"], "ocp8178"),
    "unknown pin": (lambda b: b["ocp8178"].pin("PWM"), "CTRL"),
    "half a set": (lambda b: b["sc656"].set(vin_v=3, vin=3), "did you mean 'vin_v'"),
    "NaN": (lambda b: b["sc656"].set(vin_v=math.nan), "vin_v"),
    "negative": (lambda b: b.advance(ms=-1), "0 or more"),
    "infinite": (lambda b: b.advance(s=math.inf), "inf"),
    "overflow": (lambda b: b.advance(s=10**12), "a time"),
    "duty": (lambda b: b.line(5).pwm(hz=1000, duty=50), "from 0 to 1"),
    "no frequency": (lambda b: b.line(5).pwm(hz=0, duty=0.5), "hz"),
    "level": (lambda b: b.line(5).drive(2), "0 or 1"),
    "late in a train": (lambda b: b.line(5).play([(1, 5), (3, 5)]), "0 or 1"),
    "negative pulse": (lambda b: b.line(5).play([(1, 5), (0, -5)]), "0 or more"),
    "not pairs": (lambda b: b.line(5).play([1, 0]), "pairs"),
    "long train": (lambda b: b.line(5).play([(1, 1)] * 1_000_001), "at most"),
    "address": (lambda b: b.i2c.write(0x80, b""), "0x7F"),
    "count for data": (lambda b: b.i2c.write(0x36, 5), "bytes"),
    "string": (lambda b: b["ktd3156"].inject("led-open", string=0), "from 1 to 6"),
    "too many LEDs": (lambda b: b["ktd3156"].inject("led-short", leds=7), "from 1 to 6"),
    "missing pin": (lambda b: b["sc656"].inject("pin-stuck", level=1), "needs pin"),
    "unknown fault": (lambda b: b.i2c.clear("nak"), "did you mean 'nack'"),
    "unknown rule": (lambda b: b.waive("blnk"), "did you mean 'blink'"),
    "no mark": (lambda b: b.restore(5), "snapshot"),
}


@pytest.mark.parametrize("case", WRONG)
def test_a_wrong_argument_is_named_and_changes_nothing(bench, case):
    call, words = WRONG[case]
    before = bench.now_ns, bench.events(1000), [d.info for d in bench.devices.values()]
    with pytest.raises((ValueError, LookupError), match=words):
        call(bench)
    assert (bench.now_ns, bench.events(1000), [d.info for d in bench.devices.values()]) == before


def test_pins_on_one_line_move_together():
    bench = Bench()
    left, right = (bench.add("ktd3156", name, wiring={"PWM": 3}) for name in ("left", "right"))
    left.pin("PWM").pwm(hz=20_000, duty=0.5)
    bench.advance(ms=1)
    assert (right.state, right.state.status) == (left.state, "on")
    bench.remove("left")
    bench.advance(us=30)
    assert (list(bench), bench.line(3).read(), right.state.status) == (["right"], 0, "on")


def test_released_and_tied_pins(bench):
    assert (bench.line(4).read(), bench.line(7).read()) == (1, 0)
    bench.line(7).release(pull_up=True)
    assert bench.line(7).read() == 1
    tied = bench.add("ktd3156", "tied", wiring={"PWM": "high"}).pin("PWM")
    with pytest.raises(ValueError, match="wired high"):
        tied.drive(0)
    assert tied.read() == 1


@pytest.mark.parametrize(("after", "edges_us"), [(0, [500, 510, 520]), (2, [0, 10, 520])])
def test_pin_stretch(bench, after, edges_us):
    bench["ktd3156"].inject("pin-stretch", after=after, us=500)
    bench.line(5).play([(1, 5), (1, 5), (0, 10), (1, 10)])
    assert [e.time_ns / 1000 for e in bench.events() if e.kind == "pin"][-3:] == edges_us


def test_pin_stretch_by_chance_repeats():
    def run():
        bench = Bench.demo()
        bench["ktd3156"].inject("pin-stretch", us=1000, probability=0.1)
        bench.line(5).play([(1, 0), (0, 0)] * 200)
        return bench.now_ns // 1_000_000

    assert 20 < run() == run() < 60


def test_a_glitch_on_hwen_resets_the_chip(bench):
    bench.i2c.write(0x36, b"\x11\x00")
    bench["sgm37604a"].inject("pin-glitch", pin="HWEN", us=5)
    bench.advance(us=5)
    assert bench.i2c.write_read(0x36, b"\x11", 1) == b"\x65"


def test_a_scheduled_set_is_undone(bench):
    bench.schedule(at="1ms", until="2ms", device="sgm37604a", set={"junction_c": 170})
    seen = []
    for wait_ns in (999_999, 1, 999_999, 1):
        bench.advance(ns=wait_ns)
        seen.append(bench["sgm37604a"].state.faults)
    assert seen == [(), ("thermal",), ("thermal",), ()]


@pytest.mark.parametrize(
    ("entries", "expected_c"),
    [
        ([(1, 3, 170), (2, 4, 165)], [170, 165, 165, 25]),
        ([(1, 4, 170), (2, 3, 165)], [170, 165, 170, 25]),
        ([(2, 3, 165), (1, 2, 170)], [170, 165, 25, 25]),
        ([(1, 3, 170), (2, None, 60)], [170, 60, 60, 60]),
    ],
)
def test_scheduled_sets_that_overlap(bench, entries, expected_c):
    for at_ms, until_ms, junction_c in entries:
        until = {"until": f"{until_ms}ms"} if until_ms else {}
        bench.schedule(at=f"{at_ms}ms", device="sc656", set={"junction_c": junction_c}, **until)
    seen_c = []
    for _ in expected_c:
        bench.advance(ms=1)
        bench.restore(bench.snapshot())
        seen_c.append(bench["sc656"].info["params"]["junction_c"])
    assert seen_c == expected_c


def test_a_scheduled_fault_lasts_to_the_end_of_the_last_entry_that_holds_it(bench):
    bench.line(5).drive(1)
    for at, until in [("1ms", "3ms"), ("2ms", "4ms")]:
        bench.schedule(at=at, until=until, device="ktd3156", fault="output-short")
    bench.advance(ms=3)
    assert bench["ktd3156"].state.status == "fault"
    bench.advance(ms=1)
    assert bench["ktd3156"].state.status == "on"


def test_waiving(bench):
    bench.waive("pwm-frequency", device="ktd3156")
    for line in (5, 9):
        bench.line(line).pwm(hz=200_000, duty=0.5)
    bench.advance(ms=1)
    assert [v.device for v in bench.violations] == ["sgm37604a"]
    bench.waive("PWM-Frequency")
    assert bench.violations == []


def test_a_full_log_keeps_the_first_of_each_rule(bench):
    for _ in range(10_005):
        bench.i2c.write(0x36, b"\x1f\x00")
    bench.i2c.speed_hz = 1_000_000
    bench.i2c.write(0x36, b"")
    assert (len(bench.violations), bench.violations_dropped) == (10_001, 5)
    assert rules(bench, "error") == ["i2c-clock"]


def test_snapshot_mid_frame_and_onto_another_bench(bench):
    train = ENTRY + frame(14) + IDLE
    bench.line(7).play(train[:25])
    other = Bench()
    other.restore(bench.snapshot())
    other.line(7).play(train[25:])
    assert (other["ocp8178"].state.feedback_mv, bench["ocp8178"].state.step) == (50, 31)


def test_settling_carries_on_pwm_that_came_as_edges(bench):
    bench.line(6).play([(1, 20), (0, 20)] * 12 + [(1, 3)])
    bench.settle()
    assert bench["sc656"].state.current_ma[0] == pytest.approx(10.02, abs=0.001)
    assert rules(bench) == []


def test_settling_does_not_revive_pwm_that_stopped(bench):
    bench.line(6).play([(1, 20), (0, 20)] * 12 + [(0, 30)])
    bench.settle()
    assert bench["sc656"].state.status == "off"


def test_endless_work_is_refused(bench):
    bench.line(7).pwm(hz=100, duty=0.5)
    with pytest.raises(ValueError, match="shorter steps"):
        bench.advance(s=36_000)


def test_the_wall_clock_waits_and_keeps_trains_exact():
    bench = Bench.demo(clock="wall")
    started = time.monotonic()
    bench.advance(ms=30)
    assert time.monotonic() - started >= 0.03 <= bench.now_ns / 1e9
    bench.line(7).play(ENTRY + frame(14) + IDLE + frame(3, zero="L19 H10") + IDLE)
    assert (bench["ocp8178"].state.step, rules(bench, "error")) == (14, ["bit-timing"])


def test_edges_stamped_by_the_wall_clock_only_warn():
    bench = Bench.demo(clock="wall")
    bench.line(7).play([*ENTRY, (0, 10), (1, 10)])
    bench.advance(us=400)
    assert rules(bench, "error") == []
    assert "stamped on arrival" in bench.violations[0].message
