"""The `backlit` command.

Each command is a module with `configure(parser)` and `run(args) -> int`. Only the one that is
named gets imported, which keeps `--help` quick.
"""

import os
import sys
from importlib import import_module
from types import ModuleType

from backlit.emulator.hosts import HOSTS

TYPE_CHECKING = False  # as `argparse` is slow to import
if TYPE_CHECKING:
    from argparse import ArgumentParser

__all__ = ["main"]

USAGE_ERROR = 2
_INTERRUPTED = 130
_BROKEN_PIPE = 141

_COMMANDS = {
    "demo": "Watch a sample driver work all four chips",
    "serve": "Run the daemon: virtual TTY, TCP, MQTT and the live page",
    "status": "Show the chips of a running daemon",
    "i2c": "Read, write or scan its I²C bus",
    "pin": "Drive, release or read a pin, or give it PWM or pulses",
    "set": "Set a chip's parameters, such as vin_v or junction_c",
    "fault": "Inject, clear or list faults",
    "reset": "Put a daemon's bench back to its state after loading",
    "watch": "Follow a daemon, or every bench on a broker, live",
    "chips": "List a chip's registers, pins, parameters, rules, faults and assumptions",
    **{name: summary for name, (_, summary) in HOSTS.items()},
    "check": "Judge a recording of a real board by the same rules",
    "audit": "Ask a driver for every level, and find its bugs from the light",
    "sweep": "Run a driver again and again, under every fault, corner and assumption",
    "init": "Write a bench file, a first test and a CI workflow",
    "c-library": "Copy out the C client library",
    "completion": "Print the shell completion script, for bash, zsh or fish",
}


def _help() -> str:
    rows = "".join(f"  {name:<12}{job}\n" for name, job in _COMMANDS.items())
    return (
        "usage: backlit COMMAND [OPTIONS]\n\nAn emulator of LED backlight driver chips.\n\n"
        f"commands:\n{rows}\n'backlit COMMAND --help' tells more; '--version' gives the version.\n"
        "Exit status: 0 clean, 1 an error-level violation, 2 wrong usage or input."
    )


def _command(name: str) -> ModuleType:
    return import_module(f"{__name__}.{'host' if name in HOSTS else name.replace('-', '_')}")


def _parser(name: str) -> "ArgumentParser":
    from backlit.clients.cli.parser import Parser

    parser = Parser(prog=f"backlit {name}", description=_COMMANDS[name] + ".")
    parser.set_defaults(command_name=name)
    _command(name).configure(parser)
    return parser


def _run(name: str, arguments: list[str]) -> int:
    if name.startswith("-"):
        raise ValueError(f"options go after the command, as in 'backlit COMMAND {name}'")
    if name not in _COMMANDS:
        from backlit.devices.kit.values import choose

        name = choose("command", name, _COMMANDS)
    status = int(_command(name).run(_parser(name).parse_args(arguments)))
    sys.stdout.flush()
    return status


def main(argv: list[str] | None = None) -> int:
    """Run a command. `ValueError`, `LookupError` and `OSError` become one line and status 2."""
    name, *arguments = (sys.argv[1:] if argv is None else argv) or [""]
    if "_ARGCOMPLETE" in os.environ:  # the shell asks for completions; this exits
        from backlit.clients.cli.completion import complete

        complete(_COMMANDS, _parser)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    if name in ("", "-h", "--help", "help"):
        print(_help(), file=sys.stdout if name else sys.stderr)
        return 0 if name else USAGE_ERROR
    if name == "--version":
        from importlib.metadata import version

        print(f"backlit {version('backlit')}")
        return 0
    try:
        return _run(name, arguments)
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE
    except (ValueError, LookupError, OSError) as error:
        from backlit.emulator.text import error_text

        print(f"backlit: {error_text(error)}", file=sys.stderr)
        return USAGE_ERROR
