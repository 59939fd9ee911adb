// KTD3156 on the LED PWM controller of an ESP32, with version 3 of its Arduino core.

const int PWM_PIN = 5;

void setup() {
  Serial.begin(115200);
  ledcAttach(PWM_PIN, 25000, 8);
}

void loop() {
  static int level = 0;

  if (level < 128) {
    setLevel(++level);
    if (level == 128) Serial.println("done");
  }
  delay(5);
}

// The level is from 0 to 255. At this frequency the chip needs a duty of 4 % or more.
void setLevel(int level) {
  ledcWrite(PWM_PIN, level ? max(level, 11) : 0);
}
