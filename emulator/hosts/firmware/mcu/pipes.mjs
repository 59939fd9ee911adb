// The pipes to Python; node.py is the other end, and describes the records.

import { readSync, writeSync } from 'node:fs';

export const Op = Object.freeze({
  TICK: 0, LEVEL: 1, TIMER_LEVEL: 2, WAVE: 3, SERIAL: 4, I2C_SPEED: 5, I2C_STOP: 6, WATCHDOG: 7,
  MASK: 8, ASK_STRETCH: 9, ASK_LINES: 10, ASK_I2C: 11, ASK_INPUT: 12, ASK_END: 13, ASK_STEP: 14,
});

const WORDS = 4;
const BATCH_RECORDS = 1024;
const LONGEST_SILENCE_NS = 250e6;
const ANSWER_NUMBERS = 4;

export function readBytes(count) {
  const bytes = new Uint8Array(count);
  for (let got = 0; got < count; ) {
    const more = readSync(0, bytes, got, count - got);
    if (!more) process.exit(0);
    got += more;
  }
  return bytes;
}

export function readBlock() {
  return readBytes(new Uint32Array(readBytes(4).buffer)[0]);
}

export class Pipes {
  constructor() {
    this.words = new Uint32Array(WORDS * BATCH_RECORDS);
    this.used = 0;
    this.lastNs = 0;
  }

  /** Queue a record. Times never go back. */
  tell(ns, op, line = 0, a = 0, b = 0) {
    const { words, used } = this;
    words[used] = ns - this.lastNs;
    words[used + 1] = op | (line << 16);
    words[used + 2] = a;
    words[used + 3] = b;
    this.lastNs = ns;
    this.used += WORDS;
    if (this.used === words.length) this.flush();
  }

  /** Send what is queued, with a question last, and wait for the answer's numbers. */
  ask(ns, op, line = 0, a = 0, b = 0) {
    this.tell(ns, op, line, a, b);
    this.flush();
    return new Float64Array(readBytes(8 * ANSWER_NUMBERS).buffer);
  }

  /** Send what is queued, and the time alone after a long silence. */
  tick(ns) {
    if (ns - this.lastNs >= LONGEST_SILENCE_NS) this.tell(ns, Op.TICK);
    this.flush();
  }

  flush() {
    const count = 4 * this.used;
    this.used = 0;
    for (let sent = 0; sent < count; ) sent += writeSync(1, this.words, sent, count - sent);
  }
}
