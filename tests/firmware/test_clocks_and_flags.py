"""Prescalers, power reduction and interrupt flags, against the ATmega328P's datasheet."""

import pytest

from backlit.emulator import Bench
from support.avr import Probe, printed


def numbers(bench, image, ms=20):
    return [int(word) for word in printed(bench, image, ms).split()]


@pytest.mark.parametrize(
    "reset", ["GTCCR = _BV(PSRSYNC);", "GTCCR = _BV(TSM) | _BV(PSRSYNC); _delay_us(7); GTCCR = 0;"]
)
def test_a_prescaler_reset_starts_a_whole_period(build, demo, reset):
    body = f"""TCCR1B = 5; TCCR2B = 2;
    for (uint8_t i = 0; i < 4; i++) {{
        for (uint8_t k = 0; k < 37 * i; k++) asm volatile("nop");
        {reset} TCNT1 = 0; TCNT2 = 0; while (!TCNT1); say(8 * TCNT2);
    }}"""
    assert numbers(demo, build.bare(body)) == pytest.approx([1024] * 4, abs=16)


def test_timer_2_has_a_prescaler_of_its_own(build, demo):
    body = """TCCR1B = 1; TCCR2B = 7; _delay_us(20);
    GTCCR = _BV(PSRASY); TCNT2 = 0; TCNT1 = 0; _delay_us(20); GTCCR = _BV(PSRSYNC);
    while (!TCNT2); say(TCNT1);"""
    assert numbers(demo, build.bare(body)) == pytest.approx([1024], abs=16)


def test_a_count_written_at_a_variable_top_misses_it(build, demo):
    body = """OCR1A = 100; TCCR1A = 3; TCCR1B = 0x18; TCNT1 = 100; TCCR1B = 0x19;
    _delay_us(50); say(TCNT1);"""
    assert numbers(demo, build.bare(body)) == pytest.approx([900], abs=8)


@pytest.mark.parametrize(
    ("bit", "start", "done"),
    [
        ("PRTWI", "TWCR = _BV(TWINT) | _BV(TWSTA) | _BV(TWEN)", "TWCR & _BV(TWINT)"),
        ("PRSPI", "SPCR = _BV(SPE) | _BV(MSTR); SPDR = 1", "SPSR & _BV(SPIF)"),
        ("PRADC", "ADCSRA = _BV(ADEN) | _BV(ADSC)", "ADCSRA & _BV(ADIF)"),
        ("PRUSART0", "UCSR0B = _BV(TXEN0); UDR0 = ' '", "UCSR0A & _BV(TXC0)"),
        ("PRTIM0", "TCCR0B = 1", "TIFR0 & _BV(TOV0)"),
        ("PRTIM1", "TCCR1B = 1", "TCNT1"),
        ("PRTIM2", "TCCR2B = 1", "TIFR2 & _BV(TOV2)"),
    ],
)
def test_a_peripheral_does_nothing_while_it_is_turned_off(build, demo, bit, start, done):
    attempt = f"{start}; _delay_us(100);"
    body = f"""PRR = _BV({bit}); {attempt} PRR = 0; uint8_t off = !!({done});
    {attempt} uint8_t on = !!({done}); say(off); say(on);"""
    assert numbers(demo, build.bare(body)) == [0, 1]


@pytest.mark.parametrize(
    ("line", "set_up", "flag"),
    [
        (2, "EICRA = 0x03", "EIFR & _BV(INTF0)"),
        (3, "EICRA = 0x04", "EIFR & _BV(INTF1)"),
        (8, "TCCR1B = _BV(ICES1) | 1", "TIFR1 & _BV(ICF1)"),
        (8, "PCMSK0 = 1", "PCIFR & _BV(PCIF0)"),
    ],
)
def test_an_edge_sets_its_flag_with_the_interrupt_off(build, line, set_up, flag):
    bench = Bench()
    bench.add("ocp8178", wiring={"CTRL": line})
    bench.schedule(at="2ms", until="3ms", device="ocp8178", fault="pin-stuck", pin="CTRL", level=1)
    body = f"{set_up}; _delay_ms(1); say(!!({flag})); _delay_ms(3); say(!!({flag}));"
    assert numbers(bench, build.bare(body)) == [0, 1]


