"""Drivers on the guest's buses. Expected values are the datasheets' and the kernel's errnos."""

import errno
from itertools import pairwise

import pytest

from backlit.clients import connect
from backlit.emulator import Bench
from support import rules
from support.daemon import daemon
from support.kernel import DRIVERS, EXAMPLES, MISBEHAVE, OCP8178, SGM37604A, brightness


def recorded(bench):
    events = []
    bench.subscribe(events.append)
    return events


def test_udelay_is_exact_to_the_nanosecond(boot, demo):
    events = recorded(demo)
    assert boot(OCP8178, script=brightness(5)).status == 0
    state = demo["ocp8178"].state
    assert (state.mode, state.step, rules(demo)) == ("single-wire", 5, [])
    edges_ns = [e.time_ns for e in events if (e.kind, e.device) == ("pin", "ocp8178")]
    phases_ns = [later - earlier for earlier, later in pairwise(edges_ns)]
    assert phases_ns[:2] == [150_000, 400_000]
    bits = [[10_000, 30_000] if bit == "1" else [30_000, 10_000] for bit in "00000101"]
    assert phases_ns[-17:] == [*(phase for bit in bits for phase in bit), 10_000]


def test_the_bench_follows_the_guest_to_the_end(boot, demo):
    boot(script="sleep 3600")
    assert demo.now_ns / 1e9 == pytest.approx(3600.1, abs=0.15)


def test_two_runs_give_the_same_trace(boot):
    script = "for i in 3 9 20; do for b in /sys/class/backlight/*; do echo $i >$b/brightness & done"
    traces = []
    for bench in (Bench.demo(), Bench.demo()):
        events = recorded(bench)
        done = boot(OCP8178, SGM37604A, bench=bench, script=f"{script}; sleep 0.3; done")
        assert (done.status, rules(bench, "error")) == (0, [])
        assert (bench["ocp8178"].state.step, bench["sgm37604a"].state.code) == (20, 20)
        traces.append([each.as_dict() for each in events])
    assert traces[0] == traces[1]


def test_the_acknowledge_is_read_and_missed_after_a_broken_frame(boot):
    bench = Bench()
    chip = bench.add("ocp8178", wiring={"CTRL": 300}, pull_up=["CTRL"])
    bench.schedule(at="500ms", device="ocp8178", fault="pin-stretch", pin="CTRL", after=6, us=900)
    script = f"{brightness(7)} && echo first; sleep 1; {brightness(9)}"
    done = boot(OCP8178, bench=bench, parameters={"acknowledge": 1}, script=script)
    assert done.output.startswith("first\n") and "Input/output error" in done.output
    assert (done.status, chip.state.step, rules(bench, "error")) == (1, 7, ["bit-timing"])


def test_i2c_driver_sets_the_code_and_reads_the_fault_flags(boot, demo):
    demo.schedule(at="1s", device="sgm37604a", fault="led-open", string=2)
    faults = "cat /sys/bus/i2c/devices/1-0036/faults"
    done = boot(SGM37604A, script=f"{brightness(0x9A7)}; {faults}; sleep 2; {faults}")
    before, after = (int(word, 16) for word in done.output.split())
    assert demo["sgm37604a"].state.code == 0x9A7
    assert before == 0 and after == demo.i2c.write_read(0x36, b"\x1f", 1)[0] != 0


def test_a_transfer_takes_its_time_at_the_device_trees_speed(boot, demo, write):
    events = recorded(demo)
    dts = write("slow.dts", "&i2c { clock-frequency = <100000>; };")
    done = boot(dts=dts, script="i2cget -y 1 0x36 0x11; i2ctransfer -y 1 w1@0x36 0x10 r2")
    assert done.output.split() == ["0x65", "0x1f", "0x65"]
    first, second = (each for each in events if each.kind == "i2c")
    assert first.time_ns - first.data["start_ns"] == 4 * 9 * 10_000
    assert second.data["start_ns"] >= first.time_ns


def test_more_transfers_than_the_queue_has_slots(boot):
    done = boot(script="i2cdump -y 1 0x36 b >/dev/null; i2cdump -y 1 0x36 b | grep ^10:")
    assert done.output.split()[1:3] == ["1f", "65"]


