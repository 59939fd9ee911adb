"""Shell completion, in real shells, and the key that quits a live view."""

import os
import subprocess
import termios
from pathlib import Path

import pytest

from backlit.emulator import Bench
from backlit.emulator.daemon import DaemonThread
from support import BACKLIT, need
from support.terminal import on_a_terminal

SHELLS = {
    "bash": (["--norc"], 'eval "$(backlit completion bash)"'),
    "zsh": (["-f"], 'autoload compinit; compinit -Du; eval "$(backlit completion zsh)"'),
}


@pytest.fixture
def url():
    with DaemonThread(Bench.demo()) as served:
        yield served.urls["tcp"]


@pytest.mark.parametrize("shell", SHELLS)
def test_commands_options_and_a_daemons_names_are_completed(shell, url):
    flags, setup = SHELLS[shell]
    env = {"PATH": f"{Path(BACKLIT).parent}:{os.environ['PATH']}", "BACKLIT_CONNECT": url}
    with on_a_terminal([need(shell), *flags], env=env | {"HISTFILE": ""}) as (_, keyboard):
        keyboard.type(f"{setup}; echo re''ady\r")
        keyboard.until("ready")
        keyboard.type("backlit pi\tocp\tC\thig\t--js\t\r")
        keyboard.until('{"device": "ocp8178", "pin": "CTRL", "level": 1')


@pytest.mark.parametrize(
    ("line", "word"),
    [("check --chip kt", "ktd3156"), ("audit ker", "kernel"), ("sweep kernel --modu", "--module")],
)
def test_chips_and_a_hosts_own_options_are_completed(line, word, tmp_path):
    line, answer = f"backlit {line}", tmp_path / "answer"
    env = {"_ARGCOMPLETE": "1", "_ARGCOMPLETE_STDOUT_FILENAME": str(answer)}
    env |= {"COMP_LINE": line, "COMP_POINT": str(len(line))}
    subprocess.run([BACKLIT], env=os.environ | env, check=True)
    assert answer.read_text().split() == [word]


@pytest.mark.parametrize("command", ["watch", "demo"])
def test_q_quits_a_live_view_and_the_terminal_is_as_before(command, url):
    options = {"watch": ["--connect", url], "demo": ["--tcp=0", "--http=off", "--mqtt=off"]}
    with on_a_terminal([BACKLIT, command, *options[command]]) as (process, keyboard):
        keyboard.until("sc656")
        assert not termios.tcgetattr(keyboard.descriptor)[3] & termios.ECHO
        keyboard.type("xq")
        keyboard.until("\x1b[?25h")  # the cursor comes back
        assert process.wait(30) == 0
        assert termios.tcgetattr(keyboard.descriptor)[3] & termios.ECHO
