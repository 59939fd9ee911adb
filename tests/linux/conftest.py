import os
import subprocess
import sys
import textwrap

import pytest

from backlit.emulator import Bench
from backlit.emulator.hosts.linux import run_program
from support import need


class Host:
    """Runs programs on one demo bench, and keeps its events."""

    def __init__(self, folder):
        self.folder = folder
        self.reset()

    def reset(self, clock="virtual"):
        self.bench = Bench.demo(clock=clock)
        self.events = []
        self.bench.subscribe(self.events.append)

    def run(self, *command, status=0, **options):
        options = {"timeout_s": 120, "capture": True, "cwd": self.folder, **options}
        finished = run_program(self.bench, command, **options)
        assert finished.status == status, finished.output
        return finished.output

    def sh(self, script, shell="sh", **options):
        return self.run(need(shell), "-ec", script, **options)

    def python(self, source, **options):
        return self.run(sys.executable, "-c", textwrap.dedent(source), **options)

    def compile(self, source, *flags):
        program = self.folder / source.stem
        command = [need("cc"), "-Wall", "-Werror", "-pthread", "-o", program, source, *flags]
        subprocess.run(command, check=True)
        return program

    def edges(self, pin):
        """(time in ns, level) of each edge."""
        return [(e.time_ns, e.data["level"]) for e in self.of("pin") if e.data["pin"] == pin]

    def of(self, kind):
        return [each for each in self.events if each.kind == kind]

    def transfers(self):
        """Each transfer as text, such as `w:11 r:65`."""
        return [
            " ".join(f"{'wr'[reading]}:{data.hex()}" for _, reading, data in each.data["messages"])
            for each in self.of("i2c")
        ]


@pytest.fixture
def host(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", os.environ["PATH"] + ":/usr/sbin:/sbin")
    monkeypatch.setenv("LC_ALL", "C")
    return Host(tmp_path)
