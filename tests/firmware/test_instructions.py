"""Every instruction of the ATmega328P, compared with simavr: results, flags and cycles."""

import re
import subprocess

import pytest

from backlit.devices import MS
from backlit.emulator import Bench
from backlit.emulator.hosts.firmware import run_firmware
from support import need
from support.avr import Probe, printed

# Each case finds its operands in r16 and r17, and in r24 and r25. X, Y and Z point into `memory`.
_CASES = [
    *(f"{name} r16, r17" for name in "add adc sub sbc cp cpc and or eor mov".split()),  # noqa: SIM905
    *(f"{name} r16, r17" for name in "mul muls mulsu fmul fmuls fmulsu".split()),  # noqa: SIM905
    *(f"{name} r16" for name in "com neg inc dec asr lsr ror swap lsl rol tst clr".split()),  # noqa: SIM905
    *(
        f"{name} r16, {constant}"
        for name in ("subi", "sbci", "cpi", "andi", "ori", "ldi")
        for constant in (0, 0x09, 0x80, 0xFF)
    ),
    *(f"{name} r24, {constant}" for name in ("adiw", "sbiw") for constant in (0, 1, 63)),
    *(f"{name} {bit}" for name in ("bset", "bclr") for bit in range(8)),
    *(f"{name} {bit}, 1f; inc r16; 1:" for name in ("brbs", "brbc") for bit in range(8)),
    *(
        f"out 0x1e, r17; {skip}; {skipped}"
        for skip in ("cpse r16, r17", "sbrc r17, 0", "sbrs r17, 7", "sbic 0x1e, 0", "sbis 0x1e, 7")
        for skipped in ("inc r16", "lds r16, memory")
    ),
    *(f"out 0x1e, r17; {name} 0x1e, 3; in r16, 0x1e" for name in ("sbi", "cbi")),
    *(f"ld r16, {form}" for p in "XYZ" for form in (p, f"{p}+", f"-{p}")),
    *(f"st {form}, r16" for p in "XYZ" for form in (p, f"{p}+", f"-{p}")),
    *(f"{each}" for p in "YZ" for each in (f"ldd r16, {p}+2", f"std {p}+2, r16")),
    *(
        f"ldi r30, lo8(OPERANDS+1); ldi r31, hi8(OPERANDS+1); {each}"
        for each in ("lpm", "lpm r16, Z", "lpm r16, Z+")
    ),
    "lds r16, memory+1", "sts memory+1, r16", "push r17; pop r16", "movw r16, r0",
    "bst r16, 3", "bld r16, 3", "nop", "wdr", "rjmp 1f; inc r16; 1:", "jmp 1f; inc r16; 1:",
    "ldi r30, pm_lo8(1f); ldi r31, pm_hi8(1f); ijmp; inc r16; 1:",
    "ldi r30, pm_lo8(1f); ldi r31, pm_hi8(1f); icall; rjmp 2f; 1: ret; 2:",
    "rcall 1f; rjmp 2f; 1: ret; 2:", "call 1f; rjmp 2f; 1: ret; 2:",
    "rcall 1f; rjmp 2f; 1: reti; 2:",
]  # fmt: skip

