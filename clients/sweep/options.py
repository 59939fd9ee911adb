"""The options of a sweep."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from backlit.clients.workers import job_count
from backlit.devices import US, S
from backlit.devices.kit.faults import LONGEST_US
from backlit.devices.kit.values import integer, number, parse_time_ns
from backlit.emulator.hosts.flags import AnyPath, flag
from backlit.emulator.runs import RunOptions

LEAST_TIMEOUT_S = 10
TIMEOUT_FACTOR = 10

_DEFAULT_STRETCH = "3ms"


@dataclass(frozen=True)
class SweepOptions(RunOptions):
    """The fields below belong to the sweep. Every run gets the other fields of `RunOptions`."""

    report: AnyPath | None = flag("--report", "FILE", "write every run as JSON")
    junit: AnyPath | None = flag("--junit", "FILE", "write every run as JUnit XML")
    vcd: AnyPath | None = flag("--vcd", "FILE", "write a trace of the clean run")
    html: AnyPath | None = flag("--html", "FILE", "write the sweep as one HTML file")
    error_texts: Sequence[str] = flag(
        "--error-text", "TEXT", "output by which the driver reports a failure", kind="repeats"
    )
    timeout: str | None = flag(
        "--timeout", "TIME",
        f"for each run (default: {TIMEOUT_FACTOR} clean runs, and {LEAST_TIMEOUT_S}s or more)",
    )  # fmt: skip
    max_runs: int | None = flag("--max-runs", "N", "make only so many of the runs")
    seed: int = flag("--seed", "N", "picks those runs", default=0)
    jobs: int = flag("--jobs", "N", "runs at a time (default: one for each core)")
    stretches: Sequence[str] = flag(
        "--stretch", "TIME", f"the length of an interrupt (default: {_DEFAULT_STRETCH})",
        kind="repeats",
    )  # fmt: skip
    tolerance_percent: float = flag(
        "--tolerance", "PERCENT", "how far a current may be off and count as the same", default=0.01
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if "" in self.error_texts:
            raise ValueError("--error-text must not be empty: every output would hold it")
        _ = self.timeout_s, self.stretches_ns  # they raise now, before any run
        numbers = {
            "jobs": job_count(self.jobs),
            "max_runs": None if self.max_runs is None else integer("--max-runs", self.max_runs, 1),
            "seed": integer("--seed", self.seed),
            "tolerance_percent": number("--tolerance", self.tolerance_percent, 0, 100, "%"),
        }
        vars(self).update(numbers)

    @property
    def timeout_s(self) -> float | None:
        return _length_ns("--timeout", self.timeout, 86_400 * S) / S if self.timeout else None

    @property
    def stretches_ns(self) -> list[int]:
        texts = self.stretches or [_DEFAULT_STRETCH]
        return sorted({_length_ns("--stretch", text, LONGEST_US * US) for text in texts})

    @property
    def of_each_run(self) -> RunOptions:
        """`--strict` too, because it judges the clean run."""
        return replace(super().of_each_run, strict=self.strict)


def _length_ns(name: str, text: str, longest_ns: int) -> int:
    length_ns = parse_time_ns(text, name)
    if not 0 < length_ns <= longest_ns:
        raise ValueError(f"{name} must be over 0 and at most {longest_ns // S}s, not {text!r}")
    return length_ns
