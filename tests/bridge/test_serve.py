"""`backlit serve`, as a user runs it, and who gets in."""

import json
import os
import signal
import socket
import stat
import subprocess
import sys
from pathlib import Path

import pytest

from backlit.clients import connect
from backlit.emulator.daemon import bridge as sessions
from support import backlit, wait_for
from support.bridge import ADVANCE, ERROR, HELLO, OK, Raw, frame, ns
from support.daemon import daemon

QUIET = ("--tcp", "127.0.0.1:0", "--http", "off", "--mqtt", "off")


def refusal(*arguments, **options):
    usual = [
        w
        for pair in zip(QUIET[::2], QUIET[1::2], strict=True)
        if pair[0] not in arguments
        for w in pair
    ]
    done = backlit("serve", *usual, *arguments, timeout=60, **options)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1), done
    return done.stderr


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_it_says_where_it_listens_and_leaves_nothing_behind(tmp_path, number):
    paths = {name: tmp_path / name for name in ("tty", "i2cdriver", "firmata", "ready-file")}
    options = [f"--{name}={path}" for name, path in paths.items() if name != "ready-file"]
    options += ["--ready-file", paths["ready-file"]]
    with daemon(*options, clock=None, mqtt="embedded", http="127.0.0.1:0") as running:
        urls, pid = running.urls, running.process.pid
        assert set(urls) == {"tcp", "tty", "mqtt", "http", "i2cdriver", "firmata"}
        wait_for(lambda: all(url in running.output for url in urls.values()))
        threads = Path(f"/proc/{pid}/task").iterdir()
        children = [n for each in threads for n in (each / "children").read_text().split()]
        with connect(urls["tcp"]) as one, connect(paths["tty"]) as other:
            one.line(7).drive(1)
            assert (other.line(7).read(), other.clock) == (1, "wall")
            running.process.send_signal(number)
            assert running.process.wait(30) == 0
    assert list(tmp_path.iterdir()) == []
    assert [child for child in children if Path(f"/proc/{child}").exists()] == []


def test_a_bench_file_names_the_bench_and_may_set_its_clock(tmp_path):
    path = tmp_path / "bench.toml"
    path.write_text('name = "handheld"\nclock = "virtual"\n[devices.lcd]\nchip = "sgm37604a"\n')
    with daemon(path, clock=None) as running, connect(running.urls["tcp"]) as bench:
        assert (bench.name, bench.clock, list(bench)) == ("handheld", "virtual", ["lcd"])
    assert "missing.toml" in refusal(tmp_path / "missing.toml")


@pytest.mark.parametrize("option", ["--tcp", "--http"])
def test_a_taken_port_is_one_line(tmp_path, option):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        line = refusal(option, address, "--tty", tmp_path / "tty", "--ready-file", tmp_path / "r")
    assert address in line and "in use" in line
    assert list(tmp_path.iterdir()) == []


def test_the_page_moves_off_a_taken_default_port(serve):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        assert address not in serve(http=address, http_may_move=True)["http"]


def test_after_kill_9_it_starts_over_its_stale_links(tmp_path):
    options = ("--tty", tmp_path / "tty", "--ready-file", tmp_path / "ready")
    with daemon(*options) as first, connect(first.urls["tcp"]):
        assert "in use by a running daemon" in refusal("--tty", tmp_path / "tty")
        assert "in use by a running daemon" in refusal("--ready-file", tmp_path / "ready")
        with connect(tmp_path / "tty") as bench:
            bench.advance(ms=1)
        first.process.kill()
    assert (tmp_path / "tty").is_symlink()
    terminal = os.openpty()  # which may well get the dead daemon's number
    with daemon(*options, "--tcp", first.urls["tcp"]), connect(tmp_path / "tty") as bench:
        assert bench.now_ns == 0
    for each in terminal:
        os.close(each)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("option", ["tty", "ready_file"])
def test_it_replaces_nothing_of_the_users(serve, tmp_path, option):
    (tmp_path / "file").write_text("mine")
    (tmp_path / "link").symlink_to("file")
    (tmp_path / "folder").mkdir()
    for name in ("file", "link", "folder", "missing/tty"):
        with pytest.raises(OSError) as caught:
            serve(**{option: tmp_path / name})
        assert caught.value.filename == str(tmp_path / name)
    assert sorted(each.name for each in tmp_path.iterdir()) == ["file", "folder", "link"]
    assert (tmp_path / "link").read_text() == "mine"


def test_a_dangling_link_and_an_empty_ready_file_are_replaced(serve, tmp_path):
    (tmp_path / "tty").symlink_to("nowhere")
    (tmp_path / "ready").touch()
    urls = serve(tty=tmp_path / "tty", ready_file=tmp_path / "ready")
    assert (tmp_path / "tty").is_char_device() and urls["tcp"] in (tmp_path / "ready").read_text()


