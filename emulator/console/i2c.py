"""Read, write or scan the bus."""

import re
from collections.abc import Callable, Sequence
from functools import partial

from backlit.devices.kit.values import choose, integer, shown
from backlit.emulator.bench.handles import BenchInterface
from backlit.emulator.bench.ops import I2cError
from backlit.emulator.console import Answer
from backlit.emulator.text import columns, frequency_hz

_ADDRESSES = range(0x08, 0x78)  # the rest are reserved


def answer(
    bench: BenchInterface, word: str, words: Sequence[str], count: str | None = None
) -> Answer:
    actions: dict[str, Callable[[BenchInterface, Sequence[str]], Answer]]
    actions = {
        "read": partial(_read, length=count),
        "write": _write,
        "scan": _scan,
        "speed": _speed,
    }
    action = choose("action", word, actions)
    if count and action != "read":
        raise ValueError("--count goes with read")
    return actions[action](bench, words)


def _byte(what: str, word: str, high: int = 0xFF) -> int:
    match = re.fullmatch(r"0x([0-9a-f]{1,8})|0b([01]{1,32})|(0|[1-9][0-9]{0,8})", word.lower())
    if not match or (value := int(match[0], 0)) > high:
        raise ValueError(
            f"{what} must be from 0x00 to 0x{high:02x}, or 0 to {high} in decimal, "
            f"not {shown(word)}"
        )
    return value


def _address(bench: BenchInterface, word: str) -> int:
    if not re.match(r"[-\d]", word):
        address: int | None = bench[word].info["address"]
        if address is None:
            raise ValueError(f"{word} is not on the I²C bus; work its pins with 'backlit pin'")
        return address
    return _byte("a 7-bit address", word, 0x7F)


def _read(bench: BenchInterface, words: Sequence[str], length: str | None) -> Answer:
    if not 1 <= len(words) <= (2 if length else 3):
        raise ValueError("read takes ADDRESS [REGISTER [COUNT]], as in: read 0x36 0x11")
    address = _address(bench, words[0])
    register = _byte("a register", words[1]) if words[1:] else None
    count = integer("the count", words[2] if words[2:] else length or 1, 1)
    if register is None:
        data = bench.i2c.read(address, count)
    else:
        data = bench.i2c.write_read(address, [register], count)
    result = {"address": address, "register": register, "data": list(data)}
    return Answer(result, [" ".join(f"0x{byte:02x}" for byte in data)])


def _write(bench: BenchInterface, words: Sequence[str]) -> Answer:
    if len(words) < 2:
        raise ValueError("write takes ADDRESS REGISTER [BYTE…], as in: write 0x36 0x11 0x05")
    address = _address(bench, words[0])
    data = [_byte("a byte", word) for word in words[1:]]
    bench.i2c.write(address, data)
    return Answer({"address": address, "register": data[0], "data": data[1:]}, [])


def _answers(bench: BenchInterface, address: int) -> bool:
    try:
        bench.i2c.write(address, b"")
    except I2cError as error:
        if error.failure != "nack":
            raise
        return False
    return True


def _scan(bench: BenchInterface, words: Sequence[str]) -> Answer:
    if words:
        raise ValueError("scan takes no arguments")
    found = [address for address in _ADDRESSES if _answers(bench, address)]
    names = {each.info["address"]: name for name, each in bench.devices.items()}
    lines = columns([(f"0x{address:02x}", names.get(address, "")) for address in found])
    return Answer({"addresses": found}, lines or ["no address was acknowledged"])


def _speed(bench: BenchInterface, words: Sequence[str]) -> Answer:
    if words:
        bench.i2c.speed_hz = round(frequency_hz("".join(words)))
    speed_hz = bench.i2c.speed_hz
    return Answer({"speed_hz": speed_hz}, [f"{speed_hz / 1000:g} kHz"])
