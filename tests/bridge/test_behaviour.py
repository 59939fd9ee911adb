"""One suite for the bench in process, over TCP and over the TTY, blocking and with asyncio."""

import asyncio
import errno
import inspect
import math
import types

import pytest
from pytest import approx

from backlit.clients import AsyncBench, connect, connect_async
from backlit.clients.remote import asynchronous
from backlit.emulator import Bench, BenchInterface, Device, I2c, I2cError, Injection, Wire
from backlit.emulator.bench.handles import ops_of
from backlit.emulator.bench.ops import Ops
from support import rules, wire


class Awaited:
    """Awaits whatever the asyncio client gives, so that the blocking tests can use it."""

    def __init__(self, target, loop):
        vars(self).update(_target=target, _loop=loop)

    def _result(self, value):
        if inspect.isawaitable(value):
            value = self._loop.run_until_complete(value)
        ours = type(value).__module__ == asynchronous.__name__ or inspect.ismethod(value)
        return Awaited(value, self._loop) if ours else value

    def __getattr__(self, name):
        return self._result(getattr(self._target, name))

    def __setattr__(self, name, value):
        getattr(self, f"set_{name}")(value)

    def __call__(self, /, *args, **kwargs):
        return self._result(self._target(*args, **kwargs))

    def __getitem__(self, name):
        return self._result(self._target[name])

    def __enter__(self):
        return self._result(self._target.__aenter__())

    def __exit__(self, *exception):
        self._result(self._target.__aexit__(*exception))


@pytest.fixture(params=["in process", "tcp", "tty", "tcp, asyncio", "tty, asyncio"])
def demo(request, serve):
    way = request.param
    if way == "in process":
        yield Bench.demo()
    elif way in ("tcp", "tty"):
        with connect(serve()[way]) as bench:
            yield bench
    else:
        with (
            asyncio.Runner() as runner,
            Awaited(connect_async(serve()[way[:3]]), runner.get_loop()) as bench,
        ):
            yield bench


def light_sgm37604a(bench, code):
    bench.i2c.write(0x36, [0x1A, code & 0xF])
    bench.i2c.write(0x36, [0x19, code >> 4])
    bench.i2c.write(0x36, [0x11, 0x05])
    bench.advance(ms=20)
    return bench["sgm37604a"]


def test_register_0x11_reads_0x65(demo):
    assert demo.i2c.write_read(0x36, b"\x11", 1) == b"\x65"
    assert demo.now_ns == 4 * 9 * 2500


def test_sgm37604a_code_2000_and_its_ramp_to_4001(demo):
    lcd = light_sgm37604a(demo, 2000)
    assert lcd.state.current_ma == approx((12.21,) * 4, abs=0.005)
    demo.i2c.write(0x36, [0x11, 0x15])  # a step of two codes every 128 µs
    demo.i2c.write(0x36, [0x1A, 4001 & 0xF])
    demo.i2c.write(0x36, [0x19, 4001 >> 4])
    demo.advance(ms=127)
    nearly_ma = lcd.state.current_ma[0]
    demo.advance(ms=1.2)
    assert nearly_ma < lcd.state.current_ma[0] == approx(25 * 4001 / 4095, abs=0.01)


def test_ocp8178_step_14_gives_50_mv_and_is_acknowledged(demo):
    ctrl = demo["ocp8178"].pin("CTRL")
    ctrl.play(wire.ENTRY + wire.frame(0x80 | 14))
    ctrl.release(pull_up=True)
    assert ctrl.read() == 0
    demo.advance(us=600)
    assert ctrl.read() == 1
    demo.advance(ms=20)
    state = demo["ocp8178"].state
    assert (state.mode, state.step, state.feedback_mv) == ("single-wire", 14, approx(50))
    assert demo.violations == []


def test_bit_banging_is_exact(demo):
    line = demo.line(7)
    for level, us in wire.ENTRY + wire.frame(14) + wire.IDLE:
        line.drive(level)
        demo.advance(us=us)
    assert (demo["ocp8178"].state.step, demo.violations) == (14, [])


@pytest.mark.parametrize(
    ("chip", "pin", "ma"), [("ktd3156", "pwm", 10.05), ("sc656", "ENM", 10.02)]
)
def test_half_duty(demo, chip, pin, ma):
    demo[chip].pin(pin).pwm(hz=25_000, duty=0.5)
    demo.settle()
    assert demo[chip].state.current_ma[0] == approx(ma, abs=0.005)


