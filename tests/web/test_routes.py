"""The page's server, on the test's own loop."""

import asyncio
import errno
import json
import re
import subprocess
import sys
from contextlib import asynccontextmanager

import aiohttp
import pytest
from hypothesis import given
from hypothesis import strategies as st

from backlit.emulator import Bench
from backlit.emulator.bench.local import local_ops
from backlit.emulator.web import app, commands, serve_page
from backlit.emulator.web.access import Access
from backlit.emulator.web.app import MAX_TABS
from support import ROOT, backlit, need
from support.daemon import daemon

ROUTES = [
    ("GET", "/"),
    ("GET", "/static/main.js"),
    ("GET", "/live"),
    ("GET", "/bench"),
    ("GET", "/trace.vcd"),
    ("POST", "/command"),
    ("POST", "/call"),
]
HOT = {"command": "set", "device": "sc656", "params": {"junction_c": 140}}


@asynccontextmanager
async def visiting(bench, token=None):
    async with serve_page(bench, "127.0.0.1", 0, token) as url:
        jar = aiohttp.CookieJar(unsafe=True)  # which keeps the cookies of an IP address
        async with aiohttp.ClientSession(url, cookie_jar=jar) as visitor:
            yield visitor


async def statuses(visitor, headers):
    answers = [await visitor.request(*route, headers=headers, json=HOT) for route in ROUTES]
    return {answer.status for answer in answers}


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "elsewhere.example"},
        {"Host": "localhost.elsewhere.example", "Origin": "http://localhost.elsewhere.example"},
        {"Origin": "http://elsewhere.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "image"},
    ],
)
async def test_another_site_is_refused_on_every_route(headers):
    bench = Bench.demo()
    async with visiting(bench) as visitor:
        assert await statuses(visitor, headers) == {403}
        with pytest.raises(aiohttp.WSServerHandshakeError, match="403"):
            await visitor.ws_connect("/live", headers=headers)
    assert bench["sc656"].info["params"]["junction_c"] == 25


async def test_a_tunnel_and_a_link_from_another_site_are_let_in():
    async with visiting(Bench.demo()) as visitor:
        tunnel = {"Host": "localhost:9000", "Origin": "http://localhost:9000"}
        assert (await visitor.post("/command", json=HOT, headers=tunnel)).status == 200
        link = {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}
        answer = await visitor.get("/", headers=link)
        assert answer.status == 200
        assert "frame-ancestors 'none'" in answer.headers["Content-Security-Policy"]


def test_the_hosts_that_the_page_answers_to(monkeypatch):
    monkeypatch.setenv("BACKLIT_PAGE_HOSTS", "Bench.example, ci")
    monkeypatch.setattr("socket.gethostname", lambda: "Desk")
    hosts = ["[::1]:80", "LOCALHOST.", "bench.example:443", "ci", "192.0.2.7:80", "desk.local"]
    hosts += ["", "desk.elsewhere.example", "localhost@elsewhere.example", "localhost:x"]
    for address, count in (("127.0.0.1", 4), ("0.0.0.0", 6)):
        access = Access(address, address, 80, "secret")
        assert [host for host in hosts if not access.refusal({"Host": host})] == hosts[:count]


async def test_beyond_loopback_there_is_no_page_without_a_token():
    with pytest.raises(ValueError, match="needs a token"):
        await serve_page(Bench(), "0.0.0.0", 0, None).__aenter__()


