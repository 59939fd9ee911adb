// An ATmega328P from one reset to the next: avr8js's CPU, its peripherals, and the run loop.

import { Adc } from './adc.mjs';
import { avr } from './avr8js.mjs';
import { IdleLoop } from './idle.mjs';
import { Op } from './pipes.mjs';
import { Ports } from './ports.mjs';
import { Usart } from './serial.mjs';
import { Timer } from './timer.mjs';
import { Twi } from './twi.mjs';

const { avrInstruction, avrInterrupt } = avr;
const [SRAM_START, SRAM_BYTES, PC_MASK] = [0x100, 2048, 0x3fff];
const [GTCCR, SMCR, MCUSR, SPMCSR, SREG, PRR] = [0x43, 0x53, 0x54, 0x57, 0x5f, 0x64];
const [PORF, WDRF] = [0x01, 0x08];
const [TSM, PSRASY, PSRSYNC] = [0x80, 0x02, 0x01];
const SLEEP = 0x9588;
const [AWAKE, IDLE, ADC_NOISE_REDUCTION] = [-1, 0, 1];
const TIMER2_SLEEP_MODES = [ADC_NOISE_REDUCTION, 3, 7];
// Vector addresses: the pins' and the watchdog's end here, and timer 2's at the second.
const [LAST_CLOCKLESS_VECTOR, LAST_TIMER2_VECTOR] = [0x0c, 0x12];
const [ADC_VECTOR, EEPROM_VECTOR] = [0x2a, 0x2c];
const TIMER_PRR_BITS = [0x20, 0x08, 0x40];
const TIMER_RESET_BITS = [PSRSYNC, PSRSYNC, PSRASY];
const PRTWI = 0x80;
// Each bit of PRR, with the first and the last register of the peripheral that it turns off.
const POWERED_BY_PRR = [
  [PRTWI, 0xb8, 0xbd], [0x40, 0xb0, 0xb4], [0x20, 0x44, 0x48], [0x08, 0x80, 0x8b],
  [0x04, 0x4c, 0x4e], [0x02, 0xc0, 0xc6], [0x01, 0x78, 0x7c],
];
const EEPROM_STEP_NS = 1.7e6;

export class Atmega328p {
  /** `board` has what outlives a reset. `previous` is the MCU that the watchdog has just reset. */
  constructor(board, previous = null) {
    const cpu = new avr.CPU(board.flash, SRAM_BYTES);
    this.cpu = cpu;
    this.wires = board.wires;
    this.corrections = board.corrections;
    this.idleLoop = new IdleLoop(cpu);
    this.hz = board.hz;
    this.originNs = previous ? previous.nowNs() : 0;
    this.originCycle = 0;
    this.cycleNs = 1e9 / board.hz;
    this.lastCycle = 0; // of the slice that is running
    this.inEvent = false;
    this.sleepMode = AWAKE;
    this.wasReset = false;

    this.ports = new Ports(this);
    this.timers = [avr.timer0Config, avr.timer1Config, avr.timer2Config].map(
      (config) => new Timer(cpu, config, this.ports.outputsOf(config)),
    );
    this.ports.connect(this.timers);
    this.twi = new Twi(this);
    this.adc = new Adc(this);
    this.usart = new Usart(this, board.terminal);
    new avr.AVRSPI(cpu, avr.spiConfig, board.hz);
    const stepCycles = this.cyclesIn(EEPROM_STEP_NS);
    const timing = { eraseCycles: stepCycles, writeCycles: stepCycles };
    new avr.AVREEPROM(cpu, board.eeprom, { ...avr.eepromConfig, ...timing });
    this.addSystemControl(board.hz);
    this.keepEventsInOrder();
    cpu.data[MCUSR] = previous ? WDRF : PORF;
    if (previous) cpu.data.set(previous.cpu.data.subarray(SRAM_START), SRAM_START);
  }

