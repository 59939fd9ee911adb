"""Remakes docs/page.png: `python docs/page_screenshot.py`, with Chromium on PATH."""

import sys
from pathlib import Path

from playwright.sync_api import expect

from backlit.clients import connect
from backlit.protocols.singlewire import encode

DOCS = Path(__file__).resolve().parent
sys.path.insert(0, str(DOCS.parent / "tests"))

from support.browser import chromium  # noqa: E402
from support.daemon import daemon  # noqa: E402


def work(bench):
    """Light all four chips, cut a string, and hold up the host in the middle of a frame."""
    ctrl = bench["ocp8178"].pin("CTRL")
    bench.advance(ms=20)
    bench.i2c.write(0x36, b"\x19\x20")
    bench.i2c.write(0x36, b"\x11\x15")
    bench["ktd3156"].pin("PWM").pwm(hz=20_000, duty=0.35)
    bench["sc656"].pin("ENM").pwm(hz=5_000, duty=0.8)
    ctrl.play([(1, 200), (0, 400), *encode(20), (1, 100_000)])
    bench["ktd3156"].inject("led-open", string=5)
    bench.i2c.write(0x36, b"\x1e\x00")
    bench.advance(ms=600)
    bench.i2c.write(0x36, b"\x19\xc0")
    bench.advance(ms=300)
    ctrl.play([*encode(28), (1, 50_000)])
    bench.i2c.speed_hz = 100_000
    bench.i2c.write_read(0x36, b"\x1f", 1)
    bench["ocp8178"].inject("pin-stretch", after=11, us=410)
    ctrl.play([*encode(12), (1, 50_000)])


def main(path):
    with daemon(http="127.0.0.1:0") as served, chromium() as browser:
        with connect(served.urls["tty"]) as bench:
            work(bench)
        page = browser.new_page(viewport={"width": 1366, "height": 768}, color_scheme="dark")
        page.goto(served.urls["http"])
        page.get_by_role("button", name="bit-timing").click()
        expect(page.locator("#caption")).to_be_visible()
        page.mouse.move(0, 0)
        page.screenshot(path=path)


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else DOCS / "page.png")
