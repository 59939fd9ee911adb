"""The examples of docs/commands.md and docs/mqtt.md, through the installed commands."""

import json
import os
import re
import shlex
import subprocess

from support import BACKLIT, ROOT, need, wait_for
from support.daemon import daemon
from support.mqtt import Listener, published, stock


def examples(page):
    """Each command's words, and a pattern for its output."""
    blocks = re.findall(r"```console\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)
    found = re.findall(r"^\$ (.*)\n((?:[^$].*\n)*)", "".join(blocks), re.MULTILINE)
    assert found
    return [(shlex.split(line), re.escape(output).replace("…", ".*")) for line, output in found]


def test_commands_page():
    with daemon() as running:
        env = os.environ | {"BACKLIT_CONNECT": running.urls["tcp"]}
        for words, pattern in examples("commands.md"):
            done = subprocess.run([BACKLIT, *words[1:]], capture_output=True, text=True, env=env)
            assert re.fullmatch(pattern, done.stdout + done.stderr), (words, done)
            assert done.returncode == (2 if done.stderr else 0)


def test_mqtt_page():
    need("mosquitto_sub", "mosquitto_pub")
    with published() as (_, url):
        for (tool, *words), pattern in examples("mqtt.md"):

            def matches(tool=tool, words=words, pattern=pattern):
                return re.fullmatch(pattern, "".join(f"{x}\n" for x in stock(tool, url, *words)))

            wait_for(matches, words)


def test_the_table_of_mqtt_commands():
    payloads = re.findall(r"(?m)^\| `(\{(?!.op).*?\})` \|", (ROOT / "docs/mqtt.md").read_text())
    assert len(payloads) == 4
    with published() as (_, url), Listener(url) as listener:
        for payload in payloads:
            assert listener.command("backlit/demo/sgm37604a", json.loads(payload))["ok"]
