"""Drive, release or read a pin or a host line, or give it PWM or pulses."""

import re
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence

from backlit.devices import US
from backlit.devices.kit.values import choose, integer, number, parse_time_ns, shown
from backlit.emulator.bench.handles import BenchInterface, Wire
from backlit.emulator.console import Answer
from backlit.emulator.text import columns, frequency_hz, signal_text
from backlit.protocols.singlewire import ENTRY, encode

_LEVELS = {"high": 1, "low": 0, "1": 1, "0": 0}
ACTIONS = (*_LEVELS, "release", "pull-up", "read", "pwm", "play", "enter", "frame")
EXAMPLES = """
  backlit pin sgm37604a                    list its pins
  backlit pin sgm37604a HWEN low           or high, release, pull-up or read
  backlit pin ktd3156 PWM pwm 25kHz 50%
  backlit pin line 5 high                  a host line, with every pin that is wired to it
  backlit pin ocp8178 CTRL play L3ms H200  Low, High or Z (released), in µs unless given a unit
  backlit pin ocp8178 CTRL enter           shut down, then enter single-wire mode
  backlit pin ocp8178 CTRL frame 14        send a single-wire frame with this step"""


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("device", metavar="DEVICE", help="a chip's name, or 'line'")
    parser.add_argument("pin", nargs="?", metavar="PIN", help="its pin, or the line's number")
    parser.add_argument(
        "action", nargs="?", default="read", metavar="ACTION",
        help="high, low, release, pull-up, read (the default), pwm, play, enter or frame",
    )  # fmt: skip
    parser.add_argument("words", nargs="*", default=[], metavar="ARGUMENT", help="see the examples")


def answer(bench: BenchInterface, args: Namespace) -> Answer:
    name, pin, action, words = args.device, args.pin, args.action, args.words
    if name.lower() == "line" and name not in bench:
        if pin is None:
            raise ValueError("line takes the host line's number, as in: line 5 high")
        return _line(bench, integer("a host line", pin), action, words)
    device = bench[name]
    if pin is None:
        pins = device.info["pins"]
        lines = columns([(pin, signal_text(each)) for pin, each in pins.items()])
        return Answer({"device": device.name, "pins": pins}, lines)
    wire = device.pin(pin)
    _act(wire, action, words)
    level, pins = wire.read(), device.info["pins"]
    pin = choose("pin", pin, pins)
    pwm = None if isinstance(pins[pin], int) else pins[pin]
    result = {"device": device.name, "pin": pin, "level": level, "pwm": pwm}
    return Answer(result, [f"{device.name} {pin}: {signal_text(pwm or level)}"])


def _line(bench: BenchInterface, line: int, action: str, words: Sequence[str]) -> Answer:
    wire = bench.line(line)
    was_pwm = _act(wire, action, words) == "pwm"
    level = wire.read()
    text = "PWM" if was_pwm else signal_text(level)
    return Answer({"line": line, "level": level}, [f"line {line}: {text}"])


def _act(wire: Wire, word: str, words: Sequence[str]) -> str:
    action = choose("action", word, ACTIONS)
    if action == "pwm":
        wire.pwm(*_waveform(words), restart=True)  # so that the answer shows it
    elif action == "play":
        wire.play(_pulses(words))
    elif action == "frame":
        if len(words) != 1:
            raise ValueError("frame takes a step from 0 to 31, as in: frame 14")
        wire.play([*encode(integer("the step", words[0], 0, 31)), (1, 10)])
    elif words:
        raise ValueError(f"{action} takes no arguments")
    elif action == "enter":
        wire.play(ENTRY)
    elif action in _LEVELS:
        wire.drive(_LEVELS[action])
    elif action != "read":
        wire.release(pull_up=action == "pull-up")
    return action


def _waveform(words: Sequence[str]) -> tuple[float, float]:
    """The frequency and the duty. A unit may stand apart from its number."""
    parts = re.sub(r"(?i)\s+([km]?hz|%)(?!=)", r"\1", " ".join(words)).lower().split()
    if len(parts) != 2:
        raise ValueError("pwm takes a frequency and a duty, as in: pwm 25kHz 50%")
    hz, duty = sorted(parts, key=lambda part: part.endswith("%") or part.startswith("duty="))
    duty, hz = duty.removeprefix("duty="), hz.removeprefix("hz=")
    if duty.endswith("%"):
        return frequency_hz(hz), number("the duty", duty, 0, 100, "%") / 100
    return frequency_hz(hz), number("a duty with no % sign", duty, 0, 1)


def _pulses(words: Sequence[str]) -> list[tuple[int | None, float]]:
    pulses = []
    for word in " ".join(words).replace(",", " ").split() or [""]:
        match = re.fullmatch(r"([lhz])([\d.]+)(\w*)", word.lower())
        if not match:
            raise ValueError(f"play takes pulses such as L500 H10 Z2ms, not {shown(word)}")
        length_ns = parse_time_ns(match[2] + (match[3] or "us"), "a pulse")
        pulses.append(({"l": 0, "h": 1}.get(match[1]), length_ns / US))
    return pulses
