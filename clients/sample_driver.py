"""The driver that `backlit demo` runs. It is meant to be read, and copied from.

It needs a bench with one of each chip, named after it, in process or on a daemon:

    for remark in tour(Bench.demo()):
        print(remark)
"""

from collections.abc import Iterator

from backlit.emulator import BenchInterface, Device, I2c, I2cError
from backlit.protocols.singlewire import encode

__all__ = ["Ocp8178", "PwmBacklight", "Sgm37604a", "tour"]


class Sgm37604a:
    """Dims over I²C."""

    ADDRESS = 0x36
    ENABLE, CONTROL, CODE_HIGH, CODE_LOW, FAULTS = 0x10, 0x11, 0x19, 0x1A, 0x1F
    I2C_MODE = 0x05
    STRING_OPEN = 0x10
    ATTEMPTS = 3

    def __init__(self, i2c: I2c) -> None:
        self._i2c = i2c

    def start(self, level: float) -> None:
        # The code comes first: it resets to full scale, so choosing the mode first would flash.
        self.dim(level)
        self._write(self.CONTROL, self.I2C_MODE)
        self.enable_strings(1, 2, 3, 4)

    def dim(self, level: float) -> None:
        code = round(level * 4095)
        self._write(self.CODE_LOW, code & 0x0F)
        self._write(self.CODE_HIGH, code >> 4)

    def enable_strings(self, *strings: int) -> None:
        self._write(self.ENABLE, 1 | sum(1 << string for string in strings))

    def has_open_string(self) -> bool:
        # The flags latch, so the first read tells of the past and the second of the present.
        self._i2c.write_read(self.ADDRESS, [self.FAULTS], 1)
        return bool(self._i2c.write_read(self.ADDRESS, [self.FAULTS], 1)[0] & self.STRING_OPEN)

    def drop_open_string(self) -> int | None:
        """Find the string that keeps the panel dark, and go on without it."""
        for suspect in (1, 2, 3, 4):
            self.enable_strings(*{1, 2, 3, 4} - {suspect})
            if not self.has_open_string():
                return suspect
        return None

    def _write(self, register: int, value: int) -> None:
        for attempts_left in reversed(range(self.ATTEMPTS)):
            try:
                self._i2c.write(self.ADDRESS, [register, value])
                return
            except I2cError:
                if not attempts_left:
                    raise


class Ocp8178:
    """Dims in 32 steps, over one wire. Each pulse train goes whole, so its timing is exact."""

    def __init__(self, device: Device) -> None:
        self._ctrl = device.pin("CTRL")

    def start(self, level: float) -> None:
        # Shut down, enable, and then give the long low that selects single-wire mode.
        self._ctrl.play([(0, 3000), (1, 200), (0, 500), (1, 1000)])
        self.dim(level)

    def dim(self, level: float) -> None:
        self._ctrl.play([*encode(round(level * 31)), (1, 10)])

    def stop(self) -> None:
        self._ctrl.drive(0)


class PwmBacklight:
    """Dims by the duty on one pin."""

    def __init__(self, device: Device, pin: str, hz: float) -> None:
        self._pin, self._hz = device.pin(pin), hz

    def dim(self, level: float) -> None:
        self._pin.pwm(self._hz, level)

    start = dim


def tour(bench: BenchInterface) -> Iterator[str]:
    """Work all four chips once, in about four seconds. Yields a remark before each step."""
    panel, keys = Sgm37604a(bench.i2c), Ocp8178(bench["ocp8178"])
    backlights = (
        panel,
        keys,
        PwmBacklight(bench["ktd3156"], "PWM", hz=20_000),
        PwmBacklight(bench["sc656"], "ENM", hz=20_000),
    )

    def fade(from_level: float, to_level: float) -> None:
        for step in range(1, 17):
            for backlight in backlights:
                backlight.dim(from_level + (to_level - from_level) * step / 16)
            bench.advance(ms=50)

    yield "starting all four chips, and fading up"
    for backlight in backlights:
        backlight.start(0.3)
    fade(0.3, 0.8)

    yield "a fault: string 2 of sgm37604a is cut"
    with bench["sgm37604a"].inject("led-open", string=2):
        bench.advance(ms=500)
        if panel.has_open_string() and (string := panel.drop_open_string()):
            yield f"SO_FLAG is set; going on without string {string}"
        bench.advance(ms=500)
    panel.enable_strings(1, 2, 3, 4)

    yield "a broken timing rule: an interrupt holds up a frame to ocp8178 for 400 µs"
    with bench["ocp8178"].inject("pin-stretch", pin="CTRL", after=5, us=400):
        keys.dim(1.0)
    bench.advance(ms=700)

    yield "the chip dropped that frame, so it goes again"
    keys.dim(1.0)
    bench.advance(ms=500)

    yield "fading down, and shutting ocp8178 down"
    fade(0.8, 0.3)
    keys.stop()
    bench.advance(ms=200)
