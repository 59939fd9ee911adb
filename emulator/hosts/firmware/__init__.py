"""Runs an unmodified ATmega328P image on avr8js, wired to a bench."""

import sys
from os import PathLike
from typing import BinaryIO

from backlit.devices.kit.clock import S
from backlit.devices.kit.values import format_time, number
from backlit.emulator.bench.handles import BenchInterface
from backlit.emulator.hosts import TIMED_OUT, Finished
from backlit.emulator.hosts.firmware.power import powered_on
from backlit.emulator.hosts.limits import LONGEST_RUN_NS

__all__ = ["run_firmware"]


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
    if timeout_s is not None:
        timeout_s = min(number("the time-out in seconds", timeout_s), LONGEST_RUN_NS / S)
    with powered_on(
        bench, path, for_ns=for_ns, until=until, capture=capture, mhz=mhz,
        serial_input=serial_input, input_at_ns=input_at_ns,
    ) as harness:  # fmt: skip
        in_time = harness.run(timeout_s)
    harness.serial_out.end_line()
    missed = until is not None and not harness.saw_text
    if not in_time:
        print(f"backlit: the run timed out after {timeout_s:g} s", file=sys.stderr)
    elif missed:
        text = until.decode(errors="replace") if isinstance(until, bytes) else until
        why = f"the firmware did not print {text!r} within {format_time(round(float(for_ns)))}"
        print(f"backlit: {why}", file=sys.stderr)
    timed_out = missed or not in_time
    return Finished(
        TIMED_OUT if timed_out else 0,
        timed_out=timed_out,
        output=harness.serial_out.data.decode(errors="replace"),
        problem="the watchdog reset the MCU" if harness.watchdog_resets else "",
    )