async def test_a_token_guards_every_route():
    bench = Bench.demo()
    async with visiting(bench, "sésame") as visitor:
        assert await statuses(visitor, {}) == {401}
        assert await statuses(visitor, {"Authorization": "Bearer sesame"}) == {401}
        assert (await visitor.get("/?token=")).status == 401
        assert bench["sc656"].info["params"]["junction_c"] == 25
        assert (await visitor.get("/bench", headers={"Authorization": "Bearer sésame"})).ok

        answer = await visitor.get("/", params={"token": "sésame"})
        assert (answer.status, answer.url.query_string) == (200, "")
        [cookie] = visitor.cookie_jar
        assert cookie["httponly"]
        assert "same" not in cookie.value
        assert (await visitor.post("/command", json=HOT)).ok
        assert await statuses(visitor, {"Origin": "http://elsewhere.example"}) == {403}


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("{", "must be JSON"),
        ("[" * 10_000, "must be JSON"),
        ("[]", "JSON object"),
        ('{"command": "injct"}', "did you mean 'inject'"),
        ('{"command": "inject", "device": "sc656"}', "inject needs fault"),
        ('{"command": "inject", "device": "sc656", "fault": "led-open", "string": 2}', "arguments"),
        ('{"command": "set", "device": "sc656", "params": {"vin_v": NaN}}', "not nan"),
        ('{"command": "set", "device": "sc656", "params": 3}', "params must be an object"),
        ('{"command": "drive", "device": "sc656", "pin": "ENM", "level": 2}', "0 or 1"),
        ('{"command": "pwm", "device": "sc656", "pin": "ENM", "hz": -1, "duty": 1}', "hz must"),
        ('{"command": "advance", "time": "1h"}', "at most 10 s"),
    ],
    ids=lambda text: text[:40],
)
async def test_a_bad_command_names_its_cause_and_changes_nothing(body, cause):
    bench = Bench.demo()
    before = bench.now_ns, bench.events()
    async with visiting(bench) as visitor:
        headers = {"Content-Type": "application/json"}
        answer = await visitor.post("/command", data=body, headers=headers)
        assert answer.status == 400
        assert cause in (await answer.json())["error"]
    assert (bench.now_ns, bench.events()) == before


async def test_the_limits_on_requests():
    async with visiting(Bench.demo(clock="wall")) as visitor:
        assert (await visitor.post("/command", data=json.dumps(HOT))).status == 415
        assert (await visitor.post("/command", json=HOT | {"pad": "x" * 20_000})).status == 413
        assert (await visitor.get("/static/__init__.py")).status == 404
        answer = await visitor.post("/command", json={"command": "advance", "time": "1ms"})
        assert "wall clock" in (await answer.json())["error"]
        tabs = [await visitor.ws_connect("/live") for _ in range(MAX_TABS)]
        with pytest.raises(aiohttp.WSServerHandshakeError, match="503"):
            await visitor.ws_connect("/live")
        await asyncio.gather(*(tab.close() for tab in tabs))
        while (await (await visitor.get("/bench")).json())["tabs"]:
            await asyncio.sleep(0.01)


WORDS = st.sampled_from([
    "sc656", "i2c", "ENM", "led-open", "pin-stuck", "pin-glitch", "nack", "1ms", "vin_v", "strings",
    "string", "pin", "us",
])  # fmt: skip
VALUES = st.recursive(
    WORDS | st.none() | st.booleans() | st.integers() | st.floats() | st.text(),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(WORDS, inner, max_size=2),
    max_leaves=4,
)
GOOD = [
    HOT,
    {"command": "inject", "device": "sc656", "fault": "led-open", "arguments": {"string": 1}},
    {"command": "clear", "device": "i2c", "fault": "nack", "arguments": {}},
    {"command": "drive", "device": "sc656", "pin": "ENM", "level": 1},
    {"command": "release", "device": "sc656", "pin": "ENM"},
    {"command": "pwm", "device": "sc656", "pin": "ENM", "hz": 1000, "duty": 0.5},
    {"command": "advance", "time": "1ms"},
    {"command": "reset"},
]
SPOILT = st.sampled_from(GOOD).flatmap(
    lambda good: st.dictionaries(st.sampled_from(list(good)), VALUES, max_size=2).map(
        lambda changes: json.dumps(good | changes).encode()
    )
)


@given(st.lists(SPOILT | st.binary(), max_size=8))
def test_fuzzed_commands_are_obeyed_or_refused(bodies):
    bench = Bench()
    chip = bench.add("sc656")
    for body in bodies:
        before = chip.info
        try:
            commands.obey(local_ops(bench), body)
        except (ValueError, LookupError):
            assert chip.info == before
    commands.obey(local_ops(bench), json.dumps(HOT).encode())
    assert chip.info["params"]["junction_c"] == 140


@given(st.text(), st.text(), st.text())
def test_fuzzed_headers_do_not_get_in(host, authorization, cookie):
    access = Access("127.0.0.1", "127.0.0.1", 80, "a token that no fuzzer finds")
    assert access.refusal({"Host": f"{host}.example"})
    assert access.refusal({"Host": "localhost", "Origin": f"{host}.example"})
    assert not access.admits(authorization, {access.cookie_name: cookie})
    assert not access.admits(f"Bearer {authorization}", {})


