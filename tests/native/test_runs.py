"""Time, how a run ends, and the command with each of its ways in."""

import json
import re

import pytest

from backlit.clients import connect
from backlit.devices.kit.clock import MS, US, S
from backlit.emulator.hosts.native import run_native
from support import ROOT, backlit, need, rules
from support.console import check_console_blocks
from support.daemon import daemon

EXAMPLES = ROOT / "examples" / "native"
PORT = "#include <backlit_port.h>\n#include <stdlib.h>\n#include <unistd.h>\n"
STM32 = (EXAMPLES / "stm32", "--call", "ocp8178_init(20);")


def native(*words, command=(), status=0, **options):
    done = backlit(*command, "native", *words, "--report", "report.json", **options)
    assert done.returncode == status, done.stdout + done.stderr
    with open("report.json") as report:
        return json.load(report)


@pytest.mark.parametrize(
    ("words", "device", "current_ma"),
    [
        ([EXAMPLES / "esp-idf"], "sgm37604a", 12.5),
        ([EXAMPLES / "arduino/fade.ino", "--until", "done"], "ktd3156", 10.05),
        (STM32, "ocp8178", 8.6),
        ([EXAMPLES / "mbed"], "sc656", 10.02),
        ([EXAMPLES / "nrf5"], "sgm37604a", 12.5),
        ([EXAMPLES / "chibios"], "ktd3156", 20.09),
    ],
)
def test_each_example_lights_its_chip_with_no_warning(words, device, current_ma):
    report = native(*words, "--strict")
    assert report["devices"][device]["current_ma"][0] == pytest.approx(current_ma, abs=0.01)
    assert report["hints"] == []


def test_the_manuals_examples(tmp_path):
    text = (ROOT / "docs" / "native.md").read_text("utf-8")
    check_console_blocks(text, "native", tmp_path)
    exec(re.search(r"```python\n(.*?)```", text, re.S)[1], {})


def test_a_call_costs_the_stated_time(mcu):
    pulse = (
        "backlit_pin_write(7, 1); backlit_pin_mode(7, 1, 0); usleep(10); backlit_pin_write(7, 0);"
    )
    mcu.call("none", pulse, PORT)
    assert mcu.pulses_ns() == [10_100]
    mcu.reset()
    mcu.call("none", pulse, PORT, call_cost_ns=4 * US)
    assert mcu.pulses_ns() == [14_000]


def test_a_polled_pin_shows_the_acknowledge_for_its_whole_length(mcu):
    [length_us] = mcu.call("stm32", """
        ocp8178_init(1); send_byte(0x72);
        for (int bit = 7; bit >= 0; bit--) { hold(0, bit == 7 ? 10 : 30);
        hold(1, bit == 7 ? 30 : 10); }
        hold(0, 5); backlit_pin_mode(7, BACKLIT_INPUT, BACKLIT_PULL_UP);
        while (!HAL_GPIO_ReadPin(GPIOA, GPIO_PIN_7)) {}
        printf("%u", __HAL_TIM_GET_COUNTER(&htim2));
    """, f'#include "{EXAMPLES}/stm32/ocp8178.c"')  # fmt: skip
    assert 500 <= int(length_us) <= 515  # t_ACKN is 512 µs at most, and begins within 2 µs


def test_a_pin_stretch_delays_the_program_too(mcu):
    mcu.bench["ocp8178"].inject("pin-stretch", pin="CTRL", after=1, us=3000)
    mcu.call(
        "none",
        "backlit_pin_mode(7, 1, 0); backlit_pin_write(7, 1); usleep(10); backlit_pin_write(7, 0);",
        PORT,
    )
    assert mcu.pulses_ns() == [3_010_100]


@pytest.mark.parametrize("for_us", range(9000, 9800, 170))
def test_the_end_of_a_run_does_not_cut_a_frame(mcu, for_us):
    mcu.run(
        EXAMPLES / "stm32", call="ocp8178_init(9); for (;;) ocp8178_set(9);", for_ns=for_us * US
    )
    mcu.bench.settle()
    assert rules(mcu.bench) == [] and mcu.bench["ocp8178"].state.step == 9


def test_until_ends_at_the_text_and_plays_nothing_after_it(mcu):
    statements = 'sleep(3); printf("rea"); usleep(1); puts("dy");'
    statements += "backlit_pin_mode(7, 1, 0); backlit_pin_write(7, 1);"
    assert mcu.call("none", statements, PORT, until="ready") == ["ready"]
    assert mcu.bench.now_ns == 3 * S and mcu.of("pin", "CTRL") == []


