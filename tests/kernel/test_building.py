"""Kernels, modules and device trees: building, caching and refusing them."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import given
from hypothesis import strategies as st

from backlit.emulator import Bench
from backlit.emulator.bench.handles import ops_of
from backlit.emulator.hosts.kernel import BuildError, built_kernels, modules, run_kernel
from backlit.emulator.hosts.kernel.kernels import find_kernels
from backlit.emulator.hosts.kernel.modules import Module
from backlit.emulator.hosts.kernel.nodes import chip_node
from support import BACKLIT, backlit, need, wait_for
from support.kernel import MISBEHAVE, OCP8178, brightness

SAYS = """
    #include <linux/module.h>
    #include "%s"
    static int __init start(void) { pr_info("says %%d\\n", VALUE); return 0; }
    module_init(start);
    MODULE_LICENSE("GPL");
"""
SAID = "dmesg | sed -n 's/.*says //p'"


def test_a_build_is_kept_until_a_header_changes(boot, write, monkeypatch):
    source = write("a b/my driver.c", SAYS % "../value.h")
    write("value.h", "#define VALUE BASE + 1")
    compiled, compile_it = [], modules._compile
    boot()
    monkeypatch.setattr(modules, "_compile", lambda *a: compiled.append(1) or compile_it(*a))

    def said(_=None):
        return boot(source, bench=Bench(), cflags="'-DBASE=(2 * 20)'", script=SAID).output

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(said, range(3))) == ["41\n"] * 3
    assert len(compiled) == 1
    write("value.h", "#define VALUE BASE + 2")
    assert said() == "42\n"
    assert [each.name for each in source.parent.iterdir()] == ["my driver.c"]


def test_a_kbuild_folder_and_modules_that_use_each_other(boot, write, tmp_path):
    exports = '#include <linux/module.h>\n%s\nEXPORT_SYMBOL(%s);\nMODULE_LICENSE("GPL");'
    write("lib/Kbuild", "obj-$(CONFIG_TOP) += top.o\nobj-m += base.o\nccflags-y := -I$(src)/../inc")
    write("inc/all.h", "extern int one; int two(void);\n#define VALUE two()")
    write("lib/base.c", exports % ("int one = 1;", "one"))
    write("lib/top.c", exports % ("#include <all.h>\nint two(void) { return one + 1; }", "two"))
    user = write("user.c", SAYS % "inc/all.h")
    assert boot(tmp_path / "lib", user, "i2c-dev", script=SAID).output == "2\n"


def test_a_run_takes_a_kernel_on_which_the_module_builds(kernel, demo, write):
    newest = built_kernels()[-1]
    major, minor = newest.split(".")
    write("value.h", f"""
        #include <linux/version.h>
        static_assert(LINUX_VERSION_CODE >= KERNEL_VERSION({major}, {minor}, 0));
        #define VALUE 1
    """)  # fmt: skip
    source = write("new.c", SAYS % "value.h")
    done = run_kernel(demo, modules=source, script="uname -r", capture=True)
    assert done.output.startswith(f"{newest}.")


def test_compiler_errors_are_shown_as_they_are(kernel, write, tmp_path):
    write("bad.c", "#include <linux/module.h>\nint x = missing;\n")
    done = backlit("kernel", "--kernel", kernel, "--module", "bad.c", cwd=tmp_path)
    assert done.returncode == 2
    assert done.stderr.startswith("bad.c:2:9: error: 'missing' undeclared")
    assert done.stderr.endswith(f"backlit: bad.c did not build on Linux {kernel}\n")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_nodes_as_people_save_them(boot, demo, tmp_path, encoding):
    text = """/dts-v1/;\r\n/plugin/;\r\n// 10 µs\r\n#include <dt-bindings/gpio/gpio.h>\r
    &{/} { light { compatible = "example,ocp8178"; ctrl-gpios = <&gpio 7 GPIO_ACTIVE_HIGH>; }; };"""
    (tmp_path / "my nodes.dts").write_bytes(text.encode(encoding))
    assert boot(OCP8178, dts=tmp_path / "my nodes.dts", script=brightness(3)).output == ""
    assert demo["ocp8178"].state.step == 3


def test_a_generated_node_can_be_added_to(boot, write):
    dts = write("more.dts", '&ocp8178 { label = "mine"; };')
    done = boot(OCP8178, dts=dts, script="cat /sys/class/backlight/*/device/of_node/label")
    assert done.output == "mine\0"


def test_errors_in_nodes_name_the_line(boot, write):
    with pytest.raises(BuildError) as error:
        boot(dts=write("bad.dts", "/ {\n  light {\n    a = ;\n  };\n};"))
    assert "bad.dts:3." in error.value.output
    with pytest.raises(BuildError, match="controllers are &i2c, &gpio and &pwm"):
        boot(dts=write("bad.dts", "&i2c1 { };"))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "nothing to run"),
        (["--module", "missing.c"], "missing.c: no such file"),
        (["--module", "pwm-backlite"], "did you mean 'pwm_backlight'?"),
        (["--module", "."], "no Kbuild file"),
        (["--module", BACKLIT], "a module is a .c file"),
        (["--script", ":", "--compatible", "ocp8179=a,b"], "did you mean 'ocp8178'?"),
        (["--script", ":", "--compatible", 'ocp8178=a";'], "no compatible string"),
        (["--script", ":", "--compatible", "ocp8178"], "expected NAME=VALUE"),
        (["--script", ":", "--dts", "missing.dts"], "missing.dts: No such file"),
        (["--script", ":", "--timeout", "0s"], "more than 0"),
        (["--script", ":", "--param", "a=1"], "which module"),
        (["--script", ":", "--kernel", "6.0"], "sudo apt install linux-source-6.0"),
        (["--build", "--source", "."], "not a whole Linux source tree"),
    ],
)
def test_bad_input_is_refused_in_one_line(kernel, tmp_path, arguments, words):
    done = backlit("kernel", *arguments, cwd=tmp_path)
    assert done.returncode == 2 and words in done.stderr and done.stderr.count("\n") == 1


@pytest.mark.parametrize("timeout_s", [float("nan"), float("inf"), -1])
def test_a_senseless_time_out_is_refused(demo, timeout_s):
    with pytest.raises(ValueError, match="timeout_s"):
        run_kernel(demo, modules=[MISBEHAVE], timeout_s=timeout_s)


def test_a_line_beyond_the_guests_is_refused(boot, demo):
    demo.add("ocp8178", name="far", wiring={"CTRL": 512})
    with pytest.raises(ValueError, match="lines 0 to 511"):
        boot()


@pytest.fixture
def stub_tree(write, tmp_path, monkeypatch):
    """A tree whose build never ends, and an empty cache."""
    need("make", "gcc", "flex", "bison", "bc", "busybox")
    write("linux/arch/um/Kconfig", "")
    write("linux/init/main.c", "")
    makefile = (
        "VERSION = 6\nPATCHLEVEL = 6\n"
        "allnoconfig:\n\t(cat $(KCONFIG_ALLCONFIG); echo CONFIG_OF_GPIO=y) >$(O)/.config\n"
        "linux modules:\n\ttouch $(O)/$@; while test -e hold; do sleep 0.05; done; false\n"
    )
    write("linux/hold", "")
    monkeypatch.setenv("BACKLIT_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("BACKLIT_KERNEL", str(tmp_path / "linux"))
    return write("linux/Makefile", makefile).parent


@pytest.mark.parametrize("signum", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_build_does_not_look_whole(stub_tree, signum):
    objects = find_kernels()[0].objects
    with subprocess.Popen([BACKLIT, "kernel", "--build"]) as process:
        wait_for((objects / "linux").exists, "the build to begin")
        process.send_signal(signum)
    (stub_tree / "hold").unlink()
    (objects / "half-written.o").touch()
    assert built_kernels() == []
    done = backlit("kernel", "--script", "true")
    assert "building Linux 6.6" in done.stderr and "Linux 6.6 did not build" in done.stderr
    assert (done.returncode, built_kernels()) == (2, [])
    assert not (objects / "half-written.o").exists()


def test_missing_tools_are_named_with_their_install_command(stub_tree, tmp_path):
    (tools := tmp_path / "bin").mkdir()

    def complaint():
        command = [sys.executable, BACKLIT, "kernel", "--build"]
        environment = os.environ | {"PATH": str(tools)}
        return subprocess.run(command, env=environment, capture_output=True, text=True).stderr

    (tools / "busybox").symlink_to(need("make"))  # not static
    assert "sudo apt install busybox-static" in complaint()
    (tools / "busybox").unlink()
    for tool in ("busybox", "bash", "bc", "make"):
        (tools / tool).symlink_to(need(tool))
    assert "sudo apt install build-essential flex bison" in complaint()


def gpios_for(chip, source, imports=()):
    device = ops_of(Bench.demo()).device_info(chip)
    module = Module("driver", b"", (), frozenset(imports), source)
    return [each for each in chip_node(device, "a,b", [module], 3).properties if "&gpio" in each]


@pytest.mark.parametrize(
    ("chip", "source", "expected"),
    [
        ("ocp8178", 'devm_gpiod_get(d, "backlight-control", f)', {"backlight-control-gpios": 7}),
        ("ocp8178", 'gpiod_get(&p->dev,\n"swire", f)', {"swire-gpios": 7}),
        ("ocp8178", '/* gpiod_get(d, "old", f) */ of_get_gpio(np, 0)', {"gpios": 7}),
        ("sgm37604a", 'of_get_named_gpio(np, "x,hwen-gpio", 0)', {"x,hwen-gpio": 4}),
        ("sgm37604a", 'gpiod_get(d, "reset", f); gpiod_get(d, "en", f)', {"en-gpios": 4}),
        ("sc656", 'gpiod_get(d, "ens", f); gpiod_get(d, NULL, f)', {"ens-gpios": 11, "gpios": 6}),
    ],
)
def test_a_node_has_the_gpios_that_its_driver_looks_up(chip, source, expected):
    assert gpios_for(chip, source) == [f"{k} = <&gpio {n} 0>;" for k, n in expected.items()]


@given(st.lists(st.sampled_from(['gpiod_get(d, "', '",', "#define A ", "A", "/*"]) | st.text()))
def test_no_source_can_break_out_of_a_property(pieces):
    for line in gpios_for("ocp8178", "".join(pieces), ["gpiod_get"]):
        assert line.endswith(" = <&gpio 7 0>;") and not set(line[:-15]) & set(' ";{}\n')
