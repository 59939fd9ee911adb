"""Powers the MCU on: checks the settings, starts Node, and joins it to the bench."""

from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from typing import BinaryIO

from backlit.devices.kit.values import integer, number
from backlit.emulator.bench.handles import BenchInterface, ops_of
from backlit.emulator.hosts.clock import ClockFollower
from backlit.emulator.hosts.console import SerialInput, SerialOutput
from backlit.emulator.hosts.firmware.harness import Harness
from backlit.emulator.hosts.firmware.image import load_image
from backlit.emulator.hosts.firmware.node import NodeProcess
from backlit.emulator.hosts.firmware.toolkit import toolkit
from backlit.emulator.hosts.limits import check_length_ns, check_until


@contextmanager
def powered_on(
    bench: BenchInterface,
    path: str | PathLike[str],
    *,
    for_ns: int,
    until: str | bytes | None,
    capture: bool,
    mhz: float,
    serial_input: str | bytes | BinaryIO,
    input_at_ns: int,
    pauses: bool = False,
) -> Iterator[Harness]:
    """The arguments are those of `run_firmware`. With `pauses`, the run does not end but waits."""
    awaited = check_until(until)
    settings = {
        "forNs": check_length_ns(for_ns),
        "hz": round(number("the clock", mhz, 0.01, 32, "MHz") * 1e6),
        "until": awaited and list(awaited),
        "inputAtNs": integer("the time of the input in ns", input_at_ns),
        "pauses": pauses,
    }
    image, tools = load_image(path), toolkit()
    serial_in = SerialInput(
        serial_input.encode() if isinstance(serial_input, str) else serial_input
    )
    clock = ClockFollower(ops_of(bench))
    with NodeProcess(tools) as node, clock.following():
        harness = Harness(clock, node, serial_in, SerialOutput(capture))
        node.start(image, settings | harness.settings())
        yield harness
        clock.ops.mask_interrupts(False)
