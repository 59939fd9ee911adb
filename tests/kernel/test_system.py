"""Suspend, deadlocks, masked interrupts and the session that the audit drives."""

import json
import os

import pytest

from backlit.clients.audit import AuditOptions, audit
from backlit.devices import S
from backlit.emulator import Bench
from backlit.emulator.bench.local import local_ops
from backlit.emulator.hosts.kernel import built_kernels, run_kernel
from backlit.emulator.hosts.kernel.job import KernelJob
from backlit.emulator.hosts.session import StepError
from support import backlit
from support.kernel import DRIVERS, OCP8178, PLAIN_OCP8178, SGM37604A, STUCK_LIGHT, brightness

SCRIPTS = {
    "unload": "rmmod stuck_light",
    "suspend": "echo mem > /sys/power/state",
    "work": "echo 1 > /sys/class/leds/*/brightness",
}


@pytest.mark.parametrize("state", ["mem", "freeze"])
def test_the_system_suspends_and_wakes_by_itself(boot, demo, state):
    events = []
    demo.subscribe(events.append)
    done = boot(SGM37604A, script=f"echo {state} > /sys/power/state && echo awake")
    dark, lit = [e for e in events if (e.kind, e.device) == ("mode", "sgm37604a")][-2:]
    assert (done.output, dark.data["status"], lit.data["status"]) == ("awake\n", "standby", "on")
    assert (lit.time_ns - dark.time_ns) / S == pytest.approx(5, abs=0.2)


@pytest.mark.parametrize(
    ("how", "words"),
    [
        ("unload mutex", "in mutex_lock, under get_stuck [stuck_light]"),
        ("unload interruptible", "in down_interruptible, under get_stuck [stuck_light]"),
        ("suspend mutex", "in mutex_lock, under get_stuck [stuck_light]"),
        ("work mutex", "in mutex_lock, under get_stuck [stuck_light]"),
        ("work interruptible", "in down_interruptible, under get_stuck [stuck_light]"),
        ("unload spinlock", "takes a spinlock that is already held"),
        ("unload retry", "an endless loop: rmmod waits in msleep, under get_stuck"),
        ("unload poll", "an endless loop: get_stuck [stuck_light]"),
    ],
)
def test_a_hang_is_named_with_no_time_out(boot, how, words):
    script = SCRIPTS[how.split()[0]]
    done = boot(STUCK_LIGHT, parameters={"how": how}, script=script, timeout_s=None)
    assert (done.status, done.timed_out) == (124, True)
    assert words in done.problem and "--timeout" not in done.output and "get_stuck" in done.output


def test_a_sleep_under_a_spinlock_fails_the_run(boot):
    done = boot(STUCK_LIGHT, parameters={"how": "work atomic"}, script=SCRIPTS["work"])
    assert done.status == 134
    assert "scheduling while atomic" in done.problem and "get_stuck" in done.problem


@pytest.mark.parametrize("when", ["unload", "work"])
def test_a_long_sleep_is_no_deadlock(boot, when):
    script = f"cat /dev/kmsg >/dev/null & {SCRIPTS[when]}; sleep 100"
    done = boot(STUCK_LIGHT, parameters={"how": f"{when} slow"}, script=script)
    assert (done.status, done.output) == (0, "")


def test_the_time_out_holds_while_the_bench_catches_up(boot):
    done = boot(bench=Bench.demo(clock="wall"), script="sleep 1000", timeout_s=2)
    assert (done.status, done.timed_out) == (124, True)


def test_a_commands_bench_has_had_power_for_a_second(kernel, tmp_path, write):
    """A pull-up has enabled the chip long before, so it is too late to choose single-wire mode."""
    write("b.toml", '[devices.bl]\nchip = "ocp8178"\nwiring = { CTRL = 7 }\npull_up = ["CTRL"]')
    options = ["--bench", "b.toml", "--param", "shutdown=0", "--report", "r.json"]
    backlit("kernel", "--module", PLAIN_OCP8178, "--script", brightness(5), *options, cwd=tmp_path)
    (violation,) = json.loads((tmp_path / "r.json").read_text())["violations"]
    assert violation["rule"] == "frame-in-pwm-mode" and violation["time_ns"] < S / 10


@pytest.mark.parametrize(("mask", "sections"), [("never", 0), ("frame", 1), ("bit", 16)])
def test_the_bench_learns_each_masked_section(boot, demo, mask, sections):
    ops, seen = local_ops(demo), []
    with ops.host_edges(lambda *edge: seen.append(ops.masked_section())):
        boot(PLAIN_OCP8178, parameters={"mask": mask}, script=brightness(5))
    frame = seen[-36:]  # two edges for each bit, and for the end of each byte
    assert len(set(frame) - {None}) == sections and (None in frame) == (not sections)


def test_an_in_tree_driver_that_selects_a_library(kernel, demo):
    if "6.12" not in built_kernels():
        pytest.skip("Linux 6.12 has not been built")
    options = {"compatible": {"ocp8178": "kinetic,ktd2801"}, "kernel": "6.12", "capture": True}
    script = "cat /sys/class/backlight/*/max_brightness"
    assert run_kernel(demo, modules="ktd2801-backlight", script=script, **options).output == "255\n"


