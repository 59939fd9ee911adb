from pathlib import Path

from support import need

HERE = Path(__file__).parent


def test_both_versions_by_the_kernels_headers(host):
    host.run(host.compile(HERE / "gpio_cdev.c"))


def test_the_gpiod_tools(host):
    need("gpiodetect", "gpioinfo", "gpiofind", "gpioget", "gpioset")
    assert host.run("gpiodetect") == "gpiochip0 [backlit] (64 lines)\n"
    assert host.run("gpiofind", "GPIO7") == "gpiochip0 7\n"
    assert host.run("gpioget", "gpiochip0", 4, 7) == "1 0\n"
    output = host.sh("""
        gpioset --mode=time --sec=5 gpiochip0 7=1 &
        sleep 1
        gpioinfo | grep GPIO7
        gpioset gpiochip0 7=0 || true
        wait
        gpioset --active-low gpiochip0 7=1
    """)
    assert '"gpioset"  output  active-high [used]' in output
    assert "busy" in output
    assert host.edges("CTRL") == [(0, 1), (5_000_000_000, 0)]


def test_a_line_keeps_its_level_when_its_holder_dies(host):
    source = """
        import gpiod, os
        from gpiod.line import Direction, Value
        settings = gpiod.LineSettings(direction=Direction.OUTPUT, output_value=Value.ACTIVE)
        request = gpiod.request_lines("/dev/gpiochip0", {7: settings})
        os.kill(os.getpid(), 9)
    """
    host.python(source, status=128 + 9)
    host.bench.settle()
    assert host.bench["ocp8178"].state.status == "on"


def test_pypi_gpiod(host):
    output = host.python("""
        import gpiod, time
        from gpiod.line import Bias, Direction, Value
        assert gpiod.is_gpiochip_device("/dev/gpiochip0")
        output = gpiod.LineSettings(direction=Direction.OUTPUT, active_low=True)
        with gpiod.request_lines("/dev/gpiochip0", {7: output}, consumer="me") as lines:
            print(gpiod.Chip("/dev/gpiochip0").get_line_info(7).consumer)
            time.sleep(0.01)
            lines.set_value(7, Value.ACTIVE)
            time.sleep(10e-6)
            pulled = gpiod.LineSettings(direction=Direction.INPUT, bias=Bias.PULL_UP)
            lines.reconfigure_lines({7: pulled})
            print(lines.get_value(7).name)
    """)
    assert output.split() == ["me", "ACTIVE"]
    (start, _), *rest = host.edges("CTRL")
    assert [(round(t - start, -1), level) for t, level in rest] == [(10**7, 0), (10_010_000, 1)]


def test_periphery(host):
    output = host.python("""
        from periphery import GPIO
        line = GPIO("/dev/gpiochip0", "GPIO7", "out")
        line.write(True)
        print(line.read(), GPIO("/dev/gpiochip0", 4, "in", inverted=True).read())
    """)
    assert output.split() == ["True", "False"]
    assert host.edges("CTRL")[0][1] == 1


def stick_hwen_low(host, at, until):
    host.bench.schedule(
        at=at, until=until, device="sgm37604a", fault="pin-stuck", pin="HWEN", level=0
    )


def test_gpiomon_sees_edges_with_exact_stamps(host):
    stick_hwen_low(host, "50ms", "80ms")
    output = host.run(need("gpiomon"), "-n2", "-F", "%e %s %n", "gpiochip0", 4)
    assert output.splitlines() == ["0 1000 50000000", "1 1000 80000000"]


def test_edge_events_with_debounce(host):
    stick_hwen_low(host, "1s", "1001ms")
    stick_hwen_low(host, "2s", "3s")
    output = host.python("""
        import datetime, gpiod
        from gpiod.line import Edge
        period = datetime.timedelta(milliseconds=5)
        settings = gpiod.LineSettings(edge_detection=Edge.FALLING, debounce_period=period)
        lines = gpiod.request_lines("/dev/gpiochip0", {4: settings})
        while lines.wait_edge_events(10):
            for event in lines.read_edge_events():
                print(event.event_type.name, event.timestamp_ns)
    """)
    assert output.split() == ["FALLING_EDGE", "1002005000000"]


def test_the_older_sysfs_interface(host):
    need("gpioget")
    output = host.sh("""
        cd /sys/class/gpio
        echo 7 > export; echo 4 > export
        cat gpio4/direction gpio4/value
        echo 1 2>/dev/null > gpio7/value || echo input
        gpioget 0 7 2>/dev/null || echo busy
        echo high > gpio7/direction; sleep 1
        echo 1 > gpio7/active_low; cat gpio7/value; echo 1 > gpio7/value
        echo 7 > unexport; gpioget 0 7; ls
    """)
    assert output.split() == [
        "in", "1", "input", "busy", "0", "0", "export", "gpio4", "gpiochip0", "unexport",
    ]  # fmt: skip
    assert host.edges("CTRL") == [(0, 1), (1_000_000_000, 0)]
    source = "import periphery; periphery.GPIO(4, 'low').write(True)"
    host.python(source)
    assert [level for _, level in host.edges("HWEN")] == [0, 1]
