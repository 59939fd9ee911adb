"""Builds the elements of a report. A string always becomes text, never markup."""

from collections.abc import Iterable
from typing import TypeAlias
from xml.etree.ElementTree import Element

from backlit.emulator.text import printable

Content: TypeAlias = Element | str | Iterable["Content"] | None

_TONES = {
    **dict.fromkeys(("error", "silent", "crashed", "hung"), "error"),
    **dict.fromkeys(("passed", "recovered"), "good"),
    **dict.fromkeys(("note", "hint", "reported"), "info"),
    "warning": "warning",
}


def tag(name: str, *content: Content, **attributes: object) -> Element:
    """`name` may carry classes, as in "p.quiet". An underscore in an attribute is a hyphen."""
    name, *classes = name.split(".")
    given = {"class": " ".join(classes) or None} | attributes
    element = Element(
        name, {key.replace("_", "-"): printable(v) for key, v in given.items() if v is not None}
    )
    _append(element, content)
    return element


def _append(element: Element, content: Content) -> None:
    if isinstance(content, Element):
        element.append(content)
    elif isinstance(content, str) and len(element):
        element[-1].tail = (element[-1].tail or "") + printable(content)
    elif isinstance(content, str):
        element.text = (element.text or "") + printable(content)
    else:
        for each in content or ():
            _append(element, each)


def tone(word: str) -> str:
    """The colour of a severity, a check's result or a sweep's outcome."""
    return _TONES.get(word, "quiet")


def section(title: str, *content: Content, note: str = "") -> Element:
    header = tag("header", tag("h2", title), tag("span.quiet", note) if note else None)
    return tag("section.panel", header, content, aria_label=title)


def entry(word: str, name: str, about: str, *content: Content, **attributes: object) -> Element:
    """A finding, a violation or a group of runs. `word` is its severity or outcome."""
    head = tag("h3", tag("span.severity", word), " ", name, " ", tag("span.quiet", about))
    return tag("article.entry", head, content, data_tone=tone(word), **attributes)


def command(label: str, text: str | None) -> Element | None:
    return tag("p.command", tag("span.quiet", label), " ", tag("code", text)) if text else None


def folded(title: str, text: str | None) -> Element | None:
    return tag("details", tag("summary", title), tag("pre", text.expandtabs())) if text else None


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