def session(kernel, bench, module, each=None, **options):
    return KernelJob(modules=[str(module)], kernel=kernel, **options).session(bench, each)


def test_a_session_and_its_plain_job_set_the_same_level(kernel, demo):
    with session(kernel, demo, OCP8178) as driver:
        assert driver.attributes()["max_brightness"] == 31
        before_ns = demo.now_ns
        driver.set_level(9, S)
        assert (demo["ocp8178"].state.step, round((demo.now_ns - before_ns) / S, 2)) == (9, 1)
        with pytest.raises(StepError, match="-EINVAL") as refusal:
            driver.set_level(32, S)
        driver.set_level(3, S)
        assert (refusal.value.check, demo["ocp8178"].state.step) == ("level-refused", 3)
    assert KernelJob(modules=[str(OCP8178)]).at_level(9, None).run(demo, capture=True).output == ""
    assert demo["ocp8178"].state.step == 9


def test_a_session_sets_levels_by_a_shell_command(kernel, demo):
    with session(kernel, demo, SGM37604A, "i2cset -f -y 1 0x36 0x19 {level}") as driver:
        driver.set_level(2, S)
        assert demo["sgm37604a"].state.code == 2 << 4
        with pytest.raises(StepError, match="status 1"):
            driver.set_level(999, S)


def test_a_driver_that_stops_the_suspend_is_named(kernel, demo):
    with session(kernel, demo, STUCK_LIGHT, parameters=["how=suspend-fail"]) as driver:
        assert driver.attributes() == {"max_brightness": 7, "brightness": 0}
        with pytest.raises(StepError, match=r"could not suspend.*-EIO"):
            driver.suspend()


@pytest.mark.parametrize("module", [OCP8178, SGM37604A])
def test_the_example_drivers_pass_the_audit(kernel, module):
    report = audit(KernelJob(modules=[str(module)], kernel=kernel), AuditOptions(max_levels=40))
    assert report["curve"][-1]["current_ma"] >= 20
    assert [each["message"] for each in report["findings"] if each["severity"] != "note"] == []


@pytest.mark.parametrize("chip", ["ktd3156", "sc656"])
def test_the_stock_pwm_backlight_passes_the_audit(kernel, chip):
    job = KernelJob(modules=["pwm_bl"], compatible=[f"{chip}=pwm-backlight"], kernel=kernel)
    report = audit(job, AuditOptions(replay="1,2,255"))
    assert (report["findings"], report["curve"][-1]["level"]) == ([], 255)


def test_a_deadlock_in_the_exit_function_is_found_by_unloading(kernel, demo):
    with session(kernel, demo, STUCK_LIGHT, parameters=["how=unload-mutex"]) as driver:
        driver.unbind()
        driver.bind()
        with pytest.raises(StepError, match="mutex_lock") as error:
            driver.unload()
    assert error.value.check == "hang" and "stuck_exit" in error.value.log


def test_an_led_class_driver_is_audited(kernel):
    job = KernelJob(modules=[str(DRIVERS / "vendor_sgm37604a.c")], kernel=kernel)
    report = audit(job, AuditOptions(max_levels=16))
    assert report["curve"][-1] == {"level": 255, "current_ma": pytest.approx(25, rel=0.01)}
    assert "lit-when-blanked" not in [each["check"] for each in report["findings"]]


def test_a_line_that_a_bootloader_drives_is_an_output(boot, demo):
    local_ops(demo).start_chip("ocp8178")
    script = "cd /sys/class/gpio; for n in 4 7; do echo $n >export; cat gpio$n/direction; done"
    assert boot(script=script).output.split() == ["in", "out"]


def test_a_driver_that_starts_blanked_is_unblanked_as_by_its_panel(kernel, demo, write):
    text = OCP8178.read_text().replace(".type = ", ".power = 4, .type = ")
    job = KernelJob(modules=[str(write("blanked.c", text))], kernel=kernel)
    with job.session(demo, None) as driver:
        driver.set_level(9, S)
    assert demo["ocp8178"].state.step == 9
    job.at_level(7, None).run(demo, capture=True)
    assert demo["ocp8178"].state.step == 7


def test_a_callback_that_outlives_its_module_is_an_oops(kernel, demo):
    with (
        session(kernel, demo, STUCK_LIGHT, parameters=["how=forget"]) as driver,
        pytest.raises(StepError, match="use of an unloaded module") as error,
    ):
        driver.unload()
    assert error.value.check == "crash"


def test_a_run_keeps_to_one_core_and_then_gives_the_others_back(boot, demo):
    before, during = os.sched_getaffinity(0), []
    demo.subscribe(lambda event: event.kind == "i2c" and during.append(os.sched_getaffinity(0)))
    boot(SGM37604A)
    assert (len(during[0]), os.sched_getaffinity(0)) == (1, before)
