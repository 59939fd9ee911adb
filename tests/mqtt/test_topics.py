"""What is published, on the embedded broker and on Mosquitto."""

import json
import re

import pytest

from backlit.emulator import Bench
from support import wait_for
from support.mqtt import Listener, published, stock

LCD = "backlit/demo/sgm37604a"


def light(bench, code, control=0x05):
    bench.i2c.write(0x36, [0x19, code >> 4, code & 15])
    bench.i2c.write(0x36, [0x11, control])
    bench.advance(ms=20)


def test_a_late_stock_subscriber_gets_the_status_and_every_state(broker):
    with published(broker) as (_, url):
        lines = stock("mosquitto_sub", url, "-t", "backlit/#", "-v", "-C", "5")
    messages = dict(line.split(" ", 1) for line in lines)
    assert messages.pop("backlit/demo/status") == "online"
    states = {topic.split("/")[2]: json.loads(text) for topic, text in messages.items()}
    assert sorted(states) == ["ktd3156", "ocp8178", "sc656", "sgm37604a"]
    assert states["ocp8178"].items() >= {"status": "off", "current_ma": [0], "time_ns": 0}.items()


def test_heat_shows_in_the_state_and_in_events_that_are_not_retained(broker):
    with published(broker) as (bench, url), Listener(url) as listener:
        light(bench, 2000)
        listener.until(f"{LCD}/state", current_ma=[12.21] * 4)
        bench["sgm37604a"].set(junction_c=170)
        listener.until(f"{LCD}/state", status="fault", faults=["thermal"], current_ma=[0] * 4)
        listener.until(f"{LCD}/event", kind="mode", status="fault")
        assert [each["rule"] for each in listener.events(LCD, "violation")] == ["absolute-maximum"]
        with Listener(url, f"{LCD}/+") as late:
            late.until(f"{LCD}/state", status="fault")
            bench["sgm37604a"].inject("led-open", string=2)
            late.until(f"{LCD}/event", kind="fault", fault="led-open", active=True)
            assert len(late.payloads(f"{LCD}/event")) == 1


def test_leaving_sends_the_last_state_and_then_offline(broker):
    with published(broker) as (bench, url):
        listener = Listener(url)
        for code in (1000, 2000):
            light(bench, code)
    with listener:
        listener.until("backlit/demo/status", "offline")
        assert listener.payloads(f"{LCD}/state")[-1]["code"] == 2000


def test_a_ramp_is_coalesced_and_its_final_value_arrives(broker):
    with published(broker, Bench.demo(clock="wall")) as (bench, url), Listener(url) as listener:
        light(bench, 2000, control=0x15)
        start_ns = bench.now_ns
        while bench.now_ns < start_ns + 1_200_000_000:
            for high_byte in (0x40, 0xC0):
                bench.i2c.write(0x36, [0x19, high_byte])
                bench.advance(ms=2)
            bench.i2c.write(0x36, [0x1A, bench.now_ns % 16])
        bench.i2c.write(0x36, [0x19, 0xFA, 0x01])
        listener.until(f"{LCD}/state", code=4001, current_ma=[24.42] * 4)
        times_ns = [each["time_ns"] for each in listener.payloads(f"{LCD}/state")]
    assert len(times_ns) > 3
    assert all(later - ns > 10**9 for ns, later in zip(times_ns, times_ns[20:], strict=False))


def test_a_ramp_on_the_virtual_clock_follows_advance():
    with published() as (bench, url), Listener(url) as listener:
        light(bench, 2000)
        bench.i2c.write(0x36, [0x11, 0x15])
        bench.i2c.write(0x36, [0x19, 0xFA])
        for current_ma in (18.315, 24.42):  # 500 steps of 128 µs each time
            bench.advance(ms=64)
            listener.until(f"{LCD}/state", current_ma=[current_ma] * 4, time_ns=bench.now_ns)


def test_a_scheduled_fault_is_published_with_no_client_at_work():
    bench = Bench.demo(clock="wall")
    bench.schedule(at="400ms", device="sgm37604a", set={"vin_v": 2.0})
    with published(bench=bench) as (_, url), Listener(url) as listener:
        assert listener.until(f"{LCD}/state", faults=["under-voltage"])["status"] == "off"


