"""How a host puts each chip into each of its modes, and what a cut single-wire frame looks like."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import Any

from backlit.devices import MS, US, Chip, I2cChip
from backlit.devices.kit.values import integer
from backlit.devices.ocp8178.control import SHUTDOWN_NS
from backlit.emulator.bench.board import Board
from backlit.emulator.bench.bus import I2cError
from backlit.protocols.singlewire import ADDRESS, LONGEST_NS, Decoder, Frame, encode

SINGLE_WIRE = "single-wire"
_FRAME_LOWS = 18

# The times and levels of one pin, from its level at the capture's start.
Edges = Sequence[tuple[int, int]]


def _enter_single_wire(board: Board, chip: Chip, state: Mapping[str, Any]) -> None:
    frame = encode(integer("step", state["step"], 0, 31)) if "step" in state else []
    train = [(1, 150), (0, 500), (1, 1000), *frame, (1, 0)]
    board.play((chip.name, "CTRL"), [(level, round(us * US)) for level, us in train])


def _led_mode(bits: int) -> Callable[[Board, Chip, Mapping[str, Any]], None]:
    def choose_mode(board: Board, chip: Chip, state: Mapping[str, Any]) -> None:
        assert isinstance(chip, I2cChip)
        _write(board, chip, 0x11, chip.registers.values[0x11] & ~0x60 | bits << 5)

    return choose_mode


# How a host puts a chip that it has just enabled into each of its modes.
_MODES: dict[str, dict[str, Callable[[Board, Chip, Mapping[str, Any]], None] | None]] = {
    "ocp8178": {"pwm": None, SINGLE_WIRE: _enter_single_wire},
    "sgm37604a": {"i2c": _led_mode(0), "pwm": _led_mode(1), "i2c-pwm": _led_mode(3)},
}


def modes_of(chip: Chip) -> list[str]:
    return ["off", "on", *_MODES.get(chip.chip, {"pwm": None})]


def takes_frames(chip: Chip) -> bool:
    return SINGLE_WIRE in _MODES.get(chip.chip, ())


def straps_first(chip: Chip) -> list[str]:
    """The pins, with those that take a level before those whose meaning they may set."""
    return sorted(chip.pins, key=lambda name: chip.pins[name].spec.pwm_hz is not None)


def _write(board: Board, chip: I2cChip, register: object, value: object) -> None:
    data = bytes(integer("a register or its value", each, 0, 0xFF) for each in (register, value))
    with suppress(I2cError):  # it is held in reset, whatever its mode was said to be
        board.transfer([(chip.address, data)])


def start_chip(
    board: Board, chip: Chip, mode: str, levels: Mapping[str, int], state: Mapping[str, Any]
) -> None:
    """Enable the chip and set its mode. `state` is what a trace of ours says of it."""
    for pin in straps_first(chip):
        board.release((chip.name, pin), bool(levels[pin]))
    registers = state.get("registers")
    if isinstance(chip, I2cChip) and isinstance(registers, list):
        board.advance(2 * MS)
        for pair in registers:
            if isinstance(pair, list) and len(pair) == 2:
                _write(board, chip, *pair)
    if enter := _MODES.get(chip.chip, {}).get(mode):
        if isinstance(chip, I2cChip):
            board.advance(max(chip.stores_from_ns - board.now_ns(), 0))
        enter(board, chip, state)


def cut_frame_end_ns(edges: Edges, slack_ns: int) -> int | None:
    """When the single-wire frame ends in which the capture begins, if it begins in one."""
    decoder = Decoder(slack_ns)
    decoder.lose()
    rises_ns: list[int] = []
    bits, low_ns = "", 0
    for (from_ns, level), (to_ns, _) in pairwise(edges):
        if len(rises_ns) > 2 * _FRAME_LOWS or to_ns - from_ns >= SHUTDOWN_NS:
            break
        if not level:
            decoder.rise(low_ns := to_ns - from_ns)
            rises_ns.append(to_ns)
        elif to_ns - from_ns > LONGEST_NS + slack_ns:
            break
        else:
            bits += str(int(to_ns - from_ns > low_ns)) if rises_ns else ""
            frame = decoder.fall(to_ns - from_ns)
            if isinstance(frame, Frame) and frame.address == ADDRESS:
                del rises_ns[1 - _FRAME_LOWS :]
                break
    starts_well = edges[0][1] and bits.startswith(f"{ADDRESS:08b}")
    if not rises_ns or starts_well or len(rises_ns) >= _FRAME_LOWS + (not edges[0][1]):
        return None
    return rises_ns[-1]
