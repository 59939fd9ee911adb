"""Traces, as sigrok and pyvcd read them."""

import io
import random
import subprocess
from collections import defaultdict
from contextlib import suppress

import pytest
from vcd.reader import TokenKind, tokenize

from backlit.clients import connect
from backlit.emulator import Bench, I2cError
from backlit.emulator.bench.handles import ops_of
from backlit.emulator.traces import record_vcd, write_vcd
from backlit.protocols.singlewire import encode
from support import need, rules
from support.captures import Checked
from support.daemon import daemon

ENTRY = [(0, 3000), (1, 200), (0, 500), (1, 1000)]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "trace.vcd"


def read(path):
    """Each signal's `(time_ns, value)` changes by `scope.name`, through pyvcd."""
    names, scopes, changes, now_ns = {}, [], defaultdict(list), 0
    with open(path, "rb") as file:
        for token in tokenize(file):
            data = token.data
            if token.kind is TokenKind.TIMESCALE:
                tick_ns = int(getattr(data.magnitude, "value", data.magnitude))
                tick_ns *= {"ns": 1, "us": 1000}[data.unit.value]
            elif token.kind is TokenKind.SCOPE:
                scopes.append(data.ident)
            elif token.kind is TokenKind.UPSCOPE:
                scopes.pop()
            elif token.kind is TokenKind.VAR:
                names[data.id_code] = ".".join([*scopes[1:], data.reference])
            elif token.kind is TokenKind.CHANGE_TIME:
                assert data * tick_ns > now_ns or not changes
                now_ns = data * tick_ns
            elif token.kind.name.startswith("CHANGE_"):
                changes[names[data.id_code]].append((now_ns, data.value))
    return dict(changes)


def decoded(path, options="vcd"):
    """What sigrok's I²C decoder sees, in short."""
    command = [need("sigrok-cli"), "-I", options, "-i", path, "-P", "i2c:scl=SCL:sda=SDA"]
    done = subprocess.run([*command, "-A", "i2c=addr-data"], capture_output=True, text=True)
    words = {"Start": "S", "Start repeat": "Sr", "Stop": "P", "ACK": "+", "NACK": "-"}
    words |= {"Write": "W", "Read": "R"}
    lines = [line.split(": ")[-1] for line in done.stdout.splitlines()]
    return " ".join(words.get(line, line) for line in lines)


def talk(bench):
    bench.i2c.write(0x36, b"\x11\x05")
    bench.i2c.write_read(0x36, b"\x10", 2)
    with suppress(I2cError):
        bench.i2c.write(0x37, b"\x00")
    with bench.i2c.inject("nack-data", byte=1), suppress(I2cError):
        bench.i2c.write(0x36, b"\x19\x80")
    with bench.i2c.inject("clock-stretch", us=30):
        bench.i2c.write(0x36, b"\x19")


TALK = (
    "S W 36 + 11 + 05 + P S W 36 + 10 + Sr R 36 + 1F + 05 - P S W 37 - P S W 36 + 19 + 80 - P "
    "S W 36 + 19 + P"
)


@pytest.mark.parametrize("speed_hz", [10_000, 100_000, 333_333, 400_000, 3_400_000])
def test_sigrok_recovers_every_byte_and_nack(path, speed_hz):
    bench = Bench.demo()
    bench.i2c.speed_hz = speed_hz
    with record_vcd(bench, path):
        talk(bench)
    assert decoded(path) == TALK


def test_the_time_scale_is_as_coarse_as_the_edges_allow(path):
    for offset_ns, timescale, options in ((0, "100 ns", "vcd"), (1, "1 ns", "vcd:compress=5000")):
        bench = Bench.demo()
        with record_vcd(bench, path):
            bench.advance(s=1, ns=offset_ns)
            talk(bench)
        assert f"$timescale {timescale} $end" in path.read_text()
        assert decoded(path, options) == TALK


def test_bytes_from_a_host_that_keeps_its_own_time(path):
    bench = Bench.demo()
    ops = ops_of(bench)
    with record_vcd(bench, path):
        for pause_us in (0, 0, 22.5, 100):
            for step, byte in (("start", 0x6C), ("write", 0x19), ("stop", 0)):
                bench.advance(us=pause_us)
                ops.i2c_step(step, byte, False)
    assert decoded(path) == " ".join(["S W 36 + 19 + P"] * 4)