async def test_a_malformed_request_leaves_no_traceback(served):
    port = int(served.urls["http"].rpartition(":")[2])
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    writer.write(b"\x16\x03\x01 not HTTP\r\n\r\n")
    assert b" 400 " in await reader.readline()
    writer.close()
    async with aiohttp.ClientSession() as visitor:
        assert (await visitor.get(served.urls["http"])).ok
    assert "Traceback" not in served.output


async def test_a_call_is_answered_as_on_the_bridge():
    async def call(**request):
        answer = await visitor.post("/call", json=request)
        return answer.status, await answer.json()

    async with visiting(Bench.demo()) as visitor:
        await call(op="advance", length_ns=10**7)
        read = await call(op="write_read", id=7, address=0x36, data="11", count=1)
        assert read == (200, {"id": 7, "ok": True, "result": "65"})
        status, refused = await call(op="i2c_read", address=0x20, count=1)
        assert (status, refused["ok"], refused["failure"]) == (400, False, "nack")
        assert "did you mean 'drive'" in (await call(op="drve"))[1]["error"]
        assert (await visitor.post("/call", data='{"op": "reset"}')).status == 415


@pytest.mark.parametrize(
    "sent",
    [
        b"",
        b"GET / HTTP/1.1\r\n",
        b"GET /bench HTTP/1.1\r\nHost: localhost\r\n\r\n",
        b"POST /login HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\n",
    ],
)
async def test_a_connection_that_falls_silent_is_closed_and_a_tab_is_not(monkeypatch, sent):
    async with visiting(Bench()) as visitor:
        monkeypatch.setattr(app, "SILENCE_S", 0.5)
        async with visitor.ws_connect("/live") as tab:
            reader, writer = await asyncio.open_connection("127.0.0.1", tab._response.url.port)
            writer.write(sent)
            await asyncio.wait_for(reader.read(), 60)
            writer.close()
            await tab.send_str("next")
            assert (await tab.receive_json())["reset"]


async def test_a_port_that_is_taken_is_named_and_is_free_again_afterwards():
    async with serve_page(Bench(), "127.0.0.1", 0, None) as url:
        port = int(url.rpartition(":")[2])
        with pytest.raises(OSError, match=f"127.0.0.1:{port}") as caught:
            await serve_page(Bench(), "127.0.0.1", port, None).__aenter__()
        assert caught.value.errno == errno.EADDRINUSE
    async with serve_page(Bench(), "127.0.0.1", port, None) as again:
        assert again == url


def test_the_web_server_is_loaded_on_the_first_visit_and_off_the_loop():
    script = """
import asyncio, sys, threading, urllib.request
from backlit.emulator import Bench
from backlit.emulator.web import serve_page

def note(event, arguments):
    if event == "import" and arguments[0] == "aiohttp":
        print("main" if threading.current_thread() is threading.main_thread() else "aside")

async def main():
    async with serve_page(Bench(), "127.0.0.1", 0, None) as url:
        await asyncio.sleep(0)
        print("listening")
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        print((await asyncio.to_thread(opener.open, url)).status)

sys.addaudithook(note)
asyncio.run(main())
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.stdout.split(), done.stderr) == (["listening", "aside", "200"], "")


def test_the_docs_examples():
    need("curl")
    text = (ROOT / "docs" / "page.md").read_text()
    bodies = re.findall(r"^\| `(\{\"command.*\})` \|", text, re.MULTILINE)
    ops = local_ops(Bench.demo())
    for body in bodies:
        commands.obey(ops, body.encode())
    assert {json.loads(body)["command"] for body in bodies} == {each["command"] for each in GOOD}

    [example] = re.findall(r"```sh\n(curl .*?)```", text, re.DOTALL)
    with daemon(http="127.0.0.1:0") as served:
        example = re.sub(r"http://127.0.0.1:\d+", served.urls["http"], example)
        subprocess.run(["sh", "-ec", example], check=True, cwd=served.folder)
        assert "led-open" in backlit("status", "--connect", served.urls["tcp"]).stdout
        assert "$enddefinitions" in (served.folder / "trace.vcd").read_text()
