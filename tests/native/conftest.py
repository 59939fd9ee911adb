import textwrap
from itertools import pairwise

import pytest

from backlit.emulator import Bench
from backlit.emulator.hosts.native import run_native
from support import need


@pytest.fixture(scope="session")
def native_cache(tmp_path_factory):
    return tmp_path_factory.mktemp("cache")


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(native_cache, tmp_path, monkeypatch):
    need("cc", "c++")
    monkeypatch.setenv("BACKLIT_CACHE", str(native_cache))
    monkeypatch.chdir(tmp_path)


class Mcu:
    """Runs source text on a demo bench, and keeps the bench's events."""

    def __init__(self, folder):
        self.folder = folder
        self.reset()

    def reset(self):
        self.bench, self.events = Bench.demo(), []
        self.bench.subscribe(self.events.append)

    def write(self, name, text):
        (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        (self.folder / name).write_text(textwrap.dedent(text).lstrip("\n"))
        return name

    def run(self, sources, sdk=None, *, status=0, **options):
        self.finished = run_native(self.bench, sources, sdk, capture=True, timeout_s=60, **options)
        assert self.finished.status == status, self.finished
        return self.finished.output

    def source(self, name, text, **options):
        return self.run(self.write(name, text), **options)

    def call(self, sdk, statements, before="", **options):
        """Returns the words that the statements print."""
        name = "driver.cpp" if sdk in ("arduino", "mbed") else "driver.c"
        return self.source(name, before, sdk=sdk, call=statements, **options).split()

    def of(self, kind, pin=None):
        return [e for e in self.events if e.kind == kind and pin in (None, e.data.get("pin"))]

    def pulses_ns(self, pin="CTRL"):
        times = [each.time_ns for each in self.of("pin", pin)]
        return [later - earlier for earlier, later in pairwise(times)]

    def wave_ns(self, device="ktd3156", pin="PWM"):
        self.bench.advance(ms=25)
        wave = self.bench[device].info["pins"][pin]
        return (wave["period_ns"], wave["high_ns"]) if isinstance(wave, dict) else wave

    def under_each_bus_fault(self, sdk, statements, before="", **options):
        """What is printed with no fault, and then with each fault that fails a transfer."""
        printed = []
        for fault in (None, "nack", "nack-data", "timeout", "arbitration-lost", "sda-stuck"):
            self.reset()
            if fault:
                self.bench.i2c.inject(fault)
            printed.append(self.call(sdk, statements, before, **options)[-1])
        return printed


@pytest.fixture
def mcu(tmp_path):
    return Mcu(tmp_path)