def test_pins_currents_and_violations_have_their_times(path):
    bench = Bench()
    with record_vcd(bench, path):
        lcd = bench.add("ocp8178", name="2 läs $end")
        lcd.pin("CTRL").play([*ENTRY, *encode(20), (1, 20_000), (0, 10), (1, 400)])
    signals = {name.split(".")[-1]: changes for name, changes in read(path).items()}
    assert signals["CTRL"][:4] == [(0, "0"), (3_000_000, "1"), (3_200_000, "0"), (3_700_000, "1")]
    currents_ma = [ma for _, ma in signals["led1_current_ma"]]
    assert (currents_ma[0], currents_ma[-1]) == (0, 8.6)
    assert len(currents_ma) > 20  # the soft start is a curve
    (violation,) = bench.violations  # its event was still held back when the trace ended
    time_ns = violation.time_ns // 1000 * 1000
    assert signals["violation"] == [(0, "none"), (time_ns, "error:bit-timing")]
    assert signals["VIOLATION"] == [(0, "0"), (time_ns, "1"), (time_ns + 1000, "0")]
    assert (3_000_000, "on") in signals["status"]


def test_a_withdrawn_violation_is_not_drawn(path):
    bench = Bench.demo()
    with record_vcd(bench, path):
        bench.line(7).play([*ENTRY, *[(0, 500), (1, 500)] * 40])
    drawn = [value for _, value in read(path)["ocp8178.violation"]]
    assert drawn == ["none", *(f"{v.severity}:{v.rule}" for v in bench.violations)]
    assert "error:bit-timing" not in drawn


def test_the_same_run_gives_the_same_bytes(tmp_path):
    for name in "ab":
        bench = Bench.demo()
        with record_vcd(bench, tmp_path / name):
            talk(bench)
            bench.line(6).pwm(1000, 0.3)
            bench.settle()
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()
    assert "$date" not in (tmp_path / "a").read_text()


def test_an_hour_of_pwm_is_described_and_its_ends_are_drawn(path):
    bench = Bench.demo()
    with record_vcd(bench, path):
        bench.line(5).pwm(25_000, 0.25)
        bench.advance(s=3600, us=5)
        bench.line(5).drive(0)
    assert path.stat().st_size < 200_000
    signals = read(path)
    wire = signals["ktd3156.PWM"]
    assert wire[1:4] == [(0, "1"), (10_000, "0"), (40_000, "1")]
    assert wire[-3:] == [
        (3600 * 10**9 - 30_000, "0"),
        (3600 * 10**9, "1"),
        (3600 * 10**9 + 5000, "0"),
    ]
    (hidden_ns,) = [time_ns for time_ns, value in wire if value == "x"]
    assert (hidden_ns, 40_000) in signals["ktd3156.PWM_period_ns"]
    assert (hidden_ns, 10_000) in signals["ktd3156.PWM_high_ns"]


def by_edges(bench, periods, jitter_ns=0):
    line, dice = bench.line(5), random.Random(1)
    for _ in range(periods):
        for level, length_ns in ((1, 10_000), (0, 30_000)):
            line.drive(level)
            bench.advance(ns=length_ns + dice.randint(-jitter_ns, jitter_ns))


def test_pwm_by_edges_is_drawn_as_the_waveform_is(tmp_path):
    edges, wave = Bench.demo(), Bench.demo()
    with record_vcd(edges, tmp_path / "edges"), record_vcd(wave, tmp_path / "wave"):
        by_edges(edges, 8000)
        wave.line(5).pwm(25_000, 0.25)
        wave.advance(us=8000 * 40)
    assert (tmp_path / "edges").read_bytes() == (tmp_path / "wave").read_bytes()


def test_jittery_pwm_stops_growing_the_file(path, tmp_path):
    sizes = []
    for periods in (5200, 8000):
        bench = Bench.demo()
        with record_vcd(bench, path):
            by_edges(bench, periods, jitter_ns=63)
        sizes.append(path.stat().st_size)
    assert sizes[1] < 1.05 * sizes[0]
    done = Checked(tmp_path, path.read_text(), "--chip", "ktd3156")
    assert done.state["current_ma"] == list(bench["ktd3156"].state.current_ma)