def test_wrong_options(serve, tmp_path):
    for address in ("", "localhost", "127.0.0.1:65536", "127.0.0.1:-1", "udp://127.0.0.1:0"):
        with pytest.raises(ValueError, match="--tcp must be HOST:PORT"):
            serve(tcp=address)
    with pytest.raises(ValueError, match=r"did you mean tcp://127\.0\.0\.1:3030"):
        serve(firmata="127.0.0.1:3030")
    with pytest.raises(ValueError, match="two options"):
        serve(tty=tmp_path / "tty", i2cdriver=tmp_path / "tty")


NO_POSIX = """
import asyncio, os, signal, sys
sys.modules.update(dict.fromkeys(["fcntl", "termios", "tty", "pty", "resource", "pwd", "grp"]))
del os.openpty, os.O_NOFOLLOW, signal.SIGHUP
asyncio.SelectorEventLoop.add_signal_handler = asyncio.AbstractEventLoop.add_signal_handler
from backlit.clients.cli import main
sys.exit(main())
"""


def test_without_the_posix_modules_it_serves_tcp(tmp_path):
    command, ready = [sys.executable, "-c", NO_POSIX], tmp_path / "ready"
    options = ["--http=127.0.0.1:0", "--mqtt-listen=127.0.0.1:0", "--firmata=tcp://127.0.0.1:0"]
    options += ["--tcp=127.0.0.1:0", "--ready-file", ready]
    with subprocess.Popen([*command, "serve", *options], stdout=subprocess.PIPE) as process:
        try:
            wait_for(lambda: ready.exists() or process.poll() is not None, timeout_s=60)
            urls = json.loads(ready.read_text())
            status = subprocess.check_output([*command, "status", "--connect", urls["tcp"]])
        finally:
            process.terminate()
        assert b"There is no TTY" in process.stdout.read()
    assert (process.returncode, set(urls)) == (0, {"tcp", "http", "mqtt", "firmata"})
    assert b"sgm37604a" in status and list(tmp_path.iterdir()) == []
    done = subprocess.run([*command, "serve", *QUIET, "--tty", tmp_path / "t"], capture_output=True)
    assert done.returncode == 2 and b"no pseudo-terminals" in done.stderr


# Who gets in.


def test_by_default_it_is_loopback_and_a_tty_for_its_owner_alone(serve):
    urls = serve()
    assert urls["tcp"].startswith("tcp://127.0.0.1:")
    assert stat.S_IMODE(os.stat(urls["tty"]).st_mode) == 0o600
    assert list(serve(tcp=None)) == ["tty"]


@pytest.mark.parametrize("option", ["--tcp", "--http"])
def test_beyond_loopback_it_needs_a_token_even_if_insecure(option):
    assert "needs a token" in refusal(option, "0.0.0.0:0", "--insecure")


def test_firmata_beyond_loopback_needs_insecure_even_with_a_token(serve):
    with pytest.raises(ValueError, match="--insecure"):
        serve(firmata="tcp://0.0.0.0:0", token="secret")
    assert serve(firmata="tcp://0.0.0.0:0", insecure=True)["firmata"].startswith("tcp://0.0.0.0:")


def test_a_token(tmp_path, monkeypatch):
    (tmp_path / "token").write_text("sécret\r\n", encoding="utf-16")
    with daemon("--tcp", "0.0.0.0:0", "--token-file", tmp_path / "token") as running:
        url = running.urls["tcp"].replace("0.0.0.0", "127.0.0.1")
        for token, words in ((None, "needs a token"), ("secret", "is wrong")):
            with pytest.raises(PermissionError, match=words):
                connect(url, token=token)
        with Raw(url) as raw:
            raw.send(frame(ADVANCE, 1, ns(5)) + frame(HELLO, 2, bytes(4) + "sécret".encode()))
            type, _, payload = raw.reply()
            assert (type, payload[0], raw.read(1)) == (ERROR, 7, b"")
        with connect(url, token="sécret") as bench, connect(running.urls["tty"]) as owner:
            assert bench.now_ns == owner.now_ns == 0
        for name, value in (
            ("BACKLIT_TOKEN_FILE", tmp_path / "token"),
            ("BACKLIT_TOKEN", "sécret"),
        ):
            with monkeypatch.context() as patch:
                patch.setenv(name, str(value))
                connect(url).close()
        assert "cret" not in running.output + str(running.urls)


def test_an_empty_token_file_is_refused(tmp_path):
    (tmp_path / "token").write_text("\n")
    assert "one line of 1 to" in refusal("--token-file", tmp_path / "token")


def test_only_a_client_that_owes_a_token_is_hurried(serve, monkeypatch):
    monkeypatch.setattr(sessions, "ADMISSION_S", 0.05)
    with Raw(serve()["tcp"]) as free, Raw(serve(token="secret")["tcp"]) as silent:
        assert silent.read(1) == b""
        assert free.ask(HELLO, bytes(4))[0] == OK


def test_a_web_site_cannot_post_frames(serve):
    url = serve()["tcp"]
    with Raw(url) as browser, connect(url) as bench:
        browser.send(b"POST / HTTP/1.1\r\nContent-Length: 20\r\n\r\n" + frame(ADVANCE, 1, ns(5)))
        assert browser.read(1000).startswith(b"HTTP/1.0 400")
        assert bench.now_ns == 0
