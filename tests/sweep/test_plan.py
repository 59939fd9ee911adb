"""The runs that are planned for a driver, and how they are judged, with the driver in process."""

import json
import shlex
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass

import pytest

from backlit.clients.sweep import SweepOptions, recording, sweep
from backlit.clients.sweep.outcome import judge
from backlit.clients.sweep.plan import make_plan
from backlit.clients.sweep.summary import summary
from backlit.emulator.bench.handles import ops_of
from backlit.emulator.hosts import Finished
from backlit.emulator.runs import Job, RunOptions
from support.wire import ENTRY, frame


@dataclass(frozen=True)
class PythonJob(Job):
    """A host that the sweep has never heard of."""

    host = "python"
    fixture = None
    driver: object = None

    def run(self, bench, *, capture=False):
        self.driver(bench)
        return Finished()


def observe(driver, trial=None, **options):
    """A trial, or else the clean run."""
    options = trial.added_to(RunOptions(**options)) if trial else RunOptions(**options)
    return recording.observe(PythonJob(driver=driver), options, record=not trial)


def plan_of(driver):
    return make_plan(observe(driver).activities, [3_000_000])


def outcomes(driver):
    clean = observe(driver)
    return {
        trial.name: judge(trial, observe(driver, trial), clean.report["devices"], 1e-4)[0]
        for trial in make_plan(clean.activities, []).trials
        if not trial.place
    }


def play(bench, line, pulses):
    for level, us in pulses:
        bench.line(line).release(pull_up=True) if level is None else bench.line(line).drive(level)
        bench.advance(us=us)


def test_a_bus_fault_is_planned_only_where_it_can_strike():
    def driver(bench):
        for message in ((0x50, 1), (0x36, b""), (0x36, b"\x11"), (0x36, 1), (0x36, b"\x11\x05")):
            with suppress(OSError):
                bench.i2c.transfer([message])
        struck.append([e.data["faults"] for e in bench.events() if e.kind == "i2c"])

    struck = []
    trials = [trial for trial in plan_of(driver).trials if trial.place]
    counts = Counter(trial.name for trial in trials)
    assert [counts[name] for name in ("nack", "bit-flip", "nack-data", "drop-write")] == [
        4,
        3,
        2,
        1,
    ]
    for trial in trials:
        observe(driver, trial)
        assert struck[-1][trial.place[1]] == (trial.name,)


def test_pulses_are_the_hosts_and_not_the_acknowledges():
    train = [*ENTRY, *frame(0x90)[:-1], (0, 1), (None, 900), (0, 50), (1, 10)]
    stretches = [t for t in plan_of(lambda b: play(b, 7, train)).trials if t.name == "pin-stretch"]
    assert [trial.text.partition("(")[2] for trial in stretches[-3:]] == [
        "low for 1 µs)", "high for 900 µs)", "low for 50 µs)",
    ]  # fmt: skip
    assert len(stretches) == 2 + 36 + 2
    assert shlex.split(stretches[-1].option[1])[-2] == "after=40"


def test_steady_pwm_is_stretched_only_at_its_ends():
    plan = plan_of(lambda bench: play(bench, 5, [(1, 10), (0, 30)] * 500))
    numbers = [trial.place[1] for trial in plan.trials if trial.name == "pin-stretch"]
    assert (numbers, plan.steady_pulses) == ([1, 2, 3, 4, 996, 997, 998, 999], 991)


def test_a_sample_follows_its_seed_and_keeps_every_cause():
    def sample(seed):
        plan = plan_of(lambda bench: [bench.i2c.write(0x36, [0x19, n]) for n in range(50)] and None)
        plan.cut_to(20, seed)
        assert plan.left_out.total() == 8 * 50 + 7 - 20
        return plan.trials

    assert sample(1) == sample(1) != sample(2)
    assert len({trial.name for trial in sample(1)}) == 8 + 7


@pytest.mark.parametrize("line", [5, 6, 7, 9])
def test_correct_pwm_survives_every_timed_fault_corner_and_assumption(line):
    found = outcomes(lambda bench: bench.line(line).pwm(hz=25_000, duty=0.4))
    assert {"brown-out", "over-temperature", "corner min", "corner max"} <= found.keys()
    assert set(found.values()) == {"recovered"}


def test_a_brown_out_spares_the_transfer_before_it():
    """So a driver that checks each write as it goes is not told, by a garbled read, to mend it."""

    def driver(bench):
        for write in (b"\x19\x80", b"\x11\x05"):
            for _ in range(3):
                with suppress(OSError):
                    bench.i2c.write(0x36, write)
                    if bench.i2c.write_read(0x36, write[:1], 1) == write[1:]:
                        break
                bench.advance(ms=5)

    assert outcomes(driver)["brown-out"] == "silent"


def test_an_entry_that_only_some_parts_take_is_silent():
    found = outcomes(
        lambda bench: play(bench, 7, [(1, 120), (0, 230), (1, 900), *frame(9), (1, 1)])
    )
    assert found["assumption detect_us=260"] == "silent"
    assert found["assumption detect_us=160"] == found["corner min"] == "recovered"


