// Timer/Counters 0, 1 and 2, after the ATmega328P datasheet.
//
// avr8js's own timers move a pin only between instructions, and end a fast PWM pulse one count
// early, which would break a chip's limits for firmware that sits exactly on them. These schedule
// one event for each compare match, TOP and BOTTOM, on its exact cycle.

const [NORMAL, CTC, FAST, PHASE, PHASE_FREQUENCY] = [0, 1, 2, 3, 4];
const [OCRA, ICR] = [-1, -2];

// Shape and TOP, by waveform generation mode.
const MODES_8 = [
  [NORMAL, 0xff], [PHASE, 0xff], [CTC, OCRA], [FAST, 0xff],
  [NORMAL, 0xff], [PHASE, OCRA], [NORMAL, 0xff], [FAST, OCRA],
];
const MODES_16 = [
  [NORMAL, 0xffff], [PHASE, 0xff], [PHASE, 0x1ff], [PHASE, 0x3ff],
  [CTC, OCRA], [FAST, 0xff], [FAST, 0x1ff], [FAST, 0x3ff],
  [PHASE_FREQUENCY, ICR], [PHASE_FREQUENCY, OCRA], [PHASE, ICR], [PHASE, OCRA],
  [CTC, ICR], [NORMAL, 0xffff], [FAST, ICR], [FAST, OCRA],
];
const [TOGGLE, INVERTING] = [1, 3];
const [FALLING_CLOCK, RISING_CLOCK] = [6, 7];
const [ICNC, ICES] = [0x80, 0x40];
const NOISE_CANCELER_CYCLES = 4;

export class Timer {
  /**
   * `config` is avr8js's description of the timer. `output(channel, level)` moves a pin, and a
   * level of null gives it back to its port.
   */
  constructor(cpu, config, output) {
    this.cpu = cpu;
    this.config = config;
    this.output = output;
    this.wide = config.bits === 16;
    this.max = this.wide ? 0xffff : 0xff;
    this.count = 0;
    this.countedTo = 0; // the cycle at which `count` was true
    this.up = true;
    this.blocked = false; // a write to TCNT hides the next compare match
    this.divider = 0;
    this.prescalerOrigin = 0; // the cycle of the prescaler's last reset
    this.halted = false;
    this.unobserved = false; // it only counts, and needs no events
    this.shape = NORMAL;
    this.topSource = this.max;
    this.ocr = [0, 0];
    this.buffer = [0, 0];
    this.com = [0, 0];
    this.latch = [0, 0];
    this.icr = 0;
    this.highByte = 0;
    const interrupt = (address, mask) => ({
      address, flagRegister: config.TIFR, flagMask: mask,
      enableRegister: config.TIMSK, enableMask: mask,
    });
    this.overflow = interrupt(config.ovfInterrupt, 0x01);
    this.matches = [interrupt(config.compAInterrupt, 0x02), interrupt(config.compBInterrupt, 0x04)];
    this.capture = interrupt(config.captureInterrupt, this.wide ? 0x20 : 0);
    this.due = () => {
      this.advance(cpu.cycles - 1);
      this.countedTo = cpu.cycles;
      this.step();
      this.schedule();
    };
    this.captureLevel = false; // of the capture pin, behind the noise canceler
    this.captureSettled = () => this.captureToggled();
    this.hookRegisters();
  }

  hookRegisters() {
    const { cpu, config, wide } = this;
    const { data, readHooks, writeHooks } = cpu;
    const onWrite = (address, action) => {
      writeHooks[address] = (value) => {
        this.change(() => action(value));
        return true;
      };
    };
    const onWriteWord = (address, action) => {
      onWrite(address, (value) => action((this.highByte << 8) | value));
      if (!wide) return;
      writeHooks[address + 1] = (value) => {
        this.highByte = value;
        return true;
      };
    };
    const onReadWord = (address, get) => {
      readHooks[address] = () => {
        this.advance(cpu.cycles);
        this.highByte = get() >> 8;
        return get() & 0xff;
      };
      if (wide) readHooks[address + 1] = () => this.highByte;
    };
    onWrite(config.TCCRA, (value) => {
      data[config.TCCRA] = value;
      this.configure();
    });
    onWrite(config.TCCRB, (value) => {
      data[config.TCCRB] = wide ? value : value & 0x0f;
      this.configure();
      if (!wide) this.force(value);
    });
    onReadWord(config.TCNT, () => this.count);
    onWriteWord(config.TCNT, (value) => {
      this.count = value;
      this.blocked = true;
    });
    [config.OCRA, config.OCRB].forEach((address, channel) => {
      onWriteWord(address, (written) => {
        const value = this.topSource > 0 ? written & this.topSource : written;
        this.buffer[channel] = data[address] = value;
        if (wide) data[address + 1] = value >> 8;
        if (this.shape < FAST) this.ocr[channel] = value;
      });
    });
    if (wide) {
      onWrite(config.TCCRC, (value) => this.force(value));
      onReadWord(config.ICR, () => this.icr);
      onWriteWord(config.ICR, (value) => (this.icr = value));
    }
    const interrupts = [this.overflow, ...this.matches, this.capture];
    writeHooks[config.TIFR] = (value, _old, _address, mask) => {
      this.change(() => interrupts.forEach((each) => cpu.clearInterruptByFlag(each, value & mask)));
      return true;
    };
    onWrite(config.TIMSK, (value) => {
      data[config.TIMSK] = value;
      for (const each of interrupts) cpu.updateInterruptEnable(each, value);
    });
  }

