"""Puts a report, its recordings, and the code that draws them into one HTML file."""

import json
import re
from base64 import b64encode
from collections.abc import Mapping, Sequence
from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, tostring

from backlit.emulator.report import lanes
from backlit.emulator.report.markup import tag
from backlit.emulator.report.recording import Recording
from backlit.emulator.report.sections import kind_of, sections, verdict

_STATIC = files("backlit.emulator.report.static")
_STYLES = ("theme.css", "scope.css", "report.css")
_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline' data:; style-src 'unsafe-inline'; img-src data:"
)


def write_html(
    path: str | PathLike[str],
    report: Mapping[str, Any],
    recordings: Sequence[Recording] = (),
    *,
    command: str = "",
) -> None:
    """Write the report of a run, a check, a sweep or an audit as one file that needs no network.

    `recordings` come from `record`. The first is drawn as the light over time, and all of them
    supply the pictures of violations. `command` is shown as the way to make the report again.
    """
    kind, recordings = kind_of(report), [each for each in recordings if each]
    icon = _data_url("image/svg+xml", _read("icon.svg"))
    drawn = {"recordings": recordings} | {key: report.get(key, []) for key in ("curve", "findings")}
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        Element("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", f"Backlit {kind}: {verdict(report)[1]}"),
        tag("link", rel="icon", href=icon),
        _raw("style", "\n".join(map(_read, _STYLES))),
    )
    title = tag("h1", tag("img", src=icon, alt="", width=24, height=24), f"Backlit {kind}")
    body = tag(
        "body",
        tag("header.bar", title, tag("button", id="theme")),
        tag("main", sections(report, recordings, command or report.get("command", ""))),
        _raw(
            "script",
            lanes.as_json(drawn).replace("<", "\\u003c"),
            type="application/json",
            id="drawn",
        ),
        _raw("script", json.dumps({"imports": _modules()}), type="importmap"),
        _raw("script", 'import "report.js";', type="module"),
    )
    text = tostring(tag("html", head, body, lang="en"), encoding="unicode", method="html")
    Path(path).write_text(f"<!doctype html>\n{text}\n", encoding="utf-8", errors="replace")


def _read(name: str) -> str:
    return (_STATIC / name).read_text(encoding="utf-8")


def _raw(name: str, text: str, **attributes: str) -> Element:
    element = Element(name, attributes)
    element.text = text
    return element


def _data_url(media_type: str, text: str) -> str:
    return f"data:{media_type};charset=utf-8;base64,{b64encode(text.encode()).decode()}"


def _modules() -> dict[str, str]:
    """Each script as a data URL. Such a URL has no folder, so its imports use bare names."""
    return {
        name: _data_url("text/javascript", re.sub(r' from "\./', ' from "', _read(name)))
        for name in sorted(file.name for file in _STATIC.iterdir())
        if name.endswith(".js")
    }
