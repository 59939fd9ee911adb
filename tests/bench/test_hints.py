"""Hints, and attributes that a test mistypes."""

from contextlib import suppress

import pytest

from backlit.emulator import Bench, I2cError


@pytest.fixture
def bench():
    demo = Bench.demo()
    demo.advance(ms=10)
    return demo


def said(bench, kind):
    bench.settle()
    return [(each["device"], each["message"]) for each in bench.hints if each["hint"] == kind]


def send(bus, address, data=b"\x11\x05"):
    with suppress(I2cError):
        bus.write(address, data)


def test_a_working_driver_gets_none(bench):
    assert [each["hint"] for each in bench.hints] == ["nothing-touched"]
    send(bench.i2c, 0x36)
    bench.settle()
    assert bench.hints == []
    assert [name for name, each in bench.devices.items() if each.info["touched"]] == ["sgm37604a"]


@pytest.mark.parametrize(
    ("address", "device", "why"),
    [
        (0x6C, "sgm37604a", "0x6C is the 8-bit form of 0x36"),
        (0x6D, "sgm37604a", "0x6D is the 8-bit form of 0x36"),
        (0x1B, "sgm37604a", "already the 7-bit address"),
        (0x50, None, "add an i2c-memory"),
    ],
)
def test_a_wrong_address(bench, address, device, why):
    send(bench.i2c, address)
    [(named, message)] = said(bench, "no-acknowledge")
    assert named == device
    assert why in message


def test_a_read_gives_no_hint_and_does_not_excuse_a_wrong_address(bench):
    bench.i2c.write_read(0x36, b"\x11", 1)
    assert bench.hints == []
    send(bench.i2c, 0x6C)
    assert "8-bit form" in said(bench, "no-acknowledge")[0][1]


def test_a_chip_on_another_bus(bench):
    bench.remove("sgm37604a")
    bench.add("sgm37604a", "lcd", bus=2, pull_up=["HWEN"])
    send(bench.i2c, 0x36)
    assert "lcd is on bus 2" in said(bench, "no-acknowledge")[0][1]


def test_a_disabled_chip_until_it_works(bench):
    bench.line(4).drive(0)
    bench.advance(ms=10)
    send(bench.i2c, 0x36)
    assert "HWEN" in said(bench, "no-acknowledge")[0][1]
    bench.line(4).drive(1)
    bench.advance(ms=10)
    send(bench.i2c, 0x36)
    assert said(bench, "no-acknowledge") == []


def test_a_scan_and_an_injected_nack_are_no_mistake(bench):
    for address in range(8, 0x78):
        send(bench.i2c, address, b"")
    with bench.i2c.inject("nack"):
        send(bench.i2c, 0x36)
    assert said(bench, "no-acknowledge") == said(bench, "fault-never-struck") == []


def test_a_dark_chip_and_an_unwired_line(bench):
    send(bench.i2c, 0x36, b"\x1a\x80")
    bench.line(20).drive(1)
    bench.line(21).release(pull_up=True)  # an input, such as a button's
    [(device, message)] = said(bench, "dark")
    assert (device, "PWM (line 9)" in message) == ("sgm37604a", True)
    assert said(bench, "unwired-line") == [
        (None, "line 20 was toggled, and nothing is wired to it")
    ]


def test_open_drain_on_unwired_lines_points_to_the_bench_file(bench):
    bench.line(20).drive(0)  # an output that stays low
    for number in (18, 19, 18, 19):
        bench.line(number).drive(0)
        bench.line(number).release()
    messages = [message for _, message in said(bench, "unwired-line")]
    assert [each.split()[1] for each in messages] == ["18", "19"]
    assert "[buses.1]" in messages[0]


def test_a_write_that_comes_too_soon():
    bench = Bench()
    bench.add("sgm37604a", i2c_ready_us=1000).pin("HWEN").drive(1)
    bench.advance(us=100)
    send(bench.i2c, 0x36)
    assert len(said(bench, "lost-write")) == 1


def test_faults_that_never_struck(bench):
    with bench.i2c.inject("nack", address=0x6C):
        send(bench.i2c, 0x36)
    bench.i2c.inject("bit-flip", after=5)
    bench["ocp8178"].inject("pin-stretch", after=3)
    bench.schedule(at="1000s", device="sc656", fault="led-open")
    found = said(bench, "fault-never-struck")
    assert [device for device, _ in found] == ["i2c", "i2c", "ocp8178", "sc656"]
    assert "nothing was sent to 0x6C; 0x6C is the 8-bit form of 0x36" in found[0][1]


def test_a_mistyped_attribute_raises_and_names_the_right_call(bench):
    for handle, name, advice in (
        (bench["sc656"], "junction_c", r"set\(junction_c="),
        (bench.i2c, "speed", "speed_hz"),
        (bench.line(4), "level", r"drive\(level\)"),
        (bench.line(4), "pwm", r"pwm\(hz, duty\)"),
        (bench, "speed_hz", "i2c.speed_hz"),
    ):
        with pytest.raises(AttributeError, match=advice):
            setattr(handle, name, 1)


def test_a_subclass_and_a_patch_may_still_set_attributes(bench, monkeypatch):
    class Mine(Bench):
        pass

    mine = Mine()
    mine.note = "kept"
    monkeypatch.setattr(bench.i2c, "read", lambda *_: b"x")
    assert (mine.note, bench.i2c.read(0, 1)) == ("kept", b"x")
