"""Uses of Backlit through its public ways in. Each returns what the user sees, as plain data.

They run on a release, to record the fixtures, and on today's code, to compare with those.
"""

import asyncio
import io
import json
import socket
import subprocess
import zlib
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from http.client import HTTPConnection
from urllib.parse import urlsplit

from backlit.clients import Batch, connect, connect_async
from backlit.clients.cli import main
from backlit.devices import chip_class, describe
from backlit.emulator import Bench, I2cError
from backlit.emulator.daemon import DaemonThread, Options
from backlit.emulator.mqtt import MqttOptions
from support import ROOT, need, wait_for
from support.mqtt import Listener
from support.released import FIXTURES, members

BENCH = FIXTURES / "bench.toml"
FREE_PORT = "127.0.0.1:0"
LIGHT = "-y 1 w3@0x36 0x19 0x80 0 w2@0x36 0x11 5"  # for i2ctransfer


@contextmanager
def served(**options):
    with DaemonThread(Bench.load(BENCH), Options(tcp=FREE_PORT, **options)) as daemon:
        yield daemon.urls


def address(url):
    return urlsplit(url).hostname, urlsplit(url).port


def command(*words):
    with redirect_stdout(io.StringIO()) as output, redirect_stderr(io.StringIO()):
        return main([*map(str, words)]), output.getvalue()


def light(bench):
    bench.advance(ms=5)
    bench.i2c.write(0x36, [0x19, 0x80, 0x00])
    bench.i2c.write(0x36, [0x11, 0x05])
    bench.advance(ms=20)


def bench_file(folder):
    bench = Bench.load(BENCH)
    seen = {"name": bench.name, "clock": bench.clock, "speed_hz": bench.i2c.speed_hz}
    bench.i2c.speed_hz = 1_000_000  # which the file waives
    light(bench)
    for time_ms in (40, 60, 85, 92, 1100):
        bench.advance(ns=time_ms * 10**6 - bench.now_ns)
        try:
            bench.i2c.write(0x36, [0x11])
        except I2cError as error:
            seen[f"errno at {time_ms} ms"] = error.errno
        seen[f"faults at {time_ms} ms"] = bench["lcd"].info["injected"]
    seen["errors"] = [each.rule for each in bench.violations if each.severity == "error"]
    return seen | {name: device.info for name, device in bench.devices.items()}


def chips(folder):
    """The names that bench files, markers and flags may hold."""
    seen = {}
    for chip in ("sgm37604a", "ocp8178", "ktd3156", "sc656"):
        found = describe(chip_class(chip))
        seen[chip] = {
            part: {each["name"]: None for each in found[part]}
            for part in ("pins", "parameters", "rules", "faults")
        }
    return seen


def handles(folder):
    """The members of objects that are returned to users, and whose classes are not exported."""

    async def awaited(url):
        async with connect_async(url) as bench:
            device, bus = bench["lcd"], bench.i2c
            return {
                "device": device,
                "bus": bus,
                "wire": bench.line(1),
                "fault": bus.inject("nack"),
            }

    with served() as urls:
        found = {f"async {k}": v for k, v in asyncio.run(awaited(urls["tcp"])).items()}
    batch = Batch()
    found |= {"batch device": batch["lcd"], "batch bus": batch.i2c, "batch wire": batch.line(1)}
    return {
        f"{k}.{name}": each for k, v in found.items() for name, each in members(type(v)).items()
    }