def test_heat_puts_the_light_out_and_sets_tsd_flag(demo):
    lcd = light_sgm37604a(demo, 2000)
    assert demo.i2c.write_read(0x36, b"\x1f", 1) == b"\0"
    lcd.set(junction_c=170)
    assert (lcd.state.status, lcd.state.faults) == ("fault", ("thermal",))
    assert lcd.state.current_ma == (0, 0, 0, 0)
    assert demo.i2c.write_read(0x36, b"\x1f", 1) == b"\x04"


@pytest.mark.parametrize(
    ("fault", "code"),
    [
        ("nack", errno.ENXIO),
        ("nack-data", errno.EIO),
        ("timeout", errno.ETIMEDOUT),
        ("arbitration-lost", errno.EAGAIN),
        ("sda-stuck", errno.EBUSY),
    ],
)
def test_a_bus_fault_strikes_once_with_its_errno(demo, fault, code):
    demo.i2c.inject(fault, address=0x36, after=1, count=1)
    demo.i2c.write(0x36, b"\x11")
    with pytest.raises(I2cError) as caught:
        demo.i2c.write(0x36, b"\x11\x05")
    assert (caught.value.errno, caught.value.failure, caught.value.address) == (code, fault, 0x36)
    assert demo.i2c.read(0x36, 1) == b"\x65"


def test_a_fault_lasts_for_its_block(demo):
    lcd = light_sgm37604a(demo, 2000)
    with lcd.inject("led-open", string=2):
        demo.advance(ms=20)
        assert "led-open" in lcd.state.faults
    assert lcd.info["injected"] == []


def test_devices_come_and_go(demo):
    added = demo.add(
        "KTD3156", "Küche ☀", riset_ohm="53k", pull_up={"PWM"},
        wiring=types.MappingProxyType({"PWM": 20}),
    )  # fmt: skip
    demo.advance(ms=50)
    assert (added.name, added.state.status) == ("Küche ☀", "on")
    assert (added.pin("PWM").read(), demo.line(20).read()) == (1, 1)
    demo.remove("sc656")
    assert list(demo.devices) == ["sgm37604a", "ocp8178", "ktd3156", "Küche ☀"]
    assert (demo.name, demo.clock) == ("demo", "virtual")


def test_a_schedule_a_waiver_and_a_snapshot(demo):
    demo.schedule(at="5ms", device="ktd3156", set={"vin_v": 3.0})
    mark = demo.snapshot()
    demo.i2c.speed_hz = 1e6
    assert demo.i2c.speed_hz == 1_000_000
    for _ in range(2):
        demo.advance(ms=5)
        assert demo["ktd3156"].info["params"]["vin_v"] == 3.0
        demo.restore(mark)
        assert (demo.now_ns, demo["ktd3156"].info["params"]["vin_v"]) == (0, 3.6)
    demo.i2c.write(0x36, b"\x1f\x00")
    assert rules(demo) == ["read-only-write"]
    demo.waive("read-only-write")
    assert (demo.violations, demo.violations_dropped) == ([], 0)


def work_hard(bench):
    """Enough for requests in parts, long replies and several pages of events."""
    light_sgm37604a(bench, 2000)
    bench.line(5).play([(n % 2, 20 + n % 7) for n in range(5000)] + [(None, 1)])
    bench.line(7).play(wire.ENTRY + (wire.frame(3, one="L10 H12") + wire.IDLE) * 3)
    for _ in range(150):
        bench.i2c.write(0x36, b"\x1f\x00")
        bench.advance(s=10)
        bench.add("sc656", f"extra {bench.now_ns}", vin_v=6)
    return bench.i2c.transfer([(0x36, b"\x10"), (0x36, 8192), (0x36, 0), (0x36, 8192), (0x36, 9)])


@pytest.fixture(scope="module")
def worked():
    bench = Bench.demo()
    return bench, work_hard(bench)


def test_every_record_is_as_it_is_in_process(demo, worked):
    local, data = worked
    assert work_hard(demo) == data
    assert len(local.violations) > 150
    assert demo.violations == local.violations
    events, expected = demo.events(20_000), local.events(20_000)
    assert len(expected) > 5000
    for event, wanted in zip(events, expected, strict=True):
        if event.kind == "light":
            assert event.data["light"].points() == wanted.data["light"].points()
            assert event.as_dict() == wanted.as_dict()
        elif event.kind == "added":
            assert event.as_dict() == wanted.as_dict()
        else:
            assert event == wanted
    for name in ("sgm37604a", "ocp8178", "ktd3156", "sc656"):
        assert (demo[name].state, demo[name].info) == (local[name].state, local[name].info)


