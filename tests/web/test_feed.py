"""What a tab is sent, and that no tab can hold up the bench."""

import asyncio
import io
import json

import aiohttp
import pytest

from backlit.clients import connect
from backlit.emulator import Bench
from backlit.emulator.bench.local import local_ops
from backlit.emulator.traces import write_vcd
from backlit.emulator.web import budget, download
from backlit.emulator.web.budget import Budget
from backlit.emulator.web.feed import Feed


def feed_of(bench):
    feed = Feed(local_ops(bench), Budget())

    async def update():
        return json.loads(await feed.update())

    return update


def lane(update, device, kind, pin=""):
    wanted = (device, kind, pin)
    [found] = [e for e in update["lanes"] if (e["device"], e["kind"], e["pin"]) == wanted]
    return found["items"]


def flood(bench, edges):
    """Edges that are too uneven to be played as one waveform."""
    bench["ocp8178"].pin("CTRL").play([(1 - n % 2, 50 + n % 3 / 10) for n in range(edges)])


async def test_only_changes_are_sent_and_the_bench_gets_no_listener(monkeypatch):
    bench, listeners = Bench.demo(), []
    monkeypatch.setattr(local_ops(bench), "subscribe", listeners.append)
    update = feed_of(bench)
    assert len((await update())["devices"]) == 4
    assert await update() == {"time_ns": 0, "chips": [], "devices": [], "new": [], "lanes": []}
    bench["ktd3156"].pin("PWM").play([(0, 5), (1, 10)])
    changes = await update()
    assert [device["name"] for device in changes["devices"]] == ["ktd3156"]
    assert lane(changes, "ktd3156", "pin", "PWM") == [[5000, 1]]
    assert listeners == []


async def test_a_tab_that_falls_behind_gets_a_gap_and_then_the_present():
    bench = Bench.demo()
    update = feed_of(bench)
    await update()
    flood(bench, 30_000)
    late = await update()
    edges = lane(late, "ocp8178", "pin", "CTRL")
    assert edges[0] == [0, None]
    assert edges[-1][1] == 0
    assert len(edges) <= 12_002
    assert [value for _, value in lane(late, "sgm37604a", "pin", "HWEN")] == [None, 1]


async def test_a_busy_lane_keeps_the_pulse_of_a_violation_and_spares_the_other_lanes():
    bench = Bench()
    ctrl, quiet = bench.add("ocp8178").pin("CTRL"), bench.add("ktd3156").pin("PWM")
    update = feed_of(bench)
    await update()
    quiet.drive(1)
    ctrl.play([(1, 200), (0, 400), *[(1, 10), (0, 10), (1, 40), (0, 500)], (1, 50_000)])
    flood(bench, 15_000)
    busy = await update()
    edges = lane(busy, "ocp8178", "pin", "CTRL")
    assert busy["violations"][0]["rule"] == "bit-timing"
    assert edges[edges.index([660_000, 0]) + 1] == [1_160_000, 1]
    assert None in [value for _, value in edges]
    assert lane(busy, "ktd3156", "pin", "PWM") == [[0, 1]]


async def test_another_chip_under_the_same_name_starts_its_lanes_again():
    bench = Bench.demo()
    update = feed_of(bench)
    await update()
    bench["sc656"].pin("ENM").play([(1, 1000)])
    bench.remove("sc656")
    bench.add("ocp8178", "sc656")
    changes = await update()
    assert changes["new"] == ["sc656"]
    assert [each["pin"] for each in changes["lanes"] if each["kind"] == "pin"] == ["CTRL"]
    assert lane(changes, "sc656", "light") == [[1_000_000, [[1_000_000, [0]]]]]


async def test_a_filtered_current_is_traced_only_as_long_as_it_held():
    bench = Bench()
    chip = bench.add("sc656")
    chip.pin("ENM").drive(1)
    bench.advance(ms=100)
    reached_ma = chip.state.current_ma[0]
    chip.set(risetm_ohm=10_000)
    *_, (_, rising), _ = lane(await feed_of(bench)(), "sc656", "light")
    assert rising[-1][0] == 100_000_000
    assert rising[-1][1][0] == pytest.approx(reached_ma, abs=1e-3)
    assert len(rising) > 5


async def test_the_first_and_the_latest_violations_are_listed_and_all_are_counted():
    bench = Bench.demo()
    for _ in range(300):
        bench.i2c.write(0x36, b"\x1f\x00")
    update = await feed_of(bench)()
    times_ns = [each.time_ns for each in bench.violations]
    assert update["violation_count"] == len(times_ns) == 300
    assert [each["time_ns"] for each in update["violations"]] == times_ns[:50] + times_ns[-150:]


async def test_work_past_the_budget_waits_nineteen_times_as_long(monkeypatch):
    clock = type("Clock", (), {"now_s": 0.0})
    clock.monotonic = lambda: clock.now_s
    waits_s = []

    async def sleep(seconds):
        waits_s.append(seconds)
        clock.now_s += seconds

    monkeypatch.setattr(budget, "time", clock)
    monkeypatch.setattr(budget.asyncio, "sleep", sleep)
    shared = Budget()
    for _ in range(20):
        async with shared.turn():
            clock.now_s += 0.1
    assert waits_s[-5:] == pytest.approx([1.9] * 5)
    assert not shared.has_spare_time


async def test_a_tab_that_never_reads_holds_up_neither_the_bench_nor_another_tab(served):
    def drive():
        with connect(served.urls["tcp"]) as bench:
            for _ in range(4):
                flood(bench, 5_000)
            bench.i2c.write(0x36, b"\x19\x42")
            return bench.i2c.write_read(0x36, b"\x19", 1)

    async with aiohttp.ClientSession(served.urls["http"]) as visitor:
        stalled = await visitor.ws_connect("/live")
        stalled._response.connection.transport.pause_reading()
        for _ in range(1000):
            await stalled.send_str("next")
        assert await asyncio.to_thread(drive) == b"\x42"
        async with visitor.ws_connect("/live?devices=SGM") as tab:
            await tab.send_str("next")
            [device] = (await tab.receive_json())["devices"]
        assert [0x19, 0x42] in device["registers"]
        served.process.terminate()
        assert await asyncio.to_thread(served.process.wait, 30) == 0


@pytest.mark.parametrize("pickles", [True, False])
async def test_the_download_is_the_benchs_trace_drawn_elsewhere(monkeypatch, pickles):
    bench = Bench.demo()
    flood(bench, 21_000)
    bench["sc656"].pin("ENM").play([(1, 5000)])
    bench.i2c.write(0x36, b"\x1f\x00")
    if pickles:
        monkeypatch.delattr(download, "_draw")  # which the child has a copy of
    else:
        bench.events(1)[0].data["extra"] = lambda: None
    expected = io.StringIO()
    write_vcd(bench, expected)
    assert "were not kept" in expected.getvalue()
    assert (await download.vcd_of(local_ops(bench))).decode() == expected.getvalue()
