// Ports B, C and D, joined to the wires. Arduino pin N is line N.

import { avr, PinOverrideMode } from './avr8js.mjs';
import { Drive } from './wires.mjs';

const [PCIFR, EIFR, EIMSK, PCICR, EICRA] = [0x3b, 0x3c, 0x3d, 0x68, 0x69];
const [ANY_EDGE, FALLING_EDGE, RISING_EDGE] = [1, 2, 3];
const INT_LINES = [2, 3];
const [T0_LINE, T1_LINE, ICP1_LINE] = [4, 5, 8];
const [MCUCR, PUD, SREG] = [0x55, 0x10, 0x5f];
const BUS_LINES = 0b11 << 18;

const lowestBit = (bits) => 31 - Math.clz32(bits & -bits);

export class Ports {
  constructor(mcu) {
    const { cpu } = mcu;
    this.mcu = mcu;
    this.wires = mcu.wires;
    this.byTimer = false;
    this.twiLines = 0; // those that the port does not drive, because the TWI has them
    this.watched = 0; // wired lines whose edges the MCU notices without reading them
    this.all = [
      [avr.portDConfig, 0, 8], [avr.portBConfig, 8, 6], [avr.portCConfig, 14, 6],
    ].map(([config, first, width]) => {
      const mask = ((1 << width) - 1) << first;
      const io = new avr.AVRIOPort(cpu, config);
      // `highs` and `outputs` start so that every pin counts as changed.
      return { config, first, mask, io, lookedAt: 0, highs: 0, outputs: 0xff };
    });
    this.watch = () => this.lookAndWait();
    for (const port of this.all) {
      port.io.addListener((value) => this.changed(port, value));
      cpu.readHooks[port.config.PIN] = () => this.read(port);
      this.changed(port, 0);
      // avr8js takes a write to a mask register for one to PCICR.
      cpu.writeHooks[port.config.pinChange.PCMSK] = undefined;
    }
    cpu.writeHooks[PCICR] = (value) => {
      for (const { io } of this.all) cpu.updateInterruptEnable(io.PCINT, value);
    };
    mcu.afterWrite(MCUCR, () => this.all.forEach((port) => this.changed(port, port.io.lastValue)));
    for (const address of [PCIFR, EIFR]) {
      const clearFlags = cpu.writeHooks[address]; // SBI and CBI reach one flag only
      cpu.writeHooks[address] = (value, _old, _address, mask) => clearFlags(value & mask);
    }
    const { io } = this.all[0];
    for (const line of INT_LINES) {
      io.externalClockListeners[line] = (level) => {
        // avr8js sets INTF0 and INTF1 only while their interrupts are on.
        const sense = this.senseOf(line);
        const matches = sense === ANY_EDGE || sense === (level ? RISING_EDGE : FALLING_EDGE);
        if (!matches || cpu.data[EIMSK] & io.externalInts[line].enableMask) return;
        io.externalInts[line].constant = false;
        cpu.setInterruptFlag(io.externalInts[line]);
      };
    }
  }

  senseOf(line) {
    return (this.mcu.cpu.data[EICRA] >> (2 * INT_LINES.indexOf(line))) & 3;
  }

  /** The function with which a timer moves its two pins. */
  outputsOf(config) {
    const pins = [[config.compPortA, config.compPinA], [config.compPortB, config.compPinB]];
    return (channel, level) => {
      const [address, pin] = pins[channel];
      const { None, Set, Clear } = PinOverrideMode;
      const mode = level === null ? None : level ? Set : Clear;
      this.byTimer = this.mcu.inEvent;
      this.mcu.cpu.gpioByPort[address].timerOverridePin(pin, mode);
      this.byTimer = false;
    };
  }

  /** Give the timers their clock and capture pins, and follow what makes the MCU watch a line. */
  connect(timers) {
    const { cpu } = this.mcu;
    const [d, b] = this.all;
    d.io.externalClockListeners[T0_LINE] = (level) => timers[0].clockEdge(level);
    d.io.externalClockListeners[T1_LINE] = (level) => timers[1].clockEdge(level);
    b.io.externalClockListeners[ICP1_LINE - b.first] = (level) => timers[1].captureEdge(level);
    const masks = this.all.map(({ config }) => config.pinChange.PCMSK);
    const clockSelects = [timers[0].config.TCCRB, timers[1].config.TCCRB];
    const update = () => {
      let watched = ((cpu.data[EIMSK] & 3) << INT_LINES[0]) | (1 << ICP1_LINE);
      for (const line of INT_LINES) if (this.senseOf(line)) watched |= 1 << line;
      for (const { config, first, mask } of this.all) {
        watched |= (cpu.data[config.pinChange.PCMSK] << first) & mask;
      }
      if (timers[0].countsEdges) watched |= 1 << T0_LINE;
      if (timers[1].countsEdges) watched |= 1 << T1_LINE;
      this.setWatched(watched & this.wires.wired);
    };
    for (const address of [...masks, ...clockSelects, EIMSK, EICRA]) {
      this.mcu.afterWrite(address, update);
    }
    update();
  }

