"""`backlit sweep`: another command, again and again, under every fault, corner and assumption."""

import json
import sys
from argparse import PARSER, ArgumentParser, Namespace
from importlib import import_module
from pathlib import Path

from backlit.clients.cli import hosting
from backlit.clients.sweep import reports
from backlit.clients.sweep.command import Command
from backlit.clients.sweep.sweep import LEAST_TIMEOUT_S, TIMEOUT_FACTOR, Settings, Sweep, cores
from backlit.devices import US
from backlit.devices.kit.clock import S
from backlit.devices.kit.faults import LONGEST_US
from backlit.devices.kit.values import integer, number, parse_time_ns

_COMMANDS = ("run", "firmware", "kernel")
_MAX_JOBS = 256
_DEFAULT_STRETCH = "3ms"


def _add_options(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("the sweep").add_argument
    add(
        "--error-text", action="append", default=[], metavar="TEXT",
        help="output by which the driver reports a failure; repeats",
    )  # fmt: skip
    add("--report", metavar="FILE", help="write every run as JSON")
    add("--junit", metavar="FILE", help="write every run as JUnit XML")
    add("--vcd", metavar="FILE", help="write a trace of the clean run")
    add(
        "--timeout", metavar="TIME",
        help=f"for each run (default: {TIMEOUT_FACTOR} clean runs, and {LEAST_TIMEOUT_S}s or more)",
    )  # fmt: skip
    add("--max-runs", metavar="N", help="make only so many of the runs")
    add("--seed", default=0, metavar="N", help="picks those runs (default: 0)")
    add("-j", "--jobs", metavar="N", help="runs at a time (default: one for each core)")
    add(
        "--stretch", action="append", default=[], metavar="TIME",
        help=f"the length of an interrupt (default: {_DEFAULT_STRETCH}); repeats",
    )  # fmt: skip
    add(
        "--tolerance", default=0.01, metavar="PERCENT",
        help="how far a current may be off and count as the same (default: %(default)s)",
    )  # fmt: skip


def configure(parser: ArgumentParser) -> None:
    _add_options(parser)
    parser.add_argument(
        "words", nargs=PARSER, choices=_COMMANDS, metavar="run|firmware|kernel",
        help="the command to sweep, with its own arguments and any of the sweep's",
    )  # fmt: skip


def _split(args: Namespace) -> Command:
    """Take the sweep's options from among the command's, and put them in `args`."""
    name, *words = args.words
    whole = ArgumentParser(
        prog=f"backlit sweep {name}", conflict_handler="resolve", allow_abbrev=False
    )
    import_module(f"backlit.clients.cli.{name}").configure(whole)
    _add_options(whole)
    parsed = whole.parse_args(words)
    if parsed.connect:
        raise ValueError("each run needs a fresh bench, so give --bench FILE in place of --connect")
    hosting.apply_options(hosting.open_bench(parsed), parsed)
    # What follows `--`, or the name of a program, belongs to the program.
    end = len(words) - len(getattr(parsed, "command", ()))
    end = words.index("--") if "--" in words[:end] else end
    last = words[end:]
    ours = ArgumentParser(add_help=False, allow_abbrev=False)
    _add_options(ours)
    options = ours.parse_known_args(words[:end], args)[1]
    return Command(name, tuple(options), tuple(last if last[:1] in ([], ["--"]) else ["--", *last]))


def _length_ns(flag: str, text: str, longest_ns: int) -> int:
    length_ns = parse_time_ns(text, flag)
    if not 0 < length_ns <= longest_ns:
        raise ValueError(f"{flag} must be over 0 and at most {longest_ns // S}s, not {text!r}")
    return length_ns


def _settings(args: Namespace) -> Settings:
    if "" in args.error_text:
        raise ValueError("--error-text must not be empty: every output would hold it")
    stretches = args.stretch or [_DEFAULT_STRETCH]
    return Settings(
        jobs=cores() if args.jobs is None else integer("--jobs", args.jobs, 1, _MAX_JOBS),
        timeout_s=args.timeout and _length_ns("--timeout", args.timeout, 86_400 * S) / S,
        error_texts=args.error_text,
        max_runs=None if args.max_runs is None else integer("--max-runs", args.max_runs, 1),
        seed=integer("--seed", args.seed),
        stretches_ns=sorted({_length_ns("--stretch", text, LONGEST_US * US) for text in stretches}),
        tolerance=number("--tolerance", args.tolerance, 0, 100, "%") / 100,
        vcd=args.vcd,
    )


def run(args: Namespace) -> int:
    command = _split(args)
    sweep = Sweep(command, _settings(args))
    hosting.check_writable(args.report, args.junit, args.vcd)
    sweep.carry_out()
    if args.report:
        text = json.dumps(reports.as_json(sweep), indent=2)
        Path(args.report).write_text(text + "\n", encoding="utf-8")
    if args.junit:
        Path(args.junit).write_bytes(reports.as_junit(sweep))
    if sweep.obstacle:
        print(reports.obstacle_text(sweep), file=sys.stderr)
    else:
        print(reports.as_text(sweep))
    return sweep.exit_code
