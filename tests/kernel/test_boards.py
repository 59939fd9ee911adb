"""A board's own device tree, several buses, and a switched supply."""

import subprocess

import pytest
from hypothesis import given
from hypothesis import strategies as st

from backlit.emulator import Bench
from backlit.emulator.hosts.kernel import BuildError
from backlit.emulator.hosts.kernel.board.source import _mark_cells
from backlit.emulator.hosts.kernel.kernels import find_kernels
from support import backlit, rules
from support.kernel import EXAMPLES, OCP8178, PLAIN_OCP8178, SGM37604A, brightness

LIGHT = 'light: backlight@0 { compatible = "example,ocp8178"; ctrl-gpios = <%s>; };'
OVERLAY = """/dts-v1/;
/plugin/;
/ {
    compatible = "acme,board";
    fragment@0 { target = <&dsi1>; __overlay__ {
        port { out: endpoint { remote-endpoint = <&in>; }; };
        panel@0 {
            compatible = "acme,panel"; reg = <0>; reset-gpios = <&gpio 5 1>; backlight = <&light>;
            interrupt-parent = <&gpio>; interrupts = <2 IRQ_TYPE_LEVEL_LOW>;
            port { in: endpoint { remote-endpoint = <&out>; }; };
        };
    }; };
    fragment@1 { target-path = "/"; __overlay__ { %s }; };
    fragment@2 { target = <&light>; __dormant__ { status = "disabled"; }; };
    __overrides__ { off = <0>, "+2"; };
};
"""
BOARD = """/dts-v1/;
/memreserve/ 0x42000000 0x1000;
#include "../soc/acme-a1.dtsi"
#include <dt-bindings/clock/acme-a1.h>
/include/ "skeleton.dtsi"
/ { model = "Acme"; aliases { serial0 = &uart0; }; %s };
/delete-node/ &camera;
&uart0 { clocks = <&ccu CLK_UART(0)>; levels = /bits/ 8 <LOW (HIGH | 1)>; };
&{/soc/mmc@1000} { bus-width = <(1 << 2)>; };
"""
CONTROLLER = """/dts-v1/; / { soc { bank: gpio@1000 {
    compatible = "acme,gpio"; reg = <0x1000>; gpio-controller; #gpio-cells = <2>; }; }; %s };"""


def wiring(bench, device):
    return bench[device].info["wiring"]


@pytest.mark.parametrize(
    ("template", "specifier", "line"),
    [
        ("/ { %s };", "&gpio 9 0", 9),
        ("/ { %s };", "&gpio 100 0", 100),
        ("%s", "&gpio1 12 GPIO_ACTIVE_HIGH", 12),
        (OVERLAY, "&gpio 9 0", 9),
        (OVERLAY, "&rp1_gpio 5", 5),
        (BOARD, "&pio PD 20 GPIO_ACTIVE_HIGH", 20),
        (BOARD, "&pio PD 20 1 0 1 1", 20),
        (BOARD, "&gpio2 RK_PC1 0", 17),
        (BOARD, "&main_gpio ACME_PIN(B, 3) 0", 32),
        (CONTROLLER, "&bank 6 0", 6),
    ],
)
def test_the_chip_is_wired_to_the_line_that_its_node_names(
    boot, demo, write, template, specifier, line
):
    done = boot(OCP8178, dts=write("b.dts", template % (LIGHT % specifier)), script=brightness(5))
    assert (done.status, done.output, wiring(demo, "ocp8178")) == (0, "", {"CTRL": line})
    assert (demo["ocp8178"].state.step, rules(demo, "error")) == (5, [])
    assert [name for name in demo if demo[name].info["touched"]] == ["ocp8178"]


@pytest.mark.parametrize("template", [OVERLAY.replace("IRQ_TYPE_LEVEL_LOW", "8"), CONTROLLER])
def test_a_tree_that_was_decompiled(boot, demo, write, kernel, template):
    source = write(
        "b.dts", template % (LIGHT % ("&gpio 9 0" if "dsi" in template else "&bank 9 0"))
    )
    dtc = find_kernels(kernel)[0].objects / "scripts/dtc/dtc"
    subprocess.run([dtc, "-q", "-o", blob := source.with_suffix(".dtb"), source], check=True)
    subprocess.run([dtc, "-q", "-I", "dtb", "-O", "dts", "-o", source, blob], check=True)
    assert boot(OCP8178, dts=source, script=brightness(5)).output == ""
    assert (wiring(demo, "ocp8178"), demo["ocp8178"].state.step) == ({"CTRL": 9}, 5)


