"""A bounded soak of the daemon on loopback: `python benchmarks/soak.py`. It needs Mosquitto.

Many clients check every reply while others are killed in the middle of a frame, one never reads,
and the broker is restarted. The clock is virtual, so at the end it must show exactly the time that
the clients asked for: a request that was lost, or carried out twice, would show there.
"""

import argparse
import asyncio
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Coroutine
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bridge import daemon, memory_mb

from backlit.clients import AsyncBench, connect_async
from backlit.protocols.bridge import LAYOUTS, Request, encode_frame

_REGISTER_READ_NS = 90_000
_GROWTH_MB = 8
_PATIENCE_S = 60
_DIES_MID_FRAME = """
import os, signal, socket, sys
where, data = sys.argv[1], bytes.fromhex(sys.argv[2])
link = os.open(where, os.O_WRONLY | os.O_NOCTTY) if "/" in where else (
    socket.create_connection(("127.0.0.1", int(where))).detach())
os.write(link, data)
os.kill(os.getpid(), signal.SIGKILL)
"""


@dataclass
class Client:
    """It has a chip and a line of its own, so it knows what each reply must be."""

    number: int
    operations: int = 0
    asked_ns: int = 0
    wrong: int = 0
    longest_round_s: float = 0

    async def round(self, bench: AsyncBench) -> None:
        start_s, turn = time.monotonic(), self.operations // 8
        chip, line = bench[f"chip{self.number}"], bench.line(100 + self.number)
        vin_v = 3.5 + (50 * turn + self.number) % 997 / 10_000
        await line.drive(turn % 2)
        self.wrong += await line.read() != turn % 2
        await bench.advance(us=self.number + 1)
        self.wrong += await bench.i2c.write_read(0x36, b"\x11", 1) != b"\x65"
        await chip.set(vin_v=vin_v)
        self.wrong += (await chip.info)["params"]["vin_v"] != vin_v
        async with bench.batch() as batch:
            batch.i2c.write_read(0x36, b"\x10", 1)
            batch.line(100 + self.number).read()
        self.wrong += batch.results != [b"\x1f", turn % 2]
        self.operations += 8
        self.asked_ns += 1000 * (self.number + 1) + 2 * _REGISTER_READ_NS
        self.longest_round_s = max(self.longest_round_s, time.monotonic() - start_s)


class Broker:
    def __init__(self, folder: str) -> None:
        self._program = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin")
        if not self._program:
            raise SystemExit("the soak needs Mosquitto: apt install mosquitto mosquitto-clients")
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        self._config = Path(folder, "mosquitto.conf")
        self._config.write_text(f"listener {self.port} 127.0.0.1\nallow_anonymous true\n")
        self.start()

    def start(self) -> None:
        command = [str(self._program), "-c", str(self._config)]
        self._process = subprocess.Popen(command, stderr=subprocess.DEVNULL)

    def stop(self) -> None:
        self._process.kill()
        self._process.wait()

    def says_online(self) -> bool:
        where = ["-h", "127.0.0.1", "-p", str(self.port), "-t", "backlit/demo/status"]
        done = subprocess.run(["mosquitto_sub", *where, "-C", "1", "-W", "1"], capture_output=True)
        return done.stdout == b"online\n"


async def _until(condition: Callable[[], bool]) -> bool:
    deadline_s = time.monotonic() + _PATIENCE_S
    while not condition() and time.monotonic() < deadline_s:
        await asyncio.sleep(0.05)
    return condition()