def python_client(folder, url):
    with connect(url) as bench:
        light(bench)
        lcd, bus, line = bench["lcd"], bench.i2c, bench.line(7)
        bus.speed_hz = 400_000
        seen = [bench.name, bench.clock, bus.speed_hz, lcd.state.current_ma]
        seen += [bus.write_read(0x36, [0x11], 1).hex(), bus.read(0x36, 1).hex()]
        seen += [each.hex() for each in bus.transfer([(0x36, b"\x19"), (0x36, 2)])]
        mark = bench.snapshot()
        line.play([(0, 3000), (1, 200), (0, 400), (None, 10), (1, 600)])
        line.release(pull_up=True)
        seen += [line.read(), bench["panel"].pin("CTRL").read()]
        bench.restore(mark)
        for fault in ("nack", "nack-data", "timeout", "arbitration-lost", "sda-stuck"):
            with bus.inject(fault):
                seen.append(_refusal(bus.write, 0x36, [0x11, 0x05]))
        seen += [_refusal(lcd.set, vin_v="much"), _refusal(bench.remove, "nothing")]
        with bench.batch() as batch:
            batch["lcd"].set(junction_c=30)
            batch.line(7).drive(1)
            batch.advance(us=10)
            batch["panel"].pin("CTRL").read()
            batch.i2c.read(0x36, 1)
        seen.append(repr(batch.results))
        with bench.hold():
            bench.add("ktd3156", "spare", wiring={"PWM": 12}).pin("PWM").pwm(25_000, 0.5)
        bench.schedule(at="5s", device="spare", fault="led-open")
        bench.waive("pwm-frequency", "spare")
        lcd.set(junction_c=170)
        seen += [[each.rule for each in bench.violations if each.severity == "error"], bench.now_ns]
        bench.events(1000)
        bench.remove("spare")
        lcd.set(junction_c=25)
        bench.line(20).play([(0, 1), (1, 1)] * 1000)  # a request in parts
        seen.append(zlib.crc32(b"".join(bus.transfer([(0x36, 6000)] * 3))))  # a long reply
        bench.settle()
    return {"results": seen}


def _refusal(function, *arguments, **keywords):
    try:
        function(*arguments, **keywords)
    except OSError as error:
        return error.errno
    except (LookupError, ValueError) as error:
        return "LookupError" if isinstance(error, LookupError) else "ValueError"


def c_library(folder, url):
    command("c-library", folder)
    sources = [FIXTURES / "driver.c", folder / "backlit.c"]
    subprocess.run([need("cc"), "-Werror", "-I", folder, *sources, "-o", folder / "c"], check=True)
    with socket.create_connection(address(url)) as link:
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        printed = subprocess.check_output([folder / "c"], stdin=link, text=True, timeout=60)
    return {"results": printed.splitlines()}


def clients(folder):
    seen = {}
    for client in (python_client, c_library):
        with served() as urls:
            seen[client.__name__] = client(folder, urls["tcp"])
    return seen


def command_output(folder):
    lines = (
        "i2c scan", "i2c speed 400kHz", "i2c write lcd 0x19 0x80 0", "i2c read 0x36 0x19 2",
        "i2c read 0x36 --count 1", "i2c read 0x50 0", "pin lcd", "pin line 7 high",
        "pin panel CTRL read", "pin panel CTRL low", "pin panel CTRL pull-up",
        "pin panel CTRL release", "pin panel CTRL play L3ms H200", "pin panel CTRL enter",
        "pin panel CTRL frame 14", "pin logo PWM pwm 25kHz 50%", "set lcd vin_v=3.3",
        "fault lcd led-open string=1", "fault", "fault --clear", "status",
    )  # fmt: skip
    seen = {}
    with served() as urls:
        for line in lines:
            status, output = command(*line.split(), "--json", "--connect", urls["tcp"])
            seen[line] = {"status": status, "json": json.loads(output or "null")}
    return seen


