"""`--html`, opened from its file in Chromium."""

import pickle

import pytest
from playwright.sync_api import expect

from backlit.clients import connect
from backlit.emulator import Bench, runs
from backlit.emulator.hosts import Finished
from backlit.emulator.report import record, write_html
from backlit.protocols.singlewire import encode
from support import ROOT, backlit, browser, need
from support.daemon import daemon

MARKUP = "</script><img src=x onerror=alert(1)>"
ENTRY = [(1, 200), (0, 400)]


@pytest.fixture(scope="module")
def chromium():
    expect.set_options(timeout=30_000)
    with browser.chromium() as running:
        yield running


@pytest.fixture
def path(tmp_path):
    return tmp_path / "report.html"


@pytest.fixture
def view(chromium, path):
    """Opens the report. A script error, or a request for anything else, fails the test."""
    tabs, troubles = [], []

    def opened(**options):
        tab = chromium.new_page(**{"viewport": {"width": 1366, "height": 768}} | options)
        tabs.append(tab)
        own = (path.as_uri(), "data:")
        tab.on("pageerror", lambda error: troubles.append(error.stack))
        tab.on("request", lambda sent: sent.url.startswith(own) or troubles.append(sent.url))
        tab.on("console", lambda line: line.type == "error" and troubles.append(line.text))
        tab.goto(path.as_uri())
        return tab

    yield opened
    for tab in tabs:
        tab.close()
    assert troubles == []


def run(driver, path, bench=None):
    options = runs.RunOptions(html=path)
    return runs.run(lambda bench: driver(bench) or Finished(), options, bench=bench)


def entry(tab, name):
    return tab.locator(".entry").filter(has=tab.get_by_role("heading", name=name))


def stretch_a_bit(bench, times_ns):
    ctrl = bench["ocp8178"].pin("CTRL")
    ctrl.play([*ENTRY, (1, 10), (0, 40), (1, 10)])
    times_ns.append(bench.now_ns)
    ctrl.play([(0, 500), (1, 1000), *encode(20), (1, 50_000)])  # t_LOW is 360 µs at most


@pytest.mark.parametrize("is_remote", [False, True])
def test_a_violation_is_drawn_against_its_limit(path, view, is_remote):
    times_ns = []
    if is_remote:
        with daemon() as served, connect(served.urls["tcp"]) as bench:
            run(lambda bench: stretch_a_bit(bench, times_ns), path, bench)
    else:
        run(lambda bench: stretch_a_bit(bench, times_ns), path)
    tab = view()
    expect(tab.get_by_label("Verdict")).to_contain_text("Failed 1 error")
    screen = entry(tab, "bit-timing").locator(".screen")
    assert browser.limit_drawn_at_ns(screen) == times_ns[0] + 360_000
    left_ns, right_ns = browser.window_ns(tab.locator("#screen"))
    assert left_ns < 0 and right_ns > 50e6

    plain = view(java_script_enabled=False)
    expect(entry(plain, "bit-timing")).to_contain_text("was low 500 µs")


def test_a_long_run_stays_small_and_keeps_its_flash_and_its_violation(path, view):
    def driver(bench):
        def wander(steps):
            for step in range(steps):
                bench.i2c.write(0x36, [0x19, 0x20 + step % 2])
                bench.advance(ms=1)

        bench.i2c.write(0x36, b"\x19\x20")
        bench.i2c.write(0x36, b"\x11\x05")
        wander(9000)
        bench.i2c.write(0x36, b"\x19\xff")
        times_ns.append(bench.now_ns)
        bench.advance(ms=10)
        wander(9000)

    bench, times_ns = Bench.demo(), []
    with record(bench) as recording:
        report = runs.run(lambda bench: driver(bench) or Finished(), bench=bench)
    write_html(path, report, [pickle.loads(pickle.dumps(recording))])
    assert path.stat().st_size < 1_000_000
    [light] = [lane["items"] for lane in recording["lanes"] if lane["kind"] == "light"]
    assert len(light) < 6000
    assert max(ma[0] for _, points in light for _, ma in points) == pytest.approx(25, abs=0.1)
    left_ns, right_ns = browser.window_ns(entry(view(), "flash").locator(".screen"))
    assert times_ns[0] - 20e6 < left_ns < times_ns[0] < times_ns[0] + 10e6 < right_ns