# For each case, it prints the fewest and the most cycles, and a checksum of all that it changed.
_PROGRAM = r"""
#include <avr/pgmspace.h>
#include <util/crc16.h>
const uint8_t OPERANDS[] PROGMEM = {0, 1, 7, 8, 0x0f, 0x10, 0x40, 0x7f, 0x80, 0x81, 0xf8, 0xff};
uint8_t memory[4], given[3], seen[13];

asm("enter: lds r16, given $ lds r17, given+1 $ movw r24, r16 $ movw r0, r16 $"
    "ldi r26, lo8(memory+1) $ ldi r27, hi8(memory+1) $ movw r28, r26 $ movw r30, r26 $"
    "lds r18, given+2 $ out 0x3f, r18 $ ret $"
    "leave: in r18, 0x3f $ cli $ sub r20, r19 $ sts seen, r20 $ sts seen+1, r18 $"
    "sts seen+2, r0 $ sts seen+3, r1 $ sts seen+4, r16 $ sts seen+5, r17 $ sts seen+6, r24 $"
    "sts seen+7, r25 $ sts seen+8, r26 $ sts seen+9, r28 $ sts seen+10, r30 $ clr r1 $ ret");
#define CASE(name, text) static void name(void) { asm volatile( \
    "call enter $ lds r19, 0x84 $" text "$ lds r20, 0x84 $ call leave" ::: "r16", "r17", "r18", \
    "r19", "r20", "r24", "r25", "r26", "r27", "r28", "r29", "r30", "r31", "memory"); }

static void try(void (*run)(void)) {
    uint16_t sum = 0;
    uint8_t fewest = 255, most = 0;
    for (uint16_t n = 0; n < 4 * sizeof OPERANDS * sizeof OPERANDS; n++) {
        given[0] = pgm_read_byte(OPERANDS + (uint8_t)(n / 4) % sizeof OPERANDS);
        given[1] = pgm_read_byte(OPERANDS + (uint8_t)(n / 4) / (uint8_t)sizeof OPERANDS);
        given[2] = n & 1 ? n & 2 ? 0x7f : 0x55 : n & 2 ? 0x2a : 0;
        for (uint8_t i = 0; i < 4; i++) memory[i] = 0x31 * (i + 1);
        run();
        if (seen[0] < fewest) fewest = seen[0];
        if (seen[0] > most) most = seen[0];
        for (uint8_t i = 0; i < 11; i++) sum = _crc_ccitt_update(sum, seen[i]);
        for (uint8_t i = 0; i < 4; i++) sum = _crc_ccitt_update(sum, memory[i]);
    }
    say(fewest); say(most); say(sum); put('\n');
}
"""
_TIMER_READ_CYCLES = 2


@pytest.fixture(scope="module")
def results(build):
    """By case: what Backlit printed, and what simavr printed."""
    simavr = need("simavr")
    cases = "".join(f'CASE(c{n}, "{text.replace(";", " $")}")\n' for n, text in enumerate(_CASES))
    calls = "".join(f"try(c{n});" for n in range(len(_CASES)))
    main = f"TCCR1B = 1; {calls} put('!'); cli(); sleep_enable(); sleep_cpu();"
    image = build.bare(main, _PROGRAM + cases).with_suffix(".elf")
    ours = printed(Bench(), image, 60_000, until="!")
    command = [simavr, "-m", "atmega328p", "-f", "16000000", image]
    theirs = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stderr
    rows = [re.findall(r"(\d+) (\d+) (\d+) ", re.sub(r"\x1b\[\d+m", "", t)) for t in (ours, theirs)]
    return dict(zip(_CASES, zip(*rows, strict=True), strict=True))


def test_every_instruction_agrees_with_simavr(results):
    assert {case: pair for case, pair in results.items() if pair[0] != pair[1]} == {}


@pytest.mark.parametrize(
    ("case", "cycles"),
    [("nop", (1, 1)), ("sbiw r24, 1", (2, 2)), ("out 0x1e, r17; cbi 0x1e, 3; in r16, 0x1e", (4, 4)),
     ("out 0x1e, r17; sbrc r17, 0; lds r16, memory", (4, 4)), ("jmp 1f; inc r16; 1:", (3, 3))],
)  # fmt: skip
def test_the_comparison_counts_the_manuals_cycles(results, case, cycles):
    fewest, most, _ = results[case][0]
    assert (int(fewest) - _TIMER_READ_CYCLES, int(most) - _TIMER_READ_CYCLES) == cycles


_WRITES = {
    "out": ("out 11, r1", "out 11, r16", 1),
    "bit": ("cbi 11, 7", "sbi 11, 7", 2),
    "sts": ("sts 0x2b, r1", "sts 0x2b, r16", 2),
    "st": ("st Z, r1", "st Z, r16", 2),
}


def test_a_pin_moves_in_the_last_cycle_of_the_instruction(build, demo):
    """So a pulse lasts from the end of one instruction to the end of another."""
    pulses = " $ ".join(
        f"{fall} $ .rept {32 - cycles} $ nop $ .endr $ {rise} $ .rept 30 $ nop $ .endr"
        for fall, _, _ in _WRITES.values()
        for _, rise, cycles in _WRITES.values()
    ).replace(" $ ", r"\n")
    body = f'PORTD = DDRD = 0x80; asm volatile("ldi r16, 0x80\\n{pulses}" :: "z"(0x2b) : "r16");'
    probe = Probe(demo, "ocp8178", "CTRL")
    run_firmware(demo, build.bare(body), for_ns=MS)
    assert [length_ns for level, length_ns in probe.pulses if not level] == [2000] * 16
