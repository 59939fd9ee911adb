"""What the bench learns beside the edges: bit-banged I²C, masked interrupts and unwired lines."""

import pytest

from backlit.emulator import Bench
from backlit.emulator.bench.local import local_ops
from backlit.emulator.hosts.firmware import run_firmware
from support import rules
from support.avr import printed

_SOFT_I2C = """
static void pull(uint8_t bit, uint8_t high) { if (high) DDRC &= ~bit; else DDRC |= bit; PAUSE; }
static uint8_t clock(uint8_t high) {
    pull(SDA, high); pull(SCL, 1); uint8_t seen = !!(PINC & SDA); DDRC |= SCL; return seen;
}
static uint8_t swap(uint8_t byte) {
    for (uint8_t i = 0; i < 8; i++) byte = byte << 1 | clock(byte >> 7);
    return byte;
}
static uint8_t send(uint8_t byte) { swap(byte); return clock(1); }
static uint8_t start(uint8_t address) {
    pull(SDA, 1); pull(SCL, 1); pull(SDA, 0); pull(SCL, 0); return send(address);
}
static void stop(void) { pull(SDA, 0); pull(SCL, 1); pull(SDA, 1); }
"""
_TRANSFERS = """_delay_ms(3);
uint8_t nacks = start(0x6c) + send(0x19) + send(0x20); stop();
nacks += start(0x6c) + send(0x11) + start(0x6d); uint8_t mode = swap(0xff); clock(1); stop();
uint8_t nobody = start(0xa0); stop();
say(nacks); say(mode); say(nobody);"""


def soft_i2c(build, sda=4, scl=5, pause="_delay_us(5)", more=""):
    pins = f"#define SDA _BV({sda})\n#define SCL _BV({scl})\n#define PAUSE {pause}\n"
    return build.bare(_TRANSFERS + more, pins + _SOFT_I2C)


def test_bit_banging_on_a4_and_a5_reaches_the_first_bus(build, demo):
    assert printed(demo, soft_i2c(build), 10).split() == ["0", str(0x65), "1"]
    assert dict(demo["sgm37604a"].info["registers"])[0x19] == 0x20
    assert rules(demo) == []


def test_bit_banging_is_held_to_the_timing_rules(build, demo):
    printed(demo, soft_i2c(build, pause=""), 10)
    assert "i2c-clock" in rules(demo)


def test_bit_banging_reaches_a_bus_of_the_bench_file(build, tmp_path):
    path = tmp_path / "bench.toml"
    path.write_text(
        '[devices.lcd]\nchip = "sgm37604a"\nbus = 2\nwiring = { HWEN = "high" }\n'
        "[buses.2]\nsda = 14\nscl = 15\n"
    )
    assert printed(Bench.load(path), soft_i2c(build, 0, 1), 10).split() == ["0", str(0x65), "1"]


def test_the_twi_takes_its_pins_from_the_port(build, demo):
    more = """DDRC = SDA | SCL; TWBR = 72; TWCR = _BV(TWEN); _delay_us(20); say(PINC >> 4);
    TWCR = 0; say(PINC >> 4);"""
    assert printed(demo, soft_i2c(build, more=more), 10).split()[3:] == ["3", "0"]


@pytest.mark.parametrize(
    ("before", "between", "is_safe"),
    [("interrupts();", "", False), ("noInterrupts();", "", True),
     ("noInterrupts();", "interrupts(); delayMicroseconds(1); noInterrupts();", False)],
)  # fmt: skip
def test_a_pulse_is_safe_only_if_interrupts_are_off_throughout(
    build, demo, before, between, is_safe
):
    """`digitalWrite` itself turns interrupts off for a moment, round each edge."""
    source = f"""void setup() {{ pinMode(7, OUTPUT); {before}
    digitalWrite(7, HIGH); {between} digitalWrite(7, LOW); interrupts(); }} void loop() {{}}"""
    ops, sections = local_ops(demo), []
    with ops.host_edges(lambda *edge: sections.append(ops.masked_section())):
        printed(demo, build.sketch(source), 1)
    rise, fall = sections
    assert (rise is not None and rise == fall) == is_safe
    assert ops.masked_section() is None


@pytest.mark.parametrize(
    "body",
    ["DDRB = 4; PORTB = 4; PORTB = 0;", "DDRB = 4; OCR1B = 9; TCCR1A = 0x21; TCCR1B = 9;"],
)
def test_a_line_that_leads_nowhere_gives_a_hint(build, demo, body):
    printed(demo, build.bare(body), 1)
    assert any(each["hint"] == "unwired-line" and "10" in each["message"] for each in demo.hints)


def test_a_watchdog_reset_is_the_problem_of_the_run(build, demo):
    finished = run_firmware(demo, build.bare("wdt_enable(WDTO_15MS);"), for_ns=20e6, capture=True)
    assert (finished.status, finished.problem) == (0, "the watchdog reset the MCU")
