"""How a run is judged against the clean one."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from backlit.clients.sweep.plan import Trial
from backlit.clients.sweep.recording import Observed
from backlit.emulator.hosts.finished import signal_name
from backlit.emulator.text import currents_text

OUTCOMES = ("silent", "crashed", "hung", "reported", "recovered")  # the worst first
FAILING = OUTCOMES[:3]
_DARK_MA = 1e-6
_UNSIGNALLED = ("bit-flip", "drop-write", "brown-out", "over-temperature")

States = Mapping[str, Mapping[str, Any]]


@dataclass(frozen=True)
class Result:
    trial: Trial
    outcome: str
    detail: str
    replay: str
    observed: Observed
    needs_read_back: bool

    @property
    def struck(self) -> bool:
        trial = self.trial
        return not trial.strikes or (trial.strikes, trial.name) in self.observed.struck


def broken_rules(report: Mapping[str, Any] | None) -> list[str]:
    """The error-level rules that a run broke."""
    violations = report.get("violations", ()) if report else ()
    return list(dict.fromkeys(v["rule"] for v in violations if v["severity"] == "error"))


def ending(observed: Observed) -> tuple[str, str] | None:
    """The outcome and its detail, unless the program came to an end with status 0."""
    if observed.report is None:
        return "hung" if observed.killed else "crashed", observed.error
    program = observed.report["program"]
    if program["timed_out"]:
        waited = observed.ran_its_length
        return (
            "hung",
            "it never printed the text of --until" if waited else "it did not end in time",
        )
    if number := program["signal"]:
        return "crashed", f"it died of {signal_name(number)}"
    if program["status"]:
        return "reported", f"it ended with status {program['status']}"
    return None


def judge(trial: Trial, observed: Observed, clean: States, tolerance: float) -> tuple[str, str]:
    ended = ending(observed)
    if ended and observed.said_error and observed.ran_its_length:
        return "reported", "it printed the error text, and not the text of --until"
    if ended:
        return ended
    assert observed.report
    states = observed.report["devices"]
    wrong = wrong_light(states, clean, tolerance)
    if wrong and trial.state_if and _stays_lit(trial.state_if, clean[trial.device]):
        wrong = wrong_light(states, {**clean, trial.device: trial.state_if}, tolerance)
    if not wrong:
        return "recovered", "the light is right"
    if observed.said_error:
        return "reported", "it printed the error text"
    return "silent", wrong


def needs_read_back(trial: Trial, outcome: str, observed: Observed, clean: Observed) -> bool:
    """Whether a silent run gave the driver no sign: its fault shows only in what the chip holds."""
    saw_failure = observed.failed_transfers > clean.failed_transfers
    return outcome == "silent" and trial.name in _UNSIGNALLED and not saw_failure


def _stays_lit(state: Mapping[str, Any], clean: Mapping[str, Any]) -> bool:
    """Another part may give another current for the same commands, but it may not go out."""
    return bool(state["status"] == "on" or clean["status"] != "on")


def wrong_light(states: States, right: States, tolerance: float) -> str:
    """How the light differs, in words. Empty if it does not."""
    return "; ".join(
        f"{name} is at {_light_text(state, right[name])}, not {_light_text(right[name], state)}"
        for name, state in states.items()
        if not all(
            math.isclose(got_ma, right_ma, rel_tol=tolerance, abs_tol=_DARK_MA)
            for got_ma, right_ma in zip(state["current_ma"], right[name]["current_ma"], strict=True)
        )
    )


def _light_text(state: Mapping[str, Any], other: Mapping[str, Any]) -> str:
    text = currents_text(state["current_ma"])
    if text == currents_text(other["current_ma"]):
        text = ", ".join(f"{ma:.7g}" for ma in state["current_ma"]) + " mA"
    return text + (f" [{', '.join(state['faults'])}]" if state["faults"] else "")
