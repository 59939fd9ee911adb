"""The bridge: register reads over TCP, start-up times, and the idle daemon.

Each server is a process of its own, and each client blocks. A read costs the processor time of the
client and the server together. The reads are on the virtual clock: on the wall clock, the 400 kHz
bus sets the pace.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
import venv
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from measure import Row, best_seconds
from pymodbus.client import ModbusTcpClient

from backlit.clients import connect

BACKLIT = str(Path(sys.executable).with_name("backlit"))
_ROUNDS = 30
_IDLE_S = 10

_MODBUS = """
import asyncio
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice
async def main():
    device = SimDevice(1, [SimData(0, count=32, values=0x65, datatype=DataType.REGISTERS)])
    server = ModbusTcpServer(device, address=("127.0.0.1", 0))
    await server.serve_forever(background=True)
    print(server.transport.sockets[0].getsockname()[1], flush=True)
    await asyncio.Event().wait()
asyncio.run(main())
"""


@contextmanager
def _process(*command: str) -> Iterator[subprocess.Popen[bytes]]:
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            yield process
        finally:
            process.terminate()


@contextmanager
def _peer(source: str) -> Iterator[tuple[int, int]]:
    """A server in a process of its own. Yields its pid and its port."""
    with _process(sys.executable, "-c", source) as process:
        assert process.stdout
        yield process.pid, int(process.stdout.readline())


@contextmanager
def daemon(*options: str) -> Iterator[tuple[int, dict[str, str]]]:
    """`backlit serve` with all its default services, on free ports. Yields its pid and URLs."""
    with tempfile.TemporaryDirectory() as folder:
        ready = Path(folder, "ready.json")
        ports = [f"--{name}=127.0.0.1:0" for name in ("tcp", "http")]
        if "--mqtt" not in options:
            ports.append("--mqtt-listen=127.0.0.1:0")
        with _process(BACKLIT, "serve", *ports, "--ready-file", str(ready), *options) as process:
            while not ready.exists():
                if process.poll() is not None:
                    raise RuntimeError("backlit serve failed")
                time.sleep(0.002)
            yield process.pid, json.loads(ready.read_text())


def _thread_files(folder: Path, name: str) -> Iterator[list[str]]:
    """The words in that file of each thread. A thread may end while this reads."""
    for path in folder.glob(f"task/*/{name}"):
        with suppress(OSError):
            yield path.read_text().split()


def _family(pid: int) -> list[Path]:
    """The /proc folders of a process and of its descendants."""
    folder = Path(f"/proc/{pid}")
    children = [int(child) for words in _thread_files(folder, "children") for child in words]
    return [folder, *(each for child in children for each in _family(child))]


def memory_mb(pid: int) -> float:
    pages = sum(int((each / "statm").read_text().split()[1]) for each in _family(pid))
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6


def _cpu_s(pid: int) -> float:
    """The processor time of all threads of a process and of its descendants."""
    stats = (words for each in _family(pid) for words in _thread_files(each, "schedstat"))
    return sum(int(words[0]) for words in stats) / 1e9


def _costs_s(*works: tuple[Callable[[], object], int, int]) -> list[float]:
    """The median processor time of one call, in this process and in the server together.

    Each work is a function, how often a turn calls it, and its server's pid. The works take short
    turns, so that other load on the machine affects them alike.
    """
    costs_s: list[list[float]] = [[] for _ in works]
    for _ in range(_ROUNDS):
        for found_s, (work, calls, pid) in zip(costs_s, works, strict=True):
            server_s, client_s = _cpu_s(pid), time.process_time()
            for _ in range(calls):
                work()
            client_s = time.process_time() - client_s
            found_s.append((client_s + _cpu_s(pid) - server_s) / calls)
    return [statistics.median(each) for each in costs_s]


def _read_rows() -> list[Row]:
    with ExitStack() as stack:
        enter = stack.enter_context
        our_pid, urls = enter(daemon("--clock", "virtual"))
        modbus_pid, port = enter(_peer(_MODBUS))
        bench, modbus = enter(connect(urls["tcp"])), enter(ModbusTcpClient("127.0.0.1", port=port))
        bench.advance(ms=10)

        def read() -> None:
            assert bench.i2c.write_read(0x36, b"\x11", 1) == b"\x65"

        def read_batch() -> None:
            with bench.batch() as batch:
                for _ in range(100):
                    batch.i2c.write_read(0x36, b"\x11", 1)
            assert batch.results == [b"\x65"] * 100

        def read_modbus() -> None:
            assert modbus.read_holding_registers(0x11, count=1).registers == [0x65]

        single_s, batch_s, modbus_s = _costs_s(
            (read, 200, our_pid), (read_batch, 10, our_pid), (read_modbus, 200, modbus_pid)
        )
    theirs = f"pymodbus: {modbus_s * 1e6:.0f} µs"

    def row(work: str, ours_s: float, target: str, met: bool) -> Row:
        return Row(work, f"{ours_s * 1e6:.0f} µs", theirs, f"{ours_s / modbus_s:.2f}×", target, met)

    work = "A register read over TCP: processor time of client and server"
    return [
        row(work, single_s, "≤ 1/3", 3 * single_s <= modbus_s),
        row("The same in batches of 100, which pymodbus lacks", batch_s / 100, "none", True),
    ]


def _start_rows() -> list[Row]:
    def seconds(*command: str) -> float:
        return best_seconds(lambda: subprocess.run(command, capture_output=True, check=True), 15)

    def ready_s() -> float:
        start_s = time.perf_counter()
        with daemon():
            return time.perf_counter() - start_s

    # In an empty environment: an editable install's hooks would treble the baseline.
    with tempfile.TemporaryDirectory() as folder:
        venv.create(folder, symlinks=True)
        bare_s = seconds(f"{folder}/bin/python", "-c", "pass")
    baseline = f"bare Python: {bare_s * 1000:.0f} ms"
    return [
        Row(work, f"{s * 1000:.0f} ms", baseline, f"{s / bare_s:.1f}×", f"< {n}×", s < n * bare_s)
        for work, s, n in (
            ("`backlit --help`", seconds(BACKLIT, "--help"), 5),
            ("`backlit serve` ready", min(ready_s() for _ in range(5)), 30),
        )
    ]


def _idle_rows() -> list[Row]:
    with daemon() as (pid, _):
        time.sleep(1)
        before_s = _cpu_s(pid)
        time.sleep(_IDLE_S)
        load, size_mb = (_cpu_s(pid) - before_s) / _IDLE_S, memory_mb(pid)
    cpu, memory = f"{load * 100:.1f} %", f"{size_mb:.0f} MB"
    return [
        Row("Idle daemon, processor", cpu, "one core", cpu, "< 1 %", load < 0.01),
        Row("Idle daemon, memory", memory, "none", memory, "< 80 MB", size_mb < 80),
    ]


def rows() -> list[Row]:
    return [*_read_rows(), *_start_rows(), *_idle_rows()]


if __name__ == "__main__":
    for row in rows():
        print(row)
