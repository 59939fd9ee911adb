"""Remakes docs/audit.png: `python docs/audit_screenshot.py`, with Chromium on PATH."""

import sys
import tempfile
from contextlib import chdir
from pathlib import Path

from backlit.clients.cli import main

DOCS = Path(__file__).resolve().parent
sys.path.insert(0, str(DOCS.parent / "tests"))

from support.browser import chromium  # noqa: E402

# The example driver, with a bug: a code whose low ten bits are 0 is taken for "off".
RIGHT = "backlight_get_brightness(backlight)"
WRONG = f"({RIGHT} & 0x3ff ? {RIGHT} : 0)"

with tempfile.TemporaryDirectory() as folder, chdir(folder):
    source = (DOCS.parent / "examples/kernel/sgm37604a_bl.c").read_text()
    Path("drv.c").write_text(source.replace(RIGHT, WRONG))
    main(["audit", "kernel", "--module", "drv.c", "--html", "audit.html"])
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 1200, "height": 720})
        page.goto(Path("audit.html").resolve().as_uri())
        page.screenshot(path=DOCS / "audit.png")
