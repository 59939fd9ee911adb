"""What stock sketches use beside pins and the bus."""

from random import Random

import pytest

from backlit.devices import MS
from support import need
from support.avr import Probe, printed
from support.intel_hex import hex_text


def test_the_arduino_libraries(build, demo):
    source = """
    #include <EEPROM.h>
    #include <SPI.h>
    #include <SoftwareSerial.h>
    SoftwareSerial soft(2, 3);
    volatile int changes;
    void show(long n) { Serial.print(n); Serial.print(' '); }
    void setup() {
      Serial.begin(9600); Serial.begin(115200);
      delay(20); show(millis() / 2); show(analogRead(A0));
      pinMode(A1, INPUT_PULLUP); show(analogRead(A1));
      show(EEPROM.read(1023)); EEPROM.put(5, 123456L); long kept; show(EEPROM.get(5, kept));
      SPI.begin(); show(SPI.transfer(0x55)); SPI.end();
      soft.begin(57600); show(soft.print("hi")); soft.end();
      pinMode(2, OUTPUT); attachInterrupt(0, [] { changes++; }, CHANGE);
      changes = 0; tone(2, 1000, 10); delay(15); show(changes / 4);
      analogWrite(9, 51); show((pulseIn(9, HIGH) + 5) / 20);
      Serial.flush(); Serial.print("end");
    }
    void loop() {}"""
    output = printed(demo, build.sketch(source), 200, until="end")
    assert output.split() == ["9", "0", "1023", "255", "123456", "0", "2", "5", "20", "end"]


def test_an_images_eeprom_section_is_loaded(build, demo):
    before = "#include <avr/eeprom.h>\nuint8_t EEMEM stored = 77;"
    image = build.bare("say(eeprom_read_byte(&stored));", before)
    for path in (image, image.with_suffix(".elf")):
        assert printed(demo, path, 1) == "77 "


@pytest.mark.parametrize(
    ("start", "conversions"),
    [
        ("ADCSRA = 0xEF;", 1 + (160_000 - 25 * 128) // (13 * 128)),
        ("TCCR0B = 3; TIMSK0 = 1; ADCSRB = 4; ADCSRA = 0xAF;", 160_000 // (64 * 256)),
    ],
    ids=["free running", "on timer 0"],
)
def test_the_adc_triggers_itself(build, demo, start, conversions):
    before = """volatile unsigned count; ISR(ADC_vect) { count++; } EMPTY_INTERRUPT(TIMER0_OVF_vect)
        ISR(TIMER1_COMPA_vect) { say(count); }"""
    body = f"OCR1A = 19999; TIMSK1 = 2; TCCR1B = 2; {start} sei();"
    assert printed(demo, build.bare(body, before), 11) == f"{conversions} "


def test_the_adc_flag_is_cleared_by_a_one(build, demo):
    body = """ADMUX = 0x4E; ADCSRA = 0xC7; loop_until_bit_is_set(ADCSRA, ADIF); say(ADC);
        ADCSRA |= _BV(ADIF); say(ADCSRA);"""
    assert printed(demo, build.bare(body), 2) == f"{int(1.1 / 5 * 1024)} {0x87} "


def test_the_watchdog_resets_the_mcu_and_frees_its_pins(build, demo, capsys):
    before = 'uint8_t lives __attribute__((section(".noinit")));'
    body = """say(MCUSR); say(DDRD); if (++lives < 3) {
        DDRD = PORTD = 0x20; for (int n = 0; n < 2000; n++) wdt_enable(WDTO_15MS); }"""
    probe = Probe(demo, "ktd3156", "PWM")
    assert printed(demo, build.bare(body, before), 100) == "1 0 8 0 8 0 "
    assert [ns for level, ns in probe.pulses if level] == [pytest.approx(17.5 * MS, abs=MS)] * 2
    assert capsys.readouterr().err.count("the watchdog reset the MCU") == 1


def test_a_fed_watchdog_stays_quiet(build, demo):
    body = "say(MCUSR); wdt_enable(WDTO_15MS); for (;;) { _delay_ms(10); wdt_reset(); }"
    assert printed(demo, build.bare(body), 100) == "1 "


@pytest.mark.parametrize(("mode", "asleep_ms"), [("IDLE", 1.024), ("PWR_DOWN", 8192)])
def test_timer_0_wakes_the_mcu_from_idle_only(build, demo, mode, asleep_ms):
    before = "EMPTY_INTERRUPT(WDT_vect) EMPTY_INTERRUPT(TIMER0_OVF_vect)"
    body = f"""TCCR0B = 3; TIMSK0 = 1; WDTCSR = 0x18; WDTCSR = 0x61; DDRD = PORTD = 0x20;
        set_sleep_mode(SLEEP_MODE_{mode}); sei(); sleep_mode(); PORTD = 0; put('!');"""
    probe = Probe(demo, "ktd3156", "PWM")
    printed(demo, build.bare(body, before), 10_000, until="!")
    assert probe.pulses == [(1, pytest.approx(asleep_ms * MS, abs=5000))]


def test_an_interrupt_that_is_pending_at_sei_does_not_leave_the_mcu_asleep(build, demo):
    before = "ISR(TIMER0_OVF_vect) { TCCR0B = 0; }"
    body = "TCCR0B = 1; TIMSK0 = 1; _delay_us(50); sleep_enable(); sei(); sleep_cpu(); say(1);"
    assert printed(demo, build.bare(body, before), 1) == "1 "


def test_sleeping_for_ever_ends_with_the_run(build, demo):
    printed(demo, build.bare("SMCR = 5; sleep_cpu();"), 600_000)
    assert demo.now_ns == 600_000 * MS


def test_timer_1_counts_and_captures_edges(build, demo):
    body = """DDRD = 0x20; DDRB = 1; TCCR1B = 0x47; for (int n = 0; n < 14; n++) PIND = 0x20;
        PORTB = 1; say(TCNT1); say(ICR1); say(TIFR1 >> ICF1);"""
    assert printed(demo, build.bare(body), 1) == "7 7 1 "


def random_program(seed):
    """Stores to every register and loads from them, with interrupts, sleep and stray words."""
    dice = Random(seed)
    words = [0xC033, 0, *[0x9518, 0] * 25]  # each vector returns at once
    while len(words) < 15_000:
        address, value = dice.randrange(0x23, 0xC7), dice.randrange(256)
        words += [0xE000 | value >> 4 << 8 | value & 15, 0x9300, address]  # LDI r16; STS
        words += [0x9100, dice.randrange(0x23, 0xC7)] * (dice.random() < 0.2)  # LDS
        words += [dice.choice([0x9478, 0x9588, dice.getrandbits(16)])] * (dice.random() < 0.003)
    return b"".join(word.to_bytes(2, "little") for word in words)


@pytest.mark.parametrize("seed", range(6))
def test_no_program_crashes_or_hangs_the_run(tmp_path, demo, seed):
    need("node", "npm")
    path = tmp_path / "random.hex"
    path.write_text(hex_text(random_program(seed)))
    printed(demo, path, 50, serial_input=b"abc")
    assert 50 * MS <= demo.now_ns < 71 * MS
