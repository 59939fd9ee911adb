// Drives all four chips of the default bench as their datasheets ask.
// Send it a number from 0 to 31 and a new line to set OCP8178's step.

#include <Wire.h>

const uint8_t SGM_ADDRESS = 0x36, SGM_HWEN = 4;
const uint8_t OCP_CTRL = 7;
const uint8_t KTD_PWM = 5;
const uint8_t SC_ENM = 6;

// SGM37604A: I2C.

bool sgmWrite(uint8_t reg, uint8_t value) {
  for (uint8_t attempt = 0; attempt < 3; attempt++) {
    Wire.beginTransmission(SGM_ADDRESS);
    Wire.write(reg);
    Wire.write(value);
    if (Wire.endTransmission() == 0) return true;
  }
  return false;
}

bool sgmBegin(uint16_t code) {
  digitalWrite(SGM_HWEN, HIGH);
  pinMode(SGM_HWEN, OUTPUT);
  delay(2);
  Wire.begin();
  Wire.setClock(400000);
  Wire.setWireTimeout(5000, true);  // without this, a stuck bus hangs Wire for ever
  // The code comes before the mode, or the panel flashes at full brightness.
  return sgmWrite(0x1A, code & 0x0F) && sgmWrite(0x19, code >> 4) && sgmWrite(0x11, 0x05);
}

// OCP8178: one wire.

void ocpHold(uint8_t level, unsigned us) {
  digitalWrite(OCP_CTRL, level);
  delayMicroseconds(us);
}

void ocpBits(uint8_t value) {
  ocpHold(HIGH, 10);  // start
  for (uint8_t mask = 0x80; mask; mask >>= 1) {
    ocpHold(LOW, value & mask ? 5 : 40);
    ocpHold(HIGH, value & mask ? 40 : 5);
  }
  ocpHold(LOW, 10);  // end of stream
}

void ocpBegin() {
  pinMode(OCP_CTRL, OUTPUT);
  ocpHold(LOW, 3000);  // shut down, whatever mode it was in
  noInterrupts();
  ocpHold(HIGH, 150);
  ocpHold(LOW, 400);
  digitalWrite(OCP_CTRL, HIGH);
  interrupts();
}

bool ocpSet(uint8_t step) {
  noInterrupts();
  ocpBits(0x72);
  ocpBits(0x80 | step);  // 0x80 asks for the acknowledge
  pinMode(OCP_CTRL, INPUT_PULLUP);
  delayMicroseconds(10);
  bool acknowledged = digitalRead(OCP_CTRL) == LOW;
  interrupts();
  delayMicroseconds(600);
  pinMode(OCP_CTRL, OUTPUT);
  return acknowledged;
}

void ocpReport(uint8_t step) {
  bool acknowledged = ocpSet(step);
  if (!acknowledged) {
    ocpBegin();
    acknowledged = ocpSet(step);
  }
  Serial.print("ocp8178 step ");
  Serial.print(step);
  Serial.println(acknowledged ? " acknowledged" : " failed");
}

// KTD3156 and SC656: PWM. Their pins are on timer 0, so millis() and delay() run 8 times too
// fast from here on. Pins 9 and 10 (timer 1) or 3 and 11 (timer 2) have no such price.

void pwmBegin(uint8_t ktdDuty, uint8_t scDuty) {
  TCCR0B = _BV(CS01);  // 16 MHz / 8 / 256 = 7.8 kHz
  analogWrite(KTD_PWM, ktdDuty);
  analogWrite(SC_ENM, scDuty);
}

void setup() {
  Serial.begin(115200);
  Serial.println(sgmBegin(2048) ? "sgm37604a code 2048" : "sgm37604a failed");
  ocpBegin();
  ocpReport(20);
  pwmBegin(127, 191);  // (127 + 1) / 256 = 50 %, and 75 %
  Serial.println("ready");
}

void loop() {
  static uint8_t step;
  int c = Serial.read();
  if (isDigit(c)) {
    step = 10 * step + c - '0';
  } else if (c == '\n') {
    ocpReport(step & 31);
    step = 0;
  }
}
