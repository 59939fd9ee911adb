"""One test's bench: where it comes from, its corner, and the verdict on it."""

import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from types import FrameType
from typing import Any, NamedTuple

import pytest

from backlit.clients.pytest_plugin import evidence
from backlit.clients.variations import CORNER, variations
from backlit.devices import Event, Violation, chip_class, chip_names
from backlit.devices.kit.values import choose
from backlit.emulator.bench.handles import BenchInterface
from backlit.emulator.bench.local import Bench, local_ops
from backlit.emulator.text import error_text, printable, state_text, violation_text

_SHOWN_VIOLATIONS = 10


class Corner(NamedTuple):
    """One parameter's other value, for every chip or for one kind. With no parameter, nominal."""

    parameter: str | None = None
    value: Any = None
    chip: str | None = None

    def __str__(self) -> str:
        setting = f"{self.parameter}={self.value}" if self.parameter else "nominal"
        return f"{self.chip}.{setting}" if self.chip else setting


class _Waiver(NamedTuple):
    """A rule that the test may break, or must."""

    rule: str
    device: str | None

    def covers(self, violation: Violation) -> bool:
        return violation.rule == self.rule and self.device in (None, violation.device)


@contextmanager
def as_failure() -> Iterator[None]:
    """Wrong input is one line, with no traceback through Backlit."""
    try:
        yield
    except (ValueError, LookupError, OSError) as error:
        raise pytest.fail.Exception(f"backlit: {error_text(error)}", pytrace=False) from None


def _ini_path(config: pytest.Config, name: str) -> Path:
    folder = config.inipath.parent if config.inipath else config.rootpath
    return folder / Path(config.getini(name)).expanduser()


def _load(test: pytest.Item) -> Bench:
    if marker := test.get_closest_marker("backlit_bench"):
        given = [*marker.args, *marker.kwargs.values()]
        if len(given) != 1 or not isinstance(given[0], str | Path):
            raise ValueError("the marker backlit_bench takes the path of one bench file")
        return Bench.load(test.path.parent / given[0])
    if test.config.getini("backlit_bench"):
        return Bench.load(_ini_path(test.config, "backlit_bench"))
    return Bench.demo()


def _varied(test: pytest.Item, bench: Bench) -> list[tuple[str, Mapping[str, Any]]]:
    """The chips that the marker names, by device or by kind, each with its parameters."""
    marker = test.get_closest_marker("backlit_corners")
    infos = {name: device.info for name, device in bench.devices.items()}
    names = dict.fromkeys([*infos, *chip_names()])
    if marker and marker.kwargs:
        raise ValueError("the marker backlit_corners takes only names of devices or chips")
    chosen = [choose("device or chip", name, names) for name in (marker.args if marker else ())]
    varied: list[tuple[str, Mapping[str, Any]]] = []
    for name in chosen or infos or names:
        fitted = [info for info in infos.values() if name in (info["name"], info["chip"])]
        varied += [(info["chip"], info["params"]) for info in fitted] or [(name, {})]
    return varied


def corners(test: pytest.Item) -> list[Corner]:
    try:
        varied = _varied(test, _load(test))
    except (ValueError, LookupError, OSError):
        return [Corner()]  # its set-up will say what is wrong, and other tests still run
    found = [
        Corner(name, value, None if name == CORNER else chip)
        for chip, params in varied
        for name, value in variations(chip, params)
    ]
    return list(dict.fromkeys([Corner(), *found]))


def _waivers(test: pytest.Item, marker_name: str) -> list[_Waiver]:
    waivers = []
    for marker in test.iter_markers(marker_name):
        if not marker.args or marker.kwargs.keys() - {"device"}:
            raise ValueError(f"the marker {marker_name} takes one or more rules, and device=")
        waivers += [_Waiver(_rule(name), marker.kwargs.get("device")) for name in marker.args]
    return waivers


def _rule(name: object) -> str:
    rules = {rule for chip in chip_names() for rule in chip_class(chip).all_rules()}
    return choose("rule", name, sorted(rules))