class Soak:
    def __init__(self, pid: int, urls: dict[str, str], broker: Broker, clients: int, total: int):
        self._pid, self._urls, self._broker, self._total = pid, urls, broker, total
        self._port = int(urls["tcp"].rpartition(":")[2])
        self._steady = [Client(number) for number in range(clients)]
        self._on_tty = Client(clients)
        self._killed = 0
        self._halfway_mb = self._peak_mb = 0.0

    @property
    def _done(self) -> float:
        return sum(each.operations for each in self._steady) / self._total

    def _descriptors(self) -> int:
        return len(list(Path(f"/proc/{self._pid}/fd").iterdir()))

    async def _reach(self, share: float) -> None:
        while self._done < share:
            await asyncio.sleep(0.02)

    async def _work(self, client: Client) -> None:
        async with connect_async(self._urls["tcp"]) as bench:
            while self._done < 1:
                await client.round(bench)

    async def _kill_clients(self) -> None:
        """On TCP and on the TTY, where a sound client then follows the dead one."""
        frame = encode_frame(Request.ADVANCE, 1, LAYOUTS[Request.ADVANCE].request.build(1))
        long_frame = encode_frame(Request.CALL, 1, bytes(9000))
        while self._done < 1:
            for where in (str(self._port), self._urls["tty"]):
                half = (long_frame if self._killed % 3 else frame)[: 1 + self._killed * 7 % 16]
                arguments = ("-S", "-c", _DIES_MID_FRAME, where, half.hex())
                dying = await asyncio.create_subprocess_exec(sys.executable, *arguments)
                self._killed += await dying.wait() < 0
            async with connect_async(self._urls["tty"]) as bench:
                await self._on_tty.round(bench)

    async def _never_read(self) -> None:
        requests = encode_frame(Request.CALL, 0, b'{"op":"device_info","device":"sc656"}') * 1000
        with socket.create_connection(("127.0.0.1", self._port)) as deaf:
            deaf.setblocking(False)
            while self._done < 1:
                with suppress(BlockingIOError):
                    deaf.send(requests)
                await asyncio.sleep(0.02)

    async def _restart_broker(self) -> None:
        await self._reach(0.6)
        self._broker.stop()
        await self._reach(0.8)
        self._broker.start()

    async def _watch_memory(self) -> None:
        """By halfway the bench's bounded logs are full."""
        await self._reach(0.5)
        self._halfway_mb = self._peak_mb = memory_mb(self._pid)
        while self._done < 1:
            self._peak_mb = max(self._peak_mb, memory_mb(self._pid))
            await asyncio.sleep(0.1)

    async def run(self) -> list[tuple[bool, str]]:
        """Each check, and what it saw."""
        everyone = [*self._steady, self._on_tty]
        async with connect_async(self._urls["tcp"]) as bench:
            for client in everyone:
                await bench.add(
                    "ktd3156", f"chip{client.number}", wiring={"PWM": 100 + client.number}
                )
            online_at_first = await _until(self._broker.says_online)
            descriptors, start_s = self._descriptors(), time.monotonic()
            jobs: list[Coroutine[Any, Any, None]] = [self._work(each) for each in self._steady]
            jobs += [self._kill_clients(), self._never_read()]
            await asyncio.gather(*jobs, self._restart_broker(), self._watch_memory())
            took_s, now_ns = time.monotonic() - start_s, await bench.now_ns
            online = online_at_first and await _until(self._broker.says_online)
            await _until(lambda: self._descriptors() <= descriptors)
            left = self._descriptors()
        counts = [each.operations for each in self._steady]
        wrong, asked_ns = sum(c.wrong for c in everyone), sum(c.asked_ns for c in everyone)
        longest_s = max(each.longest_round_s for each in everyone)
        return [
            (not wrong, f"{wrong} wrong replies in {sum(counts):,} operations and {took_s:.0f} s"),
            (now_ns == asked_ns, f"the clock is at {now_ns} ns; the clients asked for {asked_ns}"),
            (
                2 * min(counts) >= max(counts),
                f"each of {len(counts)} clients had {min(counts)} to {max(counts)} operations; "
                f"the slowest eight took {longest_s:.2f} s",
            ),
            (self._killed > 0, f"{self._killed} clients were killed in the middle of a frame"),
            (
                self._peak_mb - self._halfway_mb < _GROWTH_MB,
                f"memory was {self._halfway_mb:.0f} MB halfway, and {self._peak_mb:.0f} MB at most",
            ),
            (left <= descriptors, f"{descriptors} descriptors before, and {left} after"),
            (online, "the restarted broker must have the bench online"),
        ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--clients", type=int, default=50)
    parser.add_argument("--operations", type=int, default=1_000_000)
    args = parser.parse_args()
    if not (0 < args.clients <= 250 and args.operations > 0):
        parser.error("give 1 to 250 clients, and at least one operation")
    with tempfile.TemporaryDirectory() as folder:
        broker = Broker(folder)
        try:
            with daemon(
                "--clock", "virtual", "--mqtt", f"mqtt://127.0.0.1:{broker.port}"
            ) as served:
                checks = asyncio.run(Soak(*served, broker, args.clients, args.operations).run())
        finally:
            broker.stop()
    for passed, text in checks:
        print("ok    " if passed else "FAILED", text)
    return 0 if all(passed for passed, _ in checks) else 1


if __name__ == "__main__":
    sys.exit(main())