def test_sbi_clears_one_flag_only(build, demo):
    body = "EICRA = 0x05; DDRD = 0x0c; PORTD = 0x0c; say(EIFR); EIFR |= 1; say(EIFR);"
    assert numbers(demo, build.bare(body)) == [3, 2]


def test_the_noise_canceler_drops_a_pulse_under_four_cycles(build, demo):
    pulse = 'asm volatile("out 5, %0\\n.rept {}\\nnop\\n.endr\\nout 5, r1" :: "r"((uint8_t)1));'
    tries = [f"{pulse.format(n)} _delay_us(1); say(!!(TIFR1 & _BV(ICF1)));" for n in (1, 4)]
    body = "DDRB = 1; TCCR1B = _BV(ICNC1) | _BV(ICES1) | 1;" + "".join(tries)
    assert numbers(demo, build.bare(body)) == [0, 1]


def test_a_waiting_loop_ends_on_the_cycle_that_it_would_if_it_were_run(build):
    """The second loop counts its turns, so none of them can be skipped. Both take six cycles."""
    edges = []
    for step in ("nop", "inc r2"):
        wait = f'asm volatile("1: {step}\\n lds r16, due\\n sbrs r16, 0\\n rjmp 1b" ::: "r16");'
        body = f"""DDRD = 0x10; OCR1A = 4999; TCCR1B = 9; TIMSK1 = 2; sei();
        for (;;) {{ {wait} due = 0; PIND = 0x10; }}"""
        bench = Bench.demo()
        probe = Probe(bench, "sgm37604a", "HWEN")
        printed(
            bench, build.bare(body, "volatile char due; ISR(TIMER1_COMPA_vect) { due = 1; }"), 9
        )
        edges.append(probe.edges)
    assert len(edges[0]) >= 28 and edges[0] == edges[1]


def test_a_waiting_loop_still_feeds_the_watchdog(build, demo):
    body = "say(MCUSR); wdt_enable(WDTO_15MS); for (;;) wdt_reset();"
    assert numbers(demo, build.bare(body), 60) == [1]


@pytest.mark.parametrize("mode", [0, 1, 4, 8, 11, 12, 14, 15])
def test_a_timer_counts_alike_with_and_without_an_interrupt_enabled(build, mode):
    """With none enabled, its periods are skipped. The handler never runs: interrupts are off."""
    results = []
    for mask in (0, 4):
        body = f"""asm volatile("ldi r16, {mask}\\n sts 0x6f, r16" ::: "r16");
        OCR1A = 90; OCR1B = 7; TCCR1A = {mode & 3};
        TCCR1B = {mode >> 2 << 3}; ICR1 = 130; TCCR1B |= 1;
        for (uint8_t i = 0; i < 24; i++) {{
            _delay_us(77); say(TCNT1); say(TIFR1);
            if (i % 5 == 4) {{ TIFR1 = 0xff; say(TIFR1); }}
            if (i == 12) OCR1A = 110;
        }}"""
        results.append(numbers(Bench(), build.bare(body)))
    assert len(results[0]) == 52 and results[0] == results[1]


@pytest.mark.parametrize(("mode", "expected"), [("IDLE", [1]), ("PWR_DOWN", [])])
def test_the_twi_wakes_the_cpu_only_while_it_has_a_clock(build, demo, mode, expected):
    body = f"""set_sleep_mode(SLEEP_MODE_{mode}); TWBR = 72; sei();
    TWCR = _BV(TWINT) | _BV(TWSTA) | _BV(TWEN) | _BV(TWIE); sleep_mode(); say(1);"""
    assert numbers(demo, build.bare(body, "ISR(TWI_vect) { TWCR = 0; }")) == expected


def test_pud_turns_every_pull_up_off(build, demo):
    body = "PORTD = 0x04; say(PIND & 4); MCUCR = _BV(PUD); _delay_us(1); say(PIND & 4);"
    assert numbers(demo, build.bare(body)) == [4, 0]
