"""The stock smbus2, on the `bench` fixture."""

import errno
import time
from time import sleep

import pytest
from smbus2 import SMBus, i2c_msg


@pytest.fixture
def memory(bench):
    bench.add("i2c-memory", "eeprom", address=0x50, bus=2)
    with SMBus("/dev/i2c-2") as bus:
        yield bus


def sent(bench):
    last = [each for each in bench.events() if each.kind == "i2c"][-1]
    return [bytes(data).hex() for _, _, data in last.data["messages"]]


def test_a_driver_lights_the_chip(bench):
    with SMBus(1) as bus:
        sleep(0.002)
        assert bus.read_byte_data(0x36, 0x11) == 0x65
        bus.write_i2c_block_data(0x36, 0x19, [0x7D, 0x00])
        bus.write_byte_data(0x36, 0x11, 0x05)
    bench.settle()
    assert bench["sgm37604a"].state.current_ma == (12.21,) * 4


def test_each_call_has_the_bytes_of_the_smbus_specification(bench, memory):
    memory.write_word_data(0x50, 0, 0x1234)
    assert (sent(bench), memory.read_word_data(0x50, 0)) == (["003412"], 0x1234)
    memory.write_block_data(0x50, 8, [7, 6])
    assert (sent(bench), memory.read_block_data(0x50, 8)) == (["08020706"], [7, 6])
    assert (memory.read_i2c_block_data(0x50, 9, 2), sent(bench)) == ([7, 6], ["09", "0706"])
    memory.write_byte(0x50, 1)
    assert memory.read_byte(0x50) == 0x12
    assert (memory.process_call(0x50, 7, 0x0201), sent(bench)) == (0x0607, ["070102", "0706"])
    memory.write_quick(0x50)
    assert sent(bench) == [""]
    read = i2c_msg.read(0x50, 2)
    memory.i2c_rdwr(i2c_msg.write(0x50, [0]), read)
    assert list(read) == [0x34, 0x12]


def test_packet_error_codes(bench):
    """The figures are the examples in Melexis's MLX90614 datasheet."""
    contents = {"0x07": 0xD2, "0x08": 0x3A, "0x09": 0x30}
    bench.add("i2c-memory", "sensor", address=0x5A, contents=contents)
    with SMBus(1) as bus:
        bus.pec = 1
        assert bus.read_word_data(0x5A, 0x07) == 0x3AD2
        bus.write_word_data(0x5A, 0x22, 0xC807)
        assert sent(bench) == ["2207c848"]
        with pytest.raises(OSError) as error:
            bus.read_word_data(0x5A, 0x08)
    assert error.value.errno == errno.EBADMSG


def test_errors_are_the_kernels(bench):
    with pytest.raises(FileNotFoundError, match="buses are 1"):
        SMBus(0)
    with SMBus(1) as bus:
        for address, number in ((0x37, errno.ENXIO), (0x80, errno.EINVAL)):
            with pytest.raises(OSError) as error:
                bus.read_byte(address)
            assert error.value.errno == number
        with bench.i2c.inject("timeout"), pytest.raises(OSError) as error:
            bus.read_byte(0x36)
    assert error.value.errno == errno.ETIMEDOUT


def test_sleeps_pass_on_the_benchs_clock_once_a_bus_is_open(bench):
    sleep(0.001)
    assert bench.now_ns == 0
    with SMBus(1):
        sleep(0.002)
        time.sleep(0.003)
    assert bench.now_ns == 5_000_000


def test_a_test_with_no_bench_is_left_alone():
    assert (type(time.sleep), sleep) == (type(len), time.sleep)
    with pytest.raises(FileNotFoundError, match=r"directory: '/no/such/bus'"):
        SMBus("/no/such/bus")
