"""Edges out and levels in. Times come from the ATmega328P datasheet's cycle counts and formulas."""

import json
import subprocess
from importlib.resources import files

import pytest
from hypothesis import given
from hypothesis import strategies as st

from backlit.clients import connect
from backlit.devices import MS, US
from backlit.emulator import Bench
from backlit.emulator.hosts.firmware import node
from backlit.emulator.hosts.firmware.toolkit import toolkit
from support import need, rules
from support.avr import Probe, expand, printed
from support.daemon import daemon

PULSE = "DDRD = 0x80; PORTD |= 0x80; __builtin_avr_delay_cycles(158); PORTD &= ~0x80;"
PWM_25_KHZ = "DDRB = 2; TCCR1A = 0x82; TCCR1B = 0x18; ICR1 = 639; OCR1A = 159; TCCR1B = 0x19;"


@pytest.mark.parametrize(("mhz", "high_ns"), [(16, 10_000), (8, 20_000), (20, 8_000), (1, 160_000)])
def test_a_pulse_of_160_cycles(build, demo, mhz, high_ns):
    probe = Probe(demo, "ocp8178", "CTRL")
    printed(demo, build.bare(PULSE), 2, mhz=mhz)
    assert probe.pulses == [(1, high_ns)]
    assert 0 <= demo.now_ns - 2 * MS <= 1000 / mhz + 1  # the last instruction is finished


def test_the_clock_prescaler_slows_the_cycles(build, demo):
    probe = Probe(demo, "ocp8178", "CTRL")
    printed(demo, build.bare("CLKPR = 0x80; CLKPR = 2;" + PULSE), 2)
    assert probe.pulses == [(1, 40_000)]
    assert demo.now_ns == pytest.approx(2 * MS, abs=500)


def test_each_arduino_pin_is_the_line_of_its_number(build):
    bench = Bench()
    for line in range(20):
        bench.add("ktd3156", f"on{line}", wiring={"PWM": line})
    rises = []
    bench.subscribe(lambda e: e.kind == "pin" and e.data["level"] and rises.append(e.device))
    source = """void loop() {}
        void setup() { for (int n = 0; n < 20; n++) { pinMode(n, OUTPUT); digitalWrite(n, 1); } }"""
    printed(bench, build.sketch(source), 1)
    assert rises == [f"on{line}" for line in range(20)]


@pytest.mark.parametrize(
    ("line", "set_up", "high_cycles", "period_cycles"),
    [
        (9, PWM_25_KHZ, 160, 640),
        (9, "TCCR1A = 0xC2; TCCR1B = 0x18; ICR1 = 639; OCR1A = 159; TCCR1B = 0x19;", 480, 640),
        (9, "TCCR1A = 0x82; TCCR1B = 0x10; ICR1 = 320; OCR1A = 80; TCCR1B = 0x11;", 160, 640),
        (9, "TCCR1A = 0x80; TCCR1B = 0x10; ICR1 = 100; OCR1A = 1; TCCR1B = 0x12;", 16, 1600),
        (9, "TCCR1A = 0x40; OCR1A = 99; TCCR1B = 0x09;", 100, 200),
        (10, "TCCR1A = 0x23; TCCR1B = 0x18; OCR1A = 399; OCR1B = 99; TCCR1B = 0x19;", 100, 400),
        (10, "TCCR1A = 0x23; OCR1B = 512; TCCR1B = 0x01;", 1024, 2046),
        (6, "TCCR0A = 0x83; OCR0A = 0; TCCR0B = 2;", 8, 2048),
        (5, "TCCR0A = 0x21; OCR0B = 51; TCCR0B = 1;", 102, 510),
        (3, "TCCR2A = 0x23; OCR2A = 79; OCR2B = 19; TCCR2B = 0x0A;", 160, 640),
        (3, "TCCR2A = 0x21; OCR2A = 40; OCR2B = 10; TCCR2B = 0x0A;", 160, 640),
        (11, "TCCR2A = 0x83; OCR2A = 63; TCCR2B = 3;", 2048, 8192),
    ],
)  # fmt: skip
def test_timer_pwm_follows_the_datasheet(build, line, set_up, high_cycles, period_cycles):
    bench = Bench()
    bench.add("ktd3156", wiring={"PWM": line})
    probe = Probe(bench, "ktd3156", "PWM")
    busy = "for (;;) GPIOR0 = pgm_read_byte(GPIOR1);"  # instructions of one to three cycles
    printed(
        bench, build.bare("DDRB = DDRD = 0xFE;" + set_up + busy, "#include <avr/pgmspace.h>"), 5
    )
    steady = set(probe.pulses[4:])
    assert steady == {(1, high_cycles * 62.5), (0, (period_cycles - high_cycles) * 62.5)}
    assert len(probe.changes) < 12, "steady PWM goes to the bench as one waveform"


