"""Commands beside firmware, dead daemons, floods of connections, and stopping a busy daemon."""

import json
import os
import resource
import socket
import subprocess
import threading
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import urlopen

import pytest

from backlit.clients import connect
from backlit.emulator import Bench
from backlit.emulator.daemon import DaemonThread, Options
from support import BACKLIT, backlit, wait_for
from support.bridge import ADVANCE, OK, frame, ns
from support.daemon import daemon
from support.mqtt import stock
from support.terminal import opened

S = 10**9


@pytest.mark.parametrize("by_link", [True, False])
def test_a_command_leaves_the_firmwares_tty_alone_and_needs_no_token(by_link):
    with (
        daemon(env={"BACKLIT_TOKEN": "secret"}) as running,
        opened(running.urls["tty"]) as firmware,
    ):
        path = running.urls["tty"] if by_link else os.path.realpath(running.urls["tty"])
        firmware.type(frame(ADVANCE, 1, ns(5)))  # its reply waits, unread, during the command
        done = backlit("i2c", "read", "0x36", "0x11", env=os.environ | {"BACKLIT_CONNECT": path})
        assert (done.returncode, done.stdout) == (0, "0x65\n")
        firmware.type(frame(ADVANCE, 2, ns(5)))
        assert firmware.until(frame(OK, 2)) == frame(OK, 1) + frame(OK, 2)


def test_with_no_tcp_port_a_command_takes_only_a_free_tty():
    with daemon("--tcp", "off") as running:
        command = ("i2c", "read", "0x36", "0x11", "--connect", running.urls["tty"])
        with opened(running.urls["tty"]):
            assert "in use by another program" in backlit(*command).stderr
        assert backlit(*command).stdout == "0x65\n"


def test_a_killed_daemons_tty_leads_nowhere(tmp_path):
    link = tmp_path / "a.tty"
    with daemon("--tty", link) as first:
        first.process.kill()
    with daemon() as second, connect(second.urls["tcp"]) as bench:
        # The system may give the second daemon the same terminal by itself. Make sure of it.
        target = os.path.realpath(second.urls["tty"])
        link.unlink()
        link.symlink_to(target)
        (tmp_path / ".a.tty.lock").write_text(target)
        done = backlit("set", "sgm37604a", "junction_c=170", "--connect", link)
        assert done.returncode == 2 and "that daemon is dead" in done.stderr
        with pytest.raises(ConnectionError, match="that daemon is dead"):
            connect(link)
        assert bench["sgm37604a"].state.status == "standby"


@pytest.mark.parametrize(
    "text",
    [
        '{"protocol": "tcp"}', '{"tcp": 7604}', '{"tty": "/dev/ttyUSB0", "baud": 9600}', "{}",
        '{"tcp": "my server"}', '["tcp"]', '{"tcp": "tcp://a:1"} {"more": 1}', " " * 30_000 + "x",
    ],
    ids=range(8),
)  # fmt: skip
def test_a_users_json_is_not_a_ready_file(tmp_path, text):
    path = tmp_path / "mine.json"
    path.write_text(text)
    with pytest.raises(OSError, match="not a ready file"):
        DaemonThread(Bench.demo(), Options(ready_file=path)).__enter__()
    assert path.read_text() == text


@pytest.mark.parametrize("flooded", [["http"], ["tcp", "firmata", "mqtt"]])
def test_silent_connections_to_some_ports_leave_the_others_working(flooded):
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 4096)), hard))
    options = ("--firmata", "tcp://127.0.0.1:0")
    with daemon(*options, mqtt="embedded", http="127.0.0.1:0") as running, ExitStack() as stack:
        pid, urls = running.process.pid, running.urls
        resource.prlimit(pid, resource.RLIMIT_NOFILE, (1024, 1024))
        for index in range(1050):
            port = urlsplit(urls[flooded[index % len(flooded)]]).port
            last = stack.enter_context(socket.create_connection(("127.0.0.1", port), timeout=60))
        assert last.recv(1) == b""
        assert len(os.listdir(f"/proc/{pid}/fd")) <= 512 + 32
        if "tcp" in flooded:
            with urlopen(f"{urls['http']}/bench", timeout=60) as reply:
                assert json.load(reply)["name"] == "demo"
        else:
            with connect(urls["tcp"]) as bench:
                status = ("-t", f"backlit/{bench.name}/status", "-C", "1")
                assert stock("mosquitto_sub", urls["mqtt"], *status) == ["online"]


def slow_pwm(bench):
    bench["ktd3156"].pin("PWM").pwm(hz=20, duty=0.5)


def processor_ticks(pid):
    return sum(map(int, Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]))


def test_sigterm_ends_a_long_request():
    with daemon() as running:
        with connect(running.urls["tcp"]) as bench:
            slow_pwm(bench)
        command = [BACKLIT, "status", "--advance", "2000s", "--connect", running.urls["tcp"]]
        before = processor_ticks(running.process.pid)
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as client:
            wait_for(lambda: processor_ticks(running.process.pid) > before + 50)
            running.process.terminate()
            assert running.process.wait(30) == 0
            assert "the daemon is stopping" in client.stderr.read()
        assert [each.name for each in running.folder.iterdir()] == ["output"]


def test_leaving_a_daemon_thread_ends_a_long_request():
    bench, moved = Bench.demo(), threading.Event()
    slow_pwm(bench)
    bench.subscribe(lambda event: event.time_ns > S and moved.set())
    with DaemonThread(bench) as served, opened(served.urls["tty"]) as client:
        client.type(frame(ADVANCE, 1, ns(2000 * S)))
        assert moved.wait(30)
    stopped_ns = bench.now_ns
    bench.advance(ms=100)
    assert stopped_ns < 2000 * S and bench.now_ns == stopped_ns + S // 10
