"""A daemon whose clock follows the host. Only lower bounds on the host's time are asserted."""

import asyncio
import struct
import time

import pytest

from backlit.clients import connect, connect_async
from backlit.emulator import Bench
from support import wait_for, wire
from support.bridge import ADVANCE, BUSY, HELLO, HOLD, NOW, OK, Raw, frame, ns

HOUR_NS = 3600 * 10**9
STEP_14 = wire.ENTRY + wire.frame(14) + wire.IDLE


@pytest.fixture
def urls(serve):
    return serve(clock="wall")


def bit_bang(bench):
    for level, us in STEP_14:
        bench.line(7).drive(level)
        bench.advance(us=us)


def test_advance_waits_and_outlasts_the_clients_time_out(urls, way):
    with connect(urls[way], timeout_s=2) as bench:
        before_ns, before_s = bench.now_ns, time.monotonic()
        bench.advance(s=2.5)
        assert time.monotonic() - before_s >= 2.5
        assert bench.now_ns - before_ns >= 2.5e9


def test_a_long_advance_neither_holds_others_up_nor_moves_the_clock(urls):
    with Raw(urls["tty"]) as waiter, connect(urls["tcp"]) as bench:
        waiter.send(frame(ADVANCE, 1, ns(HOUR_NS)) * 2)
        assert waiter.reply() == (BUSY, 1, b"")
        assert waiter.ask(ADVANCE, ns(HOUR_NS), sequence=1) == (BUSY, b"")
        bench.advance(ms=1)
        assert bench.i2c.write_read(0x36, b"\x11", 1) == b"\x65"
        assert bench.now_ns < HOUR_NS


def test_the_next_tty_client_does_not_inherit_a_wait(urls):
    with Raw(urls["tty"]) as dying:
        dying.send(frame(ADVANCE, 1, ns(HOUR_NS)) + frame(ADVANCE, 2, ns(HOUR_NS)))
    with connect(urls["tty"]) as bench:
        assert bench.now_ns < HOUR_NS


def test_requests_behind_a_wait_keep_their_order(urls, way):
    with Raw(urls[way]) as raw:
        raw.send(b"".join(frame(ADVANCE, n, ns(1000)) for n in range(1, 600)) + frame(NOW, 600))
        assert [raw.reply()[:2] for _ in range(600)] == [(OK, n) for n in range(1, 601)]


async def test_a_cancelled_advance_leaves_the_connection_usable(urls, way):
    async with connect_async(urls[way]) as bench:
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(bench.advance(s=3600), 0.05)
        assert await bench.now_ns < HOUR_NS


def test_a_pulse_train_is_answered_once_the_host_has_caught_up(urls):
    with connect(urls["tcp"]) as bench:
        before_s = time.monotonic()
        bench.line(5).play([(1, 200_000)])
        assert time.monotonic() - before_s >= 0.199
        with pytest.raises(ValueError, match="at most 60 s ahead"):
            bench.line(5).play([(0, 61e6)])
        assert bench.line(5).read() == 1


def test_a_client_that_only_looks_does_not_wait_for_anothers_train(urls):
    with Raw(urls["tty"]) as player, connect(urls["tcp"], timeout_s=20) as bench:
        player.send(frame(0x24, 1, struct.pack("<HHHBQ", 5, 0, 0, 1, 59 * 10**9)))
        wait_for(lambda: bench["ktd3156"].state.status == "on")
        assert player.ask(0x24, struct.pack("<HHHBQ", 5, 0, 0, 1, 59 * 10**9), 1) == (BUSY, b"")


@pytest.mark.parametrize("how", ["play", "batch", "hold"])
def test_exact_timing(urls, way, how):
    with connect(urls[way]) as bench:
        if how == "play":
            bench.line(7).play(STEP_14)
        elif how == "batch":
            with bench.batch() as batch:
                bit_bang(batch)
        else:
            with bench.hold(silence_ms=60_000):
                bit_bang(bench)
        edges_ns = [
            e.time_ns for e in bench.events(1000) if (e.kind, e.device) == ("pin", "ocp8178")
        ]
        assert edges_ns[-1] - edges_ns[-36] == 1000 * sum(us for _, us in wire.frame(14)[1:])
        assert (bench["ocp8178"].state.step, bench.violations) == (14, [])


async def test_holds_nest(urls):
    async with connect_async(urls["tcp"]) as bench:
        async with bench.hold(silence_ms=60_000):
            async with bench.hold(silence_ms=60_000):
                held_ns = await bench.now_ns
            assert await bench.now_ns == held_ns
        assert await bench.now_ns > held_ns


@pytest.mark.parametrize("end", ["release", "hello", "hang up", "silence"])
def test_a_hold_ends(urls, end):
    with Raw(urls["tcp"]) as holder, connect(urls["tty"]) as bench:
        holder.ask(HOLD, struct.pack("<H", 60_000))
        held_ns = bench.now_ns
        assert bench.now_ns == holder.now_ns() == held_ns
        if end == "hang up":
            holder.socket.close()
        elif end == "hello":
            holder.ask(HELLO, bytes(4))
        else:
            holder.ask(HOLD, struct.pack("<H", 20 if end == "silence" else 0))
        wait_for(lambda: bench.now_ns > held_ns)


def test_the_clock_stands_until_the_last_holder_lets_go(urls):
    with Raw(urls["tcp"]) as first, Raw(urls["tcp"]) as second:
        for raw, silence_ms in ((first, 60_000), (second, 60_000), (first, 0)):
            raw.ask(HOLD, struct.pack("<H", silence_ms))
        held_ns = first.now_ns()
        assert first.now_ns() == held_ns
        second.ask(HOLD, bytes(2))
        assert first.now_ns() > held_ns


def test_a_scheduled_fault_fires_while_nobody_asks(serve):
    bench, events = Bench.demo(clock="wall"), []
    due_ns = bench.now_ns + 300_000_000
    bench.schedule(at=f"{due_ns}ns", device="sc656", fault="overcurrent")
    bench.subscribe(events.append)
    serve(bench)
    assert wait_for(lambda: [each.time_ns for each in events if each.kind == "fault"]) == [due_ns]
