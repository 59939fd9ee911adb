import errno

import pytest

from backlit.emulator import Bench, I2cError


@pytest.fixture
def bench():
    return Bench.demo()


def read(bench, register=0x19):
    return bench.i2c.write_read(0x36, [register], 1)[0]


def outcomes(bench, count):
    found = []
    for _ in range(count):
        try:
            read(bench)
            found.append(0)
        except I2cError as error:
            found.append(error.errno)
    return found


@pytest.mark.parametrize(("hz", "clock_ns"), [(400_000, 2500), (100_000, 10_000)])
def test_a_byte_takes_nine_clocks(bench, hz, clock_ns):
    bench.i2c.speed_hz = hz
    bench.i2c.write(0x36, b"\x19\x10")
    assert bench.now_ns == 27 * clock_ns
    read(bench)
    assert bench.now_ns == (27 + 36) * clock_ns


def test_the_short_cut_for_one_register_equals_a_transfer():
    quick, plain = Bench.demo(), Bench.demo()
    for bench in (quick, plain):
        bench.advance(ms=20)
    for register in (0x11, 0x1F, 0x19):
        assert [read(quick, register).to_bytes()] == plain.i2c.transfer(
            [(0x36, [register]), (0x36, 1)]
        )
    assert (quick.events(), quick.i2c.read(0x36, 1)) == (plain.events(), plain.i2c.read(0x36, 1))


@pytest.mark.parametrize(
    ("fault", "code"),
    [
        ("nack", errno.ENXIO),
        ("nack-data", errno.EIO),
        ("timeout", errno.ETIMEDOUT),
        ("arbitration-lost", errno.EAGAIN),
        ("sda-stuck", errno.EBUSY),
    ],
)
def test_failures(bench, fault, code):
    for _ in range(2):
        bench.i2c.inject(fault, address=0x36, after=2, count=1)
    assert outcomes(bench, 5) == [0, 0, code, 0, 0]
    with bench.i2c.inject(fault), pytest.raises(OSError):
        assert outcomes(bench, 3) == [code] * 3
        bench.i2c.write(0x36, b"\x19\x00")
    bench.i2c.inject(fault, address=0x37)
    assert read(bench) == 0xFF


def test_clock_stretch(bench):
    bench.i2c.inject("clock-stretch", us=500, count=1)
    assert (read(bench), bench.now_ns) == (0xFF, 590_000)
    bench.i2c.inject("clock-stretch", us=2_000_000, count=1)
    assert outcomes(bench, 2) == [errno.ETIMEDOUT, 0]


def test_bit_flip(bench):
    bench.i2c.inject("bit-flip", count=2, bit=7)
    bench.i2c.write(0x36, b"\x19\x01")
    assert [read(bench), read(bench)] == [0x01, 0x81]


def test_drop_write_waits_for_a_write(bench):
    bench.i2c.inject("drop-write", count=1)
    assert read(bench, 0x11) == 0x65
    bench.i2c.write(0x36, b"\x19\x01\x02")
    assert read(bench) == 0xFF
    bench.i2c.write(0x36, b"\x19\x01")
    assert read(bench) == 0x01


def test_chance_is_seeded():
    def run(**seed):
        bench = Bench.demo()
        bench.i2c.inject("nack", probability=0.25, **seed)
        return outcomes(bench, 400)

    assert run() == run() != run(seed=1) == run(seed=1)
    assert 70 < run().count(errno.ENXIO) < 130


def test_a_brown_out_in_the_middle_of_a_transfer(bench):
    bench.schedule(at="50us", device="sgm37604a", set={"vin_v": 2})
    with pytest.raises(I2cError, match="data byte"):
        bench.i2c.write(0x36, b"\x19\x01\x02")


@pytest.mark.parametrize("off_at_us", [10, 30, 50, 80, 120, 1000])
def test_a_fault_for_another_address_changes_no_transfer(off_at_us):
    """The bus goes byte by byte only while a fault is in place. The supply fails on the way."""

    def run(armed):
        bench = Bench.demo()
        bench.schedule(at=f"{off_at_us}us", device="sgm37604a", set={"vin_v": 0})
        if armed:
            bench.i2c.inject("nack", address=0x70)
        try:
            result = bench.i2c.transfer([(0x36, b"\x1a\x01\x02"), (0x36, 2)])
        except OSError as error:
            result = error.errno
        return result, bench.now_ns, [each for each in bench.events() if each.kind == "i2c"]

    assert run(armed=False) == run(armed=True)