def test_bus_faults_reach_the_driver_as_errnos(boot, demo):
    codes = {
        "nack": errno.ENXIO, "nack-data": errno.EIO, "timeout": errno.ETIMEDOUT,
        "arbitration-lost": errno.EAGAIN, "sda-stuck": errno.EBUSY,
    }  # fmt: skip
    for earlier, fault in enumerate(codes):
        demo.i2c.inject(fault, after=earlier, count=1)
    again = "rmmod misbehave; modprobe misbehave how=transfer"
    script = f"for i in 1 2 3 4 5 6; do {again}; done; dmesg | sed -n s/.*result=//p"
    results = boot(MISBEHAVE, script=script).output.split()
    assert list(map(int, results)) == [*(-code for code in codes.values()), 1]


@pytest.mark.parametrize(("chip", "full_ma"), [("ktd3156", 1065 / 53), ("sc656", 20)])
def test_the_stock_pwm_backlight(boot, demo, chip, full_ma):
    done = boot("pwm-backlight", compatible={chip: "pwm-backlight"}, script=brightness(153))
    demo.settle()
    assert (done.status, rules(demo)) == (0, [])
    assert demo[chip].state.current_ma[0] == pytest.approx(0.6 * full_ma, rel=0.02)


@pytest.mark.parametrize(
    ("cells", "high_ns"),
    [("5 100000 0", 25_000), ("5 100000", 25_000), ("5 100000 PWM_POLARITY_INVERTED", 75_000)],
)
def test_pwm_in_the_users_own_node(boot, demo, write, cells, high_ns):
    text = (EXAMPLES / "panel.dts").read_text().replace("5 100000 0", cells)
    assert boot("pwm_bl", dts=write("panel.dts", text)).output == ""
    wave = demo["ktd3156"].info["pins"]["PWM"]
    assert (wave["period_ns"], wave["high_ns"]) == (100_000, high_ns)


def test_a_pwm_outside_the_chips_range_is_named(boot, demo):
    script = "cd /sys/class/pwm/pwmchip0; echo 5 >export; cd pwm5; echo 20000 >period; "
    assert boot(script=script + "echo 10000 >duty_cycle; echo 1 >enable").status == 0
    assert rules(demo) == ["pwm-frequency"]


@pytest.mark.parametrize(("value", "status"), [(1, "on"), (0, "off")])
def test_the_stock_gpio_backlight(boot, demo, value, status):
    script = f"{brightness(1)}; sleep 1; {brightness(value)}"
    done = boot("gpio-backlight", compatible={"KTD3156": "gpio-backlight"}, script=script)
    assert (done.status, demo["ktd3156"].state.status) == (0, status)


def test_a_vendors_driver_runs_as_it_is(boot, demo):
    script = "echo 128 > /sys/class/leds/lcd-backlight/brightness"
    done = boot(DRIVERS / "vendor_sgm37604a.c", script=script)
    assert (done.status, done.output, demo["sgm37604a"].state.code) == (0, "", 2048)


def test_suspend_and_resume_reach_the_driver(boot, demo):
    events = recorded(demo)
    script = "echo devices > /sys/power/pm_test; echo mem > /sys/power/state"
    assert boot(SGM37604A, script=script).status == 0
    modes = [e.data["status"] for e in events if (e.kind, e.device) == ("mode", "sgm37604a")]
    assert modes[-2:] == ["standby", "on"]


@pytest.mark.parametrize("clock", ["virtual", "wall"])
def test_on_a_daemons_bench(boot, clock):
    script = "cd /sys/class/backlight; echo 12 >*ocp8178/brightness; echo 99 >sgm37604a/brightness"
    script = f"sleep 0.1; {script}"  # or the level that the probe sets is a flash
    with daemon(clock=clock) as running, connect(running.urls["tcp"]) as bench:
        assert boot(OCP8178, SGM37604A, bench=bench, script=script).status == 0
        assert (bench["ocp8178"].state.step, bench["sgm37604a"].state.code) == (12, 99)
        assert [each for each in bench.violations if each.device == "ocp8178"] == []
        bench.i2c.inject("nack")
        assert "-ENXIO" in boot(SGM37604A, bench=bench).output


def test_the_acknowledge_is_read_on_a_wall_clock(boot):
    with daemon(clock="wall") as running, connect(running.urls["tcp"]) as bench:
        bench.remove("ocp8178")
        chip = bench.add("ocp8178", wiring={"CTRL": 7}, pull_up=["CTRL"])
        done = boot(OCP8178, bench=bench, parameters={"acknowledge": 1}, script=brightness(7))
        assert (done.status, done.output, chip.state.step) == (0, "", 7)
