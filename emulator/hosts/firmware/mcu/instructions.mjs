// The instructions that avr8js gets wrong, after the AVR Instruction Set Manual.

import { avr } from './avr8js.mjs';

const { avrInstruction } = avr;
const SREG = 0x5f;
const [C, Z, N, V, S, H] = [0x01, 0x02, 0x04, 0x08, 0x10, 0x20];

/** Adds (`sign` is 1) or subtracts (-1), sets the flags, and returns the result. */
function arithmetic(data, a, sign, b, withCarry) {
  const before = data[SREG];
  const exact = a + sign * (b + (withCarry ? before & C : 0));
  const carries = a ^ b ^ exact; // bit N is the carry or the borrow into bit N
  const negative = (exact >> 7) & 1;
  const overflow = ((carries >> 7) ^ (carries >> 8)) & 1;
  const zero = exact & 0xff ? 0 : withCarry && sign < 0 ? before & Z : Z;
  data[SREG] =
    (before & 0xc0) | ((carries >> 8) & C) | zero | (negative * N) | (overflow * V) |
    ((negative ^ overflow) * S) | ((carries << 1) & H);
  return exact & 0xff;
}

function next(cpu) {
  cpu.pc++;
  cpu.cycles++;
}

const onRegisters = (sign, withCarry, stores) => (cpu, opcode) => {
  const { data } = cpu;
  const d = (opcode >> 4) & 31;
  const r = ((opcode >> 5) & 16) | (opcode & 15);
  const result = arithmetic(data, data[d], sign, data[r], withCarry);
  if (stores) data[d] = result;
  next(cpu);
};

const onConstant = (withCarry, stores) => (cpu, opcode) => {
  const { data } = cpu;
  const d = 16 + ((opcode >> 4) & 15);
  const result = arithmetic(data, data[d], -1, ((opcode >> 4) & 0xf0) | (opcode & 15), withCarry);
  if (stores) data[d] = result;
  next(cpu);
};

function negate(cpu, opcode) {
  const d = (opcode >> 4) & 31;
  cpu.data[d] = arithmetic(cpu.data, 0, -1, cpu.data[d], false);
  next(cpu);
}

function keepHalfCarry(cpu) {
  const halfCarry = cpu.data[SREG] & H;
  avrInstruction(cpu);
  cpu.data[SREG] = (cpu.data[SREG] & ~H) | halfCarry;
}

function zeroFromProduct(cpu) {
  avrInstruction(cpu);
  cpu.data[SREG] = (cpu.data[SREG] & ~Z) | (cpu.data16[0] ? 0 : Z);
}

/** It takes two cycles, and writes in the second. avr8js writes in the first. */
function writeLate(cpu) {
  const end = ++cpu.cycles + 1;
  avrInstruction(cpu);
  cpu.cycles = end;
}

// The mask and the value of the opcode's fixed bits, and what runs it.
const CORRECTIONS = [
  [0xfc00, 0x0c00, onRegisters(1, false, true)], // ADD
  [0xfc00, 0x1c00, onRegisters(1, true, true)], // ADC
  [0xfc00, 0x1800, onRegisters(-1, false, true)], // SUB
  [0xfc00, 0x0800, onRegisters(-1, true, true)], // SBC
  [0xfc00, 0x1400, onRegisters(-1, false, false)], // CP
  [0xfc00, 0x0400, onRegisters(-1, true, false)], // CPC
  [0xf000, 0x5000, onConstant(false, true)], // SUBI
  [0xf000, 0x4000, onConstant(true, true)], // SBCI
  [0xf000, 0x3000, onConstant(false, false)], // CPI
  [0xfe0f, 0x9401, negate], // NEG
  [0xff00, 0x9700, keepHalfCarry], // SBIW
  [0xff88, 0x0388, zeroFromProduct], // FMULSU
  [0xfd00, 0x9800, writeLate], // CBI and SBI
  [0xd200, 0x8200, writeLate], // ST and STD, through Y or Z
  ...[0, 1, 2, 9, 10, 12, 13, 14].map((form) => [0xfe0f, 0x9200 | form, writeLate]), // STS and ST
];

/** The correction for each word of a flash, or null. The firmware cannot change its flash. */
export function correctionsFor(flash) {
  const find = (opcode) => CORRECTIONS.find(([mask, value]) => (opcode & mask) === value);
  const known = new Map([...new Set(flash)].map((opcode) => [opcode, find(opcode)?.[2] ?? null]));
  return Array.from(flash, (opcode) => known.get(opcode));
}