@pytest.mark.parametrize(
    ("statements", "options", "status", "problem"),
    [
        ("exit(3);", {}, 3, ""),
        ("*(volatile int *)8 = 0;", {}, 139, "died of SIGSEGV"),
        ("sleep(1);", {"until": "never"}, 124, "did not print 'never'"),
        ("for (;;) sleep(1);", {}, 124, "did not return within 30 s"),
        ("for (;;) sleep(1);", {"for_ns": 5 * S}, 0, ""),
    ],
)
def test_how_a_run_ends(mcu, statements, options, status, problem):
    light = "backlit_pin_write(5, 1); backlit_pin_mode(5, 1, 0);"
    mcu.call("none", light + statements, PORT, status=status, **options)
    assert problem in mcu.finished.problem
    assert mcu.bench["ktd3156"].info["pins"]["PWM"] == 1


def test_the_time_out_stops_a_program_that_waits_outside_the_bench(mcu):
    source = mcu.write("a.c", PORT + "int main(void) { pause(); }")
    assert run_native(mcu.bench, source, timeout_s=0.2).timed_out


def test_a_daemon_on_the_wall_clock_gets_exact_pulses_and_a_trace_is_written(tmp_path):
    with daemon(clock="wall") as running, connect(running.urls["tcp"]) as bench:
        native(*STM32, "--connect", running.urls["tcp"], "--vcd", "trace.vcd")
        assert bench["ocp8178"].state.step == 20 and rules(bench) == []
    assert "CTRL" in (tmp_path / "trace.vcd").read_text()


def test_the_fixture(bench, backlit_native):
    assert backlit_native(EXAMPLES / "stm32", call="ocp8178_init(31);", for_ns=20 * MS).status == 0
    assert bench["ocp8178"].state.mode == "single-wire"


def audit(*words, status=0):
    return native(*words, command=["audit"], status=status)


@pytest.mark.parametrize(
    ("example", "call", "each", "levels"),
    [
        ("esp-idf", ["--call", "backlight_init();"], "backlight_set({level});", "0..4095"),
        ("arduino", [], "setLevel({level});", "0..255"),
        ("stm32", ["--call", "ocp8178_init(0);"], "ocp8178_set({level});", "0..31"),
        ("mbed", [], "backlight.set({level});", "0..100"),
        ("nrf5", ["--call", "backlight_init();"], "backlight_set({level});", "0..4095"),
    ],
)
def test_each_example_passes_its_audit(example, call, each, levels):
    words = "--each", each, "--levels", levels, "--max-levels", 32, "--strict"
    report = audit(EXAMPLES / example, *call, *words)
    assert report["curve"][-1]["current_ma"] > 19


@pytest.mark.parametrize(
    ("bug", "check"),
    [
        ("if (n == 5) n = 0;", "dark-level"),
        ("if (n == 5) abort();", "crash"),
        ("while (n == 5) {}", "hang"),
    ],
)
def test_an_audit_finds_a_planted_bug(bug, check):
    each = f"int n = {{level}}; {bug} backlight_set(n * 100);"
    words = "--call", "backlight_init();", "--each", each, "--levels", "0..7"
    findings = audit(EXAMPLES / "esp-idf", *words, status=1)["findings"]
    assert (check, [5]) in [(finding["check"], finding["levels"]) for finding in findings]


@pytest.mark.parametrize("masks", [True, False])
def test_the_sweep_stretches_only_the_pulses_that_an_interrupt_could(mcu, masks):
    mcu.write("pulse.c", PORT + """
void pulse(bool masks) {
    backlit_pin_mode(7, BACKLIT_OUTPUT, BACKLIT_NO_PULL); backlit_mask_interrupts(masks);
    backlit_pin_write(7, 1); usleep(150); backlit_pin_write(7, 0); usleep(400);
    backlit_pin_write(7, 1); backlit_mask_interrupts(false);
}""")  # fmt: skip
    report = native("pulse.c", "--call", f"pulse({masks:d});", command=["sweep", "-j", 1])
    assert any(run["name"] == "pin-stretch" for run in report["runs"]) != masks


def test_gdb_stops_in_the_drivers_source():
    need("gdb")
    commands = "break ocp8178_set\nrun\nprint step + 100\ncontinue\nquit\n"
    done = backlit("native", *STM32, "--gdb", input=commands)
    assert done.returncode == 0 and "= 120" in done.stdout and "step 20" in done.stderr
