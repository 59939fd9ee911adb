"""What open tabs cost a busy bench, and what is left once they have closed."""

import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from bridge import daemon, memory_mb
from measure import Row, rate_row

from backlit.clients import RemoteBench, connect

_TABS = """
import asyncio, sys, aiohttp

async def follow(visitor):
    async with visitor.ws_connect("/live", max_msg_size=0) as tab:
        while True:
            await tab.send_str("next")
            await tab.receive()

async def main():
    async with aiohttp.ClientSession(sys.argv[1]) as visitor:
        stalled = await visitor.ws_connect("/live")
        for _ in range(1000):
            await stalled.send_str("next")
        tabs = [asyncio.create_task(follow(visitor)) for _ in range(3)]
        print(flush=True)
        await asyncio.to_thread(sys.stdin.read)
        for tab in tabs:
            tab.cancel()

asyncio.run(main())
"""


@contextmanager
def _tabs(url: str) -> Iterator[None]:
    command = [sys.executable, "-c", _TABS, url]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as tabs:
        assert tabs.stdout
        tabs.stdout.readline()
        yield


def _reads_hz(bench: RemoteBench, seconds: float = 2) -> float:
    start_s, reads = time.perf_counter(), 0
    while (taken_s := time.perf_counter() - start_s) < seconds:
        bench.i2c.write_read(0x36, b"\x10", 1)
        reads += 1
    return reads / taken_s


def rows() -> list[Row]:
    with daemon("--clock", "virtual") as (pid, urls), connect(urls["tcp"]) as bench:
        alone_hz, watched_hz = [], []
        for _ in range(5):
            alone_hz.append(_reads_hz(bench))
            with _tabs(urls["http"]):
                _reads_hz(bench, 1)  # past the tabs' first, larger updates
                watched_hz.append(_reads_hz(bench))
        size_mb = memory_mb(pid)
    work = "Register reads over TCP, with three tabs following and one stalled"
    memory = f"{size_mb:.0f} MB"
    return [
        rate_row(work, statistics.median(watched_hz), "no tab", statistics.median(alone_hz), 0.9),
        Row("Daemon after those tabs, memory", memory, "none", memory, "< 80 MB", size_mb < 80),
    ]
