// avr8js alone, run as its own documentation runs it: bare_avr8js.mjs AVR8JS FLASH.bin SECONDS

import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';

const [folder, flashPath, seconds] = process.argv.slice(2);
const avr = createRequire(import.meta.url)(folder);
const { avrInstruction } = avr;
const HZ = 16e6;

const cpu = new avr.CPU(new Uint16Array(new Uint8Array(readFileSync(flashPath)).buffer), 2048);
for (const port of 'BCD') new avr.AVRIOPort(cpu, avr[`port${port}Config`]);
for (const timer of '012') new avr.AVRTimer(cpu, avr[`timer${timer}Config`]);
const printed = [];
new avr.AVRUSART(cpu, avr.usart0Config, HZ).onByteTransmit = (byte) => printed.push(byte);
new avr.AVRADC(cpu, avr.adcConfig);
new avr.AVRSPI(cpu, avr.spiConfig, HZ);
new avr.AVREEPROM(cpu, new avr.EEPROMMemoryBackend(1024));
const twi = new avr.AVRTWI(cpu, avr.twiConfig, HZ);
twi.eventHandler.connectToSlave = () => twi.completeConnect(true);
twi.eventHandler.writeByte = () => twi.completeWrite(true);

function runUntil(cycle) {
  while (cpu.cycles < cycle) {
    avrInstruction(cpu);
    cpu.tick();
  }
}

for (let slice = 1; slice <= 100 * seconds; slice++) runUntil((slice * HZ) / 100);
process.stdout.write(Buffer.from(printed));
