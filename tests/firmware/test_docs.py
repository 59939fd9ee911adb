import re

from backlit.emulator.hosts.firmware.toolkit import toolkit
from support import ROOT, need
from support.console import check_console_blocks


def test_the_page_shows_what_happens(tmp_path, monkeypatch):
    need("avr-gcc", "make")
    toolkit()  # so that no command prints the lines of a first use
    page = (ROOT / "docs" / "firmware.md").read_text("utf-8")
    check_console_blocks(page, "firmware", tmp_path)
    monkeypatch.chdir(tmp_path)
    [example] = re.findall(r"^```python\n(.*?)^```", page, re.M | re.S)
    exec(example, {})
