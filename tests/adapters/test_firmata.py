"""pymata4 and pyfirmata2 against our board. Raw frames are from Firmata's protocol.md."""

import asyncio
import queue
import random
import threading
from contextlib import contextmanager

import pyfirmata2
import pytest
import serial
from hypothesis import given
from hypothesis import strategies as st
from pymata4.pymata4 import Pymata4

from backlit.clients import connect
from backlit.emulator import Bench
from backlit.emulator.adapters import serve_firmata
from backlit.emulator.adapters.firmata import Firmata
from backlit.emulator.daemon import DaemonThread, Options
from backlit.protocols.firmata import Decoder
from support import rules, wait_for

SGM = 0x36
VERSION = b"\xf9\x02\x05"


@contextmanager
def pymata(**where):
    board = Pymata4(**{"arduino_wait": 0, "sleep_tune": 0.001, **where})
    try:
        yield board
    finally:
        board.shutdown()


@pytest.fixture
def board(urls):
    with pymata(com_port=urls["firmata"], baud_rate=57600) as board:
        yield board


@pytest.fixture
def arduino(urls, monkeypatch):
    monkeypatch.setattr(pyfirmata2.pyfirmata2, "BOARD_SETUP_WAIT_TIME", 0)
    arduino = pyfirmata2.Arduino(urls["firmata"])
    yield arduino
    arduino.exit()


def next_reply(replies):
    return replies.get(timeout=30)[2:-1]


def exchange(bench, request, pwm_hz=25_000):
    replies = []
    list(Firmata(bench, replies.append, pwm_hz).receive(bytes.fromhex(request)))
    return b"".join(replies)


def test_pymata_sets_the_brightness_over_i2c(board, bench):
    replies = queue.Queue()
    board.set_pin_mode_i2c()
    board.i2c_write(SGM, [0x19, 0x7D, 0x00])
    board.i2c_write(SGM, [0x11, 0x05])
    board.i2c_read(SGM, 0x19, 2, replies.put)
    assert next_reply(replies) == [0x19, 0x7D, 0xF0]
    bench.settle()
    assert bench["sgm37604a"].state.current_ma == (12.21,) * 4
    assert rules(bench) == []


def test_each_kind_of_read_has_its_shape_on_the_bus(board, bench):
    replies = queue.Queue()
    board.i2c_read(SGM, 0x10, 1, replies.put)
    board.i2c_read(SGM, None, 1, replies.put)
    board.i2c_read_restart_transmission(SGM, 0x10, 1, replies.put)
    assert [next_reply(replies) for _ in range(3)] == [[0x10, 0x1F], [0, 0x65], [0x10, 0x1F]]
    transfers = [event.data["messages"] for event in bench.events() if event.kind == "i2c"]
    assert [len(messages) for messages in transfers] == [1, 1, 1, 2]


def test_a_continuous_read_sees_a_fault_arrive(board, bench):
    board.i2c_read_continuous(SGM, 0x1F, 1)
    wait_for(lambda: board.i2c_read_saved_data(SGM))
    bench["sgm37604a"].set(junction_c=170)
    wait_for(lambda: board.i2c_read_saved_data(SGM)[0] == 0x04, "TSD_FLAG")


def test_a_nack_is_reported_as_standard_firmata_does(board, bench, capsys):
    replies = queue.Queue()
    bench.i2c.inject("nack", count=1)
    board.i2c_read(SGM, 0x11, 1, replies.put)
    assert next_reply(replies) == [0x11]
    assert "I2C: Too few bytes received" in capsys.readouterr().out


def test_pymata_drives_and_reads_pins(board, bench):
    board.set_pin_mode_digital_output(7)
    board.digital_write(7, 1)
    assert board.get_pin_state(7) == [7, 1, 1]
    assert (bench.line(7).read(), bench.line(4).read()) == (1, 1)  # HWEN is left to its pull-up
    board.set_pin_mode_digital_input(4)
    wait_for(lambda: board.digital_read(4)[0] == 1)
    with bench["sgm37604a"].inject("pin-stuck", pin="HWEN", level=0):
        wait_for(lambda: board.digital_read(4)[0] == 0)
    board.set_pin_mode_digital_input_pullup(2)
    wait_for(lambda: board.digital_read(2)[0] == 1)
    board.digital_pin_write(7, 0)
    wait_for(lambda: bench.line(7).read() == 0)


