// avr8js's ADC, with its flag and its triggers. An input is at 0 V or 5 V, by its line's level.

import { avr } from './avr8js.mjs';

const { ADCSRA, ADCSRB } = avr.adcConfig;
const [ADEN, ADSC, ADATE, ADIF] = [0x80, 0x40, 0x20, 0x10];
const [FIRST_LINE, CHANNELS, SUPPLY_V] = [14, 6, 5];
// The interrupt vector whose flag starts a conversion, by trigger source. 0 is free running.
const TRIGGERS = [avr.adcConfig.adcInterrupt, 0x2e, 0x02, 0x1c, 0x20, 0x18, 0x1a, 0x14];

export class Adc extends avr.AVRADC {
  constructor(mcu) {
    const { cpu, wires } = mcu;
    super(cpu, avr.adcConfig);
    const convert = this.onADCRead;
    this.onADCRead = (input) => {
      if (input.channel < CHANNELS) {
        const line = FIRST_LINE + input.channel;
        if (wires.wired & (1 << line)) mcu.ports.look();
        this.channelValues[input.channel] = SUPPLY_V * wires.input(line);
      }
      convert(input);
    };
    this.control = cpu.writeHooks[ADCSRA];
    cpu.writeHooks[ADCSRA] = (value, old) => {
      cpu.clearInterruptByFlag(this.ADC, value);
      const started = this.converting || (value & ADEN && value & ADSC) ? ADSC : 0;
      this.control((value & ~(ADIF | ADSC)) | (cpu.data[ADCSRA] & ADIF) | started, old);
      return true;
    };
    const setFlag = cpu.setInterruptFlag.bind(cpu);
    cpu.setInterruptFlag = (interrupt) => {
      const { address, flagRegister, flagMask } = interrupt;
      const rises = interrupt === this.ADC || !(cpu.data[flagRegister] & flagMask);
      setFlag(interrupt);
      const triggers = cpu.data[ADCSRA] & ADATE && address === TRIGGERS[cpu.data[ADCSRB] & 7];
      if (triggers && rises) this.start();
    };
  }

  start() {
    const control = this.cpu.data[ADCSRA];
    if (control & ADEN) this.control(control | ADSC, control);
  }
}
