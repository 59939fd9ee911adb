"""The command topic."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from backlit.emulator import Bench
from backlit.emulator.bench.calls import Calls
from backlit.emulator.bench.local import local_ops
from backlit.emulator.mqtt.commands import obey
from support import wait_for
from support.mqtt import Listener, published, stock

LCD = "backlit/demo/sgm37604a"
OPEN = {"inject": "led-open", "string": 2}


def test_inject_clear_and_set(broker):
    with published(broker, commands=True) as (bench, url), Listener(url) as listener:
        listener.until("backlit/demo/status", "online")
        lcd = bench["sgm37604a"]
        answer = listener.command(LCD, OPEN | {"id": 7})
        assert (answer["ok"], answer["id"], answer["command"]) == (True, 7, OPEN)
        assert lcd.info["injected"] == [{"fault": "led-open", "string": 2}]
        assert listener.command(LCD, {"clear": "led-open"})["ok"]
        assert lcd.info["injected"] == []
        assert listener.command("backlit/demo/i2c", {"inject": "nack", "count": 1})["ok"]
        with pytest.raises(OSError, match="not acknowledged"):
            bench.i2c.read(0x36, 1)
        stock("mosquitto_pub", url, "-t", f"{LCD}/command", "-m", '{"set": {"vin_v": 2.0}}')
        listener.until(f"{LCD}/state", faults=["under-voltage"])
        assert "led-open" in listener.command(LCD, {"inject": "led-opne"})["error"]
        assert "sgm37604a" in listener.command("backlit/demo/nobody", OPEN)["error"]
        assert "4096 bytes" in listener.command(LCD, "x" * 200_000)["error"]
        assert "JSON" in listener.command(LCD, "")["error"]
        assert listener.command(LCD, OPEN)["ok"]


@pytest.mark.parametrize("how", [("-V", "311"), ("-V", "311", "-q", "2"), ("-V", "5", "-q", "1")])
def test_a_command_published_as_retained_is_refused(broker, how):
    with published(broker, commands=True) as (bench, url), Listener(url) as listener:
        listener.until("backlit/demo/status", "online")
        stock("mosquitto_pub", url, *how, "-r", "-t", f"{LCD}/command", "-m", json.dumps(OPEN))
        assert "retained" in listener.until(f"{LCD}/event", ok=False)["error"]
        assert bench["sgm37604a"].info["injected"] == []
        assert listener.command(LCD, OPEN)["ok"]


def test_a_stored_command_is_refused_and_deleting_it_is_no_command(own):
    with Listener(own.start().url) as listener:
        listener.publish(f"{LCD}/command", OPEN, retain=True)
        with published(own.url, commands=True) as (bench, _):
            assert "retained" in listener.until(f"{LCD}/event", ok=False)["error"]
            assert bench["sgm37604a"].info["injected"] == []
            listener.publish(f"{LCD}/command", "", retain=True)
            assert listener.command(LCD, OPEN)["ok"]


@pytest.mark.parametrize("embedded", [True, False])
def test_commands_need_a_flag_on_another_broker_and_can_be_turned_off(own, embedded, caplog):
    options = {"commands": False} if embedded else {"broker": own.start().url}
    with published(**options) as (bench, url), Listener(url) as listener:
        listener.until("backlit/demo/status", "online")
        listener.publish(f"{LCD}/command", OPEN)
        listener.publish("backlit/demo/call", {"op": "drive", "wire": 7, "level": 1})
        listener.publish("backlit/demo/status", "offline")  # is answered after the command is seen
        wait_for(lambda: listener.payloads("backlit/demo/status")[-2:] == ["offline", "online"])
        assert (bench["sgm37604a"].info["injected"], bench.line(7).read()) == ([], 0)
    assert caplog.text.count("--no-mqtt-commands" if embedded else "give --mqtt-commands") == 1


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        ("led-open", "must be JSON"),
        ("[1]", "JSON object"),
        ("{}", "exactly one"),
        ('{"injetc": "led-open"}', "did you mean 'inject'"),
        ('{"inject": "led-open", "clear": "led-open"}', "exactly one"),
        ('{"inject": "led-open", "string": 9}', "from 1 to 4"),
        ('{"inject": "led-open", "string": 1, "String": 2}', "twice"),
        ('{"inject": "led-open", "id": {}}', "id must be"),
        ('{"inject": ["led-open"]}', "numbers or text"),
        ('{"set": 2}', "in an object"),
        ('{"set": {"vin_v": 5}, "junction_c": 170}', "in an object"),
        ('{"set": {"vin_v": NaN}}', "finite"),
        ('{"set": {"vin_v": 1e999}}', "vin_v must be"),
        ('{"set": {"junction_c": 170, "vf_v": -1}}', "vf_v must be"),
        ("[" * 4000, "JSON"),
    ],
)
def test_a_bad_command_names_its_cause_and_changes_nothing(payload, cause):
    bench = Bench.demo()
    before = bench["sgm37604a"].info
    answer = obey(Calls(local_ops(bench)), "sgm37604a", payload.encode())
    assert not answer["ok"] and cause in answer["error"]
    assert bench["sgm37604a"].info == before


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_command_from_a_file_as_people_save_it(encoding):
    bench = Bench.demo()
    payload = '{"Set": {"Junction_C": "170 °C"}}\r\n'.encode(encoding)
    assert obey(Calls(local_ops(bench)), "sgm37604a", payload)["ok"]
    assert bench["sgm37604a"].state.faults == ("thermal",)


NAMES = st.sampled_from(
    "inject clear set id all led-open led-short pin-glitch pin-stuck nack string leds pin PWM us "  # noqa: SIM905
    "level address count probability seed vin_v junction_c strings corner efficiency".split()
)
VALUES = st.recursive(
    NAMES | st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(NAMES, inner, max_size=3),
    max_leaves=5,
)
COMMANDS = st.builds(
    lambda verb, subject, rest: json.dumps({verb: subject, **rest}).encode(),
    st.sampled_from(["inject", "clear", "set"]),
    NAMES | st.dictionaries(NAMES, VALUES, max_size=2) | VALUES,
    st.dictionaries(NAMES, VALUES, max_size=2),
)


@given(st.lists(COMMANDS | st.binary(), max_size=6), st.sampled_from(["sgm37604a", "i2c"]))
def test_fuzz_every_payload_is_answered_and_the_next_good_one_works(payloads, device):
    ops = local_ops(Bench.demo())
    for payload in payloads:
        before = ops.events(-1)[1]
        answer = obey(Calls(ops), device, payload)
        json.dumps(answer, allow_nan=False)
        assert answer["ok"] or (answer["error"] and ops.events(-1)[1] == before)
    assert obey(Calls(ops), "sgm37604a", b'{"set": {"vin_v": 2}}')["ok"]
    assert ops.state("sgm37604a").faults == ("under-voltage",)
