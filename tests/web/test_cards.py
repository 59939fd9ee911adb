"""The cards, in Chromium, against a real daemon that is driven over its TTY."""

import re

import pytest
from playwright.sync_api import expect

from backlit.clients import connect
from backlit.devices import describe
from support import wait_for
from support.daemon import daemon

MARKUP = "<img src=x onerror=alert(1)>"
THIRD_PARTY_CHIP = """
from backlit.devices import (
    Boost, Field, Figure, Finding, I2cChip, Level, PinSpec, Register, Rule, Supply, Thermal
)

class Torch(I2cChip):
    chip = "torch"
    title = "<b>Two</b> strings"
    channels = 2
    address = 0x40
    supply = Supply((9, 18), 20, Figure(8), default_v=12)
    thermal = Thermal(150, 20)
    pin_specs = (PinSpec("STROBE", "Fires the flash"),)
    register_map = (Register(7, "Drive", 0, (Field("MA", 5, 0, "The current"),)),)
    rules = (Rule("too-bright", "error", "Over 30 mA", "Ratings", unit="mA"),)

    def on_write(self, address):
        if self.registers["MA"] > 30:
            self.judge.report(Finding("too-bright", "<i>too much</i>", self.registers["MA"], 30))
        self.update()

    def demand(self):
        return [Level(self.registers["MA"]), Level(self.registers["MA"] / 2)]

    def converter(self):
        return Boost(self.params["vin_v"], 40, 3, 1e6, 0.9, 10, 0.8)

    def details(self, output):
        return {"beam": "<u>wide</u>", "sense_mv": float("nan")}
"""


def card_of(tab, name):
    return tab.get_by_role("article", name=name, exact=True)


def opened(tab, name):
    card = card_of(tab, name)
    card.get_by_text("Details", exact=True).click()
    return card


def test_a_chip_driven_over_the_tty_lights_up_and_a_clicked_fault_puts_it_out(tab, tty):
    card = opened(tab, "sgm37604a")
    glow = "led => Number(getComputedStyle(led, '::after').opacity)"
    led = card.locator(".leds i").first
    expect(card.locator(".status")).to_have_text("standby")
    assert led.evaluate(glow) == 0

    tty.i2c.write(0x36, b"\x11\x05")  # I²C dimming, at the reset code: 2047 steps of 12.21 µA
    tty.advance(ms=20)
    expect(card.locator(".ma")).to_have_text(["24.99"] * 4)
    expect(card.locator(".status")).to_have_text("on")
    expect(card.locator(".readings dd").first).to_have_text("i2c")
    expect(card.locator(".changed")).to_have_text(["LED_MOD 0"])
    assert led.evaluate(glow) == 1

    tty.i2c.write(0x36, b"\x19\x1f")  # 255 steps
    expect(card.locator(".ma")).to_have_text(["3.11"] * 4)
    expect(card.locator(".changed")).to_have_text(["BRT_COD_11_4 31"])
    assert 0 < led.evaluate(glow) < 1

    card.get_by_label("led-open string").select_option("2")
    card.get_by_role("switch", name="led-open").click()
    expect(card.locator(".status")).to_have_text("fault")
    expect(card.locator(".protections")).to_contain_text("led-open")
    expect(card.locator(".changed")).to_have_text(["SO_FLAG 1", "OVP_FLAG 1"])
    expect(card.locator(".string.open .number")).to_have_text(["2"])
    assert tty["sgm37604a"].info["injected"] == [{"fault": "led-open", "string": 2}]

    card.get_by_role("switch", name="led-open").click()
    expect(card.locator(".ma")).to_have_text(["3.11"] * 4)