  get top() {
    const { topSource } = this;
    return topSource === OCRA ? this.ocr[0] : topSource === ICR ? this.icr : topSource;
  }

  get clockSelect() {
    return this.cpu.data[this.config.TCCRB] & 7;
  }

  /** Whether it counts the edges on its T pin. */
  get countsEdges() {
    return this.clockSelect >= FALLING_CLOCK && !this.divider;
  }

  /** Stop the clock, as sleep and the power reduction register do, or let it run. */
  halt(halted) {
    if (halted !== this.halted) this.change(() => (this.halted = halted));
  }

  resetPrescaler() {
    this.change(() => (this.prescalerOrigin = this.cpu.cycles));
  }

  clockEdge(level) {
    const counted = level === (this.clockSelect === RISING_CLOCK);
    if (counted && this.countsEdges && !this.halted) this.step();
  }

  captureEdge(level) {
    const { cpu } = this;
    cpu.clearClockEvent(this.captureSettled);
    if (level === this.captureLevel) return;
    const isFiltered = cpu.data[this.config.TCCRB] & ICNC;
    if (isFiltered) cpu.addClockEvent(this.captureSettled, NOISE_CANCELER_CYCLES);
    else this.captureToggled();
  }

  captureToggled() {
    this.captureLevel = !this.captureLevel;
    const onRise = Boolean(this.cpu.data[this.config.TCCRB] & ICES);
    if (this.topSource === ICR || this.captureLevel !== onRise) return;
    this.advance(this.cpu.cycles - 1);
    this.icr = this.count;
    this.cpu.setInterruptFlag(this.capture);
  }

  change(action) {
    this.advance(this.cpu.cycles);
    action();
    this.cpu.clearClockEvent(this.due);
    this.schedule();
  }

  configure() {
    const { config, wide } = this;
    const [a, b] = [this.cpu.data[config.TCCRA], this.cpu.data[config.TCCRB]];
    const mode = ((b & 0x18) >> 1) | (a & 3);
    [this.shape, this.topSource] = (wide ? MODES_16 : MODES_8)[mode];
    this.divider = config.dividers[this.clockSelect];
    if (this.shape < PHASE) this.up = true;
    if (this.shape < FAST) this.load();
    const mayToggle = [this.topSource === OCRA || mode === 14, false];
    for (const channel of [0, 1]) {
      let com = (a >> (6 - 2 * channel)) & 3;
      if (com === TOGGLE && this.shape >= FAST && !mayToggle[channel]) com = 0;
      const connects = Boolean(com) !== Boolean(this.com[channel]);
      this.com[channel] = com;
      if (connects) this.output(channel, com ? this.latch[channel] : null);
    }
  }

  force(strobes) {
    for (const channel of [0, 1]) {
      if (this.shape < FAST && strobes & (0x80 >> channel)) this.act(channel, true);
    }
  }

  /** Count up to `cycle`. Nothing else happens on the way, because that is what `due` is for. */
  advance(cycle) {
    const { divider, prescalerOrigin: origin } = this;
    if (cycle <= this.countedTo) return;
    if (divider && !this.halted) {
      const ticks =
        Math.floor((cycle - origin) / divider) - Math.floor((this.countedTo - origin) / divider);
      if (this.unobserved) this.countPeriods(ticks);
      else this.count += this.up ? ticks : -ticks;
      if (ticks) this.blocked = false;
    }
    this.countedTo = cycle;
  }

