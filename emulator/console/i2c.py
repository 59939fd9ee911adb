"""Read, write, dump or scan a bus."""

import re
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from typing import Any

from backlit.devices.kit.values import choose, integer, shown
from backlit.emulator.bench.handles import BenchInterface, I2c
from backlit.emulator.bench.ops import I2cError
from backlit.emulator.console import Answer
from backlit.emulator.text import columns, frequency_hz

ACTIONS = ("read", "write", "dump", "scan", "speed")
_ADDRESSES = range(0x08, 0x78)  # the rest are reserved
_USAGE = {
    "read": "read takes ADDRESS [REGISTER [COUNT]], as in: read 0x36 0x11",
    "write": "write takes ADDRESS REGISTER [BYTE…], as in: write 0x36 0x11 0x05",
    "dump": "dump takes ADDRESS, as in: dump 0x36",
}
_ROW = 16  # registers
EXAMPLES = """
  backlit i2c scan
  backlit i2c read 0x36 0x11        one register; a chip's name can stand for its address
  backlit i2c read 0x36 0x19 2      two, in a burst
  backlit i2c read 0x36 --count 2   with no register pointer written first
  backlit i2c write 0x36 0x11 0x05
  backlit i2c dump 0x36             every register, without clearing any flag
  backlit i2c scan --bus 2
  backlit i2c speed 100kHz"""


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("action", metavar="ACTION", help="read, write, dump, scan or speed")
    parser.add_argument("words", nargs="*", default=[], metavar="ARGUMENT", help="see the examples")
    parser.add_argument("-n", "--count", metavar="N", help="how many bytes to read (default: 1)")
    parser.add_argument("--bus", metavar="N", help="the bus (default: 1, or that of a named chip)")


def answer(bench: BenchInterface, args: Namespace) -> Answer:
    action, words = choose("action", args.action, ACTIONS), args.words
    if args.count and action != "read":
        raise ValueError("--count goes with read")
    bus = None if args.bus is None else integer("--bus", args.bus)
    if action in ("scan", "speed"):
        return (_scan if action == "scan" else _speed)(bench, 1 if bus is None else bus, words)
    if not words:
        raise ValueError(_USAGE[action])
    bus, address = _target(bench, bus, words[0])
    if action == "dump":
        return _dump(bench, bus, address, words[1:])
    try:
        if action == "read":
            return _read(bench.bus(bus), address, words[1:], args.count)
        return _write(bench.bus(bus), address, words[1:])
    except I2cError as error:
        if error.failure == "nack" and (why := _why_silent(bench, bus, address)):
            raise OSError(error.errno, f"{error.strerror}; {why}") from None
        raise


def _why_silent(bench: BenchInterface, bus: int, address: int) -> str | None:
    """The cause in the hint about this address, if the hint names a chip."""
    for hint in bench.hints:
        found = re.fullmatch(
            rf"0x{address:02X}(?: on bus {bus})? was not .*?: (.*)", hint["message"]
        )
        if found and hint["device"]:
            return found[1]
    return None


def _byte(what: str, word: str, high: int = 0xFF) -> int:
    match = re.fullmatch(r"0x([0-9a-f]{1,8})|0b([01]{1,32})|(0|[1-9][0-9]{0,8})", word.lower())
    if not match or (value := int(match[0], 0)) > high:
        raise ValueError(
            f"{what} must be from 0x00 to 0x{high:02x}, or 0 to {high} in decimal, "
            f"not {shown(word)}"
        )
    return value


def _target(bench: BenchInterface, bus: int | None, word: str) -> tuple[int, int]:
    """The bus and the address, from a number or from a chip's name."""
    if re.match(r"[-\d]", word):
        return 1 if bus is None else bus, _byte("a 7-bit address", word, 0x7F)
    info = bench[word].info
    if info["address"] is None:
        raise ValueError(f"{word} is not on the I²C bus; set its pins with 'backlit pin'")
    if bus not in (None, info["bus"]):
        raise ValueError(f"{word} is on bus {info['bus']}, not on bus {bus}")
    return info["bus"], info["address"]


def _chips_on(bench: BenchInterface, bus: int) -> dict[int, dict[str, Any]]:
    """Their `info`, by address."""
    bench.bus(bus)  # refuses a bus that does not exist
    every = (device.info for device in bench.devices.values())
    return {info["address"]: info for info in every if info["bus"] == bus}


def _read(i2c: I2c, address: int, words: Sequence[str], length: str | None) -> Answer:
    if len(words) > (1 if length else 2):
        raise ValueError(_USAGE["read"])
    register = _byte("a register", words[0]) if words else None
    count = integer("the count", words[1] if words[1:] else length or 1, 1)
    if register is None:
        data = i2c.read(address, count)
    else:
        data = i2c.write_read(address, [register], count)
    result = {"address": address, "register": register, "data": list(data)}
    return Answer(result, [" ".join(f"0x{byte:02x}" for byte in data)])


def _write(i2c: I2c, address: int, words: Sequence[str]) -> Answer:
    if not words:
        raise ValueError(_USAGE["write"])
    data = [_byte("a byte", word) for word in words]
    i2c.write(address, data)
    return Answer({"address": address, "register": data[0], "data": data[1:]}, [])


def _dump(bench: BenchInterface, bus: int, address: int, words: Sequence[str]) -> Answer:
    """It makes no transfer: reading every address would clear flags, and break rules."""
    if words:
        raise ValueError(_USAGE["dump"])
    info = _chips_on(bench, bus).get(address)
    if info is None:
        raise ValueError(f"no device has the address 0x{address:02x} on bus {bus}")
    values = dict(info["registers"])
    digits = max(len(f"{max(values, default=0):x}"), 2)
    lines = [" " * (digits + 1) + "".join(f"{column:3x}" for column in range(_ROW))]
    for start in sorted({at - at % _ROW for at in values}):
        cells = (f"{values[at]:02x}" if at in values else "--" for at in range(start, start + _ROW))
        lines.append(f"{start:0{digits}x}: {' '.join(cells)}")
    return Answer({"address": address, "registers": info["registers"]}, lines)


def _answers(i2c: I2c, address: int) -> bool:
    try:
        i2c.write(address, b"")
    except I2cError as error:
        if error.failure != "nack":
            raise
        return False
    return True


def _scan(bench: BenchInterface, bus: int, words: Sequence[str]) -> Answer:
    if words:
        raise ValueError("scan takes no arguments; choose a bus with --bus")
    i2c, names = bench.bus(bus), {at: info["name"] for at, info in _chips_on(bench, bus).items()}
    found = [address for address in _ADDRESSES if _answers(i2c, address)]
    lines = columns([(f"0x{address:02x}", names.get(address, "")) for address in found])
    return Answer({"addresses": found}, lines or ["no address was acknowledged"])


def _speed(bench: BenchInterface, bus: int, words: Sequence[str]) -> Answer:
    i2c = bench.bus(bus)
    if words:
        i2c.speed_hz = round(frequency_hz("".join(words)))
    speed_hz = i2c.speed_hz
    return Answer({"speed_hz": speed_hz}, [f"{speed_hz / 1000:g} kHz"])