def test_it_says_what_it_took_and_what_it_left_out(kernel, write):
    light = LIGHT.replace("ctrl-", "pinctrl-0 = <&pins>; ctrl-") % "&gpio 9 0"
    dts = write("board.dts", '#include "lost.dtsi"\n' + OVERLAY % light)
    assert backlit("kernel", "--module", OCP8178, "--dts", dts).stderr.splitlines()[:5] == [
        "backlit: board.dts: took backlight@0",
        "backlit: board.dts: left out panel@0",
        "backlit: board.dts: left out the properties pinctrl-0",
        "backlit: board.dts: left out the includes that are missing: lost.dtsi",
        "backlit: wired ocp8178's CTRL to line 9",
    ]


def test_an_inverting_flag_is_pointed_out(boot, write):
    done = boot(OCP8178, dts=write("b.dts", OVERLAY % (LIGHT % "&gpio 9 GPIO_ACTIVE_LOW")))
    assert any("inverting flag from ctrl-gpios" in each for each in done.details["device_tree"])


def test_a_later_part_of_a_board_changes_an_included_node(boot, demo, write):
    write("common/light.dtsi", "/ { %s };" % (LIGHT % "&gpio0 3 0") + '&light { status = "off"; };')
    text = '#include "common/light.dtsi"\n&light { status = "okay"; ctrl-gpios = <&gpio0 8 0>; };'
    assert boot(OCP8178, dts=write("b.dts", text)).output == ""
    assert wiring(demo, "ocp8178") == {"CTRL": 8}


def test_nodes_written_for_a_bench_file_do_not_move_its_wires(boot, write):
    bench = Bench()
    bench.add("ocp8178", wiring={"CTRL": 7})
    done = boot(OCP8178, bench=bench, dts=write("b.dts", "/ { %s };" % (LIGHT % "&gpio 20 0")))
    assert wiring(bench, "ocp8178") == {"CTRL": 7} and "line 20" in done.details["device_tree"][0]
    assert "unwired-line" in [each["hint"] for each in bench.hints]


@pytest.mark.parametrize(
    ("text", "error", "words"),
    [
        (OVERLAY % "light: x { };", BuildError, "no node matches.*'example,ocp8178'"),
        (OVERLAY % (LIGHT % '&gpio 9 0>; status = "disabled"; x = <0'), BuildError, "okay"),
        ('/ { model = "x"; memory@0 { reg = <0 1>; }; };', BuildError, "no node matches"),
        ('/ { model = "x"; bl { compatible = "example,ocp817"; }; };', BuildError, "no node"),
        (BOARD % (LIGHT % "&pio 1 2 ACME_LOW"), LookupError, "uses ACME_LOW.*acme-a1.dtsi"),
        (BOARD % (LIGHT % "&pio 1 2 0") + "/ { x", BuildError, "did not compile"),
        ("/ { }; \N{EM DASH} / { %s };" % (LIGHT % "&gpio 9 0"), ValueError, "only in a comment"),
        ('/include/ "b.dts"\n' * 700, ValueError, "over the limit of 16 MiB"),
        ("/ {" + "a {" * 100 + "};" * 101, ValueError, "at most 64 deep"),
    ],
)
def test_a_board_that_cannot_be_used_is_refused_and_changes_nothing(
    boot, demo, write, text, error, words
):
    with pytest.raises(error, match=words):
        boot(OCP8178, dts=write("b.dts", text))
    assert wiring(demo, "ocp8178") == {"CTRL": 7}


@given(st.lists(st.sampled_from([*"<>()&;\"'\n{}", "a", "1", " ", "/bits/ 8"])).map("".join))
def test_marking_cells_keeps_the_line_numbers(text):
    assert _mark_cells(text)[0].count("\n") == text.count("\n")


def test_a_bit_banged_bus_with_a_neighbour_and_pwm_backlight(boot, demo, write):
    """The SGM37604A starts in the mode that multiplies its code by the duty on its PWM pin."""
    script = "i2cset -f -y 2 0x36 0x19 0x7f; i2cget -f -y 2 0x36 0x11"
    module = write("bound.c", """
        #include <linux/gpio/consumer.h>
        #include <linux/i2c.h>
        #include <linux/module.h>
        static int probe(struct i2c_client *client)
        {
            return PTR_ERR_OR_ZERO(devm_gpiod_get(&client->dev, "enable", GPIOD_OUT_HIGH));
        }
        static const struct of_device_id ids[] = { { .compatible = "example,sgm37604a" }, { } };
        static struct i2c_driver bound = {
            .driver = { .name = "bound", .of_match_table = ids }, .probe = (void *)probe };
        module_i2c_driver(bound);
        MODULE_LICENSE("GPL");
    """)  # fmt: skip
    done = boot(module, "pwm-backlight", dts=EXAMPLES / "board.dtso", script=script)
    demo.settle()
    assert (done.output, rules(demo, "error")) == ("0x65\n", [])
    assert wiring(demo, "sgm37604a") == {"HWEN": 23, "PWM": 4}
    assert demo["sgm37604a"].state.current_ma[0] == pytest.approx(25 / 2 / 4, rel=0.02)


