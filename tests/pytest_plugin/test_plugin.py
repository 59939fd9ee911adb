"""The plugin, in pytest runs of its own."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from support import ROOT, need

HANDHELD = '[devices.lcd]\nchip = "ocp8178"\nwiring = { CTRL = 7 }\n'
TOO_FAST = 'bench.i2c.speed_hz = 1_000_000; bench.i2c.write(0x36, b"\\x11\\x05")'


@pytest.fixture
def run(pytester):
    def run(source, *options):
        pytester.makepyfile(test_it=f"import pytest\n{re.sub(r'(?m)^ {8}', '', source)}")
        return pytester.runpytest_subprocess("-p", "no:hypothesispytest", *options, timeout=170)

    return run


def traces(result):
    """Each once: under CI, pytest's summary repeats the whole failure."""
    paths = re.findall(r"(?m)^Trace: (.*)$", result.stdout.str())
    return [Path(path) for path in dict.fromkeys(paths)]


def test_loading_it_imports_none_of_the_emulator():
    code = "import sys, backlit.clients.pytest_plugin; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    heavy = ("backlit.emulator", "backlit.devices", "construct", "serial", "paho", "aiohttp")
    empty = ("backlit.emulator", "backlit.emulator.lazy")  # the package, with no name loaded
    assert [name for name in modules if name.startswith(heavy) and name not in empty] == []


def test_a_new_host_gets_a_fixture_and_no_host_loads_before_its_use(run, pytester):
    pytester.makeconftest('from backlit.emulator.hosts import HOSTS\nHOSTS["new"] = HOSTS["run"]')
    result = run("""
        import sys
        def test_first():
            assert not {"backlit.devices", "backlit.emulator.hosts.linux"} & set(sys.modules)
        def test_new(backlit_new):
            assert backlit_new("echo hello").output.split() == ["hello"]
    """)
    result.assert_outcomes(passed=2)


def test_a_broken_rule_is_a_failure_with_its_evidence(run, pytester):
    pytester.makepyfile(driver='def set_mode(i2c):\n    i2c.write(0x36, b"\\x11\\x05")')
    result = run("""
        import driver
        from backlit.protocols.singlewire import encode

        def test_fast(bench):
            bench["ocp8178"].pin("CTRL").play([(1, 200), (0, 300), *encode(16), (1, 1000)])
            bench.i2c.speed_hz = 1_000_000
            driver.set_mode(bench.i2c)

        def test_the_next_bench_is_new(bench):
            assert (bench.name, bench.clock, bench.now_ns) == ("demo", "virtual", 0)
    """)
    result.assert_outcomes(failed=1, passed=1, errors=0)
    result.stdout.fnmatch_lines([
        "backlit: broke i2c-clock on sgm37604a",
        "*error i2c-clock: *1000 kHz*",
        "*at driver.py:2, from test_it.py:9",
        "*ocp8178  CTRL * L40 H10 µs, then low",
        "*ocp8178  CTRL frame 0x72 0x10: step 16, applied",
        "*sgm37604a  0x36 write 11 05",
    ])  # fmt: skip
    [trace] = traces(result)
    assert trace.parent == pytester.path / "backlit-traces"
    assert "SDA" in trace.read_text()
    run("def test_fast(bench): pass").assert_outcomes(passed=1)
    assert not trace.exists()


