"""Runs an unmodified ATmega328P image on avr8js, wired to a bench."""

import sys
from collections.abc import Iterable, Iterator
from itertools import chain
from os import PathLike
from typing import BinaryIO

from backlit.devices.kit.clock import S
from backlit.devices.kit.values import format_time, integer, number
from backlit.emulator.bench.handles import BenchInterface, ops_of
from backlit.emulator.hosts import TIMED_OUT, Finished
from backlit.emulator.hosts.clock import ClockFollower
from backlit.emulator.hosts.firmware.console import SerialInput, SerialOutput
from backlit.emulator.hosts.firmware.harness import Harness
from backlit.emulator.hosts.firmware.image import load_image
from backlit.emulator.hosts.firmware.node import NodeProcess, Record
from backlit.emulator.hosts.firmware.toolkit import toolkit

__all__ = ["run_firmware"]

_LONGEST_RUN_NS = 7 * 24 * 3600 * S
_LONGEST_TEXT_BYTES = 4096


def run_firmware(
    bench: BenchInterface,
    path: str | PathLike[str],
    *,
    for_ns: int,
    until: str | bytes | None = None,
    timeout_s: float | None = None,
    capture: bool = False,
    mhz: float = 16,
    serial_input: str | bytes | BinaryIO = b"",
    input_at_ns: int = 0,
) -> Finished:
    """Power the MCU on, and run a `.hex` or an `.elf` for `for_ns` of the bench's time.

    The run ends early once the firmware prints `until`. It counts as timed out if that never
    comes, or after `timeout_s` on the host's clock. Serial output goes to standard output, or
    with `capture` into the result. `serial_input` is sent from `input_at_ns` after power-on.
    """
    awaited = until.encode() if isinstance(until, str) else until
    if awaited is not None and not 0 < len(awaited) <= _LONGEST_TEXT_BYTES:
        raise ValueError(f"the text to wait for must be 1 to {_LONGEST_TEXT_BYTES} bytes long")
    length_ns = round(number("the length of the run in ns", for_ns))
    if length_ns > _LONGEST_RUN_NS:
        raise ValueError("a run lasts at most 7 days (168h) of the MCU's time")
    settings = {
        "forNs": length_ns,
        "hz": round(number("the clock", mhz, 0.01, 32, "MHz") * 1e6),
        "until": awaited and list(awaited),
        "inputAtNs": integer("the time of the input in ns", input_at_ns),
    }
    if timeout_s is not None:
        timeout_s = min(number("the time-out in seconds", timeout_s), _LONGEST_RUN_NS / S)
    image, tools = load_image(path), toolkit()
    serial_in = SerialInput(
        serial_input.encode() if isinstance(serial_input, str) else serial_input
    )
    serial_out = SerialOutput(capture)
    clock = ClockFollower(ops_of(bench))
    with NodeProcess(tools, timeout_s) as node, clock.following():
        harness = Harness(clock, node, serial_in, serial_out)
        node.start(image, settings | harness.settings())
        for records in _one_by_one(node) if clock.on_wall_clock else node.batches():
            harness.play(records)
    serial_out.end_line()
    missed = "" if awaited is None or harness.saw_text else awaited.decode(errors="replace")
    if node.timed_out:
        print(f"backlit: the run timed out after {timeout_s:g} s", file=sys.stderr)
    elif missed:
        why = f"the firmware did not print {missed!r} within {format_time(length_ns)}"
        print(f"backlit: {why}", file=sys.stderr)
    timed_out = node.timed_out or bool(missed)
    output = serial_out.data.decode(errors="replace")
    return Finished(TIMED_OUT if timed_out else 0, timed_out=timed_out, output=output)


def _one_by_one(node: NodeProcess) -> Iterator[Iterable[Record]]:
    """In real time a batch may last long, and output and the time-out must not wait for it."""
    for record in chain.from_iterable(node.batches()):
        if node.timed_out:
            return
        yield (record,)