@pytest.mark.parametrize(
    ("set_up", "level"),
    [("TCCR0A = 0x23; OCR0B = 255;", 1), ("TCCR0A = 0x21; OCR0B = 255;", 1), ("TCCR0A = 0x21;", 0)],
)
def test_pwm_at_its_extremes_is_a_level(build, demo, set_up, level):
    probe = Probe(demo, "ktd3156", "PWM")
    printed(demo, build.bare(f"DDRD = 0x20; {set_up} TCCR0B = 1;"), 2)
    assert [each for _, each in probe.edges] == [1] * level


@pytest.mark.parametrize(("top", "broken"), [(159, []), (158, ["pwm-frequency"])])
def test_pwm_on_the_limit_is_clean_and_one_count_over_is_not(build, demo, top, broken):
    printed(demo, build.bare(PWM_25_KHZ.replace("159", "79").replace("639", str(top))), 30)
    assert rules(demo) == broken


def test_a_fade_changes_only_whole_periods_and_equals_its_edges(build, demo):
    fade = "for (int n = 20; n < 600; n += 20) { OCR1A = n - 1; _delay_us(1234); }"
    probe = Probe(demo, "sgm37604a", "PWM")
    printed(demo, build.bare(PWM_25_KHZ + fade), 50)
    highs = [ns for level, ns in probe.pulses if level]
    assert sorted(set(highs)) == [n * 62.5 for n in range(20, 600, 20)]
    assert highs == sorted(highs)
    rises = [ns for ns, level in probe.edges if level]
    assert rises == list(range(rises[0], rises[-1] + 1, 40 * US))
    twin = Bench.demo()
    for time_ns, level in probe.edges:
        twin.advance(ns=time_ns - twin.now_ns)
        twin.line(9).drive(level)
    twin.advance(ns=demo.now_ns - twin.now_ns)
    assert demo["sgm37604a"].state == twin["sgm37604a"].state
    assert demo["sgm37604a"].state.current_ma[0] > 0
    assert demo.violations == twin.violations


@pytest.mark.parametrize("stop", ["TCCR1B = 0x18;", "TCCR1A = 0;", "DDRB = 0;", "PRR = 8;"])
def test_pwm_that_stops_is_stopped_on_the_bench(build, demo, stop):
    probe = Probe(demo, "sgm37604a", "PWM")
    printed(demo, build.bare(f"{PWM_25_KHZ} _delay_us(2000); {stop}"), 10)
    assert 1960 * US < probe.edges[-1][0] < 2010 * US


_REPLAY = """
import { createInterface } from 'node:readline';
const { Wires } = await import(process.argv[1]);
for await (const text of createInterface({ input: process.stdin })) {
  const [edges, endNs] = JSON.parse(text);
  const told = [];
  const wires = new Wires({ tell: (...record) => told.push(record) }, { wired: 3 });
  for (const edge of edges) wires.fromTimer(...edge);
  wires.catchUp(endNs);
  console.log(JSON.stringify(told));
}"""
_RUNS = st.lists(st.tuples(st.integers(1, 4), st.integers(1, 4), st.integers(1, 6)), max_size=8)


@pytest.fixture(scope="module")
def wires():
    need("node", "npm")
    module = (files("backlit.emulator.hosts.firmware.mcu") / "wires.mjs").as_uri()
    command = [toolkit().node, "--input-type=module", "-e", _REPLAY, module]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as process:
        yield process


