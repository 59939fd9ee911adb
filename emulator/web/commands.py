"""What the page's controls can ask of the bench."""

import json
from collections.abc import Callable
from typing import Any

from backlit.devices.kit.values import choose, parse_time_ns, shown
from backlit.emulator.bench.arguments import waveform_ns
from backlit.emulator.bench.board import Board

_LONGEST_ADVANCE_NS = parse_time_ns("10s")
_TYPES = {"params": dict, "arguments": dict, "device": str, "pin": str}


def _advance(board: Board, time: object) -> None:
    if board.clock_kind != "virtual":
        raise ValueError("this bench follows the wall clock; only a virtual clock can be advanced")
    length_ns = parse_time_ns(time, "time")
    if length_ns > _LONGEST_ADVANCE_NS:
        raise ValueError(f"the page advances by at most 10 s at once, not {shown(time)}")
    board.advance(length_ns)


def _drive(board: Board, device: str, pin: str, level: int) -> None:
    board.drive((device, pin), level)


def _release(board: Board, device: str, pin: str) -> None:
    board.release((device, pin), False)


def _pwm(board: Board, device: str, pin: str, hz: float, duty: float) -> None:
    board.pwm((device, pin), *waveform_ns(hz, duty))


_COMMANDS: dict[str, tuple[Callable[..., None], tuple[str, ...]]] = {
    "set": (Board.set, ("device", "params")),
    "inject": (Board.inject, ("device", "fault", "arguments")),
    "clear": (Board.clear, ("device", "fault", "arguments")),
    "drive": (_drive, ("device", "pin", "level")),
    "release": (_release, ("device", "pin")),
    "pwm": (_pwm, ("device", "pin", "hz", "duty")),
    "advance": (_advance, ("time",)),
}


def obey(board: Board, body: bytes) -> None:
    """Carry out one JSON command, or raise `ValueError` or `LookupError` and change nothing."""
    given = _parse(body)
    name = choose("command", given.pop("command", None), _COMMANDS)
    action, keys = _COMMANDS[name]
    optional: dict[str, Any] = {"arguments": {}} | ({"fault": None} if name == "clear" else {})
    given = optional | {choose(f"key of {name}", k, keys): v for k, v in given.items()}
    for key in keys:
        if key not in given:
            raise ValueError(f"{name} needs {key}")
        if not isinstance(given[key], _TYPES.get(key, object)):
            kind = "an object" if _TYPES[key] is dict else "a name"
            raise ValueError(f"{key} must be {kind}, not {shown(given[key])}")
    action(board, *(given[key] for key in keys))


def _parse(body: bytes) -> dict[str, Any]:
    try:
        given = json.loads(body)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"a command must be JSON: {error}") from None
    if not isinstance(given, dict):
        raise ValueError(f"a command must be a JSON object, not {shown(given)}")
    return given
