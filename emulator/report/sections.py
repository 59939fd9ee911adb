"""The text of a report. It reads without JavaScript, which only adds the pictures."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any
from xml.etree.ElementTree import Element

from backlit.devices.kit.values import format_time
from backlit.emulator.report.markup import command, counted, entry, folded, section, tag, tone
from backlit.emulator.report.recording import Recording
from backlit.emulator.report.sweep_grid import sweep_section, sweep_verdict
from backlit.emulator.text import state_text

Report = Mapping[str, Any]

_LISTED = 100  # violations of one rule, or differences from the model
_SEVERITIES = ("error", "warning", "note")
_KINDS = {"findings": "audit", "runs": "sweep", "capture": "check"}


def kind_of(report: Report) -> str:
    return next((kind for key, kind in _KINDS.items() if key in report), "run")


def verdict(report: Report) -> tuple[str, str, str]:
    """The colour, the word and the reason."""
    kind = kind_of(report)
    judged = report["clean"] if kind == "sweep" else report
    found = judged.get("findings" if kind == "audit" else "violations", ())
    counts = Counter(each["severity"] for each in found)
    counts["hint"] = len(judged.get("hints", ()))
    counts["difference"] = len(report.get("differences", ()))
    reasons = [counted(counts[each], each) for each in (*_SEVERITIES, "hint") if counts[each]]
    if counts["difference"]:
        reasons.append(f"{counted(counts['difference'], 'difference')} from the model")
    if kind == "sweep":
        reasons = [sweep_verdict(report), *(f"{each} in the clean run" for each in reasons)]
    elif report.get("sweep"):
        reasons.append(sweep_verdict(report["sweep"]))
    if ending := report.get("problem"):
        reasons.insert(0, ending)
    reason = ("; " if kind == "sweep" or report.get("sweep") else ", ").join(reasons)
    if report.get("interrupted") or report["exit_code"] == 130:
        return "warning", "Interrupted", reason
    if report["exit_code"]:
        return "error", "Failed", reason or f"the exit status is {report['exit_code']}"
    if ending or counts["warning"] or counts["hint"] or counts["difference"]:
        return "warning", "Needs attention", reason
    return "good", "Passed", reason or ("no finding" if kind == "audit" else "no rule was broken")


def sections(report: Report, recordings: Sequence[Recording], replay: str) -> Iterator[Element]:
    kind = kind_of(report)
    judged = report["clean"] if kind == "sweep" else report
    colour, word, reason = verdict(report)
    yield tag(
        "section.panel.verdict",
        tag("h2", tag("strong", word), " ", reason),
        tag("dl", (tag("div", tag("dt", name), tag("dd", text)) for name, text in _facts(judged))),
        command("Command", replay),
        (tag("p.quiet", note) for note in report.get("notes", ()) if kind == "audit"),
        data_tone=colour,
        aria_label="Verdict",
    )
    if kind == "audit":
        yield from _audit(report)
    if hints := judged.get("hints"):
        yield section(
            "Hints",
            (entry("hint", h["hint"], h["device"] or "", tag("p", h["message"])) for h in hints),
        )
    if kind == "sweep" or report.get("sweep"):
        yield sweep_section(report.get("sweep") or report)
    if recordings:
        title = recordings[0]["title"] or "The light over time"
        yield tag("section.panel", id="scope", aria_label=title)
    violations = list(judged.get("violations", ()))
    if kind == "audit":  # its report lists only those of its first bench
        violations += [each for other in recordings[1:] for each in other["violations"]]
        found = {each["check"] for each in report["findings"]}  # the audit causes some itself
        violations = [each for each in violations if each["rule"] in found]
    if violations:
        yield _violations({**judged, "violations": violations}, recordings)
    if differences := report.get("differences"):
        lines = (f"{format_time(each['time_ns'])}: {each['text']}" for each in differences)
        yield section("Where the real chip differs from the model", _listed(list(lines)))


def _facts(report: Report) -> Iterator[tuple[str, str]]:
    if curve := report.get("curve"):
        chip = str(report.get("chip", "")).upper()
        yield "Device", f"{report['device']} ({chip})" if report.get("device") else "none"
        levels = [each["level"] for each in curve]
        yield "Levels", f"{len(levels):,} tried, from {min(levels)} to {max(levels)}"
        lowest = report.get("lowest_lit_level")
        yield "Lowest lit level", "none" if lowest is None else str(lowest)
        yield "Highest current", f"{max(each['current_ma'] for each in curve):.4g} mA"
    if report.get("off_supply_ma") is not None:
        yield "Supply current when off", f"{report['off_supply_ma']:.3g} mA"
    if capture := report.get("capture"):
        length = format_time(capture["end_ns"] - capture["start_ns"])
        yield "Capture", "; ".join([f"{length} of {capture['format']}", *capture["remarks"]])
    devices = report.get("devices", {})
    for name in report.get("touched", devices):
        if devices[name]["current_ma"]:
            yield f"{name} at the end", state_text(devices[name])


def _audit(report: Report) -> Iterator[Element]:
    if report["curve"]:
        label = "The current of the brightest string at each level"
        figure = tag("figure", id="curve", role="img", aria_label=label)
        yield section("The light at each level", figure, note="the brightest string")
    findings = sorted(report["findings"], key=lambda each: _SEVERITIES.index(each["severity"]))
    if findings:
        yield section("Findings", map(_finding, findings))
    if checks := report.get("checks"):
        results = (
            tag(
                "li",
                tag("span.severity", c["result"]),
                " ",
                c["check"],
                data_tone=tone(c["result"]),
            )
            for c in checks
        )
        yield section("Checks", tag("ol.checks", results))


def _finding(finding: Report) -> Element:
    levels = finding["levels"]
    about = f"level {levels[0]}" if len(levels) == 1 else counted(len(levels), "level")
    return entry(
        finding["severity"], finding["check"], about if levels else "",
        tag("p", finding["message"]),
        command("Replay", finding.get("replay")),
        folded("On the wires", "\n".join(finding.get("traffic") or ())),
        folded("Log", finding.get("log")),
    )  # fmt: skip


def _violations(report: Report, recordings: Sequence[Recording]) -> Element:
    """One entry for each rule on each device, with a picture of its first violations."""
    groups: dict[tuple[str, str, str], list[Report]] = {}
    for each in sorted(report["violations"], key=lambda each: each["severity"] != "error"):
        groups.setdefault((each["severity"], each["rule"], each["device"]), []).append(each)
    figures: dict[tuple[str, str, str], list[Element]] = {}
    # A check's report gives times in the capture, and its recording gives them on the bench.
    messages = {(v["rule"], v["device"], v["time_ns"]): v["message"] for v in report["violations"]}
    for number, recording in enumerate(recordings):
        for index, each in enumerate(recording["violations"]):
            key = each["rule"], each["device"], each["time_ns"] + recording["shift_ns"]
            caption = tag("figcaption", messages.get(key, each["message"]))
            figure = tag("figure", caption, data_recording=number, data_violation=index)
            figures.setdefault((each["severity"], each["rule"], each["device"]), []).append(figure)
    entries = []
    for (severity, rule, device), group in groups.items():
        first, *others = figures.get((severity, rule, device)) or [tag("p", group[0]["message"])]
        count = sum(each.get("count", 1) for each in group)
        listed = _listed([each["message"] for each in group])
        more = tag("details", tag("summary", "The others"), others, listed) if group[1:] else None
        about = device + (f", {count:,} times" if count > 1 else "")
        entries.append(entry(severity, rule, about, first, more))
    dropped = report.get("violations_dropped")
    note = f"the log had no room for {dropped:,} more" if dropped else ""
    return section("Violations", entries, note=note)


def _listed(lines: Sequence[str]) -> Element:
    rest = [f"… and {len(lines) - _LISTED:,} more"] if len(lines) > _LISTED else []
    return tag("pre", "\n".join([*lines[:_LISTED], *rest]))
