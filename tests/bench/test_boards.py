"""Several buses, rewiring, a switched supply, and going back to the loaded state."""

import gc
import weakref

import pytest

from backlit.devices import S
from backlit.emulator import Bench, I2cError
from backlit.emulator.bench.local import local_ops


def lit(device):
    return sum(device.state.current_ma) > 0


@pytest.fixture
def load(tmp_path):
    def of(text):
        (tmp_path / "bench.toml").write_text(text)
        return Bench.load(tmp_path / "bench.toml")

    return of


def test_two_chips_at_one_address_on_two_buses():
    bench = Bench()
    for bus in (1, 2):
        bench.add("sgm37604a", f"lcd{bus}", bus=bus, pull_up=["HWEN"])
    bench.advance(ms=10)
    bench.bus(2).write(0x36, b"\x11\x05")
    assert [bench.bus(n).write_read(0x36, b"\x11", 1) for n in (1, 2)] == [b"\x65", b"\x05"]
    bench.schedule(at="0s", device="i2c-2", fault="nack")
    bench.i2c.read(0x36, 1)
    with pytest.raises(I2cError):
        bench.bus(2).read(0x36, 1)
    assert bench.events(1)[0].data["bus"] == 2
    with pytest.raises(LookupError, match="no I²C bus 3; choose from 1, 2"):
        bench.bus(3)