def routes(folder):
    token = "a-token-for-the-page"
    orders = (
        {"command": "set", "device": "keys", "params": {"vin_v": 3.0}},
        {"command": "inject", "device": "keys", "fault": "led-open", "arguments": {"string": 2}},
        {"command": "inject", "device": "lcd", "fault": "led-open"},
        {"command": "clear", "device": "lcd", "fault": "led-open"},
        {"command": "inject", "device": "i2c", "fault": "nack"},
        {"command": "drive", "device": "panel", "pin": "CTRL", "level": 1},
        {"command": "drive", "device": "lcd", "pin": "HWEN", "level": 0},
        {"command": "release", "device": "lcd", "pin": "HWEN"},
        {"command": "pwm", "device": "keys", "pin": "ENM", "hz": 5000, "duty": 0.5},
        {"command": "advance", "time": "10ms"},
        {"command": "clear", "device": "nothing"},
    )
    as_json = {"Content-Type": "application/json"}
    upgrade = {"Connection": "Upgrade", "Upgrade": "websocket", "Sec-WebSocket-Version": "13"}
    requests = {
        json.dumps(each): ("POST", "/command", json.dumps(each), as_json) for each in orders
    }
    for path in ("/", f"/?token={token}", "/static/icon.svg", "/bench", "/trace.vcd"):
        requests[path] = ("GET", path, None, {})
    requests |= {
        "login": ("POST", "/login", f"token={token}", {"Authorization": ""}),
        "no token": ("GET", "/bench", None, {"Authorization": ""}),
        "foreign origin": ("GET", "/bench", None, {"Origin": "http://example.invalid"}),
        "not JSON": ("POST", "/command", "{}", {}),
        "live": (
            "GET",
            "/live?devices=lcd",
            None,
            upgrade | {"Sec-WebSocket-Key": "A" * 22 + "=="},
        ),
    }
    seen = {}
    with served(http=FREE_PORT, token=token) as urls, connect(urls["tcp"], token=token) as bench:
        for name, (method, path, body, headers) in requests.items():
            link = HTTPConnection(*address(urls["http"]), timeout=60)
            link.request(method, path, body, {"Authorization": f"Bearer {token}"} | headers)
            reply = link.getresponse()
            kind = reply.headers.get_content_type()
            seen[name] = {
                "status": reply.status,
                "type": kind,
                "cookie": "Set-Cookie" in reply.headers,
            }
            seen[name]["json"] = json.load(reply) if kind == "application/json" else None
            link.close()
        return seen | {name: device.info for name, device in bench.devices.items()}


def mqtt(folder):
    options = MqttOptions(listen=FREE_PORT, home_assistant=True)
    root, discovery = "backlit/handheld", "homeassistant/device/backlit_handheld_lcd/config"
    with (
        served(mqtt=options) as urls,
        connect(urls["tcp"]) as bench,
        Listener(urls["mqtt"]) as listener,
    ):
        listener.until(f"{root}/status", "online")
        light(bench)
        seen = {"state": listener.until(f"{root}/lcd/state", status="on") | {"time_ns": None}}
        for order in (
            {"inject": "led-open", "string": 2},
            {"clear": "led-open"},
            {"clear": "all"},
            {"set": {"junction_c": 170}, "id": 7},
            {"inject": "nothing"},
        ):
            listener.command(f"{root}/lcd", order)
        listener.command(f"{root}/i2c", {"inject": "nack", "count": 1})
        bench.remove(bench.add("ktd3156", "spare").name)
        listener.until(f"{root}/spare/event", kind="removed")
        listener.publish("homeassistant/status", "online")
        wait_for(lambda: listener.payloads(discovery), "discovery")
        seen[discovery] = listener.payloads(discovery)[0]
        seen[discovery]["o"]["sw"] = None  # the version
        for topic in (f"{root}/{device}/event" for device in ("lcd", "i2c", "spare")):
            for event in listener.payloads(topic):
                seen.setdefault(f"{topic} {event['kind']}", []).append(event)
        with Listener(urls["mqtt"]) as late:
            late.until(f"{root}/status", "online")
            late.until(f"{root}/lcd/state", status="fault")
    return seen


def _report(folder, *words, last=()):
    status, _ = command(*words, "--report", folder / "report.json", *last)
    report = json.loads((folder / "report.json").read_text())
    assert report["exit_code"] == status
    return report


def run_report(folder):
    script = f"{need('i2ctransfer')} {LIGHT}; exit 3"
    faults = ("--set", "lcd vin_v=4", "--fault", "logo set junction_c=170")
    return _report(folder, "run", "--bench", BENCH, *faults, last=("--", "sh", "-c", script))


def check_report_single_wire(folder):
    capture = ROOT / "examples/captures/ocp8178.csv"
    return _report(folder, "check", capture, "--chip", "ocp8178", "--map", "CTRL=D0")


def check_report_i2c(folder):
    return _report(folder, "check", ROOT / "examples/captures/sgm37604a.vcd")


def sweep_report(folder):
    driver = ("run", "--", need("i2ctransfer"), *LIGHT.split())
    report = _report(folder, "sweep", "--max-runs", 3, "-j", 1, last=driver)
    report["left_out"] = {}  # its keys depend on the sample
    return json.loads(json.dumps(report).replace(driver[2], "i2ctransfer"))


USES = {
    use.__name__: use
    for use in (
        bench_file, chips, handles, clients, command_output, routes, mqtt,
        run_report, check_report_single_wire, check_report_i2c, sweep_report,
    )
}  # fmt: skip
