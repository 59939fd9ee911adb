"""The bench itself, in process."""

from measure import Row, best_seconds, rate_row

from backlit.emulator import Bench


def _register_reads() -> Row:
    i2c, count = Bench.demo().i2c, 50_000
    seconds = best_seconds(lambda: [i2c.write_read(0x36, b"\x11", 1) for _ in range(count)])
    return rate_row("Register read in process", count / seconds, "400 kHz bus", 400_000 / 39, 15)


def _raw_edges() -> list[Row]:
    periods = 50_000
    bench = Bench.demo()
    pin = bench["sgm37604a"].pin("PWM")
    even = [(1, 4), (0, 6)] * periods
    uneven = [(1, 4), (0, 6), (1, 5), (0, 5)] * (periods // 2)

    def one_by_one() -> None:
        for level, us in even:
            pin.drive(level)
            bench.advance(us=us)

    return [
        rate_row(f"Raw edges, {how}", 2 * periods / best_seconds(work, 3), "100 kHz", 200_000, 2)
        for how, work in (
            ("as a pulse train", lambda: pin.play(even)),
            ("as a train with a new duty in every period", lambda: pin.play(uneven)),
            ("one `drive` and `advance` each", one_by_one),
        )
    ]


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
    return [_register_reads(), *_raw_edges(), _steady_pwm(), _many_chips()]
