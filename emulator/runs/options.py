"""The options that every run takes, and the bench that they ask for."""

import os
import shlex
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from backlit.devices.kit.values import integer, parse_time_ns, shown
from backlit.emulator.bench.handles import BenchInterface, ops_of
from backlit.emulator.bench.local import Bench
from backlit.emulator.hosts.flags import AnyPath, Flagged, flag
from backlit.emulator.hosts.job import Job
from backlit.emulator.text import key_values

# A run also reads such files through folders, includes and imports, where no option names them.
_SOURCES = (".c", ".cc", ".cpp", ".dts", ".dtsi", ".dtso", ".h", ".hpp", ".ino", ".py")
_BUILD_FILES = ("Kbuild", "Makefile")


@dataclass(frozen=True)
class RunOptions(Flagged):
    """The bench, what is done to it, and the files to write."""

    bench: AnyPath | None = flag("--bench", "FILE", "a bench file (default: one of each chip)")
    report: AnyPath | None = flag("--report", "FILE", "write states and violations as JSON")
    vcd: AnyPath | None = flag("--vcd", "FILE", "write a trace")
    html: AnyPath | None = flag("--html", "FILE", "write a report with pictures, in one file")
    strict: bool = flag(
        "--strict", "",
        "fail also after a warning, a driver that bound to nothing, or a fault that never struck",
        kind="switch",
    )  # fmt: skip
    wire: Sequence[str] = flag(
        "--wire", "'DEVICE PIN=LINE…'", "wire pins to lines, tie them high or low, or give bus=N",
        kind="repeats",
    )  # fmt: skip
    set: Sequence[str] = flag(
        "--set", "'DEVICE NAME=VALUE…'", "set parameters first", kind="repeats"
    )
    faults: Sequence[str] = flag(
        "--fault", "'DEVICE FAULT NAME=VALUE…'",
        "inject a fault, or 'set' parameters; at= and until= schedule it", kind="repeats",
    )  # fmt: skip

    @property
    def of_each_run(self) -> "RunOptions":
        """What each run of a sweep or an audit gets: all but the files to write and `strict`."""
        keys = {key for key, _ in RunOptions.flags()} - {"report", "vcd", "html", "strict"}
        return RunOptions(**{key: getattr(self, key) for key in keys})

    def check_outputs(self, job: Job | None, *others: AnyPath | None) -> None:
        """Raise `ValueError` if an output, or one of `others`, must not or cannot be written."""
        inputs = [self.bench, *(job.named_files() if job else ())]
        check_writable(self.report, self.vcd, self.html, *others, inputs=inputs)


def open_bench(options: RunOptions, job: Job | None = None) -> Bench:
    """A new bench for a job, before `apply_options`."""
    clock = job.bench_clock if job else None
    if options.bench:
        return Bench.load(options.bench, clock=clock)
    return Bench.demo(clock=clock or "virtual")


def apply_options(bench: BenchInterface, options: RunOptions) -> list[tuple[int, int]]:
    """Carry out `--wire`, `--set` and `--fault`. Returns when each timed fault begins and ends."""
    for text in options.wire:
        with _option("--wire", text):
            device, *words = _words(text, "DEVICE PIN=LINE…")
            wiring = key_values(words)
            if len(set(map(str.lower, wiring))) < len(words):
                raise ValueError("a pin or the bus is given twice")
            bus = wiring.pop("bus", None)
            ops_of(bench).wire(device, wiring, None if bus is None else integer("bus", bus))
    for text in options.set:
        with _option("--set", text):
            device, *words = _words(text, "DEVICE NAME=VALUE…")
            bench[device].set(**key_values(words))
    start_ns, timed_faults = bench.now_ns, []
    for text in options.faults:
        with _option("--fault", text):
            device, fault, *words = _words(text, "DEVICE FAULT NAME=VALUE…")
            values = {key.lower(): value for key, value in key_values(words).items()}
            times_ns = {"at": start_ns} | {
                key: start_ns + parse_time_ns(values.pop(key), key)
                for key in ("at", "until")
                if key in values
            }
            what = {"set": values} if fault.lower() == "set" else {**values, "fault": fault}
            when = {key: f"{time_ns}ns" for key, time_ns in times_ns.items()}
            bench.schedule(**{**what, **when, "device": device})
        if "until" in times_ns:
            timed_faults.append((times_ns["at"], times_ns["until"]))
    return timed_faults


def _words(text: str, form: str) -> list[str]:
    words = shlex.split(text)
    if len(words) < 2:
        raise ValueError(f"expected '{form}', in quotes")
    return words


@contextmanager
def _option(name: str, text: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, LookupError) as error:
        raise ValueError(f"{name} {shown(text)}: {error}") from None


def check_writable(*paths: AnyPath | None, inputs: Iterable[AnyPath | None] = ()) -> None:
    """Refuse now what could not be written after a long run, or would destroy an input."""
    given = [Path(path) for path in paths if path]
    read = [each for each in inputs if each and os.path.isfile(each)]
    for path in given:
        is_source = path.suffix.lower() in _SOURCES or path.name in _BUILD_FILES
        if path.is_file() and (is_source or any(map(path.samefile, read))):
            raise ValueError(f"{path} is an input or a source file, and would be overwritten")
        if path.is_dir() or not path.parent.is_dir():
            raise ValueError(f"{path}: cannot be written; it is a folder, or its folder is missing")
        if not os.access(path if path.exists() else path.parent, os.W_OK):
            raise ValueError(f"{path}: cannot be written; permission denied")
        is_file = path.is_file() or not path.exists()
        if is_file and [each.resolve() for each in given].count(path.resolve()) > 1:
            raise ValueError(f"{path} is given to two options; each needs a file of its own")
