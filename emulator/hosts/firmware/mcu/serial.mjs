// The serial port: what the firmware prints, the text that ends the run, and its input.

import { avr } from './avr8js.mjs';
import { Op, readBytes } from './pipes.mjs';

const { UCSRA, UCSRB, UDR } = avr.usart0Config;
const [RXC, TXC, UDRE, MODE_BITS] = [0x80, 0x40, 0x20, 0x03];
const INPUT_POLL_NS = 20e6;

/** The far end of the cable, which outlives a reset of the MCU. */
export class Terminal {
  constructor(wires, { until, inputAtNs }) {
    this.wires = wires;
    this.until = Buffer.from(until ?? []);
    this.tail = Buffer.alloc(this.until.length);
    this.printed = 0;
    this.matched = false;
    this.open = true;
    this.input = new Uint8Array();
    this.askAtNs = inputAtNs;
  }

  print(ns, byte) {
    const { tail, until } = this;
    if (!this.open) return;
    this.wires.tell(ns, Op.SERIAL, 0, byte);
    if (!until.length) return;
    tail.copyWithin(0, 1);
    tail[tail.length - 1] = byte;
    this.matched = ++this.printed >= until.length && tail.equals(until);
    this.open = !this.matched;
  }

  /** Queue more input. No text is awaited from now on. */
  send(bytes) {
    this.input = Buffer.concat([this.input, bytes]);
    this.until = Buffer.alloc(0);
    this.open = true;
    this.matched = false;
  }

  /** The next byte of input, if there is one. If not, there may be one at `askAtNs`. */
  take(ns) {
    if (!this.input.length && ns >= this.askAtNs) {
      const [count, ended] = this.wires.ask(ns, Op.ASK_INPUT);
      this.input = readBytes(count);
      if (!count) this.askAtNs = ended ? Infinity : ns + INPUT_POLL_NS;
    }
    const [byte] = this.input;
    this.input = this.input.subarray(1);
    return byte;
  }
}

/** avr8js's USART, with a transmit buffer, and flags that outlast a write to UCSRA or UCSRB. */
export class Usart extends avr.AVRUSART {
  constructor(mcu, terminal) {
    const { cpu } = mcu;
    super(cpu, avr.usart0Config, mcu.hz);
    this.mcu = mcu;
    this.terminal = terminal;
    this.sending = false;
    this.receiving = false;
    this.UDRE.constant = true;
    cpu.writeHooks[UCSRA] = (value, old) => {
      cpu.data[UCSRA] = (old & (RXC | TXC | UDRE)) | (value & MODE_BITS);
      cpu.clearInterruptByFlag(this.TXC, value);
      return true;
    };
    cpu.writeHooks[UCSRB] = (value) => {
      cpu.data[UCSRB] = value;
      for (const each of [this.RXC, this.UDRE, this.TXC]) cpu.updateInterruptEnable(each, value);
      if (!this.rxEnable) cpu.clearInterrupt(this.RXC);
      this.receive();
      return true;
    };
    cpu.writeHooks[UDR] = (value) => {
      if (this.txEnable && cpu.data[UCSRA] & UDRE) this.send(value);
      return true;
    };
    mcu.afterRead(UDR, () => this.receive());
  }

  send(byte) {
    const { cpu, mcu, terminal } = this;
    terminal.print(mcu.nowNs(), byte);
    if (terminal.matched) mcu.interruptSlice();
    if (this.sending) cpu.clearInterrupt(this.UDRE);
    else this.shift();
  }

  shift() {
    const { cpu } = this;
    this.sending = true;
    cpu.addClockEvent(() => {
      const buffered = !(cpu.data[UCSRA] & UDRE);
      this.sending = false;
      cpu.setInterruptFlag(buffered ? this.UDRE : this.TXC);
      if (buffered) this.shift();
    }, this.cyclesPerChar);
  }

  /** A byte arrives one character time after the last was read, so the USART never overruns. */
  receive(waitCycles = this.cyclesPerChar) {
    const { cpu, mcu, terminal } = this;
    const isReady = this.rxEnable && !this.receiving && !(cpu.data[UCSRA] & RXC);
    if (!isReady || waitCycles === Infinity) return;
    this.receiving = true;
    cpu.addClockEvent(() => {
      this.receiving = false;
      if (!this.rxEnable) return;
      const byte = terminal.take(mcu.nowNs());
      if (byte === undefined) this.receive(mcu.cycleAt(terminal.askAtNs) - cpu.cycles);
      else this.writeByte(byte, true);
    }, waitCycles);
  }
}