WRONG = """
b["lcd"]
b[7]
b["ocp8178"].pin("PWM")
b.add("sgm37604")
b.add("sgm37604a", "second")
b.add("sc656", "a/b")
b.add("sc656", "x", vin=3)
b.add("sc656", "x", wiring=[1])
b.remove("nothing")
b["sc656"].set(vin_v=nan)
b["sc656"].set(vin_v=-inf)
b["sc656"].set(vin_v=3, junction_c="hot")
b["sc656"].inject("led-opne", string=1)
b["sc656"].inject("led-open", string=99)
b["sc656"].clear(string=1)
b.i2c.inject("nack", count=-1)
b.i2c.write(0x80, b"")
b.i2c.write(-1, b"")
b.i2c.write(0x36, "text")
b.i2c.write(0x36, bytes(70000))
b.i2c.read(0x36, -1)
b.i2c.read(0x36, 70000)
b.i2c.write_read(300, b"a", 1)
b.i2c.write_read(True, b"a", 1)
b.i2c.write_read(0x36, b"a", -1)
b.i2c.write_read(0x36, b"a", 9000)
b.i2c.write_read(0x36, b"a", 70000)
b.i2c.write_read(0x36, bytes(70000), 1)
b.i2c.transfer([])
b.i2c.transfer([(0x36, 1)] * 257)
setattr(b.i2c, "speed_hz", 0)
setattr(b.i2c, "speed_hz", 2**40)
b.line(-1)
b.line(7).drive(2)
b.line(7).drive(-1)
b.line(7).drive("high")
b.line(7).pwm(hz=nan, duty=0.5)
b.line(7).pwm(hz=1000, duty=1.5)
b.line(7).play([(1, 10), (255, 10)])
b.line(7).play([(1, 10), (0, -1)])
b.line(7).play([(1, 1e20)])
b.advance(ms=-1)
b.advance(s=inf)
b.advance(s=10**12)
b.schedule(at="soon", device="sc656", fault="overcurrent")
b.waive("no-such-rule")
b.events(0)
b.restore("mark")
"""


def test_wrong_arguments_raise_as_they_do_in_process_and_change_nothing(demo):
    before = [each.as_dict() for each in demo.events()]
    for source in WRONG.strip().splitlines():
        raised = []
        for bench in (Bench.demo(), demo):
            with pytest.raises((ValueError, LookupError)) as caught:
                eval(source, {"b": bench, "nan": math.nan, "inf": math.inf})
            raised.append((source, caught.type, str(caught.value)))
        assert raised[1] == raised[0]
    assert (demo.now_ns, [each.as_dict() for each in demo.events()]) == (0, before)


def test_a_transfer_byte_by_byte_reports_its_stretch(url):
    with connect(url) as bench:
        step = ops_of(bench).i2c_step
        bench.i2c.inject("clock-stretch", us=2000, count=1)
        assert step("start", 0x6C, False) == 2_000_000
        step("write", 0x11, False)
        step("start", 0x6D, False)
        assert (step("read", 0, False), step("stop", 0, False), bench.now_ns) == (0x65, 0, 0)


def test_a_second_bus_hints_and_reset(demo):
    demo.add("sgm37604a", "second", bus=2, pull_up=["HWEN"])
    demo.advance(ms=1)
    demo.bus(2).write(0x36, b"\x11\x05")
    assert [demo.bus(n).write_read(0x36, b"\x11", 1) for n in (1, 2)] == [b"\x65", b"\x05"]
    demo.bus(2).speed_hz = 100_000
    assert (demo.i2c.speed_hz, demo.bus(2).speed_hz) == (400_000, 100_000)
    with pytest.raises(LookupError, match="no I²C bus 3"):
        demo.bus(3)
    demo.bus(2).inject("nack")
    assert ("fault-never-struck", "i2c-2") in [(h["hint"], h["device"]) for h in demo.hints]
    demo.reset()
    assert (demo.now_ns, len(demo.devices)) == (0, 4)
    assert [each["hint"] for each in demo.hints] == ["nothing-touched"]


def test_pwm_waits_for_its_period_unless_restarted(demo):
    line = demo.line(5)
    line.pwm(1000, 0.1)
    demo.advance(us=500)
    line.pwm(1000, 0.9)
    assert line.read() == 0
    line.pwm(1000, 0.9, restart=True)
    assert line.read() == 1
    line.release(pull_down=True)
    assert line.read() == 0


def public(kind):
    return {name for name in dir(kind) if not name.startswith("_")}


def test_the_clients_lack_nothing_that_the_bench_has(url):
    with connect(url) as bench:
        assert public(Ops) <= public(ops_of(bench))
    for ours, theirs in (
        (AsyncBench, BenchInterface),
        (asynchronous.AsyncDevice, Device),
        (asynchronous.AsyncI2c, I2c),
        (asynchronous.AsyncWire, Wire),
        (asynchronous.AsyncInjection, Injection),
    ):
        assert public(theirs) <= public(ours)
