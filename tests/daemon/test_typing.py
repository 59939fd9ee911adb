"""Lines of text on the bridge's TTY."""

import fcntl
import json
import os
import random
import re
import subprocess
import tempfile
import termios

import pytest
from hypothesis import given
from hypothesis import strategies as st

from backlit.clients import connect
from backlit.emulator import Bench
from backlit.emulator.console.editor import MAX_LINE_BYTES, Editor
from backlit.emulator.console.lines import answer_line, is_command
from backlit.emulator.daemon import DaemonThread, tty
from support import ROOT, need, wait_for
from support.bridge import ADVANCE, HELLO, OK, frame, ns
from support.terminal import OTHER_USER, not_root, on_a_terminal, opened

READ = "i2c read 0x36 0x11"


@pytest.fixture
def urls(caplog):
    with DaemonThread(Bench.demo()) as served:
        yield served.urls
    assert not caplog.get_records("call")


@pytest.fixture
def person(urls):
    with opened(urls["tty"]) as keyboard:
        yield keyboard


def test_the_commands_are_those_of_the_command_line(person, urls):
    assert person.ask(READ) == ["0x65"]
    assert person.ask("pin ocp8178 CTRL high") == ["ocp8178 CTRL: high"]
    assert any(re.match("ocp8178 +on", line) for line in person.ask("STATUS --advance 20ms"))
    assert person.ask("backlit i2c write 0x36 0x19 0x7d  # a comment") == []
    assert json.loads(person.ask("i2c read sgm37604a 0x19 --json")[0])["data"] == [0x7D]
    assert person.ask("fault sgm37604a --clear led-open")[0] == "nothing is injected"
    person.ask("reset")
    with connect(urls["tcp"]) as bench:
        assert (bench.now_ns, bench.line(7).read()) == (0, 0)


def test_help_and_each_of_its_examples(person):
    names = [line.split()[0] for line in person.ask("?")[:-1]]
    assert names == ["status", "i2c", "pin", "set", "fault", "reset"]
    for name in names:
        examples = person.ask(f"help {name}")
        assert person.ask(f"{name} --help") == examples
        for example in (re.split("  ", each)[0] for each in examples if "--bus" not in each):
            assert not any(line.startswith("error:") for line in person.ask(example)), example
            person.ask("reset")


def test_the_manuals_session(person):
    block = re.search(r"```text\n(> .*?)```", (ROOT / "docs/terminal.md").read_text(), re.S)[1]
    for step in re.split(r"(?m)^> ", block)[1:]:
        line, *shown = step.splitlines()
        assert person.ask(line) == shown


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("i2c raed 0x36", "did you mean 'read'"), ("i2c", "required"), ("pin 'a", "quotation"),
        ("i2c read 0x37 0", "not acknowledged"), ("status --vcd x", "unrecognized"),
        ("statsu", "did you mean 'status'"), ("set " + "x" * MAX_LINE_BYTES, "at most 4096"),
    ],
)  # fmt: skip
def test_a_mistake_is_one_line(person, line, cause):
    person.ask(READ)
    (answer,) = person.ask(line)
    assert answer.startswith("error: ") and cause in answer


def test_echo_and_editing_begin_with_the_first_command(person):
    person.type("hello\rAT+GCAP\r\n\ri2c reax\x7fd 0x36 0x11\r\n")
    assert person.until("> ") == b"i2c read 0x36 0x11\r\n0x65\r\n> "
    person.type("wrong\x15i2c speeµ\x08\x1b[A\x1bOBd\r")
    erased = b"\b \b"
    echo = b"wrong" + 5 * erased + "i2c speeµ".encode() + erased + b"d"
    assert person.until("\n> ") == echo + b"\r\n400 kHz\r\n> "
    person.type("i2c \x0cxy \x04\x17speed\r")
    assert person.until("\n> ") == b"i2c xy " + 3 * erased + b"speed\r\n400 kHz\r\n> "
    assert "picocom" in person.ask("exit")[0]
    person.type("reset\x03")
    assert person.until("> ") == b"reset^C\r\n> "


def test_firmware_may_print_many_lines_without_reading(person, urls):
    person.type("".join(f"i2c write 0x36 0x19 {code}\n" for code in range(200)))
    with connect(urls["tcp"]) as bench:
        wait_for(lambda: bench.i2c.write_read(0x36, b"\x19", 1) == bytes([199]))


def test_a_sync_byte_returns_the_port_to_frames(person):
    person.ask(READ)
    person.type(
        frame(ADVANCE, 1, ns(5)) + b"not echoed\r" + frame(ADVANCE, 2, ns(5)) + b"i2c speed\n"
    )
    assert person.until("> ") == frame(OK, 1) + frame(OK, 2) + b"i2c speed\r\n400 kHz\r\n> "


def test_a_binary_client_follows_a_person_who_left_half_a_line(person, urls):
    person.type(f"{READ}\ri2c wri")
    with connect(urls["tty"]) as bench:
        assert bench.i2c.write_read(0x36, b"\x11", 1) == b"\x65"