class CheckedBench:
    def __init__(self, test: pytest.Item, corner: Corner | None) -> None:
        self.test = test
        self.bench = _load(test)
        self.client: BenchInterface = self.bench  # remote while a daemon's thread has the bench
        self._expected = _waivers(test, "backlit_expect")
        self._waived = _waivers(test, "backlit_waive")
        self._waived += [_Waiver(_rule(r), None) for r in test.config.getini("backlit_waive")]
        self._locations: dict[tuple[str, str], str] = {}
        self.bench.subscribe(self._note_location)
        if corner:
            _varied(test, self.bench)
            with local_ops(self.bench).setting_up():
                self._set_corner(corner)

    def verdict(self) -> str | None:
        """Why the test fails, if it does."""
        with as_failure():
            self.client.settle()
            violations = self.client.violations
            expected, waived = self._named(self._expected), self._named(self._waived)
        unwaived = [
            each
            for each in violations
            if each.severity == "error" and not any(e.covers(each) for e in expected + waived)
        ]
        causes = [
            f"expected {each.device or 'a chip'} to report {each.rule}, and it did not"
            for each in expected
            if not any(map(each.covers, violations))
        ]
        if unwaived:
            broken = dict.fromkeys(f"{each.rule} on {each.device}" for each in unwaived)
            causes.insert(0, f"broke {', '.join(broken)}")
        if not causes:
            evidence.discard_trace(self._trace_path)
            return None
        return f"backlit: {'; '.join(causes)}\n\n{self.details(unwaived)}"

    def details(self, first: list[Violation] | None = None) -> str:
        """What the chips saw. It keeps the trace too."""
        bench, lines = self.client, []
        first = first or []
        violations = first + [each for each in bench.violations if each not in first]
        for each in violations[:_SHOWN_VIOLATIONS]:
            lines.append(violation_text(each.as_dict()))
            if location := self._locations.get((each.device, each.message)):
                lines.append(f"    {location}")
        if (hidden := len(violations) - _SHOWN_VIOLATIONS) > 0:
            lines.append(f"… and {hidden + bench.violations_dropped} more")
        events, devices = evidence.last_events(bench)
        states = [f"{name}: {state_text(bench[name].state.as_dict())}" for name in devices]
        hints = [printable(f"{each['hint']}: {each['message']}") for each in bench.hints]
        sections = {
            "Violations": lines,
            "Hints": hints,
            "Last wire events": events,
            "Light": states,
        }
        text = "".join(
            f"{title}:\n" + "".join(f"  {row}\n" for row in rows) + "\n"
            for title, rows in sections.items()
            if rows
        )
        return text + evidence.keep_trace(bench, self._trace_path)

    @property
    def _trace_path(self) -> Path:
        folder = _ini_path(self.test.config, "backlit_traces")
        return folder / evidence.trace_name(self.test.nodeid)

    def _named(self, waivers: list[_Waiver]) -> list[_Waiver]:
        """Devices are checked last, since the test may add them."""
        return [
            each._replace(device=each.device and choose("device", each.device, self.client))
            for each in waivers
        ]

    def _set_corner(self, corner: Corner) -> None:
        """Set the fitted chips, and any that the test adds later."""
        if corner.parameter is None:
            return
        params = {corner.parameter: corner.value}
        for device in self.bench.devices.values():
            if corner.chip in (None, device.info["chip"]):
                device.set(**params)
        local_ops(self.bench).preset(corner.chip, params)

    def _note_location(self, event: Event) -> None:
        """Remember which line of the user's code was running as a rule was broken."""
        if event.kind != "violation" or len(self._locations) > 100 * _SHOWN_VIOLATIONS:
            return
        frames = []
        frame: FrameType | None = sys._getframe()
        while frame:
            if not frame.f_globals.get("__name__", "").startswith(("backlit.", "contextlib")):
                frames.append(frame)
            frame = frame.f_back
        in_test = [each for each in frames if each.f_code.co_filename == str(self.test.path)]
        if in_test:
            locations = dict.fromkeys(self._location(each) for each in (frames[0], in_test[0]))
            self._locations[event.device, event.data["message"]] = f"at {', from '.join(locations)}"

    def _location(self, frame: FrameType) -> str:
        path, root = Path(frame.f_code.co_filename), self.test.config.rootpath
        return f"{path.relative_to(root) if path.is_relative_to(root) else path}:{frame.f_lineno}"