def test_every_declared_fault_has_a_switch_that_works(tab, tty):
    card, chip = opened(tab, "sc656"), tty["sc656"]
    names = [fault["name"] for fault in describe("sc656")["faults"]]
    expect(card.locator(".switch")).to_have_text(names)
    for name in names:
        card.get_by_role("switch", name=name).click()
    lasting = [name for name in names if name != "pin-glitch"]
    wait_for(lambda: [each["fault"] for each in chip.info["injected"]] == lasting)
    assert any(event.data.get("fault") == "pin-glitch" for event in tty.events())
    expect(card.locator(".switch:has(:checked)")).to_have_text(lasting)
    card.get_by_role("button", name="Clear all").click()
    expect(card.locator(".switch:has(:checked)")).to_have_count(0)

    chip.inject("led-open", string=6)
    expect(card.get_by_role("switch", name="led-open")).to_be_checked()
    expect(card.get_by_label("led-open string")).to_have_value("6")

    bus = opened(tab, "I²C bus")
    bus.get_by_text("When they strike").click()
    bus.get_by_label("fault address").fill("0x36")
    bus.get_by_label("fault count").fill("1")
    bus.get_by_role("switch", name="nack", exact=True).click()
    expect(bus.locator(".count")).to_have_text("1 fault on")
    with pytest.raises(OSError, match="not acknowledged"):
        tty.i2c.read(0x36, 1)
    expect(bus.get_by_role("switch", name="nack", exact=True)).not_to_be_checked()


def test_pins_supply_and_temperature_work_from_the_keyboard(tab, tty):
    card, chip = opened(tab, "ocp8178"), tty["ocp8178"]
    card.get_by_role("button", name="CTRL low").focus()
    for key in ("Tab", "Enter"):
        tab.keyboard.press(key)
    expect(card.get_by_role("button", name="CTRL high")).to_have_attribute("aria-pressed", "true")
    tab.get_by_role("button", name="+100 ms").press("Space")
    expect(card.locator(".ma")).to_have_text("20.00")  # 200 mV on 10 Ω

    card.get_by_label("CTRL duty").fill("25")
    card.get_by_label("CTRL duty").press("Enter")
    tab.get_by_role("button", name="+100 ms").press("Space")
    expect(card.locator(".ma")).to_have_text("5.00")

    card.get_by_label("Supply slider").press("ArrowRight")
    wait_for(lambda: chip.info["params"]["vin_v"] == 3.65)
    junction = card.get_by_label("Junction", exact=True)
    junction.fill("170")
    junction.press("Enter")
    expect(card.locator(".protections")).to_have_text("thermal")

    junction.fill("warm")
    junction.press("Enter")
    expect(tab.get_by_role("alert")).to_have_text("junction_c must be a number, not 'warm'")
    expect(junction).to_have_value("170")
    expect(junction).to_be_focused()

    card.get_by_role("button", name="CTRL release").press("Enter")
    wait_for(lambda: chip.info["pins"] == {"CTRL": 0})


def test_a_third_party_chip_gets_a_card_and_its_words_stay_text(open_tab, tmp_path):
    (tmp_path / "torch_chip.py").write_text(THIRD_PARTY_CHIP)
    package = tmp_path / "torch_chip-1.dist-info"
    package.mkdir()
    (package / "METADATA").write_text("Name: torch-chip\nVersion: 1\n")
    (package / "entry_points.txt").write_text("[backlit.chips]\ntorch = torch_chip:Torch\n")
    path = tmp_path / "bench.toml"
    path.write_text(
        f'name = "{MARKUP}"\n[devices."{MARKUP}"]\nchip = "torch"\nwiring = {{ STROBE = "low" }}\n'
    )
    with (
        daemon(path, http="127.0.0.1:0", env={"PYTHONPATH": str(tmp_path)}) as served,
        connect(served.urls["tty"]) as bench,
    ):
        tab = open_tab(served.urls["http"])
        bench.i2c.write(0x40, b"\x07\x28")
        card = opened(tab, MARKUP)
        expect(card.locator(".ma")).to_have_text(["40.00", "20.00"])
        expect(card.locator(".field")).to_have_text("MA 40")
        expect(card.locator(".readings")).to_contain_text("<u>wide</u>")
        expect(card.get_by_label("Supply slider")).to_have_value("12")
        expect(card.get_by_role("button", name="STROBE high")).to_be_disabled()
        expect(card.get_by_role("heading")).to_have_text(MARKUP)
        expect(tab.locator("#bench")).to_have_text(MARKUP)
        tab.get_by_role("button", name="too-bright").click()
        expect(tab.locator("#caption")).to_contain_text("<i>too much</i>")
        expect(tab.locator("img[onerror], u, #caption i")).to_have_count(0)