  addSystemControl(crystalHz) {
    const { cpu } = this;
    const clock = new avr.AVRClock(cpu, crystalHz);
    this.afterWrite(avr.clockConfig.CLKPR, () => {
      if (clock.frequency === this.hz) return;
      [this.originNs, this.originCycle] = [this.nowNs(), cpu.cycles];
      [this.hz, this.cycleNs] = [clock.frequency, 1e9 / clock.frequency];
      this.interruptSlice();
      this.ports.lookSoon();
    });
    const watchdog = new avr.AVRWatchdog(cpu, avr.watchdogConfig, clock);
    this.beforeWrite(avr.watchdogConfig.WDTCSR, () => {
      cpu.clearClockEvent(watchdog.checkWatchdog); // avr8js would add one more at each write
      watchdog.scheduled = false;
    });
    cpu.reset = () => {
      this.wasReset = true;
      this.interruptSlice();
    };
    const { onWatchdogReset } = cpu;
    cpu.onWatchdogReset = () => {
      this.idleLoop.disturbed = true;
      onWatchdogReset();
    };
    this.addPrescalerResets();
    this.addPowerReduction();
    this.afterWrite(SPMCSR, () => (cpu.data[SPMCSR] = 0)); // SPM does nothing, and is done at once
  }

  /** A prescaler starts again from 0 when its reset ends. With TSM, the reset lasts. */
  addPrescalerResets() {
    const { data } = this.cpu;
    let inReset = 0;
    this.afterWrite(GTCCR, () => {
      inReset |= data[GTCCR];
      this.timers.forEach((timer, index) => {
        if (inReset & TIMER_RESET_BITS[index]) timer.resetPrescaler();
      });
      inReset = data[GTCCR] &= data[GTCCR] & TSM ? 0xff : 0;
      this.gateTimers();
    });
  }

  /** A peripheral that is turned off has no clock, and ignores what is written to it. */
  addPowerReduction() {
    const { data, writeHooks } = this.cpu;
    for (const [bit, first, last] of POWERED_BY_PRR) {
      for (let address = first; address <= last; address++) {
        const hook = writeHooks[address];
        writeHooks[address] = (value, old, _address, mask) =>
          data[PRR] & bit || hook?.(value, old, address, mask);
      }
    }
    this.afterWrite(PRR, () => {
      this.gateTimers();
      if (data[PRR] & PRTWI) this.twi.abort();
    });
  }

  /** A register access in an instruction's second cycle comes after the events of its first. */
  keepEventsInOrder() {
    const { data, readHooks, writeHooks } = this.cpu;
    for (const hooks of [readHooks, writeHooks]) {
      hooks.forEach((hook, address) => {
        if (!hook) return;
        hooks[address] = (value, _old, _address, mask) => {
          this.runEvents();
          this.idleLoop.disturbed = true;
          return hook(value, data[address], address, mask);
        };
      });
    }
  }

  beforeWrite(address, action) {
    const hook = this.cpu.writeHooks[address];
    this.cpu.writeHooks[address] = (...written) => {
      action();
      return hook(...written);
    };
  }

  afterWrite(address, action) {
    const { data, writeHooks } = this.cpu;
    const hook = writeHooks[address];
    writeHooks[address] = (value, ...rest) => {
      if (!hook?.(value, ...rest)) data[address] = value;
      action();
      return true;
    };
  }

  afterRead(address, action) {
    const hook = this.cpu.readHooks[address];
    this.cpu.readHooks[address] = () => {
      const value = hook(address);
      action();
      return value;
    };
  }

  nowNs() {
    return this.originNs + Math.round((this.cpu.cycles - this.originCycle) * this.cycleNs);
  }

  /** The first cycle at or after a time. */
  cycleAt(ns) {
    return this.originCycle + Math.ceil((ns - this.originNs - 0.5) / this.cycleNs);
  }

  cyclesIn(ns) {
    return Math.ceil(ns / this.cycleNs);
  }

  /** The bench did something that may move a line, and its clock is now `aheadNs` past ours. */
  benchMoved(aheadNs) {
    const { wires } = this;
    wires.knownUntilNs = 0;
    this.ports.lookSoon();
    if (!aheadNs) return;
    wires.heldUntilNs = Math.max(wires.heldUntilNs, this.nowNs() + aheadNs);
    this.interruptSlice();
  }

  interruptSlice() {
    this.lastCycle = 0;
  }

  /** Run until `ns`, or until something needs the caller's attention. */
  run(ns) {
    const { cpu, wires } = this;
    const held = wires.heldUntilNs > 0;
    this.lastCycle = this.cycleAt(held ? Math.min(ns, wires.heldUntilNs) : ns);
    if (held) {
      this.idleLoop.disturbed = true;
      while (cpu.cycles < this.lastCycle) this.skipToEvent();
      if (this.nowNs() >= wires.heldUntilNs) wires.resume(this.nowNs());
    } else if (this.sleepMode === AWAKE) {
      this.execute();
    }
    while (!held && this.sleepMode !== AWAKE && cpu.cycles < this.lastCycle) {
      if (!this.isWoken()) {
        this.skipToEvent();
      } else {
        this.wake();
        this.execute();
      }
    }
  }

