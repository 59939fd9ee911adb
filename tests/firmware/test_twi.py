"""The stock Wire library on the bench's bus."""

import pytest

from backlit.devices import US
from support import rules
from support.avr import Probe, printed

# Its input picks the speed (s, f or x) and whether Wire has a time-out (t or n).
WIRE = """
#include <Wire.h>
int next() { while (!Serial.available()); return Serial.read(); }
void setup() {
  Serial.begin(1000000);
  Wire.begin();
  int speed = next();
  Wire.setClock(speed == 's' ? 100000 : speed == 'f' ? 400000 : 800000);
  if (next() == 't') Wire.setWireTimeout(5000, true);
  for (int attempt = 0; attempt < 2; attempt++) {
    Wire.beginTransmission(0x36); Wire.write(0x19); Wire.write(0x40 + attempt);
    Serial.print(Wire.endTransmission()); Serial.print(' ');
  }
  Wire.beginTransmission(0x36); Wire.write(0x19); Wire.endTransmission(false);
  Wire.requestFrom(0x36, 2);
  Serial.print(Wire.read(), HEX);
}
void loop() {}
"""


def transfers(bench):
    return [event for event in bench.events(1000) if event.kind == "i2c"]


@pytest.mark.parametrize(
    ("choice", "speed_hz", "broken"),
    [("sn", 100_000, []), ("fn", 400_000, []), ("xn", 800_000, ["i2c-clock"])],
)
def test_transfers_run_at_the_speed_that_the_firmware_set(build, demo, choice, speed_hz, broken):
    assert printed(demo, build.sketch(WIRE), 5, serial_input=choice) == "0 0 41"
    first, _, last = transfers(demo)
    assert first.data["speed_hz"] == speed_hz
    wire_ns = 27 * 1e9 / speed_hz
    assert wire_ns < first.time_ns - first.data["start_ns"] < wire_ns + 30 * US  # three interrupts
    assert [(reading, len(data)) for _, reading, data in last.data["messages"]] == [(0, 1), (1, 2)]
    assert rules(demo, "error") == broken


@pytest.mark.parametrize(
    ("fault", "arguments", "choice", "output"),
    [
        ("nack", {"count": 1}, "fn", "2 0 41"),
        ("nack-data", {"count": 1, "byte": 1}, "fn", "3 0 41"),
        ("arbitration-lost", {"count": 1}, "fn", "4 0 41"),
        ("timeout", {"count": 1}, "ft", "5 0 41"),
        ("timeout", {"count": 1}, "fn", ""),
        ("sda-stuck", {}, "ft", "5 5 FFFFFFFF"),
        ("sda-stuck", {"count": 3}, "fn", "0 0 41"),
        ("clock-stretch", {"us": 2000, "count": 2}, "ft", "0 0 41"),
        ("clock-stretch", {"us": 8000, "count": 1}, "ft", "5 0 41"),
        ("bit-flip", {"after": 1, "count": 1, "bit": 7}, "fn", "0 0 C1"),
        ("drop-write", {"after": 1}, "fn", "0 0 40"),
    ],
)
def test_bus_faults_reach_wire(build, demo, fault, arguments, choice, output):
    demo.i2c.inject(fault, **arguments)
    assert printed(demo, build.sketch(WIRE), 50, serial_input=choice) == output


def test_a_scan_finds_the_chip_only_while_it_is_enabled(build, demo):
    source = """
    #include <Wire.h>
    void setup() {
      Serial.begin(1000000); Wire.begin(); Wire.setClock(400000); pinMode(4, OUTPUT);
      for (int enabled = 0; enabled < 2; enabled++) {
        digitalWrite(4, enabled); Serial.print('|');
        for (int address = 8; address < 120; address++) {
          Wire.beginTransmission(address);
          if (!Wire.endTransmission()) Serial.print(address, HEX);
        }
      }
    }
    void loop() {}"""
    assert printed(demo, build.sketch(source), 30) == "||36"


POLLED = """
static uint8_t go(uint8_t bits) {
    TWCR = _BV(TWINT) | _BV(TWEN) | bits;
    loop_until_bit_is_set(TWCR, TWINT);
    return TWSR & 0xF8;
}
static uint8_t send(uint8_t byte) { TWDR = byte; return go(0); }
"""


def test_the_status_codes_are_the_datasheets(build, demo):
    body = """TWSR = 1; TWBR = 18; say(TWSR);
        say(go(_BV(TWSTA))); say(send(0x6C)); say(send(0x11)); say(go(_BV(TWSTA))); say(send(0x6D));
        say(go(_BV(TWEA))); say(TWDR); say(go(0)); say(go(_BV(TWSTA) | _BV(TWSTO)));
        say(send(0x21)); TWCR = _BV(TWINT) | _BV(TWEN) | _BV(TWSTO);
        loop_until_bit_is_clear(TWCR, TWSTO); say(TWCR);"""
    codes = [0xF9, 0x08, 0x18, 0x28, 0x10, 0x40, 0x50, 0x65, 0x58, 0x08, 0x48, 0x04]
    assert [int(word) for word in printed(demo, build.bare(body, POLLED), 5).split()] == codes
    assert [each.data["speed_hz"] for each in transfers(demo)] == [100_000, 100_000]


def test_the_cpu_runs_on_while_the_clock_is_stretched(build, demo):
    demo.i2c.inject("clock-stretch", us=2000)
    tick = "ISR(TIMER0_OVF_vect) { PIND = 0x20; }"
    body = "DDRD = 0x20; TCCR0B = 2; TIMSK0 = 1; sei(); TWBR = 12; go(_BV(TWSTA)); say(send(0x6C));"
    probe = Probe(demo, "ktd3156", "PWM")
    assert printed(demo, build.bare(body, POLLED + tick), 2) == ""
    assert [ns for _, ns in probe.pulses] == [pytest.approx(128 * US, abs=250)] * 14


def test_a_stuck_sda_reads_low(build, demo):
    demo.schedule(at="1ms", until="2ms", device="i2c", fault="sda-stuck")
    body = "for (int n = 0; n < 3; n++) { say(PINC >> 4); _delay_us(1100); }"
    assert printed(demo, build.bare(body), 4) == "3 2 3 "


def test_an_endless_message_is_refused_and_not_a_crash(build, demo):
    body = """TWBR = 12; go(_BV(TWSTA)); send(0x6D); for (int n = 0; n < 8200; n++) go(_BV(TWEA));
        say(TWDR);"""
    assert printed(demo, build.bare(body, POLLED), 300) == "255 "
