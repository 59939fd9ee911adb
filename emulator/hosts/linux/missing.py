"""The `no-such-device` hint: devices that the program looked for, and that are not there."""

import re
from collections.abc import Collection

_DEVICE = re.compile(
    r"(/dev/i2c-|/dev/gpiochip|/sys/class/pwm/pwmchip)(\d{1,9})(?=/|$)|/dev/(?:gpio)?mem\d*$"
)
_NAMES = {
    "/dev/i2c-": ("I²C bus", "--i2c-bus"),
    "/dev/gpiochip": ("GPIO chip", "--gpio-chip"),
    "/sys/class/pwm/pwmchip": ("PWM chip", "--pwm-chip"),
}
_NO_REGISTERS = (
    "the SoC's registers are not emulated. Use a library that works through /dev/gpiochipN, "
    "such as libgpiod or lgpio"
)


class MissingDevices:
    def __init__(self, buses: Collection[int], gpio_chip: int, pwm_chip: int) -> None:
        self._numbers = dict(zip(_NAMES, (buses, [gpio_chip], [pwm_chip]), strict=True))
        self._hints: dict[str, str] = {}  # the first for each kind of device

    def note_look_up(self, path: str) -> None:
        """A program that goes on to find a device of the same kind was only searching for it."""
        if not (match := _DEVICE.match(path)):
            return
        kind = match[1] or "/dev/gpiochip"
        if not match[1]:
            why = _NO_REGISTERS
        elif int(match[2]) in self._numbers[kind]:
            self._hints.pop(kind, None)
            return
        else:
            (name, flag), numbers = _NAMES[kind], " or ".join(map(str, sorted(self._numbers[kind])))
            why = f"the {name} is {numbers}. Use that number, or give {flag} {match[2]}"
        self._hints.setdefault(kind, f"the program looked for {match[0]}, but {why}")

    def take_hints(self) -> tuple[dict[str, str | None], ...]:
        hints, self._hints = self._hints.values(), {}
        return tuple({"hint": "no-such-device", "device": None, "message": each} for each in hints)
