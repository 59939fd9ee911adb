"""Headless Chromium, from PATH, under Playwright."""

from contextlib import contextmanager

import pytest
from playwright.sync_api import sync_playwright

from support import need

_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
# The columns of the plot that hold the limit's colour in at least 30 rows: its upright lines.
LIMIT_COLUMNS = """plot => {
    const {data, width} = plot.getContext('2d').getImageData(0, 0, plot.width, plot.height);
    const rows = new Array(width).fill(0);
    for (let at = 0; at < data.length; at += 4) {
        if (data[at] == 0x74 && data[at + 1] == 0x34) rows[at / 4 % width]++;
    }
    return rows.flatMap((count, x) => count >= 30 ? [(x + 0.5 - 104) / (width - 112)] : []);
}"""


def window_ns(screen):
    """The times at the screen's edges, once the next frame is drawn."""
    return screen.evaluate(
        """async screen => {
            await new Promise(requestAnimationFrame);
            return [Number(screen.dataset.leftNs), Number(screen.dataset.rightNs)];
        }"""
    )


def limit_drawn_at_ns(screen):
    left_ns, right_ns = window_ns(screen)
    shares = screen.locator(".plot").evaluate(LIMIT_COLUMNS)
    assert shares, "no limit is drawn"
    return pytest.approx(left_ns + shares[0] * (right_ns - left_ns), abs=(right_ns - left_ns) / 200)


@contextmanager
def chromium():
    path = need("chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=_FLAGS)
        try:
            yield browser
        finally:
            browser.close()
