"""Runs an unmodified ATmega328P image on avr8js, wired to a bench."""

import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import chain
from os import PathLike
from typing import BinaryIO

from backlit.devices.kit.clock import MS, S
from backlit.devices.kit.values import format_time, integer, number
from backlit.emulator.bench.handles import BenchInterface, ops_of
from backlit.emulator.bench.local import Bench, board_of
from backlit.emulator.hosts import TIMED_OUT, Finished
from backlit.emulator.hosts.firmware.console import Input, Output
from backlit.emulator.hosts.firmware.harness import Harness
from backlit.emulator.hosts.firmware.image import load_image
from backlit.emulator.hosts.firmware.link import Link, Record
from backlit.emulator.hosts.firmware.outlook import LocalOutlook, Outlook
from backlit.emulator.hosts.firmware.toolkit import toolkit

__all__ = ["run_firmware"]

_LONGEST_RUN_NS = 7 * 24 * 3600 * S
_LONGEST_TEXT_BYTES = 4096
_HOLD_MS = 10_000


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
    serial_in = Input(serial_input.encode() if isinstance(serial_input, str) else serial_input)
    serial_out = Output(capture)
    virtual = bench.clock == "virtual"
    with ExitStack() as stack:
        node = stack.enter_context(Link(tools, timeout_s))
        outlook = _take_the_clock(bench, stack)
        harness = Harness(ops_of(bench), outlook, node, serial_in, serial_out)
        node.start(image, settings | harness.settings())
        for records in node.batches() if virtual else _paced(bench, node):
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


def _take_the_clock(bench: BenchInterface, stack: ExitStack) -> Outlook:
    """For the length of the run, time moves as the MCU's cycles do, on a wall clock too."""
    if isinstance(bench, Bench):
        stack.enter_context(board_of(bench).exact())
        return LocalOutlook(board_of(bench))
    if hold := getattr(bench, "hold", None):
        stack.enter_context(hold(_HOLD_MS))
    return Outlook(ops_of(bench))


def _paced(bench: BenchInterface, node: Link) -> Iterator[Iterable[Record]]:
    """Records one at a time, no faster than the host's clock. A daemon does its own waiting."""
    for record in chain.from_iterable(node.batches()):
        if node.timed_out:
            return
        yield (record,)
        if isinstance(bench, Bench) and (lead_ns := board_of(bench).lead_ns()) > MS:
            time.sleep(lead_ns / S)
