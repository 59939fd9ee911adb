// Two bugs that are hard to see on a real board.

const uint8_t SGM_PWM = 9, OCP_CTRL = 7;

// Stands for any slow handler, such as one that refreshes a strip of addressable LEDs.
ISR(TIMER2_OVF_vect) {
  delayMicroseconds(450);
}

void hold(uint8_t level, unsigned us) {
  digitalWrite(OCP_CTRL, level);
  delayMicroseconds(us);
}

void sendByte(uint8_t value) {
  hold(HIGH, 10);
  for (uint8_t mask = 0x80; mask; mask >>= 1) {
    hold(LOW, value & mask ? 10 : 60);
    hold(HIGH, value & mask ? 60 : 10);
  }
  hold(LOW, 10);
}

// Bug 1: interrupts stay on, so now and then one lands inside a frame and the step is lost.
void setStep(uint8_t step) {
  sendByte(0x72);
  sendByte(step);
  digitalWrite(OCP_CTRL, HIGH);
}

void setup() {
  Serial.begin(115200);

  // Bug 2: analogWrite's default is 490 Hz, far below what SGM37604A takes.
  analogWrite(SGM_PWM, 128);

  pinMode(OCP_CTRL, OUTPUT);
  hold(HIGH, 150);
  hold(LOW, 400);
  hold(HIGH, 100);

  TCCR2A = 0;
  TCCR2B = _BV(CS22) | _BV(CS21) | _BV(CS20);  // an overflow every 16.4 ms
  TIMSK2 = _BV(TOIE2);

  for (uint8_t step = 30; step >= 27; step--) {
    delay(3);
    setStep(step);
  }
  Serial.println("dimmed to step 27");
}

void loop() {}
