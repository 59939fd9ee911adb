// The TWI as a controller on the bench's bus. Each step takes its time at the rate in TWBR.
//
// avr8js's own cannot lose arbitration, and ignores a reset in the middle of a transfer.

import { avr } from './avr8js.mjs';
import { Op } from './pipes.mjs';

const { TWBR, TWSR, TWAR, TWDR, TWCR, twiInterrupt } = avr.twiConfig;
const [TWINT, TWEA, TWSTA, TWSTO, TWWC, TWEN, TWIE] = [0x80, 0x40, 0x20, 0x10, 0x08, 0x04, 0x01];
const Status = Object.freeze({
  START: 0x08, REPEATED_START: 0x10, WRITE_ACK: 0x18, WRITE_NACK: 0x20, SENT_ACK: 0x28,
  SENT_NACK: 0x30, ARBITRATION_LOST: 0x38, READ_ACK: 0x40, READ_NACK: 0x48, GOT_ACK: 0x50,
  GOT_NACK: 0x58, IDLE: 0xf8,
});
// As in harness.py's steps and node.py's outcomes.
const Step = Object.freeze({ START: 0, WRITE: 1, READ: 2 });
const Outcome = Object.freeze({ ACK: 0, NACK: 1, ARBITRATION_LOST: 2, HANGS: 3, BUS_BUSY: 4 });
const BYTE_CLOCKS = 9;
const BUSY_RETRY_NS = 1e6;

export class Twi {
  constructor(mcu) {
    const { cpu } = mcu;
    this.mcu = mcu;
    this.data = cpu.data;
    this.status = Status.IDLE;
    this.owner = false; // between its START and its STOP
    this.busy = false;
    this.next = null;
    this.speedHz = 0;
    this.due = () => this.next();
    this.interrupt = {
      address: twiInterrupt, flagRegister: TWCR, flagMask: TWINT, enableRegister: TWCR,
      enableMask: TWIE, constant: true,
    };
    this.data[TWAR] = 0xfe;
    this.data[TWDR] = 0xff;
    cpu.readHooks[TWSR] = () =>
      (this.data[TWCR] & TWINT ? this.status : Status.IDLE) | (this.data[TWSR] & 3);
    cpu.writeHooks[TWDR] = () => {
      const collides = !(this.data[TWCR] & TWINT);
      this.data[TWCR] = (this.data[TWCR] & ~TWWC) | (collides ? TWWC : 0);
      return collides;
    };
    cpu.writeHooks[TWCR] = (value) => {
      this.data[TWCR] = (value & ~(TWINT | TWWC)) | (this.data[TWCR] & (TWINT | TWWC));
      cpu.clearInterruptByFlag(this.interrupt, value);
      cpu.updateInterruptEnable(this.interrupt, value);
      mcu.ports.lendToTwi(Boolean(value & TWEN));
      if (!(value & TWEN)) this.abort();
      else if (!this.busy && !(this.data[TWCR] & TWINT)) this.proceed();
      return true;
    };
  }

  get clockCycles() {
    return 16 + 2 * this.data[TWBR] * 4 ** (this.data[TWSR] & 3);
  }

  after(cycles, action) {
    this.busy = true;
    this.next = action;
    this.mcu.cpu.addClockEvent(this.due, cycles);
  }

  complete(status) {
    this.busy = false;
    this.status = status;
    this.mcu.cpu.setInterruptFlag(this.interrupt);
  }

  abort() {
    this.mcu.cpu.clearClockEvent(this.due);
    this.release();
  }

  release() {
    if (this.owner) this.mcu.wires.tell(this.mcu.nowNs(), Op.I2C_STOP);
    this.owner = this.busy = false;
    this.status = Status.IDLE;
  }

  proceed() {
    const control = this.data[TWCR];
    const { status } = this;
    if (control & TWSTO) {
      this.release();
      this.after(this.clockCycles, () => {
        this.data[TWCR] &= ~TWSTO;
        this.busy = false;
        this.proceed();
      });
    } else if (control & TWSTA) {
      const started = this.owner ? Status.REPEATED_START : Status.START;
      this.owner = true;
      this.after(this.clockCycles, () => this.complete(started));
    } else if (status === Status.START || status === Status.REPEATED_START) {
      this.address(this.data[TWDR]);
    } else if (status >= Status.WRITE_ACK && status <= Status.SENT_NACK) {
      this.after(BYTE_CLOCKS * this.clockCycles, () => this.write());
    } else if (status >= Status.READ_ACK && status <= Status.GOT_NACK) {
      this.after(BYTE_CLOCKS * this.clockCycles, () => this.read());
    }
  }

  ask(step, byte) {
    const { mcu } = this;
    const [outcome, value, holdNs] = mcu.wires.ask(mcu.nowNs(), Op.ASK_I2C, step, byte);
    mcu.wires.usedNs = mcu.nowNs();
    mcu.benchMoved(holdNs);
    return [outcome, value];
  }

  address(byte) {
    const { mcu } = this;
    const speedHz = Math.max(Math.round(mcu.hz / this.clockCycles), 1);
    if (speedHz !== this.speedHz) mcu.wires.tell(mcu.nowNs(), Op.I2C_SPEED, 0, speedHz);
    this.speedHz = speedHz;
    const [outcome, stretchNs] = this.ask(Step.START, byte);
    const cycles = BYTE_CLOCKS * this.clockCycles + mcu.cyclesIn(stretchNs);
    if (outcome === Outcome.HANGS) {
      this.busy = true; // the TWI has no time-out: only clearing TWEN ends this
    } else if (outcome === Outcome.BUS_BUSY) {
      mcu.wires.tell(mcu.nowNs(), Op.I2C_STOP);
      this.after(mcu.cyclesIn(BUSY_RETRY_NS), () => this.address(byte));
    } else if (outcome === Outcome.ARBITRATION_LOST) {
      this.after(cycles, () => {
        this.release();
        this.complete(Status.ARBITRATION_LOST);
      });
    } else {
      const [ack, nack] =
        byte & 1 ? [Status.READ_ACK, Status.READ_NACK] : [Status.WRITE_ACK, Status.WRITE_NACK];
      this.after(cycles, () => this.complete(outcome === Outcome.ACK ? ack : nack));
    }
  }

  write() {
    const [outcome] = this.ask(Step.WRITE, this.data[TWDR]);
    this.complete(outcome === Outcome.ACK ? Status.SENT_ACK : Status.SENT_NACK);
  }

  read() {
    this.data[TWDR] = this.status === Status.GOT_NACK ? 0xff : this.ask(Step.READ, 0)[1];
    this.complete(this.data[TWCR] & TWEA ? Status.GOT_ACK : Status.GOT_NACK);
  }
}
