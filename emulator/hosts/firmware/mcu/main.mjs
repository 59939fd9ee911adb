// Runs one image. The arguments name avr8js's folder; the rest comes from Python, through pipes.mjs.

import { Atmega328p } from './atmega328p.mjs';
import { avr } from './avr8js.mjs';
import { correctionsFor } from './instructions.mjs';
import { Pipes, Op, readBlock, readBytes } from './pipes.mjs';
import { Terminal } from './serial.mjs';
import { Wires } from './wires.mjs';

const SLICE_NS = 10e6;
const CLOSING_STEP_NS = 1e3;
const [REACTION_STEP_NS, LONGEST_REACTION_NS, LONGEST_READING_NS] = [1e6, 1.2e9, 10e9];
const FRAME_GAP_NS = 1.2e6; // longer than an acknowledge, and than any pulse of a frame
const LONGEST_CLOSING_NS = 20e6;

const revive = (_key, value) => (value === 'never' ? Infinity : value);
const settings = JSON.parse(Buffer.from(readBlock()).toString(), revive);
const pipes = new Pipes();
const wires = new Wires(pipes, settings);
const flash = new Uint16Array(readBlock().buffer);
const board = {
  hz: settings.hz,
  flash,
  corrections: correctionsFor(flash),
  eeprom: new avr.EEPROMMemoryBackend(0x10000),
  terminal: new Terminal(wires, settings),
  wires,
};
board.eeprom.memory.set(readBlock());
let mcu = new Atmega328p(board);

function runWhile(going, stepNs, endNs) {
  while (going() && mcu.nowNs() < endNs) {
    mcu.run(Math.min(mcu.nowNs() + stepNs, endNs));
    if (mcu.wasReset) mcu = mcu.restarted(board);
    wires.catchUp(mcu.nowNs());
    pipes.tick(mcu.nowNs());
  }
}

runWhile(() => !board.terminal.matched, SLICE_NS, settings.forNs);

// An audit sends input, waits until the firmware has acted on it, and lets the light settle.
while (settings.pauses) {
  const { terminal } = board;
  const flags = [Number(terminal.matched), terminal.input.length];
  const [lengthNs, count] = wires.ask(mcu.nowNs(), Op.ASK_STEP, 0, ...flags);
  const startNs = mcu.nowNs();
  terminal.send(readBytes(count));
  if (count) {
    mcu.usart.receive();
    runWhile(() => terminal.input.length, REACTION_STEP_NS, startNs + LONGEST_READING_NS);
    runWhile(() => wires.usedNs <= startNs, REACTION_STEP_NS, mcu.nowNs() + LONGEST_REACTION_NS);
  }
  runWhile(() => true, SLICE_NS, mcu.nowNs() + lengthNs);
}

// A frame that the end of the run cut short would break rules that the firmware keeps.
board.terminal.open = false;
[wires.closing] = wires.ask(mcu.nowNs(), Op.ASK_END, 0, Number(board.terminal.matched));
const inFrame = () => mcu.nowNs() < wires.lastCpuEdgeNs(wires.closing) + FRAME_GAP_NS;
runWhile(inFrame, CLOSING_STEP_NS, mcu.nowNs() + LONGEST_CLOSING_NS);
wires.finish(mcu.nowNs());