def test_a_corner_that_puts_the_light_out_is_silent():
    def driver(bench):
        bench.i2c.write(0x36, b"\x19\x20")
        bench.i2c.write(0x36, b"\x11\x05")

    # Nine LEDs drop 28.8 V, and over-voltage trips at 28.5 V to 30.5 V.
    clean = observe(driver, set="sgm37604a leds_per_string=9")
    for trial in make_plan(clean.activities, []).trials[-5:-3]:
        observed = observe(driver, trial, set="sgm37604a leds_per_string=9")
        outcome, _ = judge(trial, observed, clean.report["devices"], 1e-4)
        assert outcome == {"corner min": "silent", "corner max": "recovered"}[trial.name]


def test_the_function_sweeps_any_job_and_reads_its_output(tmp_path):
    def driver(bench):
        try:
            bench.i2c.write(0x36, b"\x11\x05")
        except OSError:
            print("no answer")

    calls = []
    options = SweepOptions(error_texts="no answer", report=tmp_path / "a.json")
    job = PythonJob(driver=driver, timeout="20s")
    report = sweep(job, options, progress=lambda *counts: calls.append(counts))
    runs = {run["name"]: run for run in report["runs"]}
    assert (runs["nack"]["outcome"], runs["drop-write"]["outcome"]) == ("reported", "silent")
    assert runs["nack"]["replay"].startswith("backlit python --fault 'i2c nack")
    assert runs["nack"]["replay"].endswith("--timeout 20s")
    assert (calls[0], calls[-1]) == (
        (0, len(runs), 0),
        (len(runs), len(runs), report["counts"]["silent"]),
    )
    assert report["exit_code"] == json.loads((tmp_path / "a.json").read_text())["exit_code"] == 1


def swept(driver, **options):
    return sweep(PythonJob(driver=driver), SweepOptions(**options))


@pytest.mark.parametrize("masks", [True, False])
def test_masking_interrupts_cures_pin_stretch(masks):
    def driver(bench):
        for train in (ENTRY, [*frame(9), (1, 1)]):
            ops_of(bench).mask_interrupts(masks)
            play(bench, 7, [*train, (1, 0)])
            ops_of(bench).mask_interrupts(False)
            bench.advance(ms=1)

    report = swept(driver)
    stretched = [run["outcome"] for run in report["runs"] if run["name"] == "pin-stretch"]
    if masks:  # all that is left is the idle time between the two
        assert (stretched, report["masked_pulses"]) == (["recovered"], 37)
        assert "37 pulse(s) were safe from pin-stretch" in summary(report)
    else:
        assert "silent" in stretched and report["masked_pulses"] == 0


def test_a_failure_that_the_driver_was_told_of_is_not_folded():
    def driver(bench):
        with suppress(OSError):
            bench.i2c.write(0x36, b"\x11\x05")

    report = swept(driver)
    silent = {r["name"]: r["needs_read_back"] for r in report["runs"] if r["outcome"] == "silent"}
    assert (silent["nack"], silent["brown-out"], silent["drop-write"]) == (False, False, True)
    text = summary(report)
    assert (
        text.index("nack on sgm37604a") < text.index("only read-back") < text.index("recovered (")
    )
    assert report["exit_code"] == 1


def test_faults_strike_on_the_right_bus_and_a_neighbour_gets_only_those(tmp_path):
    def driver(bench):
        bench.advance(ms=10)
        with suppress(OSError):
            bench.bus(1).read(0x36, 1)
            level = bench.bus(2).write_read(0x50, b"\x00", 1)
            bench.bus(2).write(0x36, b"\x19" + level)

    path = tmp_path / "bench.toml"
    path.write_text(
        '[devices.lcd]\nchip = "sgm37604a"\nbus = 2\nwiring = { HWEN = "high", PWM = "high" }\n'
        '[devices.other]\nchip = "i2c-memory"\naddress = 0x36\n'
        '[devices.store]\nchip = "i2c-memory"\nbus = 2\nfill = 0x40\n'
    )
    report = swept(driver, bench=path)
    assert all(run["struck"] for run in report["runs"])
    assert all(run["place"] for run in report["runs"] if run["device"] != "lcd")
    runs = {(run["device"], run["name"]): run for run in report["runs"]}
    assert "'i2c-2 drop-write address=0x36 after=0 count=1'" in runs["lcd", "drop-write"]["replay"]
    assert runs["lcd", "drop-write"]["outcome"] == runs["store", "bit-flip"]["outcome"] == "silent"


@pytest.mark.parametrize("strict", [False, True])
def test_strict_fails_a_sweep_for_a_warning_in_its_clean_run(strict):
    def driver(bench):
        bench.line(12).pwm(hz=25_000, duty=0.4)
        bench.i2c.write(0x36, b"\x1e\x00")  # there is no such register

    options = {"wire": "ktd3156 PWM=12"}
    report = swept(driver, strict=strict, max_runs=1, seed=1, **options)
    assert report["clean"]["devices"]["ktd3156"]["status"] == "on"
    assert (report["counts"]["silent"], report["exit_code"]) == (0, int(strict))
    assert "--wire 'ktd3156 PWM=12'" in report["runs"][0]["replay"]
