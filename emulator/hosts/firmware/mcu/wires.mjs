// The twenty pins as the bench sees them: what the MCU puts on each, and what it reads back.

import { Op } from './pipes.mjs';

export const Drive = Object.freeze({ LOW: 0, HIGH: 1, INPUT: 2, PULL_UP: 3 });
const LINES = 20;
const SLOWEST_WAVE_NS = 100e6;

class Line {
  constructor(number) {
    this.number = number;
    this.bit = 1 << number;
    this.drive = Drive.INPUT;
    this.touched = false;
    this.wasHigh = false;
    this.cpuEdgeNs = -Infinity;
    // The last period that a timer gave it.
    this.riseNs = -Infinity;
    this.highNs = 0;
    this.periodNs = 0;
    this.dueNs = Infinity; // while the bench plays that period by itself: its next edge
  }
}

/**
 * A timer's edges are sent one by one until a period repeats. From then on the bench plays the
 * waveform, and nothing is sent for as long as each edge comes exactly when it is due.
 */
export class Wires {
  constructor(pipes, { wired, idleHigh, stretchFromNs }) {
    this.pipes = pipes;
    this.wired = wired; // masks, with bit N for line N
    this.idleHigh = idleHigh;
    this.lines = Array.from({ length: LINES }, (_, number) => new Line(number));
    this.waves = [];
    this.timed = 0; // lines that a timer moved last
    this.levels = 0;
    this.overridden = 0; // lines whose level a chip or a fault sets
    this.looks = 0;
    this.wasInterruptible = 0; // nonzero if an interrupt could have come since the CPU's last edge
    this.masked = false; // as the bench was last told
    this.usedNs = 0; // when the firmware last gave the chips something new
    this.knownUntilNs = 0; // `levels` holds until then
    this.stretchFromNs = stretchFromNs; // from then on, the bench may hold the CPU up at an edge
    this.heldUntilNs = 0;
    this.lagging = 0; // lines that a timer moved while the bench was ahead
    this.closing = 0; // lines on which a frame may finish after the end of the run
  }

  tell(ns, op, line, a, b) {
    this.catchUp(ns);
    this.pipes.tell(ns, op, line, a, b);
  }

  ask(ns, op, line, a, b) {
    this.catchUp(ns);
    return this.pipes.ask(ns, op, line, a, b);
  }

  /** Stop each waveform whose next edge was due before `ns` and did not come. */
  catchUp(ns) {
    for (;;) {
      let late = null;
      for (const line of this.waves) if (line.dueNs < (late ? late.dueNs : ns)) late = line;
      if (!late) return;
      this.pipes.tell(late.dueNs, Op.TIMER_LEVEL, late.number, late.drive);
      this.stopWave(late);
    }
  }

  stopWave(line) {
    if (line.dueNs === Infinity) return;
    line.dueNs = Infinity;
    this.waves.splice(this.waves.indexOf(line), 1);
  }

  /** No chip listens to this line. The bench gets its first rise, for a hint, and its last state. */
  unwired(ns, line, drive) {
    line.drive = drive;
    line.touched = true;
    if (line.wasHigh || drive !== Drive.HIGH) return;
    line.wasHigh = true;
    this.tell(ns, Op.LEVEL, line.number, drive);
  }

  /** The bench learns whether an interrupt could have come between two edges. */
  reportMask(ns, masked) {
    if (masked !== this.masked || (masked && this.wasInterruptible)) {
      this.tell(ns, Op.MASK, 0, Number(masked));
    }
    this.masked = masked;
    this.wasInterruptible = 0;
  }

  /** An instruction changed a pin, with interrupts `masked` or not. */
  fromCpu(ns, number, drive, masked) {
    const line = this.lines[number];
    if (!(this.wired & line.bit)) return this.unwired(ns, line, drive);
    this.catchUp(ns);
    this.stopWave(line);
    line.drive = drive;
    this.timed &= ~line.bit;
    line.cpuEdgeNs = this.usedNs = ns;
    line.riseNs = -Infinity;
    this.reportMask(ns, masked);
    this.pipes.tell(ns, Op.LEVEL, number, drive);
    this.knownUntilNs = 0;
    if (ns >= this.stretchFromNs || this.closing & line.bit) {
      const [holdNs, stretchFromNs, closing] = this.pipes.ask(ns, Op.ASK_STRETCH, number);
      this.heldUntilNs = Math.max(this.heldUntilNs, ns + holdNs);
      this.stretchFromNs = stretchFromNs;
      this.closing = closing;
    }
  }

  /** A timer's compare output changed a pin. */
  fromTimer(ns, number, level) {
    const line = this.lines[number];
    if (!(this.wired & line.bit)) return this.unwired(ns, line, level);
    this.catchUp(ns);
    line.drive = level;
    const [periodNs, highNs] = [line.periodNs, line.highNs];
    if (level) {
      line.periodNs = ns - line.riseNs;
      line.riseNs = ns;
    } else {
      line.highNs = ns - line.riseNs;
      if (line.highNs !== highNs) line.periodNs = 0;
    }
    if (ns === line.dueNs) {
      line.dueNs += level ? highNs : periodNs - highNs;
      return;
    }
    this.stopWave(line);
    this.usedNs = ns;
    // A chip answers only on a line that the CPU has let go of, so PWM changes no input.
    if (!(this.timed & line.bit)) this.knownUntilNs = 0;
    this.timed |= line.bit;
    if (ns < this.heldUntilNs) {
      this.lagging |= line.bit;
    } else if (level && line.periodNs === periodNs && periodNs <= SLOWEST_WAVE_NS) {
      this.pipes.tell(ns, Op.WAVE, number, periodNs, highNs);
      line.dueNs = ns + highNs;
      this.waves.push(line);
    } else {
      this.pipes.tell(ns, Op.TIMER_LEVEL, number, level);
    }
  }

  /** The hold-up is over. */
  resume(ns) {
    for (const line of this.lines) {
      if (this.lagging & line.bit && line.dueNs === Infinity && line.drive <= Drive.HIGH) {
        this.tell(ns, Op.TIMER_LEVEL, line.number, line.drive);
      }
    }
    this.lagging = this.heldUntilNs = 0;
  }

  /** Make `levels` true for now. It waits for the bench only if they may have changed. */
  look(ns) {
    if (ns < this.knownUntilNs) return;
    [this.levels, this.overridden, this.knownUntilNs] = this.ask(ns, Op.ASK_LINES, 0, this.timed);
    this.looks++;
  }

  /** What the input buffer of a pin sees, as of the last `look`. */
  input(number) {
    const { bit, drive } = this.lines[number];
    if (this.overridden & bit) return this.levels & bit ? 1 : 0;
    if (drive <= Drive.HIGH) return drive;
    if (this.wired & bit) return this.levels & bit ? 1 : 0;
    return drive === Drive.PULL_UP || this.idleHigh & bit ? 1 : 0;
  }

  /** When an instruction last changed one of these lines. */
  lastCpuEdgeNs(mask) {
    return Math.max(...this.lines.map((line) => (mask & line.bit ? line.cpuEdgeNs : -Infinity)));
  }

  finish(ns) {
    for (const { touched, number, drive } of this.lines) {
      if (touched) this.tell(ns, Op.LEVEL, number, drive);
    }
    this.tell(ns, Op.I2C_STOP);
    this.pipes.flush();
  }
}
