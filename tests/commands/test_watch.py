"""`watch` and `demo`, in a pipe and on a terminal."""

import io
import json
import os
import pty
import signal
import socket
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st
from rich.console import Console

from backlit.clients import connect
from backlit.clients.cli.live_view import View
from backlit.clients.cli.update_text import line_of
from backlit.clients.feeds import read_message
from backlit.clients.sample_driver import tour
from backlit.emulator import Bench
from backlit.emulator.daemon import DaemonThread, Options
from support import BACKLIT, backlit, rules, wait_for
from support.daemon import daemon
from support.mqtt import Listener, held_port, mosquitto, published

FREE_PORTS = ("--tcp", "127.0.0.1:0", "--http", "off", "--mqtt-listen", "127.0.0.1:0")
STATE = {"status": "on", "current_ma": [12.5], "faults": [], "time_ns": 0}


class Running:
    def __init__(self, process):
        self.process, self.output = process, b""

    def read(self, descriptor):
        with suppress(OSError):
            while more := os.read(descriptor, 2**16):
                self.output += more

    def until(self, text, times=1):
        wait_for(lambda: self.output.count(text.encode()) >= times, text)

    def updates(self):
        return [json.loads(line) for line in self.output.split(b"\n")[:-1]]


@contextmanager
def running(*command, terminal=False, stop=signal.SIGINT):
    """A command that is stopped at the end of the block, and has to exit with 0."""
    ours, theirs = pty.openpty() if terminal else os.pipe()
    env = os.environ | {"TERM": "xterm", "COLUMNS": "150", "LINES": "40", "PYTHONUTF8": "1"}
    streams = dict.fromkeys(("stdout", "stderr"), theirs)
    run = Running(subprocess.Popen(command, stdin=subprocess.DEVNULL, env=env, **streams))
    os.close(theirs)
    reader = threading.Thread(target=run.read, args=(ours,))
    reader.start()
    try:
        yield run
        run.process.send_signal(stop)
        assert run.process.wait(30) == 0
    finally:
        run.process.kill()
        reader.join()
        os.close(ours)
    assert b"Traceback" not in run.output, run.output


def test_a_daemon_is_followed_through_a_restart():
    with held_port() as port:
        options = Options(tcp=f"127.0.0.1:{port}")
        first = DaemonThread(Bench.demo(), options).__enter__()
        command = (BACKLIT, "watch", "--json", "--connect", first.urls["tcp"])
        with running(*command, stop=signal.SIGTERM) as watch:
            with connect(first.urls["tcp"]) as bench:
                watch.until("sc656")
                bench["sgm37604a"].set(junction_c=170)
                bench.remove("sc656")
                watch.until('"removed"')
            first.__exit__()
            watch.until("offline")
            with DaemonThread(Bench("second"), options):
                watch.until("second")
    kinds = {(each["kind"], each.get("device"), each.get("status")) for each in watch.updates()}
    assert {("state", "sgm37604a", "fault"), ("violation", "sgm37604a", None)} <= kinds


def test_every_bench_on_a_broker_is_followed_through_a_restart(tmp_path):
    other = Bench("other")
    other.add("ktd3156", "lcd")
    with (
        mosquitto(tmp_path) as broker,
        published(broker.start().url),
        published(broker.url, other) as (other, _),
        running(BACKLIT, "watch", "--connect", broker.url) as watch,
    ):
        watch.until("demo/sc656")
        watch.until("other/lcd")
        broker.kill()
        watch.until("the broker is offline")
        other["lcd"].pin("PWM").pwm(25_000, 0.5)
        other.advance(ms=100)
        broker.start()
        watch.until("6 × 10.05 mA")
    assert b"\x1b" not in watch.output


def test_a_broker_that_is_not_there():
    with held_port() as port:
        done = backlit("watch", "--connect", f"mqtt://127.0.0.1:{port}")
    assert done.returncode == 2 and "connection refused" in done.stderr


@pytest.mark.parametrize("terminal", [True, False])
def test_names_and_messages_stay_text(terminal):
    bench = Bench("[red]b")
    bench.add("ocp8178", "[link=x]:smile:")
    with (
        published(bench=bench) as (_, url),
        Listener(url) as anyone,
        running(BACKLIT, "watch", "--connect", url, terminal=terminal) as watch,
    ):
        watch.until("[link=x]:smile:")
        watch.until("[red]b")
        anyone.publish("backlit/b/d/state", "{")
        anyone.publish("backlit/b/d/state", {"status": 5, "current_ma": "x"})
        anyone.publish("backlit/b/d/state", STATE | {"mode": "\x1b]0;title\a"})
        anyone.publish("backlit/b/d/event", {"kind": "set", "params": {"[/]": "\x9b2J\nend"}})
        watch.until(r"\x1b]0;title\x07")
        watch.until(r"[/]=\x9b2J\nend")
    assert b"\x1b]" not in watch.output and "\x9b".encode() not in watch.output
    if terminal:
        assert "████████" in watch.output.decode()  # 12.5 mA of 25
        assert watch.output.rindex(b"\x1b[?25h") > watch.output.rindex(b"\x1b[?25l")  # the cursor


def test_a_closed_pipe_ends_it_quietly():
    with DaemonThread(Bench.demo()) as served:
        command = [BACKLIT, "watch", "--connect", served.urls["tcp"]]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
            process.stdout.close()
            assert (process.stderr.read(), process.wait()) == (b"", 141)