def test_what_fails_and_what_passes(run):
    result = run(
        f"""
        from backlit.emulator import Bench

        def test_pass_on_a_warning(bench):
            bench.i2c.write(0x36, b"\\x1f\\x00")
            assert bench.violations

        def test_fail_on_pwm_that_the_test_leaves_running(bench):
            bench["sgm37604a"].pin("PWM").pwm(hz=490, duty=0.5)

        @pytest.mark.backlit_expect("I2C_Clock", device="sgm37604a")
        def test_pass_as_expected(bench): {TOO_FAST}

        @pytest.mark.backlit_expect("i2c-clock")
        def test_fail_as_the_expected_did_not_come(bench): pass

        @pytest.mark.backlit_expect("read-only-write")
        def test_fail_on_another_rule(bench): bench.i2c.write(0x36, b"\\x1f\\x00"); {TOO_FAST}

        @pytest.mark.backlit_waive("i2c-clock", "bit-timing")
        def test_pass_as_waived(bench): {TOO_FAST}

        @pytest.mark.backlit_waive("i2c-clock", device="ktd3156")
        def test_fail_as_waived_for_another(bench): {TOO_FAST}

        def test_pass_as_waived_in_the_test(bench): {TOO_FAST}; bench.waive("i2c-clock")

        def test_pass_with_a_fault_for_a_block(bench):
            with bench.i2c.inject("nack"), pytest.raises(OSError):
                bench.i2c.read(0x36, 1)
            bench.i2c.read(0x36, 1)

        @pytest.fixture
        def driver(bench): {TOO_FAST}

        def test_fail_in_a_fixture(driver): pass

        @pytest.mark.xfail(strict=True)
        def test_xfail(bench): {TOO_FAST}

        class TestOwnBench:
            @pytest.fixture
            def bench(self): return Bench.demo()

            def test_pass_unjudged(self, bench): {TOO_FAST}

            @pytest.mark.backlit_expect("i2c-clock")
            def test_fail_as_nothing_could_check(self, bench): {TOO_FAST}

        class TestExtendedBench:
            @pytest.fixture
            def bench(self, bench): return bench

            def test_fail_judged(self, bench): {TOO_FAST}
        """,
        "-v",
        "--strict-markers",
    )
    result.assert_outcomes(passed=6, failed=7, xfailed=1)
    for wanted, outcome in re.findall(r"::test_(pass|fail)\w+ ([A-Z]+)", result.stdout.str()):
        assert outcome == f"{wanted.upper()}ED"
    result.stdout.fnmatch_lines(["*expected a chip to report i2c-clock, and it did not"])


def test_a_tests_own_failure_comes_first_and_gets_the_evidence(run):
    result = run(f"def test_it(bench): {TOO_FAST}; assert 1 + 1 == 3")
    result.assert_outcomes(failed=1)
    result.stdout.fnmatch_lines(["E*assert (1 + 1) == 3", "*error i2c-clock*", "*write 11 05"])
    assert traces(result)[0].exists()


def test_bench_files_and_ini_options(run, pytester):
    pytester.makefile(".toml", project=f'name = "project"\n{HANDHELD}', other='name = "other"')
    pytester.makeini(
        "[pytest]\nbacklit_bench = project.toml\nbacklit_waive = pwm-frequency\n"
        "backlit_traces = project.toml/traces"
    )
    result = run("""
        def test_ini(bench):
            assert bench.name == "project"
            bench.line(7).pwm(hz=200_000, duty=0.5)

        @pytest.mark.backlit_bench("other.toml")
        def test_marker(bench): assert bench.name == "other"

        def test_no_room_for_the_trace(bench): bench.add("ktd3156", vin_v=9)
    """)
    result.assert_outcomes(passed=2, failed=1)
    result.stdout.fnmatch_lines(["The trace could not be kept: *Not a directory"])


def test_mistakes_are_named_without_a_traceback(run):
    result = run("""
        @pytest.mark.backlit_corners
        @pytest.mark.backlit_bench("absent.toml")
        def test_file(bench): pass

        @pytest.mark.backlit_waive("bit-timming")
        def test_rule(bench): pass

        @pytest.mark.backlit_expect
        def test_no_rule(bench): pass

        @pytest.mark.backlit_corners("ocp8187")
        def test_chip(bench): pass

        @pytest.mark.backlit_daemon(fermata=True)
        def test_option(backlit_daemon): pass

        @pytest.mark.backlit_waive("blink", device="lcd")
        def test_device(bench): pass
    """)
    result.assert_outcomes(errors=5, failed=1)
    result.stdout.fnmatch_lines([
        "backlit: *absent.toml*", "*did you mean 'bit-timing'*", "*takes one or more rules*",
        "*did you mean 'ocp8178'*", "*did you mean 'firmata'*", "*unknown device 'lcd'*",
    ])  # fmt: skip
    result.stdout.no_fnmatch_line("*checked_bench.py*")


