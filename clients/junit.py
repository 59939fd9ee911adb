"""Writes test cases as JUnit XML."""

from collections.abc import Iterable
from typing import Literal, NamedTuple
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from backlit.emulator.text import printable


class Case(NamedTuple):
    group: str  # JUnit's `classname`
    name: str
    result: Literal["passed", "failure", "error", "skipped"] = "passed"
    kind: str = ""  # of a failure or an error
    message: str = ""  # one line
    text: str = ""  # the details; of a case that passed, its output
    seconds: float = 0


def junit_xml(name: str, cases: Iterable[Case], output: str = "") -> bytes:
    """One suite, with `output` as its own."""
    root = Element("testsuites")
    suite, seconds = SubElement(root, "testsuite", name=name), 0.0
    for case in cases:
        seconds += case.seconds
        names = {"classname": printable(case.group), "name": printable(case.name)}
        test = SubElement(suite, "testcase", names, time=f"{case.seconds:.3f}")
        if case.result != "passed":
            kind = {"type": case.kind} if case.kind else {}
            mark = SubElement(test, case.result, kind, message=printable(case.message))
            mark.text = printable(case.text)
        elif case.text:
            SubElement(test, "system-out").text = printable(case.text)
    suite.set("tests", str(len(suite)))
    for tag, count in (("failure", "failures"), ("error", "errors"), ("skipped", "skipped")):
        suite.set(count, str(len(suite.findall(f"*/{tag}"))))
    suite.set("time", f"{seconds:.3f}")
    SubElement(suite, "system-out").text = printable(output)
    indent(root)
    return bytes(tostring(root, encoding="utf-8", xml_declaration=True)) + b"\n"
