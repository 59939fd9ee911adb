import socket
import sys
import threading
import time
from pathlib import Path

import pytest

from support import need, rules

HERE = Path(__file__).parent
S = 1_000_000_000


@pytest.mark.parametrize("flags", [(), ("-static",)], ids=["dynamic", "static"])
def test_every_kind_of_wait_is_exact(host, flags):
    host.run(host.compile(HERE / "waits.c", *flags))


def test_grandchildren_share_the_clock(host):
    need("gpioset")
    host.sh("""
        gpioset 0 7=1; sh -c "sh -c 'sleep 3600; gpioset 0 7=0'; sleep 0.00001"; gpioset 0 7=1
        timeout 5 sleep 100 || test $? = 124
        gpioset 0 7=0
    """)
    times_ns = [time_ns for time_ns, _ in host.edges("CTRL")]
    assert times_ns == [0, 3600 * S, 3600 * S + 10_000, 3605 * S + 10_000]


@pytest.mark.parametrize(
    ("source", "seconds"),
    [
        ("asyncio.run(asyncio.sleep(3600))", 3600),
        ("asyncio.run(asyncio.wait_for(asyncio.to_thread(time.sleep, 600), 3600))", 600),
        ("assert not threading.Event().wait(3600)", 3600),
        ("e = threading.Event(); threading.Timer(600, e.set).start(); assert e.wait(3600)", 600),
        ("subprocess.run(['sleep', '600'], timeout=3600, capture_output=True)", 600),
        ("subprocess.run([sys.executable, '-c', 'import asyncio'], timeout=0.5)", 0),
        ("try: subprocess.run(['sleep', '3600'], timeout=9)\nexcept Exception: pass", 9),
        ("signal.signal(14, lambda *_: None); signal.alarm(600); signal.pause()", 600),
        ("import multiprocessing as m\nwith m.Pool(2) as p: p.map(time.sleep, [600, 600])", 600),
        ("while time.monotonic() < start + 3: os.path.exists('/nowhere')", 3),
        (
            "threading.Timer(0.001, open, ['flag', 'w']).start()\n"
            "while time.monotonic() < start + 9 and not os.path.exists('flag'): pass",
            0.001,
        ),
    ],
)
def test_python_waits(host, source, seconds):
    output = host.python(
        "import asyncio, os, signal, subprocess, sys, threading, time\n"
        f"start = time.monotonic()\n{source}\nprint(time.monotonic() - start)"
    )
    assert float(output) == pytest.approx(seconds, abs=0.06)


def test_node(host):
    script = "const t = Date.now(); setTimeout(() => console.log(Date.now() - t), 3600e3)"
    assert int(host.run(need("node"), "-e", script)) == pytest.approx(3_600_000, abs=5)


def test_a_thread_that_never_waits_does_not_stop_the_clock(host):
    host.python("""
        import threading
        done = []
        threading.Timer(0.05, done.append, [1]).start()
        while not done:
            pass
    """)
    assert host.bench.now_ns >= S // 20


@pytest.mark.parametrize(
    "look", ["select.select([], [], [], 0)", "select.poll().poll(0)", "epoll.poll(0)"]
)
def test_polling_with_no_time_out_is_a_spin(host, look):
    output = host.python(f"""
        import select, signal, time
        epoll, rang, looks = select.epoll(), [], 0
        signal.signal(signal.SIGALRM, lambda *_: rang.append(1))
        start = time.monotonic()
        signal.alarm(3600)
        while not rang:
            {look}
            looks += 1
        print(time.monotonic() - start, looks)
    """)
    seconds, looks = map(float, output.split())
    assert seconds == pytest.approx(3600, rel=0.01)
    assert looks < 10_000


def test_a_loop_of_calls_that_take_no_time_still_ends(host):
    host.python("""
        import time
        from periphery import GPIO
        line, end = GPIO("/dev/gpiochip0", 20, "out"), time.monotonic() + 1
        while time.monotonic() < end:
            line.write(True)
    """)
    assert host.bench.now_ns == pytest.approx(S, rel=0.01)


def test_an_exec_from_a_second_thread(host):
    host.python("""
        import os, threading, time
        threading.Thread(target=os.execvp, args=("sleep", ["sleep", "3600"])).start()
        time.sleep(10_000)
    """)
    assert host.bench.now_ns == pytest.approx(3600 * S, abs=1e6)


THREADS = """
    import queue, threading, time, smbus2
    from periphery import GPIO
    line, codes = GPIO("/dev/gpiochip0", 7, "low"), queue.Queue()

    def hold(level, us):
        line.write(bool(level))
        time.sleep(us / 1e6)

    def bang():
        hold(0, 3000), hold(1, 200), hold(0, 500), hold(1, 1000)
        for byte in (0x72, 20):
            hold(1, 10)
            for bit in f"{byte:08b}":
                hold(0, (50, 10)[int(bit)]), hold(1, (10, 50)[int(bit)])
            hold(0, 10)
        hold(1, 10)

    def write():
        bus = smbus2.SMBus(1)
        while code := codes.get(timeout=1):
            bus.write_byte_data(0x36, 0x19, code)

    def poll():
        bus = smbus2.SMBus(1)
        for code in range(40, -1, -1):
            bus.read_byte_data(0x36, 0x1F)
            codes.put(code)

    for work in (bang, write, poll):
        threading.Thread(target=work).start()
"""


def test_threads_overlap_on_the_wires_and_repeat_exactly(host):
    traces = []
    for _ in range(4):
        host.reset()
        host.python(THREADS)
        traces.append([each.as_dict() for each in host.events])
    assert all(trace == traces[0] for trace in traces)
    assert (host.bench["ocp8178"].state.step, rules(host.bench, "error")) == (20, [])
    spans = [(each.data["start_ns"], each.time_ns) for each in host.of("i2c")]
    assert {end - start for start, end in spans} == {3 * 22_500, 4 * 22_500}
    assert any(start < edge < end for start, end in spans for edge, _ in host.edges("CTRL"))


def test_processes_that_race_repeat_exactly(host):
    need("i2cset")
    traces = []
    for _ in range(3):
        host.reset()
        host.sh("for a in 1 2 3; do for b in 1 2; do i2cset -y 1 0x36 0x19 $a$b; done & done; wait")
        traces.append(host.transfers())
    assert len(traces[0]) == 6
    assert all(trace == traces[0] for trace in traces)


@pytest.mark.parametrize("limit", ["client.settimeout(60)", "signal.alarm(60)"])
def test_a_real_server_gets_time_to_answer(host, limit):
    with socket.create_server(("127.0.0.1", 0)) as server:

        def answer():
            with server.accept()[0] as client:
                time.sleep(0.05)  # a slow server is the point
                client.sendall(b"late")

        thread = threading.Thread(target=answer, daemon=True)
        thread.start()
        source = f"""
            import signal, socket
            client = socket.create_connection({server.getsockname()})
            {limit}
            print(client.recv(9))
        """
        assert host.python(source) == "b'late'\n"
        thread.join()


def test_on_the_wall_clock_time_is_the_hosts(host):
    host.reset("wall")
    before = time.monotonic()
    seen = float(
        host.run(sys.executable, "-c", "import time; time.sleep(0.1); print(time.monotonic())")
    )
    assert before + 0.1 <= seen <= time.monotonic()
    assert host.bench.now_ns >= S // 10