def test_the_default_pwm_suits_all_four_chips(board, bench):
    for pin in (5, 6, 7, 9):
        board.set_pin_mode_pwm_output(pin)
        board.pwm_write(pin, 153)
    assert board.get_pin_state(9) == [9, 3, 153 & 0x7F, 1]
    bench.settle()
    assert bench["ktd3156"].info["pins"]["PWM"]["period_ns"] == 40_000
    assert bench["ocp8178"].state.current_ma[0] == pytest.approx(20 * 0.6)
    assert {device.state.status for device in bench.devices.values()} == {"on"}
    assert rules(bench) == []


def test_pymata_connects_as_to_firmata_express_after_its_wait(urls):
    with pymata(com_port=urls["firmata"], arduino_wait=0.5) as board:
        assert board.get_firmware_version() == "2.5 Backlit"
        assert board.get_protocol_version() == "2.5"
        assert board.get_capability_report().count(0x7F) == len(board.digital_pins) == 20


def test_pymata_over_tcp_with_another_frequency():
    options = Options(firmata="tcp://127.0.0.1:0", firmata_pwm_hz=490)
    with DaemonThread(Bench.demo(), options) as daemon, connect(daemon.urls["tcp"]) as bench:
        port = int(daemon.urls["firmata"].rpartition(":")[2])
        with pymata(ip_address="127.0.0.1", ip_port=port) as board:
            board.set_pin_mode_pwm_output(9)
            board.pwm_write(9, 128)
            board.get_pin_state(9)
            bench.settle()
            assert rules(bench, "error") == ["pwm-frequency"]
            board.send_reset()
            wait_for(lambda: bench["sgm37604a"].info["pins"]["PWM"] == 0, "its reset")


def test_pyfirmata_gets_the_banner_and_works_the_pins(arduino, bench):
    arduino.iterate()
    arduino.iterate()
    assert (arduino.get_firmata_version(), arduino.firmware) == ((2, 5), "Backlit")
    arduino.get_pin("d:5:p").write(0.6)
    arduino.digital[7].write(1)
    wait_for(lambda: bench.line(7).read())
    bench.settle()
    assert bench["ktd3156"].state.current_ma[0] == pytest.approx(0.6 * 1065 / 53)
    levels = queue.Queue()
    pin = arduino.get_pin("d:12:i")
    pin.register_callback(levels.put)
    arduino.samplingOn()
    assert levels.get(timeout=30) is False
    bench.line(12).drive(1)
    assert levels.get(timeout=30) is True


def test_pyfirmata_lays_out_a_bench_with_high_lines(bench, arduino):
    bench.add("ktd3156", "far", wiring={"PWM": 40})
    arduino.add_cmd_handler(0x6C, arduino._handle_report_capability_response)
    arduino._layout = None
    arduino.send_sysex(0x6B, [])
    while not arduino._layout:
        arduino.iterate()
    arduino.setup_layout(arduino._layout)
    assert (len(arduino.digital), len(arduino.analog)) == (41, 6)
    assert arduino.digital[40].PWM_CAPABLE


def test_noise_does_not_wedge_the_port(urls):
    with serial.Serial(urls["firmata"], 57600, timeout=30) as port:
        port.write(random.Random(2).randbytes(5000) + b"\xf0\x76\xff\xf0\x51\xf7")
        assert port.read_until(b"\xf0\x52\x01\xf7").endswith(b"\xf0\x52\x01\xf7")
    with pymata(com_port=urls["firmata"]) as board:
        assert board.get_protocol_version() == "2.5"


@pytest.mark.parametrize("size", [10, 6000])
def test_a_client_that_comes_in_the_middle_of_a_turn_gets_no_old_reply(tmp_path, size):
    bench, working, opened = Bench.demo(), threading.Event(), threading.Event()
    bench.subscribe(lambda _: (working.set(), opened.wait(30)))
    first, path = bytes.fromhex("f5 07 01"), str(tmp_path / "firmata")  # pin 7 high

    async def main():
        async with serve_firmata(bench, path):
            with serial.Serial(path, 115_200) as port:
                port.write(first + bytes(size) + b"\xf9")  # and the version, please
            return await asyncio.to_thread(next_client)

    def next_client():
        assert working.wait(30)
        with serial.Serial(path, 115_200, timeout=30) as port:
            opened.set()
            port.write(b"\xf0\x51\xf7")
            return port.read(4)

    assert asyncio.run(main()) == b"\xf0\x52\x01\xf7"


