"""`backlit firmware`."""

import os
import re
import sys
from argparse import ArgumentParser, Namespace
from typing import BinaryIO

from backlit.clients.cli import hosting
from backlit.clients.cli.text import seconds
from backlit.devices.kit.values import parse_time_ns
from backlit.emulator.hosts.firmware import run_firmware
from backlit.emulator.textfile import read_bytes

_MAX_INPUT_BYTES = 16 * 2**20
_ESCAPES = {b"n": b"\n", b"r": b"\r", b"t": b"\t", b"\\": b"\\"}


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="an ATmega328P .hex or .elf")
    parser.add_argument(
        "--for", dest="length", metavar="TIME",
        help="how long the MCU runs, in its own time (default: 2s, or 30s with --until)",
    )  # fmt: skip
    parser.add_argument(
        "--until", metavar="TEXT", help="end on this serial output; fail if it never comes"
    )
    parser.add_argument("--mhz", default="16", help="the MCU's clock (default: 16)")
    source = parser.add_mutually_exclusive_group()
    source.add_argument(
        "--input", metavar="TEXT",
        help=r"serial input, with \n, \r, \t and \xHH (default: standard input)",
    )  # fmt: skip
    source.add_argument("--input-file", metavar="FILE", help="serial input, byte for byte")
    parser.add_argument(
        "--input-at", default="0", metavar="TIME", help="hold the input back until then"
    )
    parser.add_argument(
        "--timeout", metavar="TIME", help="give up after this long on the wall clock"
    )
    hosting.add_options(parser)


def _unescaped(text: str) -> bytes:
    return re.sub(
        rb"\\([nrt\\]|x[0-9A-Fa-f]{2})",
        lambda match: _ESCAPES.get(match[1]) or bytes([int(match[1][1:], 16)]),
        os.fsencode(text),
    )


def _serial_input(args: Namespace) -> bytes | BinaryIO:
    if args.input is not None:
        return _unescaped(args.input)
    if args.input_file:
        return read_bytes(args.input_file, _MAX_INPUT_BYTES)
    return getattr(sys.stdin, "buffer", b"")


def run(args: Namespace) -> int:
    for_ns = parse_time_ns(args.length or ("30s" if args.until else "2s"), "--for")
    input_at_ns = parse_time_ns(args.input_at, "--input-at")
    timeout_s = seconds(args.timeout or None, "--timeout")
    until = None if args.until is None else _unescaped(args.until)
    serial_input = _serial_input(args)
    return hosting.host(args, lambda bench: run_firmware(
        bench, args.file, for_ns=for_ns, until=until, timeout_s=timeout_s, mhz=args.mhz,
        serial_input=serial_input, input_at_ns=input_at_ns,
    ))  # fmt: skip