@given(st.tuples(_RUNS, _RUNS))
def test_waveforms_stand_for_exactly_the_edges_given(wires, runs_by_line):
    edges = []
    for line, runs in enumerate(runs_by_line):
        time_ns = 1
        for high_ns, low_ns, periods in runs:
            for _ in range(periods):
                edges += [(time_ns, line, 1), (time_ns + high_ns, line, 0)]
                time_ns += high_ns + low_ns
    print(json.dumps([sorted(edges), 1000]), file=wires.stdin, flush=True)
    told = json.loads(wires.stdout.readline())
    assert [record[0] for record in told] == sorted(record[0] for record in told)
    for line in (0, 1):
        changes = [
            (time_ns, tuple(values) if kind == node.WAVE else values[0])
            for time_ns, kind, number, *values in told
            if number == line
        ]
        given_edges = [(time_ns, level) for time_ns, number, level in edges if number == line]
        assert expand([(0, 0), *changes], 1000) == given_edges


def test_inputs_follow_pull_ups(build, demo):
    demo.line(3).drive(1)
    body = "say(PIND); PORTD = 0x84; say(PIND); say(PINC & 0x30);"
    serial, hwen = 0x03, 0x10
    idle = serial | hwen | 0x08
    assert printed(demo, build.bare(body), 1).split() == [str(idle), str(idle | 0x84), "48"]


def test_the_last_state_of_an_unwired_pin_reaches_its_line(build, demo):
    printed(demo, build.bare("DDRB = 0x20; PORTB = 0x20;"), 1)
    assert demo.line(13).read() == 1


ECHO = "if (PIND & 0x10) PORTD |= 0x80; else PORTD &= ~0x80;"


@pytest.mark.parametrize(
    ("body", "before", "latency_cycles"),
    [
        (f"for (;;) {ECHO}", "", 10),
        (f"{PWM_25_KHZ} for (;;) {ECHO}", "", 10),
        (f"{ECHO} PCMSK2 = 0x10; PCICR = 4; sei();", f"ISR(PCINT2_vect) {{ {ECHO} }}", 24),
        (
            f"{ECHO} PCMSK2 = 0x10; PCICR = 4; sei(); SMCR = 5; for (;;) sleep_cpu();",
            f"ISR(PCINT2_vect) {{ {ECHO} }}",
            28,
        ),
    ],
    ids=["polling", "polling beside PWM", "interrupt", "interrupt from power-down"],
)
def test_a_scheduled_fault_is_seen_at_its_time(build, demo, body, before, latency_cycles):
    demo.schedule(at="12.3456ms", until="13ms", device="sgm37604a", fault="pin-stuck", pin="HWEN")
    probe = Probe(demo, "ocp8178", "CTRL")
    printed(demo, build.bare("DDRD = 0x80;" + body, before), 14)
    [_, (fall_ns, _), (rise_ns, _)] = probe.edges
    assert 0 <= fall_ns - 12_345_600 <= latency_cycles * 62.5
    assert 0 <= rise_ns - 13 * MS <= latency_cycles * 62.5


def test_an_external_interrupt_sees_a_glitch(build):
    bench = Bench()
    bench.add("sgm37604a", wiring={"HWEN": 2}, pull_up=["HWEN"])
    for at in ("1ms", "2ms"):
        bench.schedule(at=at, device="sgm37604a", fault="pin-glitch", pin="HWEN", us=0.2)
    body = "TCCR1B = 3; EICRA = 2; EIMSK = 1; sei();"
    assert printed(bench, build.bare(body, "ISR(INT0_vect) { say(TCNT1); }"), 3) == "250 500 "


def test_an_output_reads_back_a_stuck_pin(build, demo):
    demo.schedule(at="1ms", device="ocp8178", fault="pin-stuck", level=0)
    body = "DDRD = PORTD = 0x80; say(PIND >> 7); _delay_ms(1); say(PIND >> 7);"
    assert printed(demo, build.bare(body), 2) == "1 0 "


SINGLE_WIRE = """
#define HOLD(level, us) ((level) ? (PORTD |= 0x80) : (PORTD &= ~0x80), _delay_us(us))
static void byte(uint8_t value) {
    HOLD(1, 5);
    for (uint8_t mask = 0x80; mask; mask >>= 1)
        if (value & mask) { HOLD(0, 10); HOLD(1, 40); } else { HOLD(0, 40); HOLD(1, 10); }
    HOLD(0, 5);
}
static void enter(void) { DDRD = 0x80; HOLD(1, 150); HOLD(0, 400); }
"""