@pytest.mark.parametrize("damaged", [False, True])
def test_text_inside_a_frame_is_never_a_command(person, urls, damaged):
    data = bytearray(frame(HELLO, 1, bytes(4) + b"\nset sc656 vin_v=5\n" * 3))
    data[-1] ^= damaged
    with connect(urls["tcp"]) as bench:
        for byte in data:
            person.type(bytes([byte]))
            assert bench["sc656"].info["params"]["vin_v"] != 5  # and the daemon has had a turn
    person.type(frame(ADVANCE, 2, ns(5)))
    assert b">" not in person.until(frame(OK, 2))


def test_a_person_gets_through_after_half_a_frame(person, monkeypatch):
    person.type(frame(ADVANCE, 1, ns(5)) + frame(HELLO, 2, bytes(2000))[:20])
    person.until(frame(OK, 1))
    monkeypatch.setattr(tty, "_PAUSE_S", 0)
    monkeypatch.setattr(tty, "_ABANDONED_S", 0)
    assert person.ask(READ) == ["0x65"]


def test_noise_gets_no_answer(person):
    noise = random.Random(1).randbytes(200_000).replace(b"\xb1\x17", b"")
    person.type(noise + b"\n\x01status\n\xffstatus\n" + frame(ADVANCE, 1, ns(5)))
    assert person.until(frame(OK, 1)) == frame(OK, 1)


def test_a_port_that_echoes_does_not_make_the_daemon_answer_itself(person):
    settings = termios.tcgetattr(person.descriptor)
    settings[3] |= termios.ECHO
    termios.tcsetattr(person.descriptor, termios.TCSANOW, settings)
    assert [person.ask(READ) for _ in range(3)] == [["0x65"]] * 3


WORDS = st.sampled_from(
    [
        "status",
        "i2c",
        "pin",
        "set",
        "fault",
        "reset",
        "help",
        "read",
        "write",
        "dump",
        "scan",
        "speed",
        "line",
        "pwm",
        "play",
        "frame",
        "enter",
        "high",
        "sgm37604a",
        "ocp8178",
        "CTRL",
        "PWM",
        "i2c",
        "nack",
        "led-open",
        "string=2",
        "vin_v=1e999",
        "=",
        "0x36",
        "0x11",
        "-1",
        "0",
        "9999999999",
        "25kHz",
        "50%",
        "L5",
        "--bus",
        "--for",
        "--clear",
        "--count",
        "--advance",
        "--json",
        "--",
        "-",
        "1ms",
        "'",
        '"',
        "#",
        "@x",
    ]
)
LINES = st.lists(WORDS | st.text(max_size=4), max_size=6).map(
    lambda w: " ".join(w).encode() + b"\r"
)


@given(st.lists(LINES | st.binary(max_size=12), max_size=6))
def test_fuzz_the_next_good_line_is_answered(pieces):
    bench = Bench.demo()
    editor = Editor(is_command, lambda line: answer_line(bench, line))
    replies = b"".join(map(editor.feed, pieces))
    assert b"\xb1\x17" not in replies and b"\x1b" not in replies
    assert editor.feed(f"\rreset\r{READ}\r".encode()).endswith(b"\r\n0x65\r\n> ")


def test_picocom_twice_as_an_ordinary_user(urls):
    for _ in range(2):
        command = [need("picocom"), urls["tty"]]
        with on_a_terminal(command, devices=[urls["tty"]]) as (process, keyboard):
            keyboard.until("Terminal ready")
            assert keyboard.ask(READ)[-1] == "0x65"
            keyboard.type("\x01\x18")
            assert process.wait(30) == 0


def test_screen_twice_as_an_ordinary_user(urls):
    with tempfile.TemporaryDirectory() as home:
        if not os.geteuid():
            os.chown(home, OTHER_USER, OTHER_USER)
        env = {"SCREENDIR": home, "HOME": home}
        command = [need("screen"), "-c", "/dev/null", urls["tty"], "115200"]
        for _ in range(2):
            with on_a_terminal(command, env=env, devices=[urls["tty"]]) as (process, keyboard):
                keyboard.until("\x1b[2J")
                keyboard.type(f"{READ}\r")
                keyboard.until("0x65")
                keyboard.type("\x01k")
                keyboard.until("[y/n]")
                keyboard.type("y")
                keyboard.until("terminating")
                process.wait(30)


def test_an_exclusive_client_that_says_nothing_does_not_lock_the_port_for_ever(urls):
    with opened(urls["tty"]) as client:
        fcntl.ioctl(client.descriptor, termios.TIOCEXCL)
    who = not_root(urls["tty"])
    command = ["/bin/sh", "-c", f"exec < {urls['tty']}"]
    wait_for(lambda: subprocess.run(command, capture_output=True, **who).returncode == 0)