def test_the_trace_is_written_when_the_block_fails(path):
    bench = Bench.demo()
    with pytest.raises(I2cError), record_vcd(bench, path):
        bench.i2c.write(0x50, b"")
    assert decoded(path) == "S W 50 - P"


def test_time_goes_on_after_a_restore(path):
    bench = Bench.demo()
    with record_vcd(bench, path):
        mark = bench.snapshot()
        bench.line(5).play([(0, 100), (1, 100)])
        bench.restore(mark)
        bench.line(5).play([(0, 50), (1, 10)])
    assert read(path)["ktd3156.PWM"] == [(0, "0"), (100_000, "1"), (101_000, "0"), (151_000, "1")]


def test_the_recent_trace_is_bounded_and_says_what_it_lacks(path, tmp_path):
    bench = Bench.demo()
    bench.line(7).play([*ENTRY, *encode(20), (1, 0)])
    bench.line(6).pwm(1000, 0.5)
    by_edges(bench, 12_000)
    talk(bench)
    bench.line(7).play([*encode(9), (1, 0)])
    with open(path, "w") as stream:
        write_vcd(bench, stream)
    signals = read(path)
    assert signals["ktd3156.PWM"][0][0] > 2000 * 40_000
    assert len(signals["sc656.ENM"]) > 700  # its one event is long gone, but it still runs
    assert "were not kept" in path.read_text()
    assert decoded(path) == TALK
    done = Checked(tmp_path, path.read_text())
    assert (done.rules, done["devices"]["ocp8178"]["step"]) == ([], 9)


def test_a_daemons_bench_is_traced_through_its_client(path, tmp_path):
    with daemon() as served, connect(served.urls["tcp"]) as bench:
        with record_vcd(bench, path):
            talk(bench)
            bench.line(7).play([(1, 2000), *encode(20), (1, 0)])
            bench.line(5).play([(n % 2, 20 + n * 31 % 97) for n in range(3000)])
            bench.settle()
        with open(tmp_path / "recent.vcd", "w") as stream:
            write_vcd(bench, stream)
        broken = rules(bench)
    assert decoded(path) == TALK
    signals = read(path)
    assert len(signals["ktd3156.PWM"]) == 3000
    assert signals["ocp8178.led1_current_ma"][-1][1] == 20
    assert signals["ocp8178.violation"][-1][1] == "error:frame-in-pwm-mode"
    assert read(tmp_path / "recent.vcd")["ocp8178.CTRL"] == signals["ocp8178.CTRL"]
    assert Checked(tmp_path, path.read_text()).rules == broken


def acknowledged(bench):
    bench.line(7).play([*ENTRY, *encode(20, ack=True)])
    bench.line(7).release(pull_up=True)
    bench.advance(ms=1)


def fast_clock(bench):
    bench.i2c.speed_hz = 1_000_000
    bench.i2c.write(0x36, b"\x11\x05")


def faults(bench):
    bench.line(5).pwm(20_000, 0.5)
    bench.advance(ms=5)
    bench["ktd3156"].inject("led-open", string=2)
    bench["sc656"].set(vin_v=5.9)
    bench["sgm37604a"].inject("pin-glitch", pin="HWEN", us=5)


def long_pwm(bench):
    bench.line(9).pwm(490, 0.5)
    bench.line(6).pwm(30_000, 0.02)
    bench.advance(s=600)


RUNS = {
    "bus": talk,
    "fast clock": fast_clock,
    "zero code": lambda bench: [bench.i2c.write(0x36, d) for d in (b"\x19\0\0", b"\x11\x25")],
    "limits": lambda bench: bench.line(7).play(
        [(1, 100), (0, 260), *encode(9, short_us=2, long_us=4), (1, 0)]
    ),
    "one ns over": lambda bench: bench.line(7).play(
        [*ENTRY, (0, 360.001), (1, 10), (0, 10), (1, 0)]
    ),
    "zero width": lambda bench: bench.line(7).play([*ENTRY, *encode(3), (1, 0), *ENTRY]),
    "ambiguous from the first edge": lambda bench: bench.line(7).pwm(5000, 0.005),
    "acknowledge": acknowledged,
    "contention": lambda bench: bench.line(7).play([*ENTRY, *encode(20, ack=True), (1, 900)]),
    "faults": faults,
    "long pwm": long_pwm,
    "edges": lambda bench: by_edges(bench, 6000),
}


