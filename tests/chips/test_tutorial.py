"""The tutorial's chip, installed by pip from outside the project, in every way in."""

import json
import os
import re
import subprocess
import sys

import pytest
from playwright.sync_api import expect

from backlit.clients import connect
from backlit.emulator.hosts.kernel import built_kernels
from support import ROOT, backlit
from support.browser import chromium
from support.daemon import daemon

PROGRAM = """
from smbus2 import SMBus

with SMBus(1) as bus:
    bus.write_byte_data(0x2C, 0, 12)
"""
MODULE = """
#include <linux/gpio/consumer.h>
#include <linux/i2c.h>
#include <linux/module.h>
#include <linux/version.h>

static int probe(struct i2c_client *client)
{
    struct gpio_desc *enable = devm_gpiod_get(&client->dev, "enable", GPIOD_OUT_HIGH);

    return IS_ERR(enable) ? PTR_ERR(enable) : i2c_smbus_write_byte_data(client, 0, 12);
}

static const struct of_device_id matches[] = { { .compatible = "acme,lamp2" }, { } };
MODULE_DEVICE_TABLE(of, matches);

static struct i2c_driver lamp2 = {
    .driver = { .name = "lamp2", .of_match_table = matches },
#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 3, 0)
    .probe_new = probe,
#else
    .probe = probe,
#endif
};
module_i2c_driver(lamp2);
MODULE_LICENSE("GPL");
"""


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The tutorial's files. pip installs them in a folder of the test's, with no package index."""
    source, site = tmp_path_factory.mktemp("lamp2"), tmp_path_factory.mktemp("site")
    page = (ROOT / "docs/new-chip.md").read_text("utf-8")
    files = dict(re.findall(r'^```\w+ title="(.+?)"\n(.*?)^```', page, re.M | re.S))
    for name, text in files.items():
        (source / name).write_text(text)
    pip = [sys.executable, "-m", "pip", "install", "--no-index", "--no-build-isolation"]
    subprocess.run([*pip, "--target", site, "."], cwd=source, check=True)
    return site, files


@pytest.fixture(autouse=True)
def folder(installed, tmp_path, monkeypatch):
    """A working folder without the chip's source, so that only the installed one can be found."""
    site, files = installed
    for name in ("try_it.py", "bench.toml"):
        (tmp_path / name).write_text(files[name])
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(site), prepend=os.pathsep)
    return tmp_path


def report_of(folder, *arguments, rest=()):
    done = backlit(*arguments, "--report", "report.json", *rest)
    assert (folder / "report.json").exists(), done.stderr
    return done.returncode, json.loads((folder / "report.json").read_text())


def test_it_is_described_and_the_example_runs():
    subprocess.run([sys.executable, "try_it.py"], check=True)
    assert "too-bright" in backlit("chips", "lamp2").stdout


@pytest.mark.parametrize(("mode", "ma"), [("pwm", 5), ("half", 2.5)])
def test_check_starts_it_in_a_declared_mode(folder, mode, ma):
    edges = [f"{n * 100 + us}e-6,{level}" for n in range(40) for us, level in ((0, 1), (25, 0))]
    (folder / "capture.csv").write_text("\n".join(["Time [s],EN", *edges, ""]))
    status, report = report_of(folder, "check", "capture.csv", "--chip", "lamp2", "--mode", mode)
    assert (status, report["devices"]["lamp2"]["current_ma"]) == (0, pytest.approx([ma, ma]))


@pytest.mark.skipif(sys.platform != "linux", reason="backlit run needs Linux")
def test_the_sweep_plans_from_its_supply_and_its_thermal_limit(folder):
    bench = folder / "bench.toml"
    bench.write_text(bench.read_text().replace("EN = 5", 'EN = "high"'))
    (folder / "driver.py").write_text(PROGRAM)
    program = ("--", sys.executable, "driver.py")
    status, report = report_of(folder, "sweep", "run", "--bench", bench, rest=program)
    runs = {each["name"]: each for each in report["runs"]}
    assert (status, runs["drop-write"]["outcome"]) == (1, "silent")
    assert runs["brown-out"]["outcome"] == "reported" and "2.1 V" in runs["brown-out"]["fault"]
    assert "160 °C" in runs["over-temperature"]["fault"]


def test_a_kernel_driver_binds_to_it_and_gets_its_enable_pin(folder):
    if not built_kernels():
        pytest.skip("no kernel has been built; run 'backlit kernel --build'")
    (folder / "lamp2_bl.c").write_text(MODULE)
    status, report = report_of(folder, "kernel", "--bench", "bench.toml", "--module", "lamp2_bl.c")
    assert (status, report["devices"]["lamp"]["current_ma"]) == (0, [12, 12])


def test_the_page_shows_it():
    with daemon("bench.toml", http="127.0.0.1:0") as served, chromium() as browser:
        tab = browser.new_page()
        tab.goto(served.urls["http"])
        with connect(served.urls["tty"]) as bench:
            bench["lamp"].pin("EN").drive(1)
            bench.advance(ms=5)
            bench.i2c.write(0x2C, [0, 12])
        card = tab.get_by_role("article", name="lamp", exact=True)
        expect(card.locator(".ma")).to_have_text(["12.00"] * 2, timeout=30_000)
        expect(card).to_contain_text("MA 12", timeout=30_000)