def test_cards_follow_the_bench_as_it_grows_shrinks_and_is_restored(tab, tty):
    headings = tab.locator(".card h2")
    mark = tty.snapshot()
    tty.remove("sgm37604a")
    tty.add("ktd3156", "__proto__")
    expect(headings).to_have_text(["ocp8178", "ktd3156", "sc656", "__proto__"])

    tty.remove("sc656")
    tty.add("ocp8178", "sc656")
    expect(card_of(tab, "sc656").locator(".ma")).to_have_count(1)

    for index in range(40):
        tty.add("ocp8178", f"panel {index}")
    expect(tab.locator("#found")).to_have_text("24 of 44 devices")
    tty["panel 39"].pin("CTRL").play([(1, 200), (0, 230), (1, 5000)])
    tab.get_by_role("button", name="entry-ambiguous").click()
    expect(headings).to_have_text(["panel 39"])
    expect(tab.locator("#caption")).to_contain_text("CTRL was low for 230 µs")
    tab.get_by_label("Find a device").fill("")

    tty.restore(mark)
    expect(headings).to_have_text(["sgm37604a", "ocp8178", "ktd3156", "sc656", "I²C bus"])
    expect(tab.locator("#time")).to_have_text("0.000 000 s")
    expect(tab.locator(".violation")).to_have_count(0)


def test_the_page_asks_for_the_token_and_reconnects_by_itself(open_tab):
    first, second = {"BACKLIT_TOKEN": "one & only"}, {"BACKLIT_TOKEN": "another"}
    with daemon(http="127.0.0.1:0", env=first) as served:
        tab = open_tab(served.urls["http"])
        address = served.urls["http"].removeprefix("http://")
        expect(tab.get_by_role("alert")).to_be_hidden()
        tab.get_by_label("token").fill("wrong")
        tab.keyboard.press("Enter")
        expect(tab.get_by_role("alert")).to_have_text("That is not the token.")
        tab.get_by_label("token").fill("one & only")
        tab.keyboard.press("Enter")
        expect(tab.locator("#clock")).to_have_text("virtual clock")
    expect(tab.locator("#link")).to_have_text("Reconnecting")
    with daemon(http=address, clock="wall", env=first) as served:
        expect(tab.locator("#clock")).to_have_text("wall clock")
        expect(tab.locator("#link")).to_have_text("Live")
        with connect(served.urls["tty"]) as bench:
            bench["ocp8178"].pin("CTRL").drive(1)
        expect(card_of(tab, "ocp8178").locator(".ma")).to_have_text("20.00")
    with daemon(http=address, env=second):
        expect(tab.get_by_label("token")).to_be_visible()


@pytest.mark.parametrize("width", [320, 768])
def test_nothing_spills_off_a_narrow_screen(open_tab, served, tty, width):
    tty.add("sc656", "a_name_that_is_as_long_as_a_name_can_be_and_has_nowhere_to_break", vin_v=1)
    tab = open_tab(served.urls["http"], viewport={"width": width, "height": 700}, has_touch=True)
    expect(tab.locator(".card")).to_have_count(6)
    tab.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
    spilt = """() => [...document.querySelectorAll('.bar *, main *')].filter(each => {
        const room = (each.closest('.panel') ?? document.body).getBoundingClientRect();
        return each.getBoundingClientRect().right > Math.min(room.right, innerWidth) + 1;
    }).map(each => each.outerHTML.slice(0, 80))"""
    assert tab.evaluate(spilt) == []
    tab.get_by_role("link", name="Skip to the scope").tap()
    expect(tab.locator("#screen")).to_be_in_viewport()


