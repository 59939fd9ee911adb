"""The options of an audit."""

from collections.abc import Sequence
from dataclasses import dataclass

from backlit.clients.audit import plan
from backlit.clients.workers import job_count
from backlit.devices.kit.values import integer
from backlit.emulator.hosts.flags import AnyPath, flag
from backlit.emulator.runs import RunOptions

_MAX_TRIED_LEVELS = 2**16


@dataclass(frozen=True)
class AuditOptions(RunOptions):
    """The options of `backlit audit`. The bench, wiring, parameters and faults go to every run."""

    report: AnyPath | None = flag("--report", "FILE", "write the curve and the findings as JSON")
    junit: AnyPath | None = flag("--junit", "FILE", "write a JUnit test case for each check")
    vcd: AnyPath | None = flag("--vcd", "FILE", "write a trace of the walk through the levels")
    levels: str | None = flag(
        "--levels", "FIRST..LAST", "the levels, such as 0..255 (default: a kernel driver's own)"
    )
    each: str | None = flag(
        "--each", "TEXT", "the serial input or the statements that set {level}"
    )  # fmt: skip
    device: str | None = flag("--device", "NAME", "the chip to audit, if the driver lights several")
    max_levels: int | None = flag(
        "--max-levels", "N",
        f"sample the levels if there are more (default: {plan.MOST_LEVELS}, or "
        f"{plan.MOST_COSTLY_LEVELS} where each costs a process)",
    )  # fmt: skip
    seed: int = flag("--seed", "N", "picks the jumps and the sample", default=0)
    sweep: bool = flag("--sweep", "", "add the fault sweep at a middle level", kind="switch")
    error_texts: Sequence[str] = flag(
        "--error-text", "TEXT", "for --sweep: output by which the driver reports a failure",
        kind="repeats",
    )  # fmt: skip
    replay: str | None = flag(
        "--replay", "STEPS", "take only these steps, such as 2047,2048, and show each"
    )
    jobs: int = flag("--jobs", "N", "runs at a time (default: one for each core)")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.levels is not None:
            plan.parse_levels(self.levels)
        if self.replay is not None:
            plan.parse_scenarios(self.replay)
        most = self.max_levels
        vars(self).update(
            jobs=job_count(self.jobs),
            max_levels=None
            if most is None
            else integer("--max-levels", most, 8, _MAX_TRIED_LEVELS),
            seed=integer("--seed", self.seed),
        )
