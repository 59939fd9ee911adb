"""What the Python clients add to the bench's interface, and how they fail."""

import asyncio
import gc
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest

from backlit.clients import connect, connect_async
from backlit.clients.remote import default_url
from backlit.emulator import Bench, I2cError
from backlit.emulator.bench import calls
from backlit.emulator.bench.handles import ops_of
from backlit.emulator.daemon import DaemonThread
from support.bridge import ADVANCE, OK, Raw, frame, header


def fill(batch):
    batch.i2c.write_read(0x36, b"\x11", 1)
    batch.i2c.write(0x36, [0x11, 0x05])
    batch.i2c.transfer([(0x36, b"\x11"), (0x36, 1)])
    batch["ktd3156"].pin("pwm").drive(1)
    batch.advance(ms=1)
    batch.line(5).read()
    batch["sc656"].set(vin_v=3)
    return [b"\x65", [b"\x05"], 1]


def test_a_batch_gives_what_its_reads_got(url):
    with connect(url) as bench:
        with bench.batch() as batch:
            expected = fill(batch)
            assert bench.now_ns == 0
        assert batch.results == expected
        assert bench["sc656"].info["params"]["vin_v"] == 3
        with pytest.raises(ValueError, match="has been sent"):
            batch.advance(ms=1)


async def test_an_asyncio_batch(url):
    async with await connect_async(url) as bench:
        async with bench.batch() as batch:
            expected = fill(batch)
        assert batch.results == expected
        assert [name async for name in bench] == ["sgm37604a", "ocp8178", "ktd3156", "sc656"]


def test_a_batch_raises_its_first_failure(url):
    with connect(url) as bench:
        with pytest.raises(I2cError, match="0x50"), bench.batch() as batch:
            batch.line(4).read()
            batch.i2c.read(0x50, 1)
            batch.line(5).drive(1)
        assert (batch.results, bench.line(5).read()) == ([1], 0)


def test_a_batch_whose_block_fails_is_not_sent(url):
    with connect(url) as bench:
        with pytest.raises(ValueError, match="level"), bench.batch() as batch:
            batch.advance(ms=1)
            batch.line(5).drive(2)
        assert bench.now_ns == 0


def test_the_longest_batch(serve):
    with connect(serve()["tcp"]) as bench:
        with pytest.raises(ValueError, match="at most 65536"), bench.batch() as batch:
            for _ in range(65_537):
                batch.advance(ns=1)
        with bench.batch() as batch:
            for _ in range(65_536):
                batch.advance(ns=1)
        assert bench.now_ns == 65_536


def test_the_longest_pulse_train(serve):
    with connect(serve()["tcp"]) as bench:
        bench.line(5).play([(1, 20), (0, 20)] * 500_000)
        assert bench.now_ns == 20 * 10**9


def test_events_follow_a_cursor_and_say_what_was_lost(serve):
    with connect(serve()["tcp"]) as bench:
        ops = ops_of(bench)
        _, cursor, _ = ops.events(0)
        with bench.batch() as batch:
            for _ in range(20_500):
                batch.i2c.write_read(0x36, b"\x11", 1)
        events, end, lost = ops.events(cursor)
        assert (len(events), lost, events[-1].time_ns) == (20_000, end - cursor - 20_000, 1845e6)
        assert ops.events(end) == ([], end, 0)


def test_the_daemon_keeps_the_snapshots_last_used(serve, monkeypatch):
    monkeypatch.setattr(calls, "MAX_MARKS", 2)
    urls = serve()
    with connect(urls["tcp"]) as bench, connect(Path(urls["tty"])) as other:
        first, second = bench.snapshot(), bench.snapshot()
        other.restore(first)
        bench.snapshot()
        bench.restore(first)
        with pytest.raises(ValueError, match="keeps the 2 last used"):
            bench.restore(second)


def test_threads_share_a_connection(url):
    with connect(url) as bench, ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda n: bench.line(4 + n % 2).read(), range(400))) == [1, 0] * 200


async def test_tasks_share_a_connection(url):
    async with connect_async(url) as bench:
        reads = [bench.line(4 + n % 2).read() for n in range(100)]
        assert await asyncio.gather(*reads) == [1, 0] * 50


@contextmanager
def relay(url, damage):
    """A link that does `damage` to the first reply to an advance."""

    def run():
        with listener.accept()[0] as client, Raw(url) as daemon:
            harm = [damage]
            while request := client.recv(4096):
                daemon.send(request)
                reply = frame(*daemon.reply())
                client.sendall(harm.pop()(reply) if harm and request[3] == ADVANCE else reply)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=run, daemon=True)
        thread.start()
        yield f"tcp://127.0.0.1:{listener.getsockname()[1]}"
        thread.join()


@pytest.mark.parametrize(
    "damage",
    [
        lambda reply: b"",
        lambda reply: reply[:-1] + bytes([reply[-1] ^ 1]),
        lambda reply: header(OK, 1, 9000) + reply,
        lambda reply: reply * 2,
    ],
    ids=["lost", "bad CRC", "behind half a frame", "twice"],
)
def test_a_damaged_reply_costs_only_time(serve, damage):
    with relay(serve()["tcp"], damage) as url, connect(url) as bench:
        bench.advance(ns=5)
        assert bench.now_ns == 5


def opened_async(*args, **kwargs):
    async def run():
        await (await connect_async(*args, **kwargs)).close()

    asyncio.run(run())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("open_", [connect, opened_async])
def test_failures_to_connect_name_the_place_and_leak_nothing(open_, tmp_path, serve):
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        url = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(ConnectionRefusedError, match=f"{url}.*'backlit serve' running"):
            open_(url)
        ours.listen()
        with pytest.raises(TimeoutError, match=f"no answer from a daemon at {url} in 0.2 s"):
            open_(url, timeout_s=0.2)
    with pytest.raises(ConnectionError, match="gone: No such file"):
        open_(tmp_path / "gone")
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(ValueError, match="is not a TTY"):
        open_(tmp_path / "notes")
    assert (tmp_path / "notes").read_text() == "mine"
    tty = serve()["tty"]
    with connect(tty), pytest.raises(ConnectionError, match="busy"):
        open_(tty)
    for wrong in ("", 7604, "mqtt://127.0.0.1:1", "tcp://127.0.0.1", "tcp://127.0.0.1:99999"):
        with pytest.raises(ValueError, match="HOST:PORT"):
            open_(wrong)
    with pytest.raises(ValueError, match="timeout_s"):
        open_(url, timeout_s=float("nan"))
    gc.collect()


def test_a_daemon_that_stops_is_a_connection_error(way):
    with DaemonThread(Bench()) as daemon:
        bench = connect(daemon.urls[way])
    for words in ("lost the daemon", "is closed"):
        with pytest.raises(ConnectionError, match=words) as caught:
            bench.advance(ms=1)
        assert caught.type is ConnectionError


async def test_a_daemon_that_stops_is_a_connection_error_with_asyncio(way):
    with DaemonThread(Bench()) as daemon:
        bench = await connect_async(daemon.urls[way])
    for words in ("lost the daemon", "is closed"):
        with pytest.raises(ConnectionError, match=words):
            await bench.advance(ms=1)


def test_the_default_url(serve, monkeypatch):
    assert default_url() == "tcp://127.0.0.1:7604"
    monkeypatch.setenv("BACKLIT_CONNECT", serve()["tcp"].removeprefix("tcp://"))
    with connect() as bench:
        assert bench.name == "demo"
