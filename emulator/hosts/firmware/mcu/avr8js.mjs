// avr8js, from the folder that the command line names: it lives in the user's cache.

import { createRequire } from 'node:module';
import { join } from 'node:path';

const load = (name) => createRequire(import.meta.url)(join(process.argv[2], 'dist', 'cjs', name));

export const avr = load('index.js');
export const { PinOverrideMode } = load('peripherals/gpio.js');