@pytest.mark.parametrize(
    ("request_hex", "reply"),
    [
        ("f0 76 36 28 11 00 01 00 f7", "10-bit addressing not supported"),
        ("f4 05 04", "Unknown pin mode"),
        ("f0 76 36 10 1f 00 01 00 f7" * 9, "too many queries"),
    ],
)
def test_what_is_refused_is_said(request_hex, reply):
    assert exchange(Bench.demo(), request_hex) == b"\xf0\x71" + reply.encode("utf-16le") + b"\xf7"


def test_extended_pwm_and_analog_input():
    bench = Bench()
    chip = bench.add("ktd3156", wiring={"PWM": 18})
    bench.line(19).drive(1)
    reply = exchange(bench, "f4 12 03  f0 6f 12 33 00 00 f7  c0 01", pwm_hz=50_000)
    assert chip.info["pins"]["PWM"] == {"origin_ns": 0, "period_ns": 20_000, "high_ns": 4000}
    assert reply == bytes.fromhex("e0 7f 07")


def test_stop_reading_ends_only_that_address():
    replies = []
    firmata = Firmata(Bench.demo(), replies.append, 25_000)
    start = "f0 76 20 10 01 00 f7  f0 76 36 10 11 00 01 00 f7"
    list(firmata.receive(bytes.fromhex(start + "f0 76 20 18 f7")))
    firmata.sample()
    assert replies == [bytes.fromhex("f0 77 36 00 11 00 65 00 f7")]


def test_a_write_with_half_a_byte_is_dropped_whole():
    bench = Bench.demo()
    exchange(bench, "f0 76 36 00 19 00 12 f7")
    assert bench.now_ns == 0


@pytest.mark.parametrize("pwm_hz", [0, -1, float("nan"), float("inf")])
def test_a_bad_frequency_is_refused(tmp_path, pwm_hz):
    with pytest.raises(ValueError, match="PWM frequency"):
        asyncio.run(serve_firmata(Bench(), tmp_path / "port", pwm_hz).__aenter__())
    assert not list(tmp_path.iterdir())


_SEPTETS = st.lists(st.sampled_from([0, 1, 2, 3, 5, 8, 11, 0x10, 0x36]) | st.integers(0, 127))
_SYSEX = st.sampled_from([0x69, 0x6B, 0x6D, 0x6F, 0x76, 0x78, 0x7A])
_NOISE = st.lists(
    st.binary(max_size=20)
    | st.builds(lambda first, rest: bytes([first, *rest]), st.integers(128, 255), _SEPTETS)
    | st.builds(lambda first, rest: bytes([0xF0, first, *rest, 0xF7]), _SYSEX, _SEPTETS),
    max_size=30,
).map(b"".join)


@given(_NOISE)
def test_the_decoder_gives_the_same_a_byte_at_a_time(data):
    decoder = Decoder()
    singly = [message for byte in data for message in decoder.feed(bytes([byte]))]
    assert singly == Decoder().feed(data)


@given(_NOISE)
def test_after_any_noise_the_next_request_works(noise):
    replies = []
    firmata = Firmata(Bench.demo(), replies.append, 25_000)
    list(firmata.receive(noise))
    firmata.sample()
    list(firmata.receive(b"\xf9"))
    assert replies[-1] == VERSION


def test_an_endless_sysex_is_dropped():
    assert Decoder().feed(b"\xf0\x79" + bytes(5000) + b"\xf7\xf9") == [("query_version", {})]


def test_writing_the_same_pwm_again_does_not_cut_its_period_short():
    bench = Bench.demo()
    firmata = Firmata(bench, lambda _: None, 200)
    list(firmata.receive(bytes.fromhex("f4 05 03")))
    for _ in range(100):
        list(firmata.receive(bytes.fromhex("e5 33 00")))  # 20 %, every millisecond
        bench.advance(ms=1)
    assert bench["ktd3156"].state.current_ma[0] == pytest.approx(4.0, abs=0.05)