def test_the_acknowledge_ends_514_us_after_the_last_edge(build, demo):
    body = """enter(); byte(0x72); byte(0x85); DDRD = 0x20; PORTD = 0x80;
        loop_until_bit_is_set(PIND, 7); PORTD |= 0x20;"""
    ctrl, marker = Probe(demo, "ocp8178", "CTRL"), Probe(demo, "ktd3156", "PWM")
    printed(demo, build.bare(body, SINGLE_WIRE), 5)
    last_fall_ns = ctrl.edges[-2][0]
    assert 0 <= marker.edges[0][0] - (last_fall_ns + 514 * US) <= 5 * 62.5
    assert (demo["ocp8178"].state.step, rules(demo)) == (5, [])


@pytest.mark.parametrize("scheduled", [False, True])
def test_a_stretch_holds_the_cpu_up_but_not_its_timers(build, demo, scheduled):
    if scheduled:
        demo.schedule(at="500us", device="ocp8178", fault="pin-stretch", after=1, us=3000)
    else:
        demo["ocp8178"].inject("pin-stretch", after=1, us=3000)
    ctrl, pwm = Probe(demo, "ocp8178", "CTRL"), Probe(demo, "sgm37604a", "PWM")
    body = f"{PWM_25_KHZ} TCCR2B = 7; _delay_ms(1); {PULSE} say(TCNT2);"
    assert printed(demo, build.bare(body), 10) == f"{4010 // 64} "
    assert ctrl.pulses == [(1, pytest.approx(3010 * US, abs=125))]
    assert set(pwm.pulses) == {(1, 10 * US), (0, 30 * US)}
    assert demo.now_ns == 10 * MS


@pytest.mark.parametrize("gap", ["", "_delay_ms(2);"])
@pytest.mark.parametrize("ms", [5.0, 5.21, 5.43, 5.67, 6.5])
def test_the_end_of_the_run_cuts_no_frame(build, demo, gap, ms):
    body = f"enter(); for (;;) {{ byte(0x72); byte(9); HOLD(1, 1); {gap} }}"
    printed(demo, build.bare(body, SINGLE_WIRE), ms)
    assert demo.now_ns < (ms + 1.3) * MS
    demo.settle()
    state = demo["ocp8178"].state
    assert (state.status, state.step, rules(demo)) == ("on", 9, [])


@pytest.mark.parametrize("top", [639, 640])
def test_polling_beside_pwm_seldom_waits_for_the_bench(build, demo, monkeypatch, top):
    answers, answer = [], node.NodeProcess.answer
    monkeypatch.setattr(node.NodeProcess, "answer", lambda *a, **k: answers.append(answer(*a, **k)))
    body = PWM_25_KHZ.replace("639", str(top)) + "for (;;) { OCR1A += PIND & 1; OCR1A &= 511; }"
    printed(demo, build.bare(body), 40)
    assert 0 < len(answers) < 50, "there are 1,000 periods, and 20,000 reads"


def test_a_glitch_in_pwm_can_be_read_back(build, demo):
    demo.schedule(at="1060us", device="sgm37604a", fault="pin-glitch", pin="PWM", us=200)
    sample = "{ uint8_t highs = 0; for (uint8_t n = 100; n; n--) highs += PINB & 2; say(highs); }"
    body = f"{PWM_25_KHZ} _delay_us(1100); {sample} _delay_us(200); {sample}"
    during, after = map(int, printed(demo, build.bare(body), 2).split())
    assert during == 200
    assert 30 < after < 70


def test_a_scheduled_fault_is_seen_at_its_time_on_a_daemon(build):
    with daemon() as running, connect(running.urls["tcp"]) as bench:
        bench.schedule(at="3.4567ms", device="sgm37604a", fault="pin-stuck", pin="HWEN")
        printed(bench, build.bare("DDRD = 0x20; while (PIND & 0x10); PORTD = 0x20;"), 5)
        [rise] = [each for each in bench.events() if (each.kind, each.device) == ("pin", "ktd3156")]
    assert 0 <= rise.time_ns - 3_456_700 <= 6 * 62.5
