// Finds a loop that only waits, such as one that polls `Serial.available()`.
//
// If the CPU comes back to an instruction with all its memory unchanged, and no peripheral was used
// on the way, it must repeat that loop until the next event. That need not be run.

const [PAUSE_AFTER_HIT, PAUSE_AFTER_MISS, LONGEST_LOOP] = [4, 64, 32]; // in backward jumps

export class IdleLoop {
  constructor(cpu) {
    this.cpu = cpu;
    this.memory = Buffer.from(cpu.data);
    this.pc = -1; // where `memory` was copied
    this.cycle = 0;
    this.jumps = 0; // since then; while negative, no loop is looked for
    this.disturbed = false; // by an event, an interrupt or the use of a peripheral
  }

  /** Call this after each backward jump. Returns the loop's length in cycles, or 0 for no loop. */
  jumpedBack() {
    const { cpu } = this;
    if (++this.jumps < 0) return 0;
    if (this.pc < 0) {
      this.memory.set(cpu.data);
      this.pc = cpu.pc;
      this.cycle = cpu.cycles;
      this.disturbed = false;
      return 0;
    }
    if (cpu.pc !== this.pc && !this.disturbed && this.jumps < LONGEST_LOOP) return 0;
    const repeats = cpu.pc === this.pc && !this.disturbed && this.memory.equals(cpu.data);
    this.pc = -1;
    this.jumps = repeats ? -PAUSE_AFTER_HIT : -PAUSE_AFTER_MISS;
    return repeats ? cpu.cycles - this.cycle : 0;
  }
}