def test_a_bit_banged_bus_is_held_to_the_chips_timing(boot, demo, write):
    text = (EXAMPLES / "board.dtso").read_text().replace("delay-us = <2>", "delay-us = <1>")
    boot(SGM37604A, dts=write("fast.dts", text))
    assert {"i2c-clock", "i2c-timing"} & set(rules(demo, "error"))


def test_a_generic_driver_must_be_told_its_chip(boot, demo, write):
    text = (EXAMPLES / "panel.dts").read_text().replace("&pwm 5 100000 0", "&pwm3 100000")
    dts = write("b.dts", text)
    with pytest.raises(ValueError, match="--compatible CHIP=pwm-backlight"):
        boot("pwm_bl", dts=dts)
    script = "ls /sys/class/backlight"
    done = boot("pwm_bl", dts=dts, compatible={"ktd3156": "pwm-backlight"}, script=script)
    wave = demo["ktd3156"].info["pins"]["PWM"]
    assert (done.output, wave["period_ns"], wave["high_ns"]) == ("panel\n", 100_000, 25_000)


@pytest.mark.parametrize(("own_bench", "own_tree"), [(True, False), (True, True), (False, True)])
def test_two_chips_on_two_buses(boot, demo, write, own_bench, own_tree):
    bench = Bench() if own_bench else demo
    for bus in (1, 3) if own_bench else ():
        bench.add("sgm37604a", name=f"lcd{bus}", bus=bus, wiring={"HWEN": bus})
    bench.add("i2c-memory", bus=4, address=0x50, contents={"0x10": 0x42})
    node = 'bl@36 { compatible = "example,sgm37604a"; reg = <0x36>; enable-gpios = <&%s 8 0>; };'
    dts = write("b.dts", f"&i2c7 {{ {node % 'gpio0'} }}; &i2c3 {{ {node % 'gpio1'} }};")
    script = "echo 99 >/sys/bus/i2c/devices/3-0036/backlight/*/brightness; i2cget -y 4 0x50 0x10"
    text = SGM37604A.read_text().replace('(dev, "sgm37604a",', "(dev, dev_name(dev),")
    done = boot(write("two.c", text), bench=bench, dts=dts if own_tree else None, script=script)
    chips = [each for each in bench.devices.values() if each.info["chip"] == "sgm37604a"]
    assert done.output == "0x42\n"
    assert {each.info["bus"]: each.state.code for each in chips} == {1: 1024, 3: 99}


FIXED = 'vin: vin { compatible = "regulator-fixed"; regulator-name = "vin"; %s };'
PMIC = """pmic@34 { compatible = "acme,pmic"; reg = <0x34>;
    regulators { vin: ldo1 { regulator-min-microvolt = <3300000>; %s }; }; };"""
UPSTREAM = FIXED.replace("vin", "main") % "gpio = <&gpio 20 0>; enable-active-high;"


@pytest.mark.parametrize(
    ("regulator", "switches"),
    [
        (FIXED % "gpio = <&gpio 20 0>; enable-active-high;", True),
        (FIXED % "gpio = <&gpio 20 GPIO_ACTIVE_LOW>;", True),
        (FIXED % "gpios = <&gpio4 7 0>; enable-active-high; regulator-boot-on;", True),
        (UPSTREAM + FIXED % "vin-supply = <&main>;", True),
        (PMIC % "", True),
        (PMIC % "regulator-always-on;", False),
        (FIXED % "", False),
        ("", False),
    ],
)
def test_a_regulator_switches_the_chips_supply(boot, demo, write, regulator, switches):
    light = 'bl { compatible = "test,light"; ctrl-gpios = <&gpio 7 0>; vin-supply = <&vin>; };'
    events = []
    demo.subscribe(events.append)
    script = f"{brightness(9)}; sleep 1; {brightness(0)}"
    done = boot(PLAIN_OCP8178, dts=write("b.dts", f"/ {{ {regulator} {light} }};"), script=script)
    assert (done.output, demo["ocp8178"].state.status) == ("", "off" if switches else "on")
    assert 9 in [each.data.get("step") for each in events if each.device == "ocp8178"]


def test_a_generated_node_has_a_regulator_for_a_switched_supply(boot):
    bench = Bench()
    chip = bench.add("ocp8178", wiring={"CTRL": 7, "VIN": 20})
    assert boot(PLAIN_OCP8178, bench=bench, script=brightness(9)).output == ""
    assert (chip.state.status, chip.state.step) == ("on", 9)