def test_corners_find_a_marginal_entry_under_xdist(run, pytester):
    pytester.makefile(".toml", handheld=HANDHELD, empty="")
    result = run(
        """
        @pytest.mark.backlit_corners
        @pytest.mark.backlit_waive("entry-ambiguous")
        @pytest.mark.backlit_bench("handheld.toml")
        def test_entry(bench):
            bench.line(7).play([(1, 120), (0, 230), (1, 1000)])
            assert bench["lcd"].state.mode == "single-wire"

        @pytest.mark.backlit_corners("sc656")
        @pytest.mark.backlit_bench("empty.toml")
        def test_added(bench, backlit_daemon, request):
            params = bench.add("sc656").info["params"]
            told = request.node.callspec.id
            assert (params["corner"] == "max") == (told == "corner=max")
            assert (params["shutdown_ms"] == 5) == (told == "sc656.shutdown_ms=5")
        """,
        *("-n", "2", "-rA"),
    )
    result.assert_outcomes(passed=5 + 4, failed=1)
    result.stdout.fnmatch_lines(["FAILED *test_entry[[]ocp8178.detect_us=260[]]*"])
    assert set(re.findall(r"PASSED \S+test_entry\[(.*)\]\n", result.stdout.str())) == {
        "nominal", "corner=min", "corner=max", "ocp8178.detect_us=160",
        "ocp8178.step_after_shutdown=reset",
    }  # fmt: skip
    assert traces(result)[0].exists()


def test_the_daemons_serve_the_tests_bench_and_are_judged(run):
    result = run(
        f"""
        from urllib.request import urlopen
        from i2cdriver import I2CDriver
        from backlit.clients import connect

        @pytest.mark.backlit_daemon(i2cdriver=True, http=True, mqtt=True)
        def test_blocking(bench, backlit_daemon):
            driver = I2CDriver(backlit_daemon.urls["i2cdriver"])
            assert driver.regwr(0x36, 0x19, 0x12)
            assert bench["sgm37604a"].state.code == 0x12F
            assert backlit_daemon.connect(backlit_daemon.tty).name == "demo"
            assert urlopen(backlit_daemon.urls["http"]).status == 200
            assert not backlit_daemon.urls["mqtt"].endswith(":1883")

        def test_blocking_fails(backlit_daemon):
            with connect(backlit_daemon.url) as bench: {TOO_FAST}

        @pytest.mark.asyncio
        async def test_async(bench, backlit_async_daemon):
            client = await backlit_async_daemon.connect()
            await client.i2c.write(0x36, b"\\x19\\x12")
            assert bench["sgm37604a"].state.code == 0x12F

        @pytest.mark.asyncio
        async def test_async_fails(backlit_async_daemon):
            client = await backlit_async_daemon.connect()
            await client.i2c.set_speed_hz(1_000_000)
            await client.i2c.read(0x36, 1)
        """
    )
    result.assert_outcomes(passed=2, failed=2, errors=0)
    assert result.stdout.str().count("\nbacklit: broke i2c-clock on sgm37604a") == 2
    assert len({trace for trace in traces(result) if trace.exists()}) == 2


def test_it_works_without_pytest_asyncio(run):
    source = """
        def test_blocking(backlit_daemon): backlit_daemon.connect()
        def test_async(backlit_async_daemon): pass
        """
    result = run(source, "-p", "no:asyncio")
    result.assert_outcomes(passed=1, errors=1)
    assert "needs `pip install pytest-asyncio`" in result.stdout.str()


