"""The embedded broker: its choice, its port and its process."""

import asyncio
import os
import signal
import socket
import stat
from contextlib import suppress
from pathlib import Path

import pytest

from backlit.emulator import Bench
from backlit.emulator.daemon import DaemonThread, Options
from backlit.emulator.mqtt import MqttOptions, brokers, embedded
from support import backlit, need, wait_for
from support.daemon import daemon
from support.mqtt import Listener, held_port, published, stock

SERVE = ("serve", "--tcp", "127.0.0.1:0", "--http", "off")


def is_running(pid):
    with suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    return False


def broker_of(running):
    pid = running.process.pid
    (child,) = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    return int(child)


def test_it_takes_the_usual_port_or_else_a_free_one(monkeypatch):
    with held_port() as usual:
        monkeypatch.setattr(embedded, "PLAIN_PORT", usual)
        with (
            published(listen=None) as (_, first),
            published(bench=Bench("second"), listen=None) as (_, second),
        ):
            assert first == f"mqtt://127.0.0.1:{usual}" != second
            assert stock("mosquitto_sub", second, "-t", "#", "-v", "-C", "1") == [
                "backlit/second/status online"
            ]


def test_a_named_port_that_is_taken_is_one_line():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = backlit(*SERVE, "--mqtt-listen", f"127.0.0.1:{taken.getsockname()[1]}")
    assert done.returncode == 2
    assert done.stderr.count("\n") == 1 and "already in use" in done.stderr


def test_beyond_loopback_needs_insecure_even_with_a_token():
    done = backlit(*SERVE, "--mqtt-listen", "0.0.0.0:0", env=os.environ | {"BACKLIT_TOKEN": "t"})
    assert done.returncode == 2 and "--insecure" in done.stderr
    with embedded._listen(MqttOptions(listen="0.0.0.0:0", insecure=True)) as listener:
        assert listener.getsockname()[0] == "0.0.0.0"


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_no_child_is_left_behind(each_embedded, number):
    with daemon(mqtt="embedded") as running:
        child = broker_of(running)
        family = [child, *Path(f"/proc/{child}/task/{child}/children").read_text().split()]
        assert is_running(child)
        running.process.send_signal(number)
        running.process.wait(30)
        wait_for(lambda: not any(map(is_running, family)), "the broker's end")


def test_a_broker_that_dies_is_started_again(each_embedded):
    with daemon(mqtt="embedded") as running:
        os.kill(broker_of(running), signal.SIGKILL)
        wait_for(lambda: "starting it again" in running.output)
        with Listener(running.urls["mqtt"]) as listener:
            listener.until("backlit/demo/sc656/state", status="off")
            assert listener.command("backlit/demo/sc656", {"set": {"vin_v": 4}})["ok"]


def program_of(pid):
    return Path(f"/proc/{pid}/cmdline").read_text().split("\0")


def test_mosquitto_comes_first_and_the_variable_chooses():
    need("mosquitto")
    pytest.importorskip("iotcore")
    for choice, word in (("", "mosquitto"), ("iotcore", "iotcore")):
        with daemon(mqtt="embedded", env={"BACKLIT_BROKER": choice}) as running:
            assert word in [Path(each).name for each in program_of(broker_of(running))]
    done = backlit(*SERVE, env=os.environ | {"BACKLIT_BROKER": "mosqito"})
    assert done.returncode == 2 and "did you mean 'mosquitto'" in done.stderr


def test_a_mosquitto_that_does_not_start_gives_way(tmp_path):
    pytest.importorskip("iotcore")
    (tmp_path / "mosquitto").write_text("#!/bin/sh\necho 'Unable to open config file'; exit 3\n")
    (tmp_path / "mosquitto").chmod(0o755)
    env = {"PATH": f"{tmp_path}:{os.environ['PATH']}", "BACKLIT_BROKER": ""}
    with daemon(mqtt="embedded", env=env) as running, Listener(running.urls["mqtt"]) as listener:
        listener.until("backlit/demo/status", "online")
        assert "Unable to open config file; using iotcore" in running.output


def test_with_neither_broker_the_rest_is_served(monkeypatch, caplog):
    monkeypatch.delenv("BACKLIT_BROKER", raising=False)
    for finder in ("_mosquitto", "_iotcore"):
        monkeypatch.setattr(brokers, finder, lambda: None)
    with DaemonThread(Bench.demo(), Options(mqtt=MqttOptions())) as served:
        assert set(served.urls) == {"tcp", "tty"}
    assert "MQTT is off" in caplog.text and "install Mosquitto" in caplog.text
    monkeypatch.setenv("BACKLIT_BROKER", "iotcore")
    with pytest.raises(ValueError, match="iotcore, which is not installed"):
        brokers.installed()


def test_the_loop_watches_only_sockets_as_on_windows(each_embedded, monkeypatch):
    add_reader = asyncio.SelectorEventLoop.add_reader

    def only_sockets(loop, file, *rest):
        assert stat.S_ISSOCK(os.fstat(file if isinstance(file, int) else file.fileno()).st_mode)
        return add_reader(loop, file, *rest)

    monkeypatch.setattr(asyncio.SelectorEventLoop, "add_reader", only_sockets)
    monkeypatch.setattr("backlit.emulator.daemon.options.HAS_TERMINALS", False)
    with published() as (_, url), Listener(url) as listener:
        assert listener.command("backlit/demo/sc656", {"set": {"vin_v": 4}})["ok"]
