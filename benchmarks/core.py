"""The bench itself, in process."""

from itertools import chain

from measure import Row, best_seconds, rate_row

from backlit.emulator import Bench

_BUS_HZ = 400_000


def _lit_by_i2c() -> Bench:
    bench = Bench.demo()
    bench.i2c.write(0x36, b"\x11\x05")
    bench.advance(s=3)
    return bench


def _transfers_hz(*message_bytes: int) -> float:
    """On a real bus a byte takes nine clocks, and each START and the STOP about one."""
    return _BUS_HZ / (sum(9 * (1 + count) + 1 for count in message_bytes) + 1)


def _fade_writes() -> Row:
    """Every write changes the current, and the rules on the light judge each one."""
    bench = _lit_by_i2c()
    writes = [bytes([0x19, high]) for high in chain(range(254, 0, -1), range(2, 256))] * 20

    def work() -> None:
        for data in writes:
            bench.i2c.write(0x36, data)

    hz = len(writes) / best_seconds(work)
    return rate_row("A brightness write during a fade", hz, "400 kHz bus", _transfers_hz(2), 3)


def _register_reads() -> list[Row]:
    i2c, reads = _lit_by_i2c().i2c, 20_000

    def row(work: str, pointer: bytes, count: int) -> Row:
        seconds = best_seconds(lambda: [i2c.write_read(0x36, pointer, count) for _ in range(reads)])
        return rate_row(work, reads / seconds, "400 kHz bus", _transfers_hz(1, count), 15)

    return [row("A read of one register", b"\x11", 1), row("A read of three", b"\x19", 3)]


def _changing_pwm() -> list[Row]:
    """A fade from 30 % to 90 % and back, so that no two periods in a row are alike."""
    highs_us = [12 + step / 100 for step in chain(range(2400), range(2400, 0, -1))]
    train = [pulse for us in highs_us for pulse in ((1, us), (0, 40 - us))]

    def row(chip: str, pin: str) -> Row:
        bench = Bench.demo()
        wire = bench[chip].pin(pin)
        wire.pwm(hz=25_000, duty=0.3)
        bench.advance(s=3)
        hz = len(highs_us) / best_seconds(lambda: wire.play(train))
        work = f"25 kHz PWM with a new duty in every period, {chip.upper()}"
        return rate_row(work, hz, "real time", 25_000, 2)

    pins = {"sgm37604a": "PWM", "ocp8178": "CTRL", "ktd3156": "PWM", "sc656": "ENM"}
    return [row(chip, pin) for chip, pin in pins.items()]


def _steady_bench() -> Bench:
    bench = Bench.demo()
    for line in (5, 6, 7, 9):
        bench.line(line).pwm(hz=25_000, duty=0.5)
    bench.settle()
    return bench


def _flat(work: str, ours_s: float, baseline: str, baseline_s: float, most: float) -> Row:
    ratio = ours_s / baseline_s
    ours, theirs = f"{ours_s * 1e6:.1f} µs", f"{baseline}: {baseline_s * 1e6:.1f} µs"
    return Row(work, ours, theirs, f"{ratio:.2f}×", f"flat (≤ {most:g}×)", ratio <= most)


def _steady_pwm() -> Row:
    def cost_s(ms: int) -> float:
        bench = _steady_bench()
        devices = list(bench.devices.values())

        def work() -> None:
            for _ in range(500):
                bench.advance(ms=ms)
                assert all(device.state.status != "off" for device in devices)

        return best_seconds(work) / 500

    return _flat(
        "An hour of steady PWM, then all states", cost_s(3_600_000), "1 ms", cost_s(1), 1.2
    )


def _many_chips() -> Row:
    def cost_s(chips: int) -> float:
        bench = Bench()
        bench.add("sgm37604a", pull_up=["HWEN"])
        for number in range(1, chips):
            led = bench.add("ktd3156", f"led{number}")
            led.pin("PWM").pwm(hz=25_000, duty=0.5)
        bench.settle()
        pin = led.pin("PWM")

        def work() -> None:
            for turn in range(200):
                pin.pwm(hz=25_000, duty=0.3 + turn % 2 / 2)
                bench.i2c.write_read(0x36, b"\x11", 1)
                bench.advance(s=10)
                assert led.state.status == "on"

        return best_seconds(work) / 200

    return _flat("1,000 chips: dim, read, advance, look", cost_s(1000), "2 chips", cost_s(2), 1.5)


def rows() -> list[Row]:
    return [_fade_writes(), *_register_reads(), *_changing_pwm(), _steady_pwm(), _many_chips()]
