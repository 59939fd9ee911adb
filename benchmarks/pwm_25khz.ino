// 25 kHz PWM into SGM37604A. Every 20 ms: a new duty, a register write, a pin read and a dot.

#include <Wire.h>

void setup() {
  Serial.begin(115200);
  Wire.begin();
  pinMode(9, OUTPUT);
  TCCR1A = _BV(COM1A1) | _BV(WGM11);
  TCCR1B = _BV(WGM13) | _BV(WGM12) | _BV(CS10);
  ICR1 = 639;
}

void loop() {
  static uint8_t step;
  OCR1A = 100 + step++;
  Wire.beginTransmission(0x36);
  Wire.write(0x19);
  Wire.write(255 - step / 2);
  Serial.print(Wire.endTransmission() ? '!' : digitalRead(2) ? ':' : '.');
  delay(20);
}
