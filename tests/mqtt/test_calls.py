"""The call topic, who may use it, hints, and two daemons with one name."""

import json
import re

from backlit.clients import connect
from support import ROOT, wait_for
from support.daemon import daemon
from support.mqtt import Listener, published

BENCH = "backlit/demo"
LCD = f"{BENCH}/sgm37604a"
READ = {"op": "write_read", "address": 0x36, "data": "11", "count": 1}
HIGH = {"op": "drive", "wire": ["ocp8178", "CTRL"], "level": 1}


def test_pins_and_i2c_are_driven_by_calls_and_a_reset_undoes_them(broker):
    with published(broker, commands=True) as (bench, url), Listener(url) as listener:
        listener.until(f"{BENCH}/status", "online")
        assert listener.call(BENCH, READ | {"id": "a"}) == {"id": "a", "ok": True, "result": "65"}
        assert listener.call(BENCH, HIGH)["ok"]
        assert listener.call(BENCH, {"op": "advance", "length_ns": 20_000_000})["ok"]
        listener.until(f"{BENCH}/ocp8178/state", status="on")
        assert listener.call(BENCH, {"op": "reset"})["ok"]
        listener.until(f"{BENCH}/ocp8178/state", status="off")
        listener.until(f"{BENCH}/event", kind="restored")
        assert bench.now_ns == 0


def test_a_wrong_call_is_answered_and_changes_nothing():
    with published() as (bench, url), Listener(url) as listener:
        for request, cause in [
            ("drive", "JSON"),
            ({"op": "drvie"}, "did you mean 'drive'"),
            (HIGH | {"level": 2}, "level"),
            (READ | {"address": 0x37}, "not acknowledged"),
            ({"op": "transfer", "messages": [[0x36, 8192]] * 70}, "over 1000000 bytes"),
        ]:
            assert cause in listener.call(BENCH, request)["error"]
        listener.publish(f"{BENCH}/call", HIGH | {"id": 5}, retain=True)
        assert "retained" in listener.until(f"{BENCH}/result", id=5, ok=False)["error"]
        assert bench.line(7).read() == 0


def test_the_manuals_calls():
    calls = re.findall(r'(?m)^\| `(\{"op".*?\})` \|', (ROOT / "docs/mqtt.md").read_text())
    assert calls
    with published() as (_, url), Listener(url) as listener:
        assert all(listener.call(BENCH, json.loads(each))["ok"] for each in calls)


def test_with_a_token_only_its_holders_are_obeyed(each_embedded):
    with daemon(mqtt="embedded", env={"BACKLIT_TOKEN": "secret"}) as running:
        url = running.urls["mqtt"]
        for login in (None, ("me", "wrong")):
            with Listener(url, login=login) as stranger:
                stranger.until(f"{LCD}/state", status="standby")
                stranger.publish(f"{BENCH}/call", HIGH)
                stranger.publish(f"{LCD}/command", {"set": {"vin_v": 2}})
        with Listener(url, login=("me", "secret")) as holder:
            assert holder.call(BENCH, {"op": "read", "wire": 7})["result"] == 0
            assert holder.command(LCD, {"clear": "all"})["ok"]
        with connect(running.urls["tcp"], token="secret") as bench:
            assert bench["sgm37604a"].state.status == "standby"
        assert running.output.count("--mqtt-commands") == 1


def test_the_flag_lets_anyone_command_a_daemon_with_a_token():
    with (
        daemon("--mqtt-commands", mqtt="embedded", env={"BACKLIT_TOKEN": "secret"}) as running,
        Listener(running.urls["mqtt"]) as anyone,
    ):
        assert anyone.call(BENCH, READ)["result"] == "65"


def test_a_hint_is_an_event():
    with published() as (_, url), Listener(url) as listener:
        listener.call(BENCH, READ | {"address": 0x6C})
        listener.call(BENCH, HIGH | {"wire": 20})
        hint = listener.until(f"{LCD}/event", kind="hint", hint="no-acknowledge")
        assert "8-bit form of 0x36" in hint["message"]
        assert "line 20" in listener.until(f"{BENCH}/event", hint="unwired-line")["message"]


def test_the_second_daemon_of_a_name_says_so_and_the_first_puts_its_state_back(own):
    with Listener(own.start().url) as listener:
        listener.publish(f"{BENCH}/status", "online", retain=True)  # stale: nobody is there
        with daemon(mqtt=own.url) as first, daemon("--name", "other", mqtt=own.url) as other:
            listener.until("backlit/other/sgm37604a/state", status="standby")
            listener.until(f"{LCD}/state", status="standby")
            assert "another daemon" not in first.output + other.output
            with daemon(mqtt=own.url) as second, connect(second.urls["tcp"]) as bench:
                wait_for(lambda: "serve --name" in second.output)
                bench["sgm37604a"].set(vin_v=2)
                listener.until(f"{LCD}/state", status="off")
            listener.until(f"{LCD}/state", status="standby")
            listener.until(f"{BENCH}/status", "online")