@pytest.mark.parametrize(
    ("text", "why"),
    [
        ("[buses.1]\nscl = 19", "needs both scl and sda"),
        ("[buses.1]\nscl = 3\nsda = 3", "must be different"),
        ("[buses.x]", "an I²C bus"),
        ("[buses.256]", "0 to 255"),
        ("[buses.1]\nscll = 1", "did you mean 'scl'"),
        ("[buses.1]\n[buses.01]", "given twice"),
        ("devices.a = {chip='sgm37604a', bus=1, BUS=2}", "given twice"),
        ("buses = [1]", r"\[buses.NUMBER\]"),
        ("[buses]\n1 = {scl=1, sda=2}\n2 = {scl=2, sda=3}", "already the SDA of I²C bus 1"),
        ("buses.1 = {scl=1, sda=2}\ndevices.a = {chip='sc656', wiring.ENM=1}", "already the SCL"),
        ("devices.a = {chip='sc656', bus=2}", "no I²C interface"),
        ("devices.a = {chip='sc656', pull_up='ENM', pull_down='ENM'}", "one resistor"),
        ("devices.i2c-2 = {chip='sgm37604a', bus=2}", "needs the name 'i2c-2'"),
        ("devices.a.chip='sgm37604a'\ndevices.b = {chip='i2c-memory', address=0x36}", "both be at"),
        ("a" + ".a" * 20_000 + " = 1", "line 1 has a key of over 8 parts"),
        ("\n[a" + ' . "b"' * 20_000 + "]", "line 2 has a key of over 8 parts"),
        ("a = [" + "{}," * 200_000 + "]", "over 200000 tables"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_board_is_refused(load, text, why):
    with pytest.raises(ValueError, match=why):
        load(text)


def test_buses_as_people_write_them(load):
    bench = load(
        "i2c_speed_hz = 100kHz\n[buses.i2c-3]\nspeed_hz = 1 MHz\n"
        "[devices.lcd]\nchip = 'sgm37604a'\nbus = '/dev/i2c-2'"
    )
    assert [bench.bus(n).speed_hz for n in (1, 2, 3)] == [100_000, 100_000, 1_000_000]


def test_a_switched_supply():
    bench = Bench()
    lcd = bench.add("sgm37604a", wiring={"HWEN": "high", "PWM": "high", "VIN": 20})
    for level in (0, 1, 0, 1):
        lcd.pin("VIN").drive(level)
        bench.settle()
        assert lit(lcd) == bool(level)
        if level:
            bench.advance(ms=10)
            assert bench.i2c.write_read(0x36, b"\x11", 1) == b"\x65"
            bench.i2c.write(0x36, b"\x11\x05")
    with pytest.raises(ValueError, match="takes no PWM"):
        bench.line(20).pwm(1000, 0.5)
    assert [each for each in bench.violations if each.severity == "error"] == []


def test_a_line_leaves_the_pin_that_had_it():
    bench = Bench.demo()
    ops = local_ops(bench)
    ops.wire("ocp8178", {"CTRL": 9})
    ops.wire("sc656", {"ENM": 11, "BANK1": "high"})
    ops.wire("ktd3156", {"PWM": None})
    assert [each.info["wiring"] for each in bench.devices.values()] == [
        {"HWEN": 4}, {"CTRL": 9}, {}, {"ENM": 11, "BANK1": "high"},
    ]  # fmt: skip
    bench.line(9).drive(1)
    bench.settle()
    assert [name for name, each in bench.devices.items() if lit(each)] == ["ocp8178"]


def test_reset_goes_back_to_the_loaded_state(load):
    bench = load(
        "devices.lcd = {chip='sgm37604a', pull_up='HWEN'}\n"
        "faults = [{at='20ms', device='lcd', fault='led-open'}]"
    )

    def run():
        lcd, start = bench["lcd"], (bench.now_ns, list(bench), bench.violations, bench.hints)
        first = lcd.info, lcd.state
        bench.advance(ms=30)
        bench.i2c.write(0x36, b"\x11\x05")
        bench.i2c.write(0x36, b"\x77\x05")
        last = lcd.info, bench.violations
        lcd.set(vin_v=3.0)
        bench.i2c.inject("nack")
        bench.add("sc656")
        return start, first, last

    before = run()
    assert before[2][0]["injected"] and before[2][1]
    bench.reset()
    assert run() == before


def test_reset_keeps_the_devices_of_a_bench_that_was_never_loaded():
    bench = Bench()
    lamp = bench.add("ocp8178")
    bench.add("sc656")
    bench.remove("sc656")
    lamp.inject("led-open")
    bench.reset()
    assert (list(bench), lamp.info["injected"]) == (["ocp8178"], [])


def test_reset_passes_over_the_faults_of_a_device_that_was_removed_in_setting_up():
    bench = Bench.demo()
    with local_ops(bench).setting_up():
        bench["sc656"].inject("led-open")
        bench.remove("sc656")
    bench.reset()
    assert list(bench) == ["sgm37604a", "ocp8178", "ktd3156"]


def test_a_bench_that_has_had_power_for_a_second():
    bench = Bench.demo()
    ops, heard = local_ops(bench), []
    with ops.setting_up():
        ops.wire("sgm37604a", {"PWM": "high"})
        ops.start_chip("ocp8178", "single-wire")
        ops.schedule({"at": "5ms", "device": "i2c", "fault": "nack"})
    bench.subscribe(heard.append)
    ops.power_up(S)
    assert {each.time_ns for each in heard} == {bench.now_ns} == {0}
    assert lit(bench["sgm37604a"]) and lit(bench["ocp8178"])
    assert bench["ocp8178"].state.mode == "single-wire"
    assert not any(each.info["touched"] for each in bench.devices.values())
    bench.i2c.write(0x36, b"\x11\x05")
    assert bench.i2c.write_read(0x36, b"\x11", 1) == b"\x05"
    bench.advance(ms=5)
    with pytest.raises(I2cError):
        bench.i2c.read(0x36, 1)


@pytest.mark.parametrize("chip", ["sgm37604a", "ocp8178", "ktd3156", "sc656"])
def test_each_chip_starts_lit_in_each_of_its_modes(chip):
    bench = Bench.demo()
    ops = local_ops(bench)
    for mode in ops.model(chip).mode_names()[1:]:
        bench.reset()
        ops.start_chip(chip, mode)
        bench.settle()
        assert lit(bench[chip]), mode
        assert bench.violations == []


def test_a_removed_chip_leaves_memory():
    bench = Bench()
    bench.add("ktd3156").pin("PWM").pwm(0.01, 0.5)
    bench.schedule(at="1000s", device="ktd3156", fault="led-open")
    chip = weakref.ref(bench._engine._world.chips["ktd3156"])
    bench.remove("ktd3156")
    gc.collect()
    assert chip() is None


def test_masked_sections_are_told_apart():
    ops, seen = local_ops(Bench()), []
    for masked in (True, True, False, True):
        ops.mask_interrupts(masked)
        seen.append(ops.masked_section())
    assert seen == [1, 1, None, 2]


def test_a_stopping_daemon_interrupts_a_long_advance():
    bench = Bench.demo()
    ops = local_ops(bench)
    bench.line(5).pwm(5, 0.5)
    bench.subscribe(lambda event: event.time_ns > S and ops.interrupt())
    with ops.shared():
        for _ in range(2):
            with pytest.raises(ValueError, match="stopping"):
                bench.advance(s=2000)
    bench.advance(ms=1)
    assert bench.now_ns < 2 * S
