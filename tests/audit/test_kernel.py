"""Each check on a kernel driver: on a correct one, and on the same one with a bug planted."""

import json
import shlex
from pathlib import Path

import pytest

from backlit.emulator.hosts.kernel import built_kernels
from support import backlit

PLANTED = Path(__file__).with_name("drivers") / "planted.c"


@pytest.fixture
def audit(tmp_path):
    if not built_kernels():
        pytest.skip("no kernel has been built; run 'backlit kernel --build'")

    def audit(*words):
        done = backlit(*words, "--report", tmp_path / "audit.json", timeout=170)
        assert done.returncode < 2, done.stderr
        report = json.loads((tmp_path / "audit.json").read_text())
        assert report["exit_code"] == done.returncode
        return report

    return audit


def planted(bug):
    return "audit", "kernel", "--module", PLANTED, "--param", f"bug={bug}"


def problems(report):
    return {f["check"]: f["severity"] for f in report["findings"] if f["severity"] != "note"}


@pytest.mark.parametrize("variant", ["none", "none-but-fades"])
def test_a_correct_driver_passes_every_check(audit, variant):
    report = audit(*planted(variant))
    assert {each["result"] for each in report["checks"]} == {"passed"}, report["findings"]
    assert (report["device"], report["lowest_lit_level"]) == ("sgm37604a", 1)
    assert [each["current_ma"] for each in report["curve"]] == pytest.approx(
        [25 * level * 132 / 4095 for level in range(32)], abs=0.02
    )


@pytest.mark.parametrize(
    ("bug", "expected", "words"),
    [
        ("probe", {"probe-failed": "error"}, "-EIO"),
        (
            "needs-bootloader",
            {"probe-failed": "error", "depends-on-boot-state": "warning"},
            "bound",
        ),
        ("no-mode", {"never-lit": "error", "depends-on-boot-state": "warning"}, "PWM"),
        ("overflow", {"dark-level": "error"}, "level 31 is dark"),
        ("refuses-7", {"level-refused": "error"}, "at level 7"),
        ("oops-at-7", {"crash": "error"}, "at level 7"),
        ("raw-readback", {"sysfs-value": "error"}, "actual_brightness is 1056"),
        ("stack", {"sysfs-value": "error"}, "uninitialised"),
        ("ignores-blank", {"lit-when-blanked": "error"}, "bl_power is 4"),
        ("stays-blanked", {"not-restored": "error"}, "after unblank"),
        ("no-suspend", {"lit-in-suspend": "warning"}, "suspended"),
        ("no-resume", {"not-restored": "error"}, "after resume"),
        ("no-mode-on-resume", {"not-restored": "warning"}, "supply was cut"),
        ("assumes-reset", {"depends-on-boot-state": "warning", "not-restored": "warning"}, "light"),
        ("deadlock", {"hang": "error"}, "on unbind"),
        ("use-after-free", {"crash": "error"}, "on unbind"),
        ("late-work", {"crash": "error"}, "left a timer or a delayed work item pending"),
    ],
)
def test_a_planted_bug_is_found_and_its_replay_shows_it_again(audit, bug, expected, words):
    report = audit(*planted(bug))
    assert problems(report) == expected
    assert report["exit_code"] == int("error" in expected.values())
    first = report["findings"][0]
    assert words in first["message"]
    if bug == "oops-at-7":  # the audit went on after the crash
        assert [each["level"] for each in report["curve"]] == [*range(7), *range(8, 32)]
    again = audit(*shlex.split(first["replay"])[1:])
    assert problems(again)[first["check"]] == first["severity"]