def test_a_removed_device_loses_its_retained_state_and_a_restore_brings_it_back(broker):
    with published(broker) as (bench, url), Listener(url) as listener:
        listener.until(f"{LCD}/state", status="standby")
        mark = bench.snapshot()
        bench.remove("sgm37604a")
        bench.add("ocp8178", "Tür 2")
        listener.until(f"{LCD}/state", "")
        listener.until("backlit/demo/Tür 2/state", status="off")
        with Listener(url, f"{LCD}/+") as late:
            late.publish(f"{LCD}/marker", "end")
            late.until(f"{LCD}/marker", "end")
            assert late.payloads(f"{LCD}/state") == []
        bench.restore(mark)
        listener.until(f"{LCD}/state", status="standby")
        listener.until("backlit/demo/Tür 2/state", "")


def test_an_earlier_run_is_cleaned_up_and_other_benches_are_left_alone(own):
    with Listener(own.start().url) as listener:
        for bench in ("demo", "other"):
            listener.publish(f"backlit/{bench}/gone/state", {"status": "on"}, retain=True)
        with published(own.url):
            listener.until("backlit/demo/gone/state", "")
            listener.publish("backlit/demo/status", "offline", retain=True)  # its late will
            wait_for(lambda: listener.payloads("backlit/demo/status")[-2:] == ["offline", "online"])
        assert listener.payloads("backlit/other/gone/state") == [{"status": "on"}]


def test_violations_from_before_the_start_are_published(own):
    bench = Bench("early")
    bench.add("ocp8178", "keys", junction_c=200)
    with Listener(own.start().url) as listener, published(own.url, bench):
        listener.until("backlit/early/keys/event", rule="absolute-maximum", severity="error")


def test_benches_share_a_broker(own):
    first, second = Bench("first"), Bench("second")
    first.add("ktd3156", "lcd")
    second.add("ktd3156", "lcd")
    with (
        Listener(own.start().url) as listener,
        published(own.url, first, commands=True) as (first, _),
    ):
        with published(own.url, second, commands=True) as (second, _):
            listener.until("backlit/second/status", "online")
            assert listener.command("backlit/second/lcd", {"set": {"vin_v": 5}})["ok"]
            assert [each["lcd"].info["params"]["vin_v"] for each in (first, second)] == [3.6, 5]
        listener.until("backlit/second/status", "offline")
        assert listener.payloads("backlit/first/status") == ["online"]


@pytest.mark.parametrize("name", ["a/b", "a+", "#", "a\0", "a\x85b", "\uffff"])
def test_names_that_would_break_a_topic_are_refused(name):
    with pytest.raises(ValueError, match="must not hold"):
        Bench(name)
    with pytest.raises(ValueError, match="must not hold"):
        Bench().add("sc656", name)


def test_home_assistant_discovery(broker):
    config = "homeassistant/device/backlit_demo_sgm37604a/config"
    with published(broker, home_assistant=True) as (bench, url), Listener(url) as listener:
        listener.until("backlit/demo/status", "online")
        listener.publish("homeassistant/status", "online")
        found = listener.until(
            config, state_topic=f"{LCD}/state", availability_topic="backlit/demo/status"
        )
        assert found["dev"]["ids"] and found["o"]["name"] == "Backlit"
        assert {"current", "status", "faults"} <= found["cmps"].keys()
        assert {each["p"] for each in found["cmps"].values()} == {"sensor"}
        assert len({each["unique_id"] for each in found["cmps"].values()}) == len(found["cmps"])
        assert found["cmps"]["current"]["unit_of_measurement"] == "mA"
        state = listener.until(f"{LCD}/state")
        for sensor in found["cmps"].values():
            assert re.search(r"value_json\.(\w+)", sensor["value_template"])[1] in state

        for name in ("a b", "a_b", "a-b"):
            bench.add("ocp8178", name)
        bench.remove("sgm37604a")
        listener.until(config, "")
        configs = [each for each in listener.messages if each.topic.endswith("/config")]
    assert len({each.topic for each in configs}) == 7
    for each in configs:
        assert re.fullmatch(r"homeassistant/device/[a-zA-Z0-9_-]+/config", each.topic)
        assert not each.retain
