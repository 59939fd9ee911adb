"""A real `backlit serve`, on free ports."""

import json
import os
import subprocess
import tempfile
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from support import BACKLIT, wait_for


@dataclass
class Daemon:
    process: subprocess.Popen
    urls: dict
    folder: Path

    @property
    def output(self):
        """Standard output and standard error so far."""
        return (self.folder / "output").read_text()


@contextmanager
def daemon(*arguments, clock="virtual", mqtt="off", http="off", env=None):
    """Yields a `Daemon`. `arguments` override the rest, and `env` adds to the environment.

    For the page, give `http="127.0.0.1:0"`. The embedded broker gets a free port.
    """
    with tempfile.TemporaryDirectory(prefix="backlit-") as name:
        folder = Path(name)
        command = [BACKLIT, "serve", "--tcp", "127.0.0.1:0", "--tty", folder / "tty"]
        command += ["--mqtt", mqtt, "--http", http, "--ready-file", folder / "ready.json"]
        command += ["--clock", clock] if clock else []
        command += ["--mqtt-listen", "127.0.0.1:0"] if mqtt == "embedded" else []
        command = [str(each) for each in (*command, *arguments)]
        ready = Path(command[len(command) - command[::-1].index("--ready-file")])
        stale = ready.exists() and ready.read_text()
        with open(folder / "output", "w") as output:
            process = subprocess.Popen(
                command, stdout=output, stderr=output, env=os.environ | (env or {})
            )
        running = Daemon(process, {}, folder)

        def started():
            assert process.poll() is None, running.output
            return "Ctrl-C" in running.output if stale else ready.exists()

        try:
            wait_for(started, "the daemon", timeout_s=60)
            running.urls = json.loads(ready.read_text())
            yield running
        finally:
            process.terminate()
            try:
                process.wait(30)
            finally:
                process.kill()
        assert "Traceback" not in running.output, running.output
