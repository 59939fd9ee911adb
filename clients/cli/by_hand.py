"""What the commands that work a running daemon share."""

import json
import re
from argparse import ArgumentParser, Namespace, RawDescriptionHelpFormatter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from backlit.clients.cli.text import printable
from backlit.devices.kit.clock import S
from backlit.devices.kit.values import shown
from backlit.emulator import BenchInterface


def add_options(parser: ArgumentParser, examples: str, *, also: str = "") -> None:
    parser.formatter_class = RawDescriptionHelpFormatter
    parser.epilog = f"examples:{examples}"
    # Options may stand between the words, as in `backlit fault lcd --clear led-open`.
    parser.parse_args = parser.parse_intermixed_args  # type: ignore[method-assign]
    parser.add_argument(
        "--connect", metavar="URL",
        help=f"tcp://HOST:PORT or a TTY{also} (default: $BACKLIT_CONNECT, or tcp://127.0.0.1:7604)",
    )  # fmt: skip
    parser.add_argument(
        "--token-file", metavar="FILE", help="the daemon's token (default: $BACKLIT_TOKEN)"
    )
    parser.add_argument("--json", action="store_true", help="print JSON")


def url_of(args: Namespace) -> str:
    from backlit.clients.remote import default_url

    return str(args.connect or default_url())


def daemon(args: Namespace) -> BenchInterface:
    from backlit.clients import connect
    from backlit.emulator.daemon.access import find_token

    return connect(url_of(args), token=find_token(args.token_file))


def one_line(text: object) -> str:
    """Text that can neither steer a terminal nor pass for two lines."""
    return printable(text).replace("\n", "\\n")


def answer(args: Namespace, result: object, lines: Iterable[str]) -> int:
    """Print the result in the form that was asked for."""
    for line in [json.dumps(result)] if args.json else map(one_line, lines):
        print(line)
    return 0


def columns(rows: Sequence[tuple[str, str]], indent: str = "") -> list[str]:
    width = max((len(name) for name, _ in rows), default=0)
    return [f"{indent}{name:<{width}}  {text}".rstrip() for name, text in rows]


def pairs_text(values: Mapping[str, Any]) -> str:
    """Values as a command takes them, such as `address=0x36 count=1`."""
    words = []
    for key, value in values.items():
        if key == "address" and isinstance(value, int):
            value = f"0x{value:02x}"
        words.append(f"{key}={value:.10g}" if isinstance(value, float) else f"{key}={value}")
    return " ".join(words)


def fault_text(injected: Mapping[str, Any]) -> str:
    """Such as `led-open string=2`, from an entry of a device's `injected`."""
    arguments = {key: value for key, value in injected.items() if key != "fault"}
    return f"{injected['fault']} {pairs_text(arguments)}".rstrip()


def signal_text(signal: int | Mapping[str, int]) -> str:
    """A pin's level, or its PWM."""
    if isinstance(signal, int):
        return "high" if signal else "low"
    period_ns = signal["period_ns"]
    return f"{S / period_ns:.6g} Hz at {100 * signal['high_ns'] / period_ns:.4g} %"


def frequency_hz(text: str) -> float:
    """From `25kHz`, `25k`, `1MHz` or `25000`."""
    match = re.fullmatch(r"(\d+\.?\d*|\.\d+)(e\d{1,2})? ?([km]?)(hz)?", text.strip().lower())
    if not match:
        raise ValueError(f"a frequency must be such as 25kHz or 490, not {shown(text)}")
    return float(match[1] + (match[2] or "")) * {"": 1, "k": 1e3, "m": 1e6}[match[3]]