  countPeriods(ticks) {
    const { count, top } = this;
    const period = this.shape >= PHASE ? 2 * top || 1 : top + 1;
    const place = ((this.up ? count : period - count) + ticks) % period;
    this.up = place <= top;
    this.count = this.up ? place : period - place;
  }

  /** Whether it moves no pin, raises no interrupt, and has set every flag that it can set. */
  isUnobserved() {
    const { buffer, com, config, ocr, top } = this;
    const { data } = this.cpu;
    if (data[config.TIMSK] || com[0] || com[1] || this.blocked || this.count > top) return false;
    const flags =
      (this.shape !== CTC || top === this.max ? this.overflow.flagMask : 0) |
      (ocr[0] <= top ? this.matches[0].flagMask : 0) |
      (ocr[1] <= top ? this.matches[1].flagMask : 0) |
      (this.topSource === ICR ? this.capture.flagMask : 0);
    return !(flags & ~data[config.TIFR]) && buffer[0] === ocr[0] && buffer[1] === ocr[1];
  }

  schedule() {
    const { count, cpu, divider, ocr, top } = this;
    this.unobserved = this.isUnobserved();
    if (!divider || this.halted || this.unobserved) return;
    let counts;
    if (this.shape >= PHASE && count === 0) {
      counts = 0;
    } else if (this.up) {
      counts = (top >= count ? top : this.max) - count;
      for (const value of ocr) if (value >= count) counts = Math.min(counts, value - count);
    } else {
      counts = count;
      for (const value of ocr) if (value <= count) counts = Math.min(counts, count - value);
    }
    const phase = (cpu.cycles - this.prescalerOrigin) % divider;
    cpu.addClockEvent(this.due, (counts + 1) * divider - phase);
  }

  /** One timer clock. A match shows on the clock that leaves the matching count. */
  step() {
    const { count, cpu, ocr, shape } = this;
    const matchA = count === ocr[0] && !this.blocked;
    const matchB = count === ocr[1] && !this.blocked;
    const atTop = count === this.top && !(this.blocked && this.topSource < 0 && shape < PHASE);
    this.blocked = false;
    if (matchA) cpu.setInterruptFlag(this.matches[0]);
    if (matchB) cpu.setInterruptFlag(this.matches[1]);
    if (atTop && this.topSource === ICR) cpu.setInterruptFlag(this.capture);
    if (shape >= PHASE) this.stepDualSlope(matchA, matchB, atTop && this.up);
    else this.stepSingleSlope(matchA, matchB, atTop || count === this.max);
  }

  stepSingleSlope(matchA, matchB, wraps) {
    const restarts = wraps && this.shape === FAST;
    for (let channel = 0; channel < 2; channel++) {
      if (restarts && this.com[channel] > TOGGLE) this.act(channel, false);
      else if (channel ? matchB : matchA) this.act(channel, true);
    }
    if (restarts || this.count === this.max) this.cpu.setInterruptFlag(this.overflow);
    if (restarts) this.load();
    this.count = wraps ? 0 : this.count + 1;
  }

  stepDualSlope(matchA, matchB, atTop) {
    const { count } = this;
    if (count === 0) this.cpu.setInterruptFlag(this.overflow);
    if (this.shape === PHASE ? atTop : count === 0) this.load();
    if (count === 0) this.up = true;
    else if (atTop) this.up = false;
    for (let channel = 0; channel < 2; channel++) {
      const value = this.ocr[channel];
      if (this.com[channel] === TOGGLE) {
        if (channel ? matchB : matchA) this.act(channel, true);
      } else if (value === count) {
        this.act(channel, this.up);
      } else if (atTop && value < count) {
        this.act(channel, true); // pulses stay symmetric about BOTTOM, even after a missed match
      }
    }
    if (count || this.top) this.count = (count + (this.up ? 1 : -1)) & this.max;
  }

  load() {
    this.ocr[0] = this.buffer[0];
    this.ocr[1] = this.buffer[1];
  }

  /** Give a pin the level of a match while counting up, or else the opposite one. */
  act(channel, rising) {
    const com = this.com[channel];
    if (!com) return;
    const level = com === TOGGLE ? 1 - this.latch[channel] : Number((com === INVERTING) === rising);
    if (level === this.latch[channel]) return;
    this.latch[channel] = level;
    this.output(channel, level);
  }
}
