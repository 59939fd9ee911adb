import errno
import os
from pathlib import Path

import pytest

from support import need

HERE = Path(__file__).parent
PYTHON_CLIENTS = {
    "smbus2": "import smbus2\ngo = lambda: smbus2.SMBus(1).read_byte_data(0x36, 0x11)",
    "periphery": (
        "from periphery import I2C\n"
        "go = lambda: I2C('/dev/i2c-1').transfer(0x36, [I2C.Message([0x11])])"
    ),
    "plain": (
        "import fcntl\nbus = open('/dev/i2c-1', 'r+b', buffering=0)\n"
        "fcntl.ioctl(bus, 0x703, 0x36)\ngo = lambda: bus.write(b'\\x11')"
    ),
}


def test_limits_and_errnos_by_the_kernels_headers(host):
    host.run(host.compile(HERE / "i2c_dev.c"))


def test_the_five_i2c_tools(host):
    need("i2cdetect", "i2cget", "i2cset", "i2cdump", "i2ctransfer")
    assert host.run("i2cdetect", "-l").split()[:2] == ["i2c-1", "i2c"]
    for mode in ("-q", "-r"):
        cells = [row[4:].split() for row in host.run("i2cdetect", "-y", mode, 1).splitlines()[1:]]
        assert [cell for row in cells for cell in row if cell != "--"] == ["36"]
    assert host.run("i2cget", "-y", 1, "0x36", "0x11") == "0x65\n"
    assert "matched" in host.run("i2cset", "-y", "-r", 1, "0x36", "0x19", "0x7d")
    assert "10: 1f 65 00 00 00 00 00 00 00 7d ff" in host.run("i2cdump", "-y", 1, "0x36", "b")
    assert host.run("i2ctransfer", "-y", 1, "w1@0x36", "0x10", "r2") == "0x1f 0x65\n"


def test_each_smbus_transfer_has_its_shape_on_the_wire(host):
    output = host.python("""
        import smbus2
        bus = smbus2.SMBus(1)
        bus.write_quick(0x36)
        bus.write_byte(0x36, 0x11)
        print(bus.read_byte(0x36))
        bus.write_byte_data(0x36, 0x19, 2)
        print(bus.read_byte_data(0x36, 0x19), bus.read_word_data(0x36, 0x10))
        print(bus.read_block_data(0x36, 0x19), bus.read_i2c_block_data(0x36, 0x10, 2))
        print(bus.block_process_call(0x36, 0x17, [9]))
        bus.process_call(0x36, 0x17, 0x1234)
        bus.write_word_data(0x36, 0x19, 0x0580)
        bus.write_block_data(0x36, 0x18, [7, 8])
        bus.write_i2c_block_data(0x36, 0x19, [7, 8])
    """)
    assert output.splitlines() == ["101", "2 25887", "[255, 0] [31, 101]", "[255, 0]"]
    assert host.transfers() == [
        "w:", "w:11", "r:65", "w:1902", "w:19 r:02", "w:10 r:1f65", "w:19 r:02ff00", "w:10 r:1f65",
        "w:170109 r:02ff00", "w:173412 r:02ff", "w:198005", "w:18020708", "w:190708",
    ]  # fmt: skip


def crc8(data):
    """By long division, which shares nothing with the code under test."""
    rest = int.from_bytes(data) << 8
    while rest > 0xFF:
        rest ^= 0x107 << rest.bit_length() - 9
    return rest


def test_packet_error_codes(host):
    assert crc8(b"123456789") == 0xF4  # the published check value of CRC-8/SMBUS
    # The chip knows no PEC: it sends the next register, whose top nibble always reads as ones.
    lucky = next(code for code in range(256) if crc8(bytes([0x6C, 0x19, 0x6D, code])) == 0xFF)
    host.bench.i2c.write(0x36, bytes([0x19, lucky]))
    output = host.python("""
        import smbus2
        bus = smbus2.SMBus(1)
        bus.pec = True
        print(bus.read_byte_data(0x36, 0x19))
        try:
            bus.read_byte_data(0x36, 0x10)
        except OSError as error:
            print(error.errno)
        bus.write_byte_data(0x36, 0x1B, 1)
    """)
    assert output.split() == [str(lucky), str(errno.EBADMSG)]
    assert host.transfers()[-1] == f"w:1b01{crc8(bytes([0x6C, 0x1B, 1])):02x}"


@pytest.mark.parametrize("client", PYTHON_CLIENTS)
def test_bus_faults_reach_python_clients_as_errnos(host, client):
    faults = {
        "nack": errno.ENXIO, "nack-data": errno.EIO, "timeout": errno.ETIMEDOUT,
        "arbitration-lost": errno.EAGAIN, "sda-stuck": errno.EBUSY,
    }  # fmt: skip
    for index, fault in enumerate(faults):
        host.bench.i2c.inject(fault, after=index, count=1)
    output = host.python(
        PYTHON_CLIENTS[client] + "\nfor _ in range(6):\n"
        "    try: print(go())\n"
        "    except OSError as error: print(error.errno)\n"
    )
    *failed, passed = output.split()
    if client == "plain":  # a raw file gives None for EAGAIN
        faults["arbitration-lost"] = None
    assert failed == [str(code) for code in faults.values()]
    assert passed == {"smbus2": "101", "periphery": "None", "plain": "1"}[client]


def test_a_nack_reaches_the_i2c_tools(host):
    need("i2ctransfer")
    host.bench.i2c.inject("nack", address=0x36)
    assert os.strerror(errno.ENXIO) in host.run("i2ctransfer", "-y", 1, "r1@0x36", status=1)
    assert "Read failed" in host.run("i2cget", "-y", 1, "0x36", "0x11", status=2)
    assert "Write failed" in host.run("i2cset", "-y", 1, "0x36", "0x11", "5", status=1)
    assert "10: XX XX" in host.run("i2cdump", "-y", 1, "0x36", "b")
    assert "36" not in host.run("i2cdetect", "-y", 1)


def test_the_adapter_retries_lost_arbitration_when_told_to(host):
    host.bench.i2c.inject("arbitration-lost", count=2)
    source = """
        import fcntl, smbus2
        bus = smbus2.SMBus(1)
        fcntl.ioctl(bus.fd, 0x701, 2)
        print(bus.read_byte_data(0x36, 0x11))
    """
    assert host.python(source) == "101\n"