@pytest.mark.parametrize("run", RUNS)
def test_check_gives_a_trace_the_verdict_of_its_run(path, tmp_path, run):
    bench = Bench.demo()
    bench["ktd3156"].set(riset_ohm=100_000, vin_v=5.6)
    with record_vcd(bench, path):
        RUNS[run](bench)
        bench.settle()
    again = tmp_path / "again.vcd"
    for done in (
        Checked(tmp_path, path.read_text(), "--vcd", again),
        Checked(tmp_path, again.read_text()),
    ):
        verdict = [(v["rule"], v["severity"], v["count"]) for v in done["violations"]]
        assert verdict == [(v.rule, v.severity, v.count) for v in bench.violations]
        assert done["devices"] == {name: d.state.as_dict() for name, d in bench.devices.items()}


def test_checks_own_trace_has_the_captured_bus(tmp_path, path):
    bench, text = Bench.demo(), io.StringIO()
    talk(bench)
    write_vcd(bench, text)
    Checked(tmp_path, text.getvalue(), "--chip", "sgm37604a", "--vcd", path)
    assert decoded(path) == TALK


def test_sigrok_sees_a_name_of_its_own_for_each_wire(path):
    bench = Bench.demo()
    with record_vcd(bench, path):
        bench.line(5).pwm(25_000, 0.5)
        bench.line(9).pwm(25_000, 0.25)
        bench.advance(ms=5)
    shown = subprocess.check_output(
        [need("sigrok-cli"), "-I", "vcd", "-i", path, "--show"], text=True
    )
    names = [line[2:].split(":")[0] for line in shown.splitlines() if line.startswith("- ")]
    assert {"PWM", "ktd3156_PWM"} <= set(names)
    assert len(names) == len(set(names))
    checked = Checked(path.parent, path.read_text())
    duties = {each["device"]: each["duty"] for each in checked["commands"] if "duty" in each}
    assert duties == {"ktd3156": 0.5, "sgm37604a": 0.25}


def test_each_bus_has_its_own_wires(path):
    bench = Bench()
    bench.add("sgm37604a", "left", wiring={"HWEN": "high"})
    bench.add("sgm37604a", "right", bus=2, wiring={"HWEN": "high"})
    bench.add("i2c-memory", "eeprom", bus=2, address=0x50)
    with record_vcd(bench, path):
        bench.advance(ms=2)
        bench.i2c.write(0x36, b"\x19\x10")
        with bench.bus(2).inject("nack", address=0x51):
            bench.bus(2).write(0x50, b"\x00\x01")
        bench.bus(2).write(0x36, b"\x19\x20")
    assert decoded(path) == "S W 36 + 19 + 10 + P"
    assert {"SCL2", "SDA2"} <= read(path).keys()
    assert not [name for name in read(path) if name.startswith("i2c")]
    checked = Checked(path.parent, path.read_text())
    assert {name: each["code"] for name, each in checked["devices"].items()} == {
        "left": 0x10F, "right": 0x20F,
    }  # fmt: skip
    assert (checked.rules, checked["differences"]) == ([], [])


def test_a_switched_supply_is_drawn_and_checked(path):
    bench = Bench()
    bench.add("sgm37604a", wiring={"HWEN": "high", "VIN": 20})
    with record_vcd(bench, path):
        for level in (1, 0, 1):
            bench.advance(ms=5)
            bench.line(20).drive(level)
            bench.advance(ms=5)
            if bench.now_ns < 15_000_000:
                bench.i2c.write(0x36, b"\x19\x10")
    assert [level for _, level in read(path)["sgm37604a.VIN"]] == ["0", "1", "0", "1"]
    checked = Checked(path.parent, path.read_text())
    assert (checked.state["code"], checked["differences"]) == (4095, [])
