"""A broker that is down, restarts, stalls or is not quite what it should be."""

import socket

import pytest

from backlit.emulator import Bench
from backlit.emulator.mqtt import session
from backlit.emulator.mqtt.outbox import MAX_EVENTS
from support import wait_for
from support.daemon import daemon
from support.mqtt import Listener, held_port, published

LCD = "backlit/demo/sgm37604a"


def test_down_at_the_start_and_then_restarted(own, caplog):
    with published(own.url, commands=True) as (bench, _):
        wait_for(lambda: f"no connection to {own.url}: connection refused" in caplog.text)
        for vin_v, status in ((2.0, "off"), (3.6, "standby")):
            bench["sgm37604a"].set(vin_v=vin_v)
            assert bench["sgm37604a"].state.status == status
            with Listener(own.start().url) as listener:
                listener.until("backlit/demo/status", "online")
                listener.until(f"{LCD}/state", status=status)
                listener.until("backlit/demo/sc656/state", status="off")  # unchanged, yet sent
                assert listener.command(LCD, {"clear": "all"})["ok"]
            own.kill()


def test_a_stall_holds_up_nothing_and_every_event_is_delivered_or_counted(own, caplog):
    count = 3 * MAX_EVENTS
    with Listener(own.start().url) as listener, published(own.url) as (bench, _):
        listener.until(f"{LCD}/state", status="standby")
        lcd = bench["sgm37604a"]
        with own.stalled():
            for index in range(count):
                lcd.set(junction_c=index / 100)
            bench.i2c.write(0x36, [0x19, 0x7D, 0x00])
        listener.until(f"{LCD}/state", code=2000)
        listener.until(f"{LCD}/event", params={"junction_c": (count - 1) / 100})
        delivered = {each["params"]["junction_c"] for each in listener.events(LCD, "set")}
        reports = listener.events(LCD, "dropped")
    dropped = sum(each["count"] for each in reports)
    assert MAX_EVENTS <= len(delivered) <= MAX_EVENTS + 20
    assert dropped == count - len(delivered) == reports[-1]["total"]
    assert f"{dropped} events were dropped" in caplog.text


def test_a_silent_broker_is_given_up_and_what_it_did_not_take_is_sent_again(
    own, caplog, monkeypatch
):
    monkeypatch.setattr(session, "_KEEPALIVE_S", 1)
    with Listener(own.start().url) as listener, published(own.url) as (bench, _):
        listener.until(f"{LCD}/state", status="standby")
        with own.stalled():
            bench.remove("sc656")
            bench["sgm37604a"].set(vin_v=2.0)
            wait_for(lambda: "no connection" in caplog.text)
        listener.until(f"{LCD}/state", status="off")
        listener.until("backlit/demo/sc656/state", "")
        wait_for(lambda: listener.events(LCD, "set") and "connected to" in caplog.text)
        listener.until("backlit/demo/status", "online")


def test_the_daemon_starts_and_stops_while_the_broker_is_stalled(own):
    with own.start().stalled(), daemon(mqtt=own.url) as running:
        assert running.urls["mqtt"] == own.url
    assert running.process.returncode == 0


def test_the_will_says_offline_after_kill_9(own):
    with Listener(own.start().url) as listener, daemon(mqtt=own.url) as running:
        listener.until("backlit/demo/status", "online")
        running.process.kill()
        listener.until("backlit/demo/status", "offline")
        with Listener(own.url) as late:
            late.until("backlit/demo/status", "offline")


def test_a_broker_with_no_mqtt_5(caplog):
    iotcore = pytest.importorskip("iotcore")
    with held_port() as port, iotcore.Broker(port=port, listen="127.0.0.1"):
        url = f"mqtt://127.0.0.1:{port}"
        with Listener(url) as listener:
            listener.publish(f"{LCD}/command", {"inject": "output-short"}, retain=True)
            with published(url, commands=True):
                assert "retained" in listener.until(f"{LCD}/event", ok=False)["error"]
                assert listener.command(LCD, {"set": {"vin_v": 5}})["ok"]
    assert "no MQTT 5" in caplog.text


@pytest.mark.parametrize(
    "reply", [b"HTTP/1.1 400 Bad Request\r\n\r\n" * 9, b"\x20\x03\x00\x77\x09"]
)
def test_a_peer_that_is_no_broker(reply, caplog):
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(30)
        with published(f"mqtt://127.0.0.1:{server.getsockname()[1]}") as (bench, _):
            for _ in range(4):
                with server.accept()[0] as peer:
                    peer.recv(1000)
                    peer.sendall(reply)
            assert "no connection" in caplog.text
            assert bench.i2c.write_read(0x36, b"\x11", 1) == b"\x65"


def test_a_large_bench_is_published_whole(broker):
    bench = Bench("large")
    for index in range(300):
        bench.add("ocp8178", f"chip{index}")
    with published(broker, bench) as (_, url), Listener(url, "backlit/large/+/state") as listener:
        wait_for(lambda: len({each.topic for each in list(listener.messages)}) == 300)
