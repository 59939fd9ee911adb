"""Expected values are from the source of Arduino's AVR core and of the ESP32 core."""

import pytest

from backlit.devices import MS, US

READ = """
    Wire.begin(); Wire.beginTransmission(0x36); Wire.write(0x11);
    Serial.print(Wire.endTransmission(false)); Serial.print(',');
    Wire.requestFrom(0x36, 1); Serial.println(Wire.read());
"""


@pytest.mark.parametrize(("defines", "codes"), [([], "023545"), (["ESP32"], "022555")])
def test_wire_returns_the_cores_codes(mcu, defines, codes):
    printed = mcu.under_each_bus_fault("arduino", READ, defines=defines)
    assert "".join(each[0] for each in printed) == codes
    assert printed[:2] == ["0,101", "2,-1"]


def test_wire_sends_nothing_before_begin(mcu):
    read = READ.replace("Wire.begin();", "")
    sketch = f"#include <Wire.h>\nvoid setup() {{ {read} }} void loop() {{}}"
    assert mcu.source("a.ino", sketch, for_ns=MS) == "4,-1\r\n"
    assert [each["hint"] for each in mcu.finished.hints] == ["wire-not-started"]


@pytest.mark.parametrize(
    ("statements", "defines", "wave_ns"),
    [
        ("analogWrite(5, 51);", [], (1024 * US, 204_800)),
        ("analogWrite(5, 255);", [], 1),
        ("analogWrite(5, 100); digitalWrite(5, LOW);", [], 0),
        ("analogWrite(5, 64);", ["ESP32"], (MS, 250 * US)),
        ("analogWriteFrequency(5, 25000); analogWriteResolution(5, 10); analogWrite(5, 256);",
         ["ESP32"], (40 * US, 10 * US)),
        ("ledcSetup(3, 25000, 8); ledcAttachPin(5, 3); ledcWrite(3, 64);", [], (40 * US, 10 * US)),
        ("ledcAttach(5, 25000, 8); ledcWrite(5, 64);", [], (40 * US, 10 * US)),
        ("ledcAttach(5, 25000, 8); ledcWrite(5, 255);", [], 1),
        ("ledcAttach(5, 25000, 8); ledcFade(5, 32, 128, 100);", [], (40 * US, 20 * US)),
    ],
)  # fmt: skip
def test_pwm(mcu, statements, defines, wave_ns):
    mcu.call("arduino", statements, defines=defines)
    assert mcu.wave_ns() == wave_ns


def test_the_avr_core_keeps_a_pulled_up_pin_high_as_an_output(mcu):
    mcu.call(
        "arduino", "pinMode(7, INPUT_PULLUP); pinMode(7, OUTPUT); delay(1); digitalWrite(7, 0);"
    )
    assert [each.data["level"] for each in mcu.of("pin", "CTRL")] == [1, 0]


def test_serial_and_string_print_as_the_core_does(mcu):
    assert mcu.call("arduino", """
        byte small = 7;
        Serial.println(small); Serial.println('x'); Serial.println(-255); Serial.println(255, HEX);
        Serial.println(1.5); Serial.println(1.256, 1); Serial.println(F("flash"));
        Serial.println(true);
        Serial.println("a" + String(2) + "b" + 3); Serial.printf("%d\\n", map(5, 0, 10, 0, 255));
    """) == ["7", "x", "-255", "FF", "1.50", "1.3", "flash", "1", "a2b3", "127"]  # fmt: skip


def test_the_idioms_of_avr_sketches(mcu):
    assert mcu.call("arduino", """
        pinMode(7, OUTPUT);
        ATOMIC_BLOCK(ATOMIC_RESTORESTATE) {
            digitalWrite(7, HIGH); _delay_us(2.5); digitalWrite(7, LOW); Serial.println(SREG + 0);
        }
        uint8_t saved = SREG; cli(); SREG = saved;
        Serial.println(SREG + 0); Serial.println(B01110010);
    """, "#include <util/atomic.h>\n#include <util/delay.h>") == ["0", "128", "114"]  # fmt: skip
    assert mcu.pulses_ns() == [2600]


def test_serial_holds_a_sketch_up_once_its_buffer_is_full(mcu):
    sketch = "void setup() {}\nvoid loop() { Serial.print('x'); }"
    assert len(mcu.source("a.ino", sketch, for_ns=100 * MS)) == pytest.approx(256 + 1152, abs=2)


def test_a_sketch_needs_no_prototypes_and_takes_its_other_tabs(mcu):
    mcu.write("lamp/tab.ino", """
        static unsigned long
        twice(const Level &level /* { */) { return 2 * level.value; }
        template <class T> T same(T value) { return value; }
        int given(int value = 4) { return value; }
    """)  # fmt: skip
    mcu.write("lamp/helper.cpp", "int three() { return 3; }")
    assert mcu.source("lamp/lamp.ino", """
        int three();
        void greet() { Serial.println("} void fake() {"); }
        struct Level { int value; };
        void (*const table[])() = {late};
        #if 0
        void unused(NoSuchType x) {
        #else
        void setup() {
        #endif
            Serial.println(twice(Level{same(three())}));
            table[0]();
        }
        void loop() {}
        void IRAM_ATTR late() { Serial.println(__LINE__); }
    """).split() == ["6", "14"]  # fmt: skip


def test_a_loop_that_polls_millis_is_exact(mcu):
    mcu.source("a.ino", """
        unsigned long last;
        void setup() { pinMode(7, OUTPUT); }
        void loop() { if (millis() - last >= 5000) { last += 5000;
        digitalWrite(7, !digitalRead(7)); } }
    """, for_ns=16_000 * MS)  # fmt: skip
    assert mcu.pulses_ns() == [pytest.approx(5000 * MS, abs=300)] * 2
