"""The operations in JSON, and those that only Backlit's own adapters use."""

import pytest

from backlit.devices import MS, US
from backlit.emulator import Bench, I2cError
from backlit.emulator.bench.calls import Calls
from backlit.emulator.bench.local import local_ops


@pytest.fixture
def demo():
    bench = Bench.demo()
    bench.advance(ms=10)
    return bench


@pytest.fixture
def call(demo):
    calls = Calls(local_ops(demo))
    return lambda op, **arguments: calls.call({"op": op, **arguments})


def test_i2c(call):
    assert call("write_read", address=0x36, data="11", count=1) == "65"
    assert call("i2c_write", address=0x36, data=[0x11, 0x05]) is None
    assert call("transfer", messages=[[0x36, "11"], [0x36, 1]]) == ["05"]
    with pytest.raises(I2cError):
        call("i2c_read", address=0x50, count=1)


def test_pins_and_time(call):
    call("drive", wire=["ocp8178", "CTRL"], level=1)
    assert call("read", wire=7) == 1
    call("play", wire=7, pulses_ns=[[1, 300], [None, 700]])
    call("advance", length_ns=MS)
    assert (call("read", wire=7), call("now_ns")) == (0, 11 * MS + US)


@pytest.mark.parametrize(
    ("op", "arguments", "why"),
    [
        ("i2c_write", {"address": 0x36, "data": "1"}, "pairs of hex digits"),
        ("i2c_write", {"address": 0x36, "data": 17}, "hex text or a list"),
        ("transfer", {"messages": [[0x36]]}, "list of pairs"),
        ("play", {"wire": 7, "pulses_ns": [[[1], 5]]}, "a level must be 0 or 1"),
        ("release", {"wire": 7, "pull_up": "false"}, "true or false"),
        ("drive", {"wire": 7}, "drive needs 'level'"),
        ("look_ahead", {"lines": [[7]]}, "a host line"),
        ("hold", {}, "unknown op"),
    ],
)
def test_a_bad_call_changes_nothing(demo, call, op, arguments, why):
    before = demo.now_ns, demo.events()
    with pytest.raises(ValueError, match=why):
        call(op, **arguments)
    assert (demo.now_ns, demo.events()) == before


def test_look_ahead_ends_at_a_scheduled_fault():
    bench = Bench()
    bench.add("ocp8178", wiring={"CTRL": 7})
    bench.settle()
    ops = local_ops(bench)
    assert ops.look_ahead([7])[1:] == (None, None, [], [], False)
    bench.schedule(at="1s", device="ocp8178", fault="pin-stuck", pin="CTRL", level=1)
    assert ops.look_ahead([7])[1:3] == (1000 * MS, 1000 * MS)
    with ops.shared():  # another client may act at any time
        assert ops.look_ahead([7])[1:5] == (bench.now_ns + MS, 0, [], [7])
    bench.advance(s=1)
    assert ops.look_ahead([7])[3:5] == ([7], [7])


def test_a_hold_makes_the_wall_clock_exact():
    bench = Bench.demo(clock="wall")
    with bench.hold():
        start_ns = bench.now_ns
        bench.advance(ms=3, ns=1)
        assert bench.now_ns - start_ns == 3 * MS + 1