def test_programs_and_firmware_run_on_the_bench(run, pytester):
    source = ROOT / "examples/sweep/single_wire.c"
    subprocess.run([need("avr-gcc"), "-mmcu=atmega328p", "-Os", source, "-o", "a.elf"], check=True)
    result = run(f"""
        def test_program(bench, backlit_run):
            assert backlit_run("{need("i2cget")} -y 1 0x36 0x11").output == "0x65\\n"
            with bench.i2c.inject("nack"):
                assert backlit_run(["{need("i2cget")}", "-y", 1, 0x36, 0x11]).status != 0

        def test_firmware(bench, backlit_firmware):
            assert backlit_firmware("a.elf", "20ms").output == "done\\n"
            assert bench["ocp8178"].state.step == 16

        def test_firmware_with_an_interrupt(bench, backlit_firmware):
            bench["ocp8178"].inject("pin-stretch", after=12, us=500)
            backlit_firmware("a.elf", "20ms")
    """)
    result.assert_outcomes(passed=2, failed=1)
    result.stdout.fnmatch_lines(
        ["backlit: broke bit-timing on ocp8178", "*Captured stdout*", "done"]
    )


def test_the_manuals_examples(pytester):
    page = (ROOT / "docs/pytest.md").read_text(encoding="utf-8")
    pytester.makepyfile(test_manual="\n".join(re.findall(r"(?s)```python\n(.*?)```", page)))
    for name in ("bench.toml", "hardened.py"):
        (pytester.path / name).write_bytes((ROOT / "examples/sweep" / name).read_bytes())
    outcomes = pytester.runpytest_subprocess("-p", "no:hypothesispytest").parseoutcomes()
    assert outcomes.keys() == {"passed"}


def test_a_failed_test_says_why_the_chip_is_dark(run):
    result = run("""
        def test_dark(bench):
            bench.advance(ms=2)
            bench.i2c.write(0x36, b"\\x19\\x80")
            assert bench["sgm37604a"].state.status == "on"
    """)
    result.assert_outcomes(failed=1)
    result.stdout.fnmatch_lines(["Hints:", "  dark: *PWM (line 9) was never driven*"])


def test_a_fault_that_never_struck_is_a_warning(run):
    source = """
        @pytest.mark.parametrize("address", [0x36, 0x6C])
        def test_nack(bench, address):
            with bench.i2c.inject("nack", address=address):
                try:
                    bench.i2c.read(0x36, 1)
                except OSError:
                    pass
    """
    result = run(source)
    result.assert_outcomes(passed=2, warnings=1)
    result.stdout.fnmatch_lines(["*test_it.py:3: FaultNeverStruckWarning: *0x6C*never struck*"])
    as_error = "error::backlit.clients.pytest_plugin.FaultNeverStruckWarning"
    run(source, "-W", as_error).assert_outcomes(passed=1, failed=1)


def test_a_reset_keeps_the_corner(run):
    run("""
        @pytest.mark.backlit_corners("ktd3156")
        def test_it(bench):
            params = bench["ktd3156"].info["params"]
            bench.reset()
            assert bench["ktd3156"].info["params"] == params
    """, "-k", "max").assert_outcomes(passed=1)  # fmt: skip


def test_an_smbus2_driver_keeps_its_bus_from_test_to_test(run, pytester):
    pytester.makepyfile(
        driver="import smbus2\nbus = smbus2.SMBus(1)\nfrom time import sleep\n"
        "def dim(code):\n    bus.read_byte(0x36)\n    sleep(0.002)\n"
        "    bus.write_byte_data(0x36, 0x19, code)"
    )
    source = """
        @pytest.mark.parametrize("code", [1, 2])
        def test_it(bench, code):
            import driver
            driver.dim(code)
            assert bench["sgm37604a"].state.code >> 4 == code
            assert bench.now_ns > 2_000_000
    """
    run(source).assert_outcomes(passed=2)