  execute() {
    const { cpu, corrections, wires } = this;
    const { data, progMem } = cpu;
    while (cpu.cycles < this.lastCycle) {
      // The instruction after SEI or RETI runs before any interrupt.
      const interruptible = data[SREG] & 0x80;
      const { pc } = cpu;
      const opcode = progMem[pc];
      const correction = corrections[pc];
      wires.wasInterruptible |= interruptible;
      if (correction === null) avrInstruction(cpu);
      else correction(cpu, opcode);
      cpu.pc &= PC_MASK;
      const event = cpu.nextClockEvent;
      if (event !== null && event.cycles <= cpu.cycles) this.runEvents();
      if (cpu.nextInterrupt >= 0 && data[SREG] & 0x80) {
        if (interruptible) this.vector();
      } else if (cpu.pc <= pc) {
        const period = this.idleLoop.jumpedBack();
        const idleCycles = period && this.nextStop() - cpu.cycles - 1;
        if (idleCycles > 0) cpu.cycles += idleCycles - (idleCycles % period);
      } else if (opcode === SLEEP && data[SMCR] & 1) {
        this.sleep((data[SMCR] >> 1) & 7);
        return;
      }
    }
  }

  /** Run each event that is due, with the clock on the very cycle for which it was set. */
  runEvents() {
    const { cpu } = this;
    const now = cpu.cycles;
    for (let event; (event = cpu.nextClockEvent) !== null && event.cycles <= now; ) {
      cpu.nextClockEvent = event.next;
      cpu.cycles = event.cycles;
      this.inEvent = this.idleLoop.disturbed = true;
      event.callback();
      this.inEvent = false;
    }
    cpu.cycles = now;
  }

  nextStop() {
    return Math.min(this.cpu.nextClockEvent?.cycles ?? Infinity, this.lastCycle);
  }

  skipToEvent() {
    const { cpu } = this;
    cpu.cycles = Math.max(cpu.cycles, this.nextStop());
    this.runEvents();
  }

  vector() {
    const { cpu } = this;
    const interrupt = cpu.pendingInterrupts[cpu.nextInterrupt];
    avrInterrupt(cpu, interrupt.address);
    this.idleLoop.disturbed = true;
    if (!interrupt.constant) cpu.clearInterrupt(interrupt);
    cpu.cycles += 2; // the response takes four cycles, and avr8js counts two
    this.runEvents();
  }

  sleep(mode) {
    this.sleepMode = mode;
    this.idleLoop.disturbed = true;
    this.gateTimers();
    if (mode === ADC_NOISE_REDUCTION) this.adc.start();
  }

  /** In a deep sleep, only a peripheral that still has a clock, or needs none, can wake the CPU. */
  isWoken() {
    const { nextInterrupt, pendingInterrupts } = this.cpu;
    const mode = this.sleepMode;
    if (nextInterrupt < 0 || mode === IDLE) return nextInterrupt >= 0;
    const last = TIMER2_SLEEP_MODES.includes(mode) ? LAST_TIMER2_VECTOR : LAST_CLOCKLESS_VECTOR;
    const isDone = pendingInterrupts[ADC_VECTOR] || pendingInterrupts[EEPROM_VECTOR];
    return nextInterrupt <= last || (mode === ADC_NOISE_REDUCTION && Boolean(isDone));
  }

  wake() {
    const { cpu } = this;
    this.sleepMode = AWAKE;
    this.gateTimers();
    cpu.cycles += 4;
    this.runEvents();
    if (cpu.nextInterrupt >= 0 && cpu.data[SREG] & 0x80) this.vector();
  }

  gateTimers() {
    const { data } = this.cpu;
    const mode = this.sleepMode;
    this.timers.forEach((timer, index) => {
      const asleep = mode > IDLE && !(index === 2 && TIMER2_SLEEP_MODES.includes(mode));
      const resets = TSM | TIMER_RESET_BITS[index];
      const inReset = (data[GTCCR] & resets) === resets && timer.divider !== 1;
      timer.halt(Boolean(asleep || inReset || data[PRR] & TIMER_PRR_BITS[index]));
    });
  }

  /** The MCU after the watchdog has reset it. Its pins are inputs again. */
  restarted(board) {
    this.twi.release();
    this.wires.tell(this.nowNs(), Op.WATCHDOG);
    return new Atmega328p(board, this);
  }
}
