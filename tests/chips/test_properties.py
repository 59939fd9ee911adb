import contextlib
from unittest import mock

from hypothesis import given
from hypothesis import strategies as st

from backlit.emulator import Bench
from support import rules
from support.wire import ENTRY, frame

# The most that any setting asks of a string, from the datasheets.
FULL_SCALE_MA = {"sgm37604a": 40, "ocp8178": 20.7, "ktd3156": 1065 / 53, "sc656": 100 / 4.99}
LINES = [4, 5, 6, 7, 9, 11]


def spread(low_exponent, high_exponent):
    return st.floats(low_exponent, high_exponent).map(lambda exponent: round(10**exponent))


line = st.sampled_from(LINES)
chip = st.sampled_from(list(FULL_SCALE_MA))
fault = st.sampled_from(["led-open", "led-short", "output-short", "overcurrent"])
pin = st.sampled_from([("sgm37604a", "HWEN"), ("ocp8178", "CTRL"), ("ktd3156", "PWM")])
action = st.one_of(
    st.tuples(st.just("advance"), spread(0, 7.7)),
    st.tuples(st.just("drive"), line, st.sampled_from([0, 1, None])),
    st.tuples(st.just("pwm"), line, spread(1, 5.5), st.floats(0, 1)),
    st.tuples(st.just("play"), line, st.lists(spread(0, 3.6), max_size=40)),
    st.tuples(st.just("enter"), st.integers(0, 255)),
    st.tuples(st.just("write"), st.sampled_from(b"\1\x10\x11\x19\x1a\x1b"), st.integers(0, 255)),
    st.tuples(st.just("set"), chip, st.just("vin_v"), st.floats(0, 30)),
    st.tuples(st.just("set"), chip, st.just("junction_c"), st.floats(100, 200)),
    st.tuples(st.just("set"), chip, st.just("vf_v"), st.floats(0.1, 8)),
    st.tuples(st.just("set"), chip, st.just("corner"), st.sampled_from(["min", "max"])),
    st.tuples(st.just("inject"), chip, fault),
    st.tuples(st.sampled_from(["pin-stuck", "pin-glitch", "pin-stretch"]), pin),
    st.tuples(st.just("clear"), chip),
)
actions = st.lists(action, max_size=25)


def act(bench, steps):
    for step in steps:
        match step:
            case "advance", ns:
                bench.advance(ns=ns)
            case "drive", number, level:
                bench.line(number).play([(level, 0)])
            case "pwm", number, hz, duty:
                bench.line(number).pwm(hz, duty)
            case "play", number, lengths:
                bench.line(number).play([(n % 2, us) for n, us in enumerate(lengths)])
            case "enter", data:
                bench.line(7).play(ENTRY + frame(data))
            case "write", register, value:
                with contextlib.suppress(OSError):
                    bench.i2c.write(0x36, [register, value])
            case "set", name, key, value:
                bench[name].set(**{key: value})
            case "inject", name, which:
                bench[name].inject(which)
            case "clear", name:
                bench[name].clear()
            case which, (name, pin_name):
                bench[name].inject(which, pin=pin_name)


def prepared(steps):
    bench = Bench.demo()
    act(bench, steps)
    return bench


def seen(bench):
    violations = sorted(bench.violations, key=lambda v: (v.time_ns, v.device, v.rule))
    return bench.now_ns, [device.state for device in bench.devices.values()], violations


@given(actions, line, spread(2.5, 7.5), st.floats(0.001, 0.999), st.integers(1, 150), actions)
def test_edges_equal_the_waveform(before, number, period_ns, duty, periods, after):
    before = [step for step in before if step[0] != "pin-stretch"]  # it holds up only edges
    high_ns = min(max(round(period_ns * duty), 101), period_ns - 101)
    as_wave, as_train, as_edges = prepared(before), prepared(before), prepared(before)
    as_wave.line(number).pwm(1e9 / period_ns, high_ns / period_ns, restart=True)
    as_wave.advance(ns=periods * period_ns)
    as_wave.line(number).drive(0)
    as_train.line(number).play([(1, high_ns / 1e3), (0, (period_ns - high_ns) / 1e3)] * periods)
    for level, length_ns in [(1, high_ns), (0, period_ns - high_ns)] * periods:
        as_edges.line(number).drive(level)
        as_edges.advance(ns=length_ns)
    assert seen(as_wave) == seen(as_edges) == seen(as_train)
    for bench in (as_wave, as_train, as_edges):
        act(bench, after)
    assert seen(as_wave) == seen(as_edges) == seen(as_train)


@given(actions, st.lists(spread(0, 7.7), max_size=30))
def test_one_advance_equals_many(steps, lengths_ns):
    at_once, in_parts = prepared(steps), prepared(steps)
    at_once.advance(ns=sum(lengths_ns))
    for length_ns in lengths_ns:
        in_parts.advance(ns=length_ns)
        seen(in_parts)  # looking changes nothing
    assert seen(at_once) == seen(in_parts)


@given(actions, actions)
def test_a_restored_snapshot_replays_identically(before, after):
    bench = prepared(before)
    mark = bench.snapshot()
    runs = []
    for _ in range(3):
        events = []
        stop = bench.subscribe(events.append)
        act(bench, after)
        stop()
        runs.append((seen(bench), events))
        bench.restore(mark)
    assert runs[0] == runs[1] == runs[2]


@given(actions)
def test_no_input_gives_an_impossible_current(steps):
    bench = Bench.demo()
    for step in steps:
        act(bench, [step])
        for name, device in bench.devices.items():
            assert all(0 <= ma <= FULL_SCALE_MA[name] + 1e-6 for ma in device.state.current_ma)
    bench.settle()
    times_ns = [violation.time_ns for violation in bench.violations]
    assert times_ns == sorted(times_ns)


@st.composite
def legal_byte(draw, value):
    train = [(1, draw(st.integers(2000, 10**7)))]
    for bit in f"{value:08b}":
        short_ns = draw(st.integers(2000, 180_000))
        long_ns = draw(st.integers(2 * short_ns, 360_000))
        train += [(0, short_ns), (1, long_ns)] if bit == "1" else [(0, long_ns), (1, short_ns)]
    return [(level, ns / 1000) for level, ns in [*train, (0, draw(st.integers(2000, 360_000)))]]


@given(st.data(), st.lists(st.integers(0, 31), min_size=1, max_size=4))
def test_any_frame_inside_the_limits_decodes(data, steps):
    bench = Bench.demo()
    bench.line(7).play(ENTRY)
    for step in steps:
        bench.line(7).play(data.draw(legal_byte(0x72)) + data.draw(legal_byte(step)) + [(1, 0)])
        assert (bench["ocp8178"].state.step, rules(bench, "error")) == (step, [])


@given(actions, st.lists(st.tuples(line, st.floats(0, 1), spread(4.5, 7.5)), max_size=12))
def test_solving_the_circuit_for_every_level_changes_nothing(before, fade):
    def run():
        bench, modes = Bench.demo(), []
        bench.subscribe(lambda event: event.kind == "mode" and modes.append(event))
        act(bench, before)
        for number, duty, ns in fade:
            for share in (1, 0.9, 0.3, 0.8):
                act(bench, [("pwm", number, 25_000, duty * share), ("advance", ns)])
                act(bench, [("write", 0x19, round(255 * duty * share))])
                modes.append(seen(bench))
        return modes

    with mock.patch("backlit.devices.kit.chip.find_range", return_value=None):
        always_solved = run()
    assert run() == always_solved
