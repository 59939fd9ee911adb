"""The commands of `POST /command`, each translated to a call of the bench's operations."""

import json
from collections.abc import Callable
from inspect import signature
from typing import Any

from backlit.devices.kit.values import choose, parse_time_ns, shown
from backlit.emulator.bench.arguments import waveform_ns
from backlit.emulator.bench.calls import OPERATIONS, Calls
from backlit.emulator.bench.ops import LocalOps

_LONGEST_ADVANCE_NS = parse_time_ns("10s")
_TYPES = {"params": dict, "arguments": dict, "device": str, "pin": str}


def _advance(time: object) -> dict[str, Any]:
    length_ns = parse_time_ns(time, "time")
    if length_ns > _LONGEST_ADVANCE_NS:
        raise ValueError(f"the page advances by at most 10 s at once, not {shown(time)}")
    return {"length_ns": length_ns}


def _pwm(device: str, pin: str, hz: float, duty: float) -> dict[str, Any]:
    period_ns, high_ns = waveform_ns(hz, duty)
    return {"wire": (device, pin), "period_ns": period_ns, "high_ns": high_ns}


# From a command's keys to the arguments of the operation of its name. None: they are the same.
_COMMANDS: dict[str, Callable[..., dict[str, Any]] | None] = {
    "set": None,
    "inject": None,
    "clear": None,
    "drive": lambda device, pin, level: {"wire": (device, pin), "level": level},
    "release": lambda device, pin: {"wire": (device, pin)},
    "pwm": _pwm,
    "advance": _advance,
    "reset": None,
}


def obey(ops: LocalOps, body: bytes) -> None:
    """Carry out one JSON command, or raise `ValueError` or `LookupError` and change nothing."""
    given = _parse(body)
    name = choose("command", given.pop("command", None), _COMMANDS)
    translate = _COMMANDS[name]
    keys = (signature(translate) if translate else OPERATIONS[name]).parameters
    given = {choose(f"key of {name}", key, keys): value for key, value in given.items()}
    for key, parameter in keys.items():
        if key not in given and parameter.default is parameter.empty:
            raise ValueError(f"{name} needs {key}")
        if key in given and not isinstance(given[key], _TYPES.get(key, object)):
            kind = "an object" if _TYPES[key] is dict else "a name"
            raise ValueError(f"{key} must be {kind}, not {shown(given[key])}")
    if name == "advance" and ops.clock_kind != "virtual":
        raise ValueError("this bench follows the wall clock; only a virtual clock can be advanced")
    Calls(ops).call({"op": name, **(translate(**given) if translate else given)})


def _parse(body: bytes) -> dict[str, Any]:
    try:
        given = json.loads(body)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"a command must be JSON: {error}") from None
    if not isinstance(given, dict):
        raise ValueError(f"a command must be a JSON object, not {shown(given)}")
    return given
