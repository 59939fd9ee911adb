"""I²C that a host bit-bangs on two lines."""

import pytest

from backlit.emulator import Bench
from backlit.emulator.bench.local import local_ops
from support import rules


class Controller:
    """An open-drain I²C controller, written from the I²C specification."""

    def __init__(self, bench, half_ns=5000):
        self.bench, self.half_ns = bench, half_ns
        self.scl, self.sda = bench.line(19), bench.line(18)

    def put(self, line, level, wait_ns):
        line.release() if level else line.drive(0)
        while line is self.scl and level and not line.read():
            self.bench.advance(us=10)
        self.bench.advance(ns=wait_ns)

    def start(self):
        for line, level in ((self.sda, 1), (self.scl, 1), (self.sda, 0), (self.scl, 0)):
            self.put(line, level, self.half_ns)

    def stop(self):
        for line, level in ((self.sda, 0), (self.scl, 1), (self.sda, 1)):
            self.put(line, level, self.half_ns)

    def bit(self, level):
        self.put(self.sda, level, self.half_ns)
        self.put(self.scl, 1, self.half_ns)
        seen = self.sda.read()
        self.put(self.scl, 0, 0)
        return seen

    def send(self, *data):
        """Whether each byte was acknowledged."""
        self.start()
        return [not [self.bit(b) for b in map(int, f"{byte:08b}1")][-1] for byte in data]

    def write(self, *data):
        acknowledged = self.send(*data)
        self.stop()
        return acknowledged

    def read(self, address, register, count):
        assert self.send(address << 1, register) + self.send(address << 1 | 1) == [True] * 3
        data = []
        for left in reversed(range(count)):
            data.append(int("".join(str(self.bit(1)) for _ in range(8)), 2))
            self.bit(not left)
        self.stop()
        return data


@pytest.fixture
def bench():
    demo = Bench.demo()
    local_ops(demo).set_bus(1, scl=19, sda=18)
    demo.add("i2c-memory", address=0x50, contents={"0x00": 0x00, "0x01": 0xA5, "0x02": 0xFF})
    demo.advance(ms=10)
    return demo


def test_writes_and_reads_reach_the_chips(bench):
    host = Controller(bench)
    assert host.read(0x36, 0x11, 1) == [0x65]
    assert host.write(0x6C, 0x11, 0x05) == [True] * 3
    assert host.read(0x50, 0, 3) == [0x00, 0xA5, 0xFF]
    event = bench.events(1)[0].data
    assert event["messages"] == ((0x50, False, b"\0"), (0x50, True, b"\x00\xa5\xff"))
    assert event["speed_hz"] == pytest.approx(100_000, rel=0.1)
    assert bench.i2c.write_read(0x36, b"\x11", 1) == b"\x05"
    bench.settle()
    assert (bench.violations, bench.hints) == ([], [])


def test_an_empty_address_is_not_acknowledged(bench):
    host = Controller(bench)
    assert host.write(0x70, 0x11) == [False, False]
    assert host.read(0x36, 0x11, 1) == [0x65]


@pytest.mark.parametrize(
    ("half_ns", "broken"), [(1250, set()), (1000, {"i2c-clock"}), (60, {"i2c-clock", "i2c-timing"})]
)
def test_the_timing_rules_of_the_addressed_chip_hold(bench, half_ns, broken):
    Controller(bench, half_ns).write(0x6C, 0x11, 0x05)
    assert set(rules(bench)) == broken


def test_a_host_that_never_releases_sda_fights_the_acknowledge(bench):
    class PushPull(Controller):
        def put(self, line, level, wait_ns):
            line.drive(level)
            self.bench.advance(ns=wait_ns)

    PushPull(bench).write(0x6C, 0x19, 0x20)
    assert [(v.rule, v.severity, v.count) for v in bench.violations] == [
        ("sda-contention", "error", 3)
    ]


def test_a_push_pull_host_may_release_sda_just_for_the_acknowledge(bench):
    host = Controller(bench)
    host.start()
    for level in map(int, f"{0x6D:08b}"):
        host.sda.drive(level)
        for line_level in (0, 1, 0):
            host.scl.drive(line_level)
            bench.advance(us=5)
    assert (host.bit(1), bench.violations) == (0, [])


def test_faults_act_on_the_wire(bench):
    host = Controller(bench)
    with bench.i2c.inject("nack"):
        assert host.write(0x6C) == [False]
    with bench.i2c.inject("nack-data", byte=1):
        assert host.write(0x6C, 0x11, 0x05) == [True, True, False]
    with bench.i2c.inject("bit-flip", bit=7):
        assert host.read(0x36, 0x11, 1) == [0xE5]
    with bench.i2c.inject("clock-stretch", us=5000):
        start_ns = bench.now_ns
        assert host.write(0x6C) == [True]
        assert bench.now_ns - start_ns > 5_000_000
    with bench.i2c.inject("sda-stuck"):
        assert [host.bit(1) for _ in range(9)] == [0] * 9
    host.stop()
    assert host.read(0x36, 0x11, 1) == [0x65]
    assert "fault-never-struck" not in [each["hint"] for each in bench.hints]


def test_a_snapshot_in_the_middle_of_a_message(bench):
    host = Controller(bench)
    host.send(0x6C, 0x11)
    mark = bench.snapshot()
    host.stop()
    bench.restore(mark)
    assert [host.bit(level) for level in (0, 0, 0, 0, 0, 1, 0, 1, 1)][-1] == 0
    host.stop()
    assert host.read(0x36, 0x11, 1) == [0x05]
