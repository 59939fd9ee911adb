"""The Node side: an ATmega328P put together from avr8js. `main.mjs` is the program."""
