"""Reads a bench's TOML file."""

import re
import tomllib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from os import PathLike
from typing import Any

from backlit.devices.kit.values import UnknownNameError, choose, shown, suspect_typos
from backlit.emulator.bench.arguments import bus_number
from backlit.emulator.bench.engine import Engine
from backlit.emulator.bench.ops import Table
from backlit.emulator.textfile import decode, read_bytes, sniff_encoding

_MAX_BYTES = 4 * 2**20
_MAX_KEY_PARTS = 8
_MAX_TABLES = 200_000
_KEYS = ("name", "clock", "seed", "i2c_speed_hz", "waive", "buses", "devices", "faults")
_QUOTED = re.compile(r'"(?:[^"\\\n]|\\.)*+"|\'[^\'\n]*\'|#.*')  # strings and comments
_DEEP_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{_MAX_KEY_PARTS}}}")
# What is stepped over; or a value with a unit and no quotes, such as 4k99 or 50 ms.
_BARE_VALUE = re.compile(
    _QUOTED.pattern + r"|(?<==)[ \t]*(?!0[xob]|[\d.]+[eE][-+]?\d)(\d[\d.]* ?[^\W\d_]\w*)"
)
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{3}|[ÂÃ][\xa1-\xbf]|\ufffd")


@contextmanager
def _within(place: object) -> Iterator[None]:
    try:
        yield
    except UnknownNameError as error:
        raise UnknownNameError(f"{place}: {error}") from None
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from None


def _text(data: bytes) -> str:
    encoding = sniff_encoding(data)
    text = decode(data, encoding).replace("\N{NO-BREAK SPACE}", " ")
    if encoding == "cp1252":  # a guess, which only a comment can afford to have wrong
        for number, line in enumerate(text.split("\n"), 1):
            if _NOT_WESTERN.search(line.partition("#")[0]):
                raise ValueError(f"line {number} is in an unknown code page; save it as UTF-8")
    return text


def _check_size(text: str) -> None:
    """Refuse what would cost the TOML parser far more memory than the file's size."""
    bare = _QUOTED.sub("s", text)
    if deep := _DEEP_KEY.search(bare):
        line = bare.count("\n", 0, deep.start()) + 1
        raise ValueError(f"line {line} has a key of over {_MAX_KEY_PARTS} parts")
    if sum(map(bare.count, ".[{")) - bare.count("[[") > _MAX_TABLES:
        raise ValueError(f"it has over {_MAX_TABLES} tables, lists and dots")


def _parse(text: str) -> dict[str, Any]:
    _check_size(text)
    text = _BARE_VALUE.sub(lambda match: f' "{match[1]}"' if match[1] else match[0], text)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ValueError("it is nested too deeply") from None
    except tomllib.TOMLDecodeError as error:
        line = re.search(r"at line (\d+)", str(error))
        quoted = ": " + shown(text.split("\n")[int(line[1]) - 1].strip()) if line else ""
        raise ValueError(f"not valid TOML: {error}{quoted}") from None


def _expect(value: Any, kind: type, what: str) -> Any:
    if not isinstance(value, kind):
        raise ValueError(f"expected {what}, not {shown(value)}")
    return value


def _add_device(engine: Engine, name: str, table: object) -> None:
    settings = dict(_expect(table, dict, "a table with a chip"))
    keys = [key for key in settings if key.strip().lower() == "chip"]
    if not keys:
        suspect_typos(settings, ["chip"])
        raise ValueError('the key chip is missing, as in chip = "sgm37604a"')
    engine.add(settings.pop(keys[0]), name, settings)


def _set_bus(engine: Engine, number: int, table: object) -> None:
    given = _expect(table, dict, "a table with scl and sda, or speed_hz")
    keys = {choose("key", key, ("scl", "sda", "speed_hz")): v for key, v in given.items()}
    if len(keys) < len(given):
        raise ValueError("a key is given twice")
    engine.set_bus(number, keys.get("scl"), keys.get("sda"))
    if "speed_hz" in keys:
        engine.set_i2c_speed_hz(keys["speed_hz"], number)


@contextmanager
def reading(path: str | PathLike[str], default_clock: str) -> Iterator[dict[str, Any]]:
    """The file's top-level keys. An error inside the block names the file."""
    data = read_bytes(path, _MAX_BYTES)
    with _within(path):
        top = {choose("key", key, _KEYS): value for key, value in _parse(_text(data)).items()}
        clock = choose("clock", top.get("clock", default_clock), ("virtual", "wall"))
        yield {"name": "bench", "seed": 0, **top, "clock": clock}


def set_up(engine: Engine, top: Table, schedule: Callable[[Table], None]) -> None:
    with engine.setting_up():
        with _within("i2c_speed_hz"):
            engine.set_i2c_speed_hz(top.get("i2c_speed_hz", engine.i2c_speed_hz()))
        numbers: set[int] = set()
        for key, table in _expect(top.get("buses", {}), dict, "[buses.NUMBER]").items():
            with _within(f"[buses.{key}]"):
                if (number := bus_number(key)) in numbers:
                    raise ValueError(f"bus {number} is given twice")
                numbers.add(number)
                _set_bus(engine, number, table)
        for name, table in _expect(top.get("devices", {}), dict, "[devices.NAME]").items():
            with _within(f"[devices.{name}]"):
                _add_device(engine, name, table)
        with _within("waive"):
            waived = top.get("waive", [])
            for rule in [waived] if isinstance(waived, str) else _expect(waived, list, "a list"):
                engine.waive(rule)
        for count, entry in enumerate(_expect(top.get("faults", []), list, "[[faults]]"), 1):
            with _within(f"[[faults]] number {count}"):
                schedule(entry)


def describe(path: str | PathLike[str]) -> dict[str, Any]:
    """The file's `devices` and `faults`, checked, and with no fault applied."""
    faults: list[Table] = []
    with reading(path, "virtual") as top:
        engine = Engine(top["name"], "virtual", top["seed"])
        set_up(engine, top, lambda entry: faults.append(engine.check_entry(entry)))
    devices = {
        name: engine.device_info(name) | {"waive": engine.waived(name)}
        for name in engine.device_names()
    }
    return {"devices": devices, "faults": faults}
