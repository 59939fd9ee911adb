"""Bench files, clients, routes, topics and reports give what they gave when they were released."""

import json

import pytest

from support import bridge, released
from support.released_uses import USES, served


def as_json(value):
    return json.loads(json.dumps(value))


@pytest.mark.parametrize("name", [name for name in USES if name != "handles"])
def test_a_released_use(name, tmp_path):
    values = name != "sweep_report"  # a new fault changes which runs are sampled
    was, now = released.fixture(f"{name}.json"), as_json(USES[name](tmp_path))
    assert list(released.broken_json(was, now, values=values)) == []


def test_the_handles_of_batches_and_of_the_asyncio_client(tmp_path):
    was, now = released.fixture("handles.json"), USES["handles"](tmp_path)
    assert [(k, why) for k in was for why in released.broken_name(was[k], now.get(k))] == []


def joined(daemon, kind, payload):
    """JSON may grow, so a long reply to a call is compared as a whole."""
    if kind != bridge.LONG:
        return kind, payload
    total, payload = int.from_bytes(payload[:4], "little"), payload[4:]
    while len(payload) < total:
        payload += daemon.ask(bridge.MORE, len(payload).to_bytes(4, "little"))[1]
    return bridge.OK, payload


def replay(exchanges):
    """Send the recorded bytes. Only a snapshot's mark is replaced, as the daemon chooses it."""
    marks, broken = {}, []
    with served() as urls, bridge.Raw(urls["tcp"]) as daemon:
        for number, exchange in exchanges.items():
            frame, was = released.unpack(exchange["request"]), exchange["reply"]
            kind, sequence, payload = frame[3], int.from_bytes(frame[4:6], "little"), frame[8:-4]
            call = json.loads(payload) if kind == bridge.CALL else {}
            if call.get("op") == "restore":
                payload = json.dumps(call | {"mark": marks[call["mark"]]}).encode()
                frame = bridge.frame(kind, sequence, payload)
            daemon.send(frame)
            reply = daemon.reply_to(sequence)
            now = released.meaning(kind, payload, *(joined(daemon, *reply) if call else reply))
            if is_mark := call.get("op") == "snapshot":
                marks[was["json"]] = now["json"]
            broken += released.broken_json(was, now, f"request {number}", values=not is_mark)
    return broken


@pytest.mark.parametrize("client", ["python_client", "c_library"])
def test_the_recorded_traffic_of_a_released_client(client):
    assert replay(released.fixture(f"traffic_{client}.json")) == []


def test_the_replay_notices_another_reply():
    exchanges = released.fixture("traffic_c_library.json")
    number = next(k for k, each in exchanges.items() if each["reply"].get("data") == "05")
    exchanges[number]["reply"]["data"] = "06"
    assert replay(exchanges) == [f"request {number}/data was '06', and is '05'"]


@pytest.mark.parametrize(
    ("change", "why"),
    [
        ({"new": 1, "message": "reworded"}, None),
        ({"runs": [{"a": 0}, {"a": 1, "b": 1}, {"a": 2}]}, None),
        ({"runs": [{"a": 2}, {"a": 1}]}, "/runs has lost"),
        ({"runs": [{"b": 1}, {"b": 2}]}, "/runs/a is gone"),
        ({"current_ma": [1, 1, 1]}, "/current_ma was"),
        ({"time_ns": 0.005}, "/time_ns was"),
        ({"time_ns": "5"}, "/time_ns was"),
        ({"message": None, "time_ns": None}, "/time_ns was"),
        ({"message": ["a"]}, "/message was"),
    ],
)
def test_the_guard_of_json_passes_only_additions(change, why):
    first = {"time_ns": 5, "message": "a", "current_ma": [1, 1], "runs": [{"a": 1}, {"a": 2}]}
    broken = list(released.broken_json(first, first | change))
    assert why in broken[0] if why else not broken