  lendToTwi(lent) {
    if (lent === Boolean(this.twiLines)) return;
    const port = this.all[2];
    this.twiLines = lent ? BUS_LINES : 0;
    this.changed(port, port.io.lastValue);
  }

  setWatched(watched) {
    if (watched === this.watched) return;
    const { cpu } = this.mcu;
    // The level that a line had before it was watched is no edge.
    const { setInterruptFlag } = cpu;
    cpu.setInterruptFlag = () => {};
    if (watched & ~this.watched) this.look();
    cpu.setInterruptFlag = setInterruptFlag;
    this.watched = watched;
    this.lookSoon();
  }

  changed(port, value) {
    const { mcu, wires } = this;
    const outputs = mcu.cpu.data[port.config.DDR] & ~(this.twiLines >> port.first);
    const highs = mcu.cpu.data[MCUCR] & PUD ? value & outputs : value;
    const moved = ((highs ^ port.highs) | (outputs ^ port.outputs)) & (port.mask >> port.first);
    port.highs = highs;
    port.outputs = outputs;
    for (let left = moved; left; left &= left - 1) {
      const pin = lowestBit(left);
      const line = port.first + pin;
      const drive = ((highs >> pin) & 1) + ((outputs >> pin) & 1 ? Drive.LOW : Drive.INPUT);
      if (drive === wires.lines[line].drive) continue;
      if (this.byTimer) wires.fromTimer(mcu.nowNs(), line, drive);
      else wires.fromCpu(mcu.nowNs(), line, drive, !(mcu.cpu.data[SREG] & 0x80));
    }
    if (wires.heldUntilNs) mcu.interruptSlice();
    if (this.watched && !wires.knownUntilNs) {
      if (!this.byTimer) wires.look(mcu.nowNs());
      this.lookSoon();
    }
    if (!this.byTimer) this.refresh(port);
  }

  /** Hand the levels to avr8js, which raises the pin interrupts. */
  refresh(port) {
    const { first, mask, outputs } = port;
    let inputs = 0;
    const sensed = (~outputs | (this.wires.overridden >> first)) & (mask >> first);
    for (let left = sensed; left; left &= left - 1) {
      inputs |= this.wires.input(first + lowestBit(left)) << lowestBit(left);
    }
    port.io.pinValue = inputs;
    port.io.updatePinRegister(this.mcu.cpu.data[port.config.DDR]);
  }

  look() {
    this.wires.look(this.mcu.nowNs());
    for (const port of this.all) this.refresh(port);
  }

  lookSoon() {
    const { cpu } = this.mcu;
    cpu.clearClockEvent(this.watch);
    if (this.watched) cpu.addClockEvent(this.watch, 1);
  }

  lookAndWait() {
    const { mcu, wires } = this;
    this.look();
    const cycles = mcu.cycleAt(wires.knownUntilNs) - mcu.cpu.cycles;
    if (cycles < Infinity) mcu.cpu.addClockEvent(this.watch, cycles);
  }

  read(port) {
    const { mcu, wires } = this;
    const { cpu } = mcu;
    const togglesOneBit = (cpu.progMem[cpu.pc] & 0xfd00) === 0x9800; // SBI and CBI only write
    if (togglesOneBit) return 0;
    if (!((wires.wired | BUS_LINES) & port.mask)) return cpu.data[port.config.PIN];
    if (mcu.nowNs() >= wires.knownUntilNs) this.look();
    else if (port.lookedAt !== wires.looks) this.refresh(port);
    port.lookedAt = wires.looks;
    const overridden = ((wires.overridden | this.twiLines) & port.mask) >> port.first;
    return (cpu.data[port.config.PIN] & ~overridden) | (port.io.pinValue & overridden);
  }
}
