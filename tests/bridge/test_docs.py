"""The examples and tables of docs/bridge.md and docs/daemon.md."""

import json
import re
import subprocess
import sys

import pytest
from construct import FormatField, GreedyBytes, Prefixed

from backlit.emulator.bench.calls import OPERATIONS
from backlit.protocols.bridge import LAYOUTS, ErrorCode, Reply, Request
from support import ROOT, backlit
from support.bridge import ERROR, READ_0X11, WRITE_READ, Raw
from support.daemon import daemon

BRIDGE = (ROOT / "docs/bridge.md").read_text("utf-8")
DAEMON = (ROOT / "docs/daemon.md").read_text("utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page, re.M | re.S)


def table(heading):
    """The rows of the last table under a heading of docs/bridge.md, as lists of cells."""
    section = BRIDGE.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    rows = re.findall(r"(?:^\|.*\n)+", section, re.M)[-1].splitlines()[2:]
    return [[cell.strip() for cell in row.split("|")[1:-1]] for row in rows]


def test_the_pyserial_script_reads_0x65():
    [script] = blocks(BRIDGE, "python")
    with daemon(clock="wall") as running:
        command = [sys.executable, "-c", script.replace("/tmp/backlit", running.urls["tty"])]
        for _ in range(2):
            assert subprocess.run(command, capture_output=True).stdout == b"0x65\n"


def test_the_conversation(url):
    pairs = re.findall(r"^> (.*)\n< (.*)$", BRIDGE, re.M)
    assert len(pairs) == BRIDGE.count("\n> ") > 10
    with Raw(url) as raw:
        for request, reply in pairs:
            raw.send(bytes.fromhex(request))
            assert raw.read(len(reply.split())) == bytes.fromhex(reply)
        call, read = blocks(BRIDGE, "json")
        assert raw.call(**json.loads(read)) == "05"  # as the conversation wrote
        raw.call(**json.loads(call))
        assert raw.ask(WRITE_READ, READ_0X11)[0] == ERROR


@pytest.mark.parametrize(
    ("heading", "codes"), [("Frames", Reply), ("Requests", Request), ("Errors", ErrorCode)]
)
def test_the_codes(heading, codes):
    documented = {int(row[0], 16): row[1].upper().replace("-", "_") for row in table(heading)}
    assert documented == {each.value: each.name for each in codes}


def described(fields):
    words = []
    for field in fields.subcons:
        kind = field.subcon
        if isinstance(kind, FormatField):
            words.append(f"`u{8 * kind.length} {field.name}`")
        elif isinstance(kind, Prefixed):
            words.append(
                f"`counted {field.name}`"
                if kind.lengthfield.length == 2
                else "`u32 length`, payload"
            )
        else:
            words.append(
                f"`bytes {field.name}`" if kind is GreedyBytes else f"[{described(kind.subcon)}]"
            )
    return (
        ", ".join(words).replace("`u16 line`, `counted device`, `counted pin`", "`wire`") or "none"
    )


def test_the_layouts_and_the_calls():
    for code, _, *payloads in table("Requests"):
        assert payloads == [described(codec.layout) for codec in LAYOUTS[int(code, 16)]]
    documented = {row[0].strip("`"): re.findall(r"`(\w+)`", row[1]) for row in table("Calls")}
    assert documented == {op: list(row.parameters) for op, row in OPERATIONS.items()}


@pytest.mark.parametrize("example", blocks(DAEMON, "python"), ids=lambda _: "")
def test_the_python_examples(serve, example):
    exec(example.replace("tcp://127.0.0.1:7604", serve(clock="wall")["tcp"]), {})


def test_every_option_is_documented():
    options = set(re.findall(r"--[a-z][\w-]+", backlit("serve", "--help").stdout)) - {"--help"}
    assert {o for o in options if f"`{o}" not in DAEMON and not re.search("mqtt|home", o)} == set()