KEYS = st.sampled_from(
    "kind status current_ma faults time_ns bench device params arguments fault active rule "  # noqa: SIM905
    "severity count message ok error violation mode set command dropped state broker i2c".split()
)
VALUES = st.recursive(
    KEYS | st.none() | st.integers() | st.floats() | st.text(max_size=5) | st.just(10**400),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(KEYS, inner, max_size=2),
    max_leaves=3,
)
OBJECTS = st.builds(
    lambda kind, changes: json.dumps({**STATE, "kind": kind, **changes}).encode(),
    KEYS,
    st.dictionaries(KEYS, VALUES, max_size=3),
)


@given(st.text(max_size=5), st.sampled_from(["state", "event"]), OBJECTS | st.binary())
def test_fuzz_what_a_broker_sends(name, leaf, payload):
    view = View()
    if update := read_message(f"backlit/{name}/{name}/{leaf}", payload):
        assert (line_of(update) or "").isprintable()
        view.take(update)
    view.take(read_message("backlit/good/lcd/state", json.dumps(STATE).encode()))
    console = Console(file=io.StringIO(), width=100, height=30, color_system=None)
    console.print(view)
    assert "12.5 mA" in console.file.getvalue()
    assert console.file.getvalue().replace("\n", "").isprintable()


def test_the_sample_driver_breaks_only_the_rule_that_it_means_to():
    bench = Bench.demo()
    for _ in range(2):
        seen = [{name: each.state for name, each in bench.devices.items()} for _ in tour(bench)]
    assert rules(bench) == ["bit-timing", "bit-timing"]
    assert all(len({states[name].current_ma for states in seen}) > 1 for name in bench)
    assert (19.99998, 0, 19.99998, 19.99998) in [each["sgm37604a"].current_ma for each in seen]


def test_the_demo_shows_it_all_and_outlives_interference(tmp_path):
    with running(BACKLIT, "demo", *FREE_PORTS, "--json", "--tty", tmp_path / "tty") as demo:
        demo.until("going on without string 2")
        demo.until('"bit-timing"')
        urls = demo.updates()[0]
        with connect(urls["tcp"]) as bench, Listener(urls["mqtt"]) as listener:
            listener.until("backlit/demo/ktd3156/state", status="on")
            with bench.i2c.inject("nack"):
                demo.until("starting again after an error")
            demo.until("fading up", times=demo.output.count(b"fading up") + 1)
    lit = {each["device"] for each in demo.updates() if any(each.get("current_ma", ()))}
    assert lit == {"sgm37604a", "ocp8178", "ktd3156", "sc656"}
    assert not (tmp_path / "tty").is_symlink()


def test_the_demo_is_live_on_a_terminal():
    with running(BACKLIT, "demo", *FREE_PORTS, terminal=True) as demo:
        demo.until("backlit watch --connect mqtt://127.0.0.1:")
        demo.until("█")


def test_the_demo_moves_off_default_ports_that_are_taken_but_not_off_named_ones():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        script = f"""
from backlit.clients.cli import main, serve
from backlit.emulator.mqtt import embedded
serve.DEFAULT_PORT = embedded.PLAIN_PORT = {port}
serve._DEFAULT_HTTP = "127.0.0.1:{port}"
raise SystemExit(main(["demo", "--for", "200ms"]))
"""
        done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
        named = backlit("demo", *FREE_PORTS[2:], "--tcp", f"127.0.0.1:{port}")
    assert (done.returncode, done.stderr) == (0, "")
    assert all(f"{scheme}://127.0.0.1:" in done.stdout for scheme in ("tcp", "http", "mqtt"))
    assert f":{port}" not in done.stdout
    assert named.returncode == 2 and "in use" in named.stderr


def test_a_signal_as_soon_as_the_demo_listens_leaves_nothing_behind(tmp_path):
    script = """
import os, signal, sys
from backlit.clients.cli import main, screen
screen.present = lambda *_: os.kill(os.getpid(), signal.SIGTERM) or signal.pause()
raise SystemExit(main(sys.argv[1:]))
"""
    paths = ("--tty", tmp_path / "tty", "--ready-file", tmp_path / "ready")
    done = subprocess.run([sys.executable, "-c", script, "demo", *FREE_PORTS, *paths], timeout=60)
    assert (done.returncode, list(tmp_path.iterdir())) == (0, [])


def test_watch_can_be_stopped_while_its_daemon_is_silent():
    with daemon() as served, running(BACKLIT, "watch", "--connect", served.urls["tcp"]) as watch:
        watch.until("sc656")
        served.process.send_signal(signal.SIGSTOP)
        try:
            with pytest.raises(TimeoutError):  # by now a poll is waiting too
                connect(served.urls["tcp"], timeout_s=0.5)
            watch.process.terminate()
            assert watch.process.wait(30) == 0
        finally:
            served.process.send_signal(signal.SIGCONT)


def test_however_short_a_watch_is_it_shows_the_bench_or_says_why_not(tmp_path):
    with DaemonThread(Bench.demo()) as served:
        assert "sc656" in backlit("watch", "--for", "0s", "--connect", served.urls["tcp"]).stdout
    done = backlit("watch", "--for", "0s", "--connect", tmp_path / "missing")
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)


def test_the_live_view_shows_no_tail_of_an_event_without_its_start():
    view = View()
    for word in ("first", "second", "third"):
        view.take({"bench": "b", "kind": "driver", "text": f"{word} " * 12})
    console = Console(file=io.StringIO(), width=60, height=9, color_system=None)
    console.print(view)
    counts = [console.file.getvalue().count(word) for word in ("first", "second", "third")]
    assert counts == [0, 12, 12]