def test_the_theme_follows_the_system_until_it_is_chosen(tab):
    def is_dark():
        ground = tab.evaluate("getComputedStyle(document.body).backgroundColor")
        screen = tab.locator("#plot").evaluate(
            "plot => plot.getContext('2d').getImageData(1, plot.height - 2, 1, 1).data[0]"
        )
        return {int(re.findall(r"\d+", ground)[0]) < 128, screen < 128}

    wait_for(lambda: is_dark() == {False})
    tab.emulate_media(color_scheme="dark")
    wait_for(lambda: is_dark() == {True})
    tab.get_by_role("button", name="Light theme").click()
    tab.reload()
    wait_for(lambda: is_dark() == {False})


def test_a_laptop_shows_every_chip_and_the_violations_and_a_phone_shows_them_first(
    open_tab, served, tty
):
    tty.i2c.write(0x36, b"\x1e\x00")
    # A browser's own bars leave about 650 of a laptop's 768 rows.
    laptop = open_tab(served.urls["http"], viewport={"width": 1366, "height": 650})
    for name in tty:
        expect(card_of(laptop, name)).to_be_in_viewport(ratio=1)
    expect(laptop.locator(".violation")).to_be_in_viewport(ratio=1)
    phone = open_tab(served.urls["http"], viewport={"width": 375, "height": 667})
    expect(phone.locator(".violation")).to_be_in_viewport(ratio=1)
    assert phone.locator(".violation").bounding_box()["y"] < 200


def test_a_register_is_written_over_the_bus_and_reset_takes_it_back(tab, tty):
    box = opened(tab, "sgm37604a").get_by_label("Register 0x19")

    def type_in(text):
        box.fill(text)
        box.press("Enter")

    type_in("2a")
    expect(box).to_have_value("2A")
    assert tty.i2c.write_read(0x36, b"\x19", 1) == b"\x2a"
    type_in("123")
    expect(tab.get_by_role("alert")).to_contain_text("one byte in hex")
    with tty.i2c.inject("nack"):
        type_in("0x10")
        expect(tab.get_by_role("alert")).to_contain_text("not acknowledged")
    expect(box).to_have_value("2A")

    tty.i2c.write(0x36, b"\x1e\x00")
    expect(tab.locator(".violation")).to_have_count(1)
    tab.get_by_role("button", name="Reset").click()
    expect(box).to_have_value("FF")
    expect(tab.locator(".violation")).to_have_count(0)
    assert tty.now_ns == 0


def test_a_hint_says_why_a_chip_is_dark_until_it_lights(tab, tty):
    tty.i2c.write(0x36, b"\x19\x80")
    tty.advance(ms=20)
    expect(tab.locator("li.hint")).to_contain_text("PWM (line 9) was never driven")
    expect(tab.locator("li.hint")).to_contain_text("dark sgm37604a")
    tty.line(9).drive(1)
    tty.advance(ms=500)
    expect(tab.locator("li.hint")).to_have_count(0)


def test_another_bus_and_a_neighbour_get_cards(tab, tty):
    tty.add("i2c-memory", "touch", bus=2, address=0x38, contents={"0xA8": 0x11})
    tty.add("sgm37604a", "second", bus=2, wiring={"HWEN": "high"})
    tty.advance(ms=20)
    expect(card_of(tab, "touch")).to_contain_text("0x38 on bus 2")
    expect(card_of(tab, "touch").locator(".window")).to_have_count(0)
    box = opened(tab, "second").get_by_label("Register 0x19")
    box.fill("33")
    box.press("Enter")
    wait_for(lambda: tty.bus(2).write_read(0x36, b"\x19", 1) == b"\x33")
    assert tty.i2c.write_read(0x36, b"\x19", 1) == b"\xff"

    opened(tab, "I²C bus 2").get_by_role("switch", name="nack", exact=True).click()
    expect(card_of(tab, "I²C bus 2").locator(".count")).to_have_text("1 fault on")
    with pytest.raises(OSError):
        tty.bus(2).read(0x21, 1)
    expect(tab.locator(".transfer .text").first).to_contain_text("0x21 R")
    assert tty.i2c.read(0x36, 1)
