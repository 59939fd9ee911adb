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
        usual = {"--tcp": "127.0.0.1:0", "--tty": folder / "tty", "--mqtt": mqtt, "--http": http}
        usual |= {"--ready-file": folder / "ready.json", "--clock": clock}
        usual |= {"--mqtt-listen": "127.0.0.1:0"} if mqtt == "embedded" else {}
        given = {str(each).partition("=")[0] for each in arguments}
        rest = [each for pair in usual.items() if pair[1] and pair[0] not in given for each in pair]
        command = [str(each) for each in (BACKLIT, "serve", *rest, *arguments)]
        ready = Path(command[command.index("--ready-file") + 1])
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
