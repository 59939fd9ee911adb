"""What a real board gives a program: its identity, several buses, and locks to share them."""

from importlib.util import find_spec

import pytest

from backlit.emulator.hosts.linux import run_program
from support import backlit, need

needs_the_libraries = pytest.mark.skipif(
    not all(map(find_spec, ("gpiozero", "lgpio", "RPi", "adafruit_blinka"))),
    reason="the Raspberry Pi libraries are missing; install the extra 'ci'",
)
RASPBERRY_PI_DRIVERS = {
    "gpiozero": """
        from gpiozero import LED, Device
        led = LED(6); led.on(); print(Device.pin_factory.board_info.model); time.sleep(0.1)
    """,
    "rpi-lgpio": """
        import RPi.GPIO as GPIO
        GPIO.setmode(GPIO.BOARD); GPIO.setup(31, GPIO.OUT); GPIO.output(31, 1)  # GPIO 6
        print(GPIO.RPI_INFO["TYPE"]); time.sleep(0.1)
    """,
    "blinka": """
        import board, digitalio
        pin = digitalio.DigitalInOut(board.D6); pin.switch_to_output(True); time.sleep(0.1)
        bus, mode = board.I2C(), bytearray(1)
        bus.try_lock(); bus.writeto_then_readfrom(0x36, b"\\x11", mode)
        print(board.board_id, mode.hex())
    """,
}


@needs_the_libraries
@pytest.mark.parametrize(
    ("library", "printed"),
    [("gpiozero", "4B"), ("rpi-lgpio", "Pi 4 Model B"), ("blinka", "RASPBERRY_PI_4B 65")],
)
def test_a_raspberry_pi_library_runs(host, monkeypatch, library, printed):
    monkeypatch.setenv("GPIOZERO_PIN_FACTORY", "lgpio")
    source = "\n        import time" + RASPBERRY_PI_DRIVERS[library]
    assert host.python(source, board="raspberry-pi").strip() == printed
    assert host.edges("ENM")[0][1] == 1


@needs_the_libraries
def test_software_pwm_of_lgpio_dims_the_chip(host):
    source = """
        import time, RPi.GPIO as GPIO
        GPIO.setmode(GPIO.BCM); GPIO.setup(5, GPIO.OUT)
        pwm = GPIO.PWM(5, 1000); pwm.start(50); time.sleep(0.05)
    """
    host.python(source, board="raspberry-pi")
    edges = host.edges("PWM")[10:30]
    assert {b[0] - a[0] for a, b in zip(edges, edges[1:], strict=False)} == {500_000}  # noqa: RUF007


def test_the_board_is_named_only_when_asked_for():
    script = "gpiodetect; grep -c Raspberry /proc/cpuinfo /proc/device-tree/model"
    need("gpiodetect")
    done = backlit("run", "--board", "raspberry-pi", "--", "sh", "-c", script)
    assert done.stdout.split()[1:2] + done.stdout.split()[4:] == [
        "[pinctrl-bcm2711]", "/proc/cpuinfo:1", "/proc/device-tree/model:1",
    ]  # fmt: skip
    assert "[backlit]" in backlit("run", "--", "gpiodetect").stdout
    assert backlit("run", "--board", "uno", "--", "true").returncode == 2


def test_each_bus_is_a_device_of_its_own(host):
    need("i2cget")
    host.bench.add("sgm37604a", "second", bus=3, wiring={"HWEN": "high"})
    script = """sleep 0.01; echo /dev/i2c-*; i2cset -y 3 0x36 0x19 0x20
        i2cget -y 3 0x36 0x19; i2cget -y {} 0x36 0x19"""
    assert host.sh(script.format(1)).split() == ["/dev/i2c-1", "/dev/i2c-3", "0x20", "0xff"]
    assert host.sh(script.format(0), i2c_bus=0).split()[::3] == ["/dev/i2c-0", "0xff"]
    with pytest.raises(ValueError, match="the bench has a bus 3"):
        host.sh("true", i2c_bus=3)


def test_a_bus_number_may_be_given_only_once():
    done = backlit("run", "--i2c-bus", "1", "--i2c-bus", "2", "--", "true")
    assert done.returncode == 2 and "--i2c-bus" in done.stderr


@pytest.mark.parametrize("lock", ["flock", "lockf"])
@pytest.mark.parametrize("clock", ["virtual", "wall"])
def test_a_lock_keeps_another_process_off_the_bus(host, lock, clock):
    source = f"""
        import fcntl, os, time
        def read(register, then=lambda: None):
            fd = os.open("/dev/i2c-1", os.O_RDWR); fcntl.ioctl(fd, 0x703, 0x36)
            fcntl.{lock}(fd, fcntl.LOCK_EX)
            os.write(fd, bytes([register])); then(); time.sleep(0.05)
            print(os.read(fd, 1).hex(), flush=True); os.close(fd)
        time.sleep(0.01)
        waiting, go = os.pipe()
        if not os.fork():
            read(0x11, lambda: os.write(go, b"!")); time.sleep(0.2); os._exit(0)
        os.read(waiting, 1); read(0x19); os.wait()
    """
    assert host.python(source, clock=clock).split() == ["65", "ff"]


def test_the_flock_command_waits_times_out_and_outlives_a_killed_holder(host):
    need("flock")
    script = """flock -o /dev/i2c-1 sleep 100 & sleep 1
        flock -w 2 /dev/i2c-1 true || echo timed out
        kill -9 $!; flock /dev/i2c-1 echo taken"""
    assert host.sh(script).split() == ["timed", "out", "taken"]
    assert host.bench.now_ns == pytest.approx(3e9, rel=0.01)


def test_a_watcher_hears_of_a_release_when_it_happens(host):
    output = host.python("""
        import gpiod, os, time
        chip = gpiod.Chip("/dev/gpiochip0"); chip.watch_line_info(20)
        if not os.fork():
            request = gpiod.request_lines("/dev/gpiochip0", {20: None})
            time.sleep(1); request.release(); time.sleep(5); os._exit(0)
        while chip.wait_info_event(10):
            event = chip.read_info_event()
            print(event.event_type.name, round(time.monotonic()), round(event.timestamp_ns / 1e9))
    """)
    assert output.splitlines() == ["LINE_REQUESTED 1000 1000", "LINE_RELEASED 1001 1001"]


@pytest.mark.parametrize(
    ("script", "message"),
    [
        (
            "cat /dev/i2c-0",
            "/dev/i2c-0, but the I²C bus is 1. Use that number, or give --i2c-bus 0",
        ),
        (": < /dev/i2c-1; cat /dev/i2c-0", "/dev/i2c-0"),
        ("test -e /dev/gpiochip4", "--gpio-chip 4"),
        ("cd /sys/class/pwm/pwmchip2/pwm0", "pwmchip2, but the PWM chip is 0"),
        ("test -e /dev/gpiomem", "registers are not emulated"),
        ("test -e /dev/gpiochip4 || test -e /dev/gpiomem; test -e /dev/gpiochip0", None),
        ("ls -l /dev/i2c-* /sys/class/pwm/*", None),
    ],
)
def test_a_device_that_is_not_there_gives_a_hint(host, script, message):
    hints = run_program(host.bench, ["sh", "-c", script], capture=True).hints
    assert [(each["hint"], message in each["message"]) for each in hints] == (
        [("no-such-device", True)] if message else []
    )
