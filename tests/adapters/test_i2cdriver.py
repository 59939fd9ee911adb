"""Excamera's own client against our adapter."""

import random

import pytest
import serial
from hypothesis import given
from hypothesis import strategies as st
from i2cdriver import BYTE, START, STOP, I2CDriver, I2CTimeout

from backlit.emulator import Bench
from backlit.emulator.adapters.i2cdriver import I2cDriver
from backlit.protocols.i2cdriver import Decoder
from support import rules, wait_for

SGM = 0x36


def open_driver(urls):
    driver = I2CDriver(urls["i2cdriver"])
    driver.ser.timeout = 30
    return driver


@pytest.fixture
def i2c(urls):
    driver = open_driver(urls)
    yield driver
    driver.ser.close()


def test_a_driver_sets_the_brightness(i2c, bench):
    assert i2c.scan(silent=True) == [SGM]
    assert i2c.regrd(SGM, 0x11) == 0x65
    assert i2c.regwr(SGM, 0x19, bytes([0x7D, 0x00]))
    assert i2c.regwr(SGM, 0x11, 0x05)
    assert i2c.regrd(SGM, 0x19, "BB") == (0x7D, 0xF0)
    bench.settle()
    assert bench["sgm37604a"].state.current_ma == (12.21,) * 4
    assert rules(bench) == []


def test_status_follows_the_settings_and_the_bench(i2c, bench):
    assert (i2c.product, i2c.mode, i2c.sda, i2c.scl) == ("i2cdriver1", "I", 1, 1)
    wait_for(lambda: bench.i2c.speed_hz == 100_000)
    i2c.setspeed(400)
    i2c.setpullups(0b001001)
    bench.advance(s=90)
    i2c.getstatus()
    assert (i2c.speed, i2c.pullups, i2c.uptime) == (400, 0b001001, 90)
    assert i2c.introspect()["id"] == 0x93


def test_a_transfer_by_steps_is_one_transfer_with_its_wire_time(i2c, bench):
    assert i2c.start(SGM, 0) and i2c.write([0x10]) and i2c.start(SGM, 1)
    assert i2c.read(2) == b"\x1f\x65"
    i2c.stop()
    i2c.getstatus()
    [transfer] = [event for event in bench.events() if event.kind == "i2c"]
    assert transfer.time_ns - transfer.data["start_ns"] == 5 * 9 * 10_000


@pytest.mark.parametrize("count", [64, 65, 256, 300])
def test_long_reads(i2c, count):
    data = i2c.regrd(SGM, 0x10, count)
    assert (len(data), data[:2]) == (count, b"\x1f\x65")


def test_a_full_burst_of_filler_bytes_is_data(i2c):
    assert i2c.start(SGM, 0) and i2c.write([0x19]) and i2c.write(b"@" * 64)
    i2c.stop()
    assert i2c.regrd(SGM, 0x19) == 0x40


@pytest.mark.parametrize("fault", ["nack", "nack-data", "arbitration-lost"])
def test_a_refused_write_is_false_once(i2c, bench, fault):
    bench.i2c.inject(fault, count=1)
    assert not i2c.regwr(SGM, 0x19, 0x12)
    assert i2c.regrd(SGM, 0x19) == 0xFF
    assert i2c.regwr(SGM, 0x19, 0x12)


@pytest.mark.parametrize("fault", ["timeout", "sda-stuck"])
def test_a_held_bus_times_out(i2c, bench, fault):
    with bench.i2c.inject(fault), pytest.raises(I2CTimeout):
        i2c.start(SGM, 0)
    assert i2c.reset() == 3
    assert i2c.regrd(SGM, 0x11) == 0x65


def test_a_stuck_sda_shows_when_the_port_is_opened(urls, bench):
    with bench.i2c.inject("sda-stuck"), pytest.raises(I2CTimeout, match="failed to reset"):
        open_driver(urls)


def test_an_absent_chip_reads_as_an_idle_bus(i2c):
    assert not i2c.start(0x50, 1)
    assert i2c.read(2) == b"\xff\xff"
    i2c.stop()
    assert i2c.regrd(0x50, 0) == 0xFF


def test_another_client_in_mid_transfer_costs_the_bus(i2c, bench):
    assert i2c.start(SGM, 0)
    bench.i2c.read(SGM, 1)
    assert not i2c.write([0x19, 0x00])
    i2c.stop()
    assert i2c.regrd(SGM, 0x19) == 0xFF


def test_capture_shows_the_transfers_of_others(i2c, bench):
    i2c.ser.timeout = 0.1
    events = i2c.capture_start()()
    wait_for(lambda: bench.i2c.write_read(SGM, b"\x11", 1) and i2c.ser.in_waiting)
    assert [next(events) for _ in range(5)] == [
        START(SGM, 0, True), BYTE(0x11, 0, True), START(SGM, 1, True), BYTE(0x65, 1, False), STOP(),
    ]  # fmt: skip


@pytest.mark.parametrize(
    "noise", [b"\xff", b"b\x1a", b"c", b"m", b"r\x36", b"s\x6c", random.Random(1).randbytes(500)],
    ids=["write", "bitbang", "capture", "monitor", "register", "start", "random"],
)  # fmt: skip
def test_the_next_client_works_after_noise(urls, bench, noise):
    with serial.Serial(urls["i2cdriver"]) as port:
        port.write(noise)
    bench.now_ns  # noqa: B018  the daemon has had a turn
    i2c = open_driver(urls)
    assert i2c.regwr(SGM, 0x19, 0x21) and i2c.regrd(SGM, 0x19) == 0x21
    i2c.ser.close()


def test_unknown_commands_are_passed_over():
    assert Decoder().feed(b"\x00Z\x7fe\x55") == [("echo", {"byte": 0x55})]


@given(st.binary(max_size=300))
def test_the_decoder_gives_the_same_a_byte_at_a_time(data):
    decoder = Decoder()
    singly = [command for byte in data for command in decoder.feed(bytes([byte]))]
    assert singly == Decoder().feed(data)


_LIKELY = st.sampled_from([b"s\x6c", b"s\x6d", b"p", b"b", b"c", b"@", b"r\x36", b"\xc1", b"\xff"])


@given(st.lists(st.binary(max_size=40) | _LIKELY, max_size=20))
def test_after_any_noise_the_clients_resync_works(chunks):
    replies = []
    adapter = I2cDriver(Bench.demo(), replies.append)
    for chunk in (*chunks, b"@"):
        list(adapter.receive(chunk))
    replies.clear()
    for chunk in (b"@" * 64, b"e\x55s\x6c\xc1\x19\x21p", b"r\x36\x19\x01"):
        list(adapter.receive(chunk))
    assert b"".join(replies) == b"\x5511\x21"


def test_a_new_client_gets_no_reply_that_was_meant_for_the_last(urls, bench):
    with serial.Serial(urls["i2cdriver"], timeout=30) as port:
        port.write(b"d" * 200 + b"s\x6c\xc1\x19\x21p")
        port.read(1)
    with serial.Serial(urls["i2cdriver"], timeout=60) as port:
        port.write(b"r\x36\x19\x01")
        replies = port.read_until(b"\x21")
    assert replies.endswith(b"\x21") and len(replies) < 100 * 112  # a few turns may be under way