def test_a_run_that_did_nothing_does_not_pass_and_names_stay_text(path, view):
    run(lambda bench: None, path)
    tab = view()
    expect(tab.get_by_label("Verdict")).to_contain_text("Needs attention")
    expect(tab.get_by_label("Hints")).to_contain_text("nothing-touched")

    bench = Bench()
    bench.add("ktd3156", MARKUP.replace("/", ""))
    with record(bench, title=MARKUP) as recording:
        report = runs.run(lambda _: Finished(problem=MARKUP + "\0"), bench=bench)
    write_html(path, report, [recording], command=MARKUP)
    tab = view(viewport={"width": 360, "height": 700}, color_scheme="dark")
    expect(tab.locator("#scope h2")).to_have_text(MARKUP)
    expect(tab.locator("img[onerror]")).to_have_count(0)
    assert tab.evaluate("document.documentElement.scrollWidth") == 360


def test_a_sweep_is_a_grid(path, view):
    write = f"{need('i2cset')} -y 1 0x36"
    script = f"{write} 0x19 0x20 && {write} 0x11 5"
    done = backlit("sweep", "run", "--html", path, "--", "sh", "-c", script, timeout=170)
    tab = view()
    expect(tab.get_by_label("Verdict")).to_contain_text(done.stdout.splitlines()[-1].split()[0])
    rows = tab.locator(".grid tr")
    expect(rows.filter(has_text="drop-write").locator(".cell")).to_have_text(["s", "s"])
    expect(rows.filter(has_text="timeout").locator(".cell")).to_have_text(["r", "r"])
    rows.filter(has_text="timeout").locator(".cell").first.click()
    expect(tab.locator(".entry:target code")).to_be_in_viewport()
    expect(tab.locator(".entry:target code")).to_contain_text("--fault 'i2c timeout")
    assert browser.window_ns(tab.locator("#screen"))[1] > 0


def test_an_audit_marks_its_bad_levels(path, view):
    command = ("--levels", "0..7", "--html", path, "--", "sh", "-c")
    write = f"{need('i2cset')} -y 1 0x36"
    code = "$(({level} == 4 ? 0 : {level} * 32))"
    script = f"{write} 0x1a 0; {write} 0x19 {code}; {write} 0x11 5"
    assert backlit("audit", "run", *command, script, timeout=170).returncode == 1
    tab = view()
    expect(entry(tab, "dark-level")).to_contain_text("level 4 is dark")
    expect(entry(tab, "dark-level").locator("code")).to_contain_text("--replay 3,4,5")
    red_shares = """canvas => {
        const {data, width} = canvas.getContext('2d').getImageData(0, 200, canvas.width, 20);
        const at = data.findIndex((red, at) => at % 4 == 0 && red == 0xc9 && data[at + 1] == 0x2a);
        return (at / 4 % width - 64) / (width - 74);
    }"""
    assert tab.locator("#curve canvas").evaluate(red_shares) == pytest.approx(4 / 7, abs=0.01)


def test_a_capture(path, view):
    done = backlit(
        "check",
        ROOT / "examples/captures/ocp8178.csv",
        "--chip=ocp8178",
        "--map=CTRL=Channel 0",
        "--html",
        path,
    )
    tab = view()
    expect(tab.get_by_role("heading", level=1)).to_have_text("Backlit check")
    expect(tab.get_by_label("Verdict")).to_contain_text("Failed" if done.returncode else "Capture")
    expect(tab.locator("#plot")).to_be_visible()
