"""A command that the audit runs once for each level."""

import pytest

from backlit.devices import MS
from backlit.emulator.hosts.linux.job import ProgramJob
from backlit.emulator.hosts.session import StepError
from support import ROOT, backlit, rules


def test_sysfs_keeps_its_settings_from_one_level_to_the_next(host):
    job = ProgramJob(["sh", str(ROOT / "examples/linux/dim.sh"), "{level}"])
    currents_ma = []
    with job.session(host.bench, None) as session:
        for level in (50, 100, 0, 25):
            session.set_level(level, 120 * MS)
            currents_ma.append(host.bench["ktd3156"].state.current_ma[0])
    full_ma = currents_ma[1]
    assert full_ma > 19
    assert currents_ma == pytest.approx([0.52 * full_ma, full_ma, 0, 0.28 * full_ma], rel=0.02)
    assert host.bench.now_ns == 480 * MS
    assert rules(host.bench, "error") == []
    assert job.at_level(7, None).command[-1] == "7"


def test_each_way_to_fail_has_its_check(host):
    script = "case {level} in 1) echo too low; exit 3;; 2) kill -SEGV $$;; 3) sleep inf;; esac"
    with ProgramJob(["sh", "-c", script], timeout="2s").session(host.bench, None) as session:
        for level, check, cause in [
            (1, "level-refused", "status 3: too low"), (2, "crash", "SIGSEGV"),
            (3, "hang", "time-out"),
        ]:  # fmt: skip
            with pytest.raises(StepError, match=cause) as failed:
                session.set_level(level, MS)
            assert failed.value.check == check


def test_a_command_with_no_place_for_the_level_is_refused(host):
    with (
        pytest.raises(ValueError, match="in the command"),
        ProgramJob(["true"]).session(host.bench, None),
    ):
        pass


def test_the_example_passes_its_audit():
    script = ROOT / "examples/linux/dim.sh"
    options = ("--levels", "0..100", "--max-levels", "8", "--strict")
    done = backlit("audit", "run", *options, "--", "sh", script, "{level}")
    assert done.returncode == 0, done.stdout + done.stderr
