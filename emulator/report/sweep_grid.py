"""A sweep's report as a grid: a row for each fault, and a cell for each run."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any
from xml.etree.ElementTree import Element

from backlit.emulator.report.markup import command, counted, entry, folded, section, tag, tone

Report = Mapping[str, Any]
Cell = tuple[int, Report]  # the number of a run's group, and the run

_COLUMNS = 32
_LEGEND = {
    "silent": ("S", "silent: wrong light, and the driver did not say so"),
    "crashed": ("C", "crashed"),
    "hung": ("H", "hung"),
    "read-back": ("s", "silent, but only reading back can reveal it"),
    "reported": ("r", "reported the failure"),
    "recovered": ("✓", "recovered"),
}


def sweep_verdict(report: Report) -> str:
    counts = ", ".join(f"{count} {word}" for word, count in report["counts"].items() if count)
    return report["obstacle"] or f"{counted(len(report['runs']), 'faulty run')}: {counts}"


def _mark(run: Report) -> str:
    return "read-back" if run["needs_read_back"] else str(run["outcome"])


def _tone(mark: str) -> str:
    return "warning" if mark == "read-back" else tone(mark)


def sweep_section(report: Report) -> Element:
    notes = [tag("p.quiet", note) for note in report["notes"]]
    if report["obstacle"]:
        return section("Fault sweep", notes, folded("Output", report["clean"]["output"]))
    runs = iter(report["runs"])
    groups = [(group["cause"], list(islice(runs, group["runs"]))) for group in report["groups"]]
    groups.sort(key=lambda group: list(_LEGEND).index(_mark(group[1][0])))
    grids: dict[tuple[str, str], list[Cell]] = {}
    for number, (_, members) in enumerate(groups):
        for run in members:
            kind = run["place"]["kind"] if run["place"] else ""
            grids.setdefault((run["device"], kind), []).append((number, run))
    marks = {_mark(run) for run in report["runs"]}
    legend = (
        tag("li", tag("span.cell", sign, data_tone=_tone(mark)), meaning)
        for mark, (sign, meaning) in _LEGEND.items()
        if mark in marks
    )
    entries = [_group(number, *group) for number, group in enumerate(groups)]
    failing = sum(members[0]["outcome"] not in ("reported", "recovered") for _, members in groups)
    passed = tag("details", tag("summary", "The runs that passed"), entries[failing:])
    order = sorted(grids, key=lambda key: (key[0], not key[1]))
    return section(
        "Fault sweep",
        tag("ol.legend", legend),
        (tag("div.grid", _grid(*key, grids[key])) for key in order),
        notes,
        entries[:failing],
        passed if entries[failing:] else None,
    )


def _cell(number: int, run: Report) -> Element:
    mark, label = _mark(run), f"{run['fault']}: {run['outcome']}; {run['detail']}"
    return tag(
        "a.cell", _LEGEND[mark][0], href=f"#group-{number}", title=label, aria_label=label,
        data_tone=_tone(mark),
    )  # fmt: skip


def _grid(device: str, kind: str, cells: Sequence[Cell]) -> Iterator[Element]:
    if not kind:
        yield tag("h3", f"{device}: supply, temperature, corners and assumptions")
        yield tag(
            "ol.legend", (tag("li", _cell(number, run), run["name"]) for number, run in cells)
        )
        return
    yield tag("h3", f"{device}: one fault at each {kind}")
    rows: dict[str, dict[int, list[Element]]] = {}
    for number, run in cells:
        row = rows.setdefault(run["name"], {})
        row.setdefault(run["place"]["number"], []).append(_cell(number, run))
    places = sorted({place for row in rows.values() for place in row})
    for first in range(0, len(places), _COLUMNS):
        shown = places[first : first + _COLUMNS]
        head = tag("tr", tag("td"), (tag("th", str(place), scope="col") for place in shown))
        body = (
            tag("tr", tag("th", name, scope="row"), (tag("td", row.get(place)) for place in shown))
            for name, row in rows.items()
        )
        yield tag("table", head, body)


def _group(number: int, cause: str, runs: Sequence[Report]) -> Element:
    first = runs[0]
    rules = ", ".join(dict.fromkeys(rule for run in runs for rule in run["errors"]))
    sentences = [
        f"For example, {first['fault']}: {first['detail']}."
        if first["place"]
        else f"Result: {first['detail']}."
    ]
    sentences += [f"It breaks {rules}."] if rules else []
    sentences += ["Only a driver that reads back can notice this."] * first["needs_read_back"]
    element = entry(
        first["outcome"], cause, counted(len(runs), "run"),
        tag("p", " ".join(sentences)),
        command("Replay", first["replay"]),
        folded("Output", first["output"]),
        id=f"group-{number}",
    )  # fmt: skip
    element.set("data-tone", _tone(_mark(first)))
    return element
