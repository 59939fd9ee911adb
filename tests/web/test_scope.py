"""The scope, in Chromium, against a real daemon that is driven over its TTY."""

import re
import subprocess
import sys

import pytest
from playwright.sync_api import expect

from backlit.protocols.singlewire import encode
from support import ROOT, browser, need, wait_for

ENTRY = [(1, 200), (0, 400)]


def window_ns(tab):
    return browser.window_ns(tab.locator("#screen"))


def limit_drawn_at_ns(tab):
    return browser.limit_drawn_at_ns(tab.locator("#screen"))


def test_a_clicked_violation_shows_its_pulse_and_its_limit(tab, tty):
    ctrl = tty["ocp8178"].pin("CTRL")
    ctrl.play([*ENTRY, (1, 10), (0, 40), (1, 10)])
    low_ns = tty.now_ns
    ctrl.play([(0, 500), (1, 50_000)])  # t_LOW is 360 µs at most
    tab.get_by_role("button", name="bit-timing").click()
    left_ns, right_ns = window_ns(tab)
    assert low_ns - 500_000 < left_ns < low_ns < low_ns + 500_000 < right_ns < low_ns + 1_000_000
    assert limit_drawn_at_ns(tab) == low_ns + 360_000
    expect(tab.locator("#caption")).to_contain_text("was low 500 µs")

    ctrl.play([*encode(5), (1, 1000), (0, 20)])
    high_ns = tty.now_ns
    ctrl.play([(1, 30), (0, 20), (1, 50_000)])  # the long phase must be twice the short
    tab.get_by_role("button", name="at least twice").press("Enter")
    assert limit_drawn_at_ns(tab) == high_ns + 40_000

    began_ns = tty.now_ns
    tty["ktd3156"].pin("PWM").pwm(hz=50_000, duty=0.5)  # 30 kHz at most
    tty.advance(ms=5)
    tab.get_by_role("button", name="pwm-frequency").click()
    [violation] = [each for each in tty.violations if each.rule == "pwm-frequency"]
    assert (violation.time_ns - began_ns) % 20_000 < 1000  # so it was judged as a period began
    period_ns = began_ns + ((violation.time_ns - began_ns) // 20_000 - 1) * 20_000
    assert limit_drawn_at_ns(tab) == period_ns + 1e9 / 30_000

    tab.get_by_role("button", name="Run").click()
    expect(tab.locator("#caption")).to_be_hidden()
    assert window_ns(tab)[1] >= tty.now_ns
    assert tab.locator("#plot").evaluate(browser.LIMIT_COLUMNS) == []


def test_a_flash_and_a_blink_are_drawn_on_the_light(tab, tty):
    def hold(code, ms):
        tty.i2c.write(0x36, [0x19, code])
        tty.advance(ms=ms)

    for write in (b"\x1a\x00", b"\x19\x10", b"\x11\x05"):
        tty.i2c.write(0x36, write)
    for code, ms in ((0x10, 300), (0xFF, 20), (0x10, 300), (0, 40), (0x10, 300)):
        hold(code, ms)
    for rule, length_ns in (("flash", 20e6), ("blink", 100e6)):  # a blink, with its limit
        tab.get_by_role("button", name=f"warning {rule}").click()
        expect(tab.locator("#caption")).not_to_contain_text("no longer holds")
        left_ns, right_ns = window_ns(tab)
        assert right_ns - left_ns == pytest.approx(2.5 * length_ns, rel=0.01)
    [blink] = [each for each in tty.violations if each.rule == "blink"]
    assert limit_drawn_at_ns(tab) == blink.start_ns + 100e6


def test_a_violation_whose_pulse_is_long_gone_says_so(open_tab, served, tty):
    tty["ocp8178"].pin("CTRL").play([*ENTRY, (1, 10), (0, 500), (1, 50_000)])
    tty["ktd3156"].pin("PWM").play([(n % 2, 100 + n % 3) for n in range(25_000)])
    tab = open_tab(served.urls["http"])
    tab.get_by_role("button", name="bit-timing").click()
    expect(tab.locator("#caption")).to_contain_text("no longer holds")


def test_transfers_and_frames_are_decoded(tab, tty):
    tty.i2c.write(0x36, b"\x11\x05")
    read_ns = tty.now_ns
    tty.i2c.write_read(0x36, b"\x10", 1)
    with pytest.raises(OSError):
        tty.i2c.write(0x20, b"\x00")
    tty["ocp8178"].pin("CTRL").play([*ENTRY, *encode(16), (1, 1000)])
    expect(tab.locator(".transfer .text")).to_have_text([
        "frame 0x72 0x10: step 16, applied",
        "0x20 W · nack",
        "0x36 W 10 R 1F · Enable control",
        "0x36 W 11 05 · Brightness control",
    ])  # fmt: skip
    tab.evaluate("""() => {
        const draw = CanvasRenderingContext2D.prototype.fillText;
        window.drawn = [];
        CanvasRenderingContext2D.prototype.fillText = function (text, ...where) {
            drawn.push(text);
            draw.call(this, text, ...where);
        };
    }""")
    tab.get_by_role("button", name="Enable control").click()
    left_ns, right_ns = window_ns(tab)
    assert (left_ns + right_ns) / 2 == read_ns + 45_000  # 36 clocks at 400 kHz take 90 µs
    assert "0x36 W|10|0x36 R|1F" in "|".join(tab.evaluate("drawn"))
    tab.get_by_role("button", name="step 16").click()
    assert "frame 0x72 0x10: step 16, applied" in tab.evaluate("drawn")


def test_pause_zoom_and_pan(tab, tty):
    tty.advance(s=30)
    wait_for(lambda: window_ns(tab) == [20e9, 30e9])
    screen = tab.get_by_label("Scope screen")
    screen.press("Space")
    tty.advance(s=5)
    expect(tab.locator("#time")).to_have_text("35.000 000 s")
    assert window_ns(tab) == [20e9, 30e9]

    screen.press("+")
    assert window_ns(tab) == [22.5e9, 27.5e9]
    screen.press("ArrowLeft")
    assert window_ns(tab) == [22e9, 27e9]
    tab.get_by_role("button", name="Zoom out").click()
    assert window_ns(tab) == [19.5e9, 29.5e9]

    screen.hover()
    tab.mouse.wheel(0, -300)
    wait_for(lambda: window_ns(tab)[1] < 28e9)
    before = window_ns(tab)
    assert before[0] > 20e9
    tab.mouse.down()
    tab.mouse.move(1400, 300, steps=3)
    tab.mouse.up()
    after = window_ns(tab)
    assert after[0] < before[0]
    assert after[1] - after[0] == pytest.approx(before[1] - before[0])

    screen.press("f")
    assert window_ns(tab) == pytest.approx([-0.7e9, 35.7e9])
    screen.press("Escape")
    tty.advance(s=5)
    wait_for(lambda: window_ns(tab)[1] == 40e9)


def test_a_long_record_is_bounded_and_keeps_what_is_marked(tab):
    kept = tab.evaluate("""async () => {
        const {Lane} = await import('./static/lane.js');
        const lane = new Lane('lcd', 'pin', 'PWM');
        for (let ns = 0; ns < 1e6; ns += 1000) {
            lane.add(Array.from({length: 1000}, (_, index) => [ns + index, index % 2]));
            if (lane.isFull) lane.thin([5001], {leftNs: 70_000, rightNs: 70_100});
        }
        return [lane.times.length, ...[5001, 30_000, 70_051, 999_998].map(ns => lane.valueAt(ns))];
    }""")
    assert kept[0] <= 100_000
    assert kept[1:] == [1, None, 1, 0]


def test_the_button_downloads_the_vcd(tab, tty):
    tty["ocp8178"].pin("CTRL").play([(0, 123.001), (1, 1000)])
    with tab.expect_download() as download:
        tab.get_by_role("link", name="Download VCD").click()
    assert download.value.suggested_filename == "demo.vcd"
    text = download.value.path().read_text()
    code = re.search(r"\$var wire 1 (\S+) CTRL", text)[1]
    assert re.search(r"\$timescale\s+1 ?ns", text)
    assert f"1{code}" in text.split("\n#123001\n")[1].split("\n#")[0].split()


def test_the_screenshot_can_be_remade(tmp_path):
    need("chromium")
    script = ROOT / "docs" / "page_screenshot.py"
    subprocess.run([sys.executable, script, tmp_path / "page.png"], check=True)
    assert (tmp_path / "page.png").read_bytes().startswith(b"\x89PNG")
