/* The Arduino core. With -D ESP32 it behaves as that core does, and otherwise as the AVR core. */

#pragma once

#include <ctype.h>
#include <math.h>

#include "driver/ledc.h"
#include "freertos/FreeRTOS.h"

#if defined(ARDUINO_ARCH_ESP32) && !defined(ESP32)
#define ESP32 1
#elif defined(ESP32) && !defined(ARDUINO_ARCH_ESP32)
#define ARDUINO_ARCH_ESP32 1
#endif
#ifndef ESP_ARDUINO_VERSION_MAJOR
#define ESP_ARDUINO_VERSION_MAJOR 3
#endif
#define ESP_ARDUINO_VERSION_VAL ESP_IDF_VERSION_VAL
#define ESP_ARDUINO_VERSION ESP_ARDUINO_VERSION_VAL(ESP_ARDUINO_VERSION_MAJOR, 0, 0)

#define LOW 0
#define HIGH 1
#define INPUT 0
#define OUTPUT 1
#define INPUT_PULLUP 2
#define INPUT_PULLDOWN 3
#define OUTPUT_OPEN_DRAIN 4
#define OPEN_DRAIN 4
#define LSBFIRST 0
#define MSBFIRST 1
#ifndef LED_BUILTIN
#define LED_BUILTIN 13
#endif
#define PI 3.1415926535897932384626433832795
#define HALF_PI (PI / 2)
#define TWO_PI (PI * 2)

#define constrain(x, low, high) ((x) < (low) ? (low) : (x) > (high) ? (high) : (x))
#define sq(x) ((x) * (x))
#define radians(degrees) ((degrees) * PI / 180)
#define lowByte(x) ((uint8_t)(x))
#define highByte(x) ((uint8_t)((x) >> 8))
#define bit(n) (1UL << (n))
#define _BV(n) (1 << (n))
#define bitRead(x, n) (((x) >> (n)) & 1)
#define bitSet(x, n) ((x) |= bit(n))
#define bitClear(x, n) ((x) &= ~bit(n))
#define bitWrite(x, n, value) ((value) ? bitSet(x, n) : bitClear(x, n))
#define PROGMEM
#define PSTR(text) (text)
#define F(text) ((const __FlashStringHelper *)(text))
#define pgm_read_byte(address) (*(const uint8_t *)(address))
#define pgm_read_word(address) (*(const uint16_t *)(address))
#define pgm_read_dword(address) (*(const uint32_t *)(address))
#define pgm_read_byte_near pgm_read_byte
#define pgm_read_word_near pgm_read_word
#define interrupts() portENABLE_INTERRUPTS()
#define noInterrupts() portDISABLE_INTERRUPTS()
#define sei() interrupts()
#define cli() noInterrupts()
#define log_e(...) ESP_LOGE("arduino", __VA_ARGS__)
#define log_w(...) ESP_LOGW("arduino", __VA_ARGS__)
#define log_i(...) ESP_LOGI("arduino", __VA_ARGS__)
#define log_d(...) ESP_LOGD("arduino", __VA_ARGS__)
#define log_v(...) ESP_LOGV("arduino", __VA_ARGS__)

/* B0 to B11111111. Each level of these macros adds a digit. */
#define BACKLIT_B1(digits) B##digits = 0b##digits,
#define BACKLIT_B2(digits) BACKLIT_B1(digits) BACKLIT_B1(digits##0) BACKLIT_B1(digits##1)
#define BACKLIT_B3(digits) BACKLIT_B1(digits) BACKLIT_B2(digits##0) BACKLIT_B2(digits##1)
#define BACKLIT_B4(digits) BACKLIT_B1(digits) BACKLIT_B3(digits##0) BACKLIT_B3(digits##1)
#define BACKLIT_B5(digits) BACKLIT_B1(digits) BACKLIT_B4(digits##0) BACKLIT_B4(digits##1)
#define BACKLIT_B6(digits) BACKLIT_B1(digits) BACKLIT_B5(digits##0) BACKLIT_B5(digits##1)
#define BACKLIT_B7(digits) BACKLIT_B1(digits) BACKLIT_B6(digits##0) BACKLIT_B6(digits##1)
#define BACKLIT_B8(digits) BACKLIT_B1(digits) BACKLIT_B7(digits##0) BACKLIT_B7(digits##1)
enum { BACKLIT_B8(0) BACKLIT_B8(1) };

typedef bool boolean;
typedef uint8_t byte;
typedef unsigned int word;

#ifndef ESP32
static const uint8_t A0 = 14, A1 = 15, A2 = 16, A3 = 17, A4 = 18, A5 = 19, SDA = 18, SCL = 19;
#else
static const uint8_t SDA = 21, SCL = 22;
#endif

#ifdef __cplusplus
extern "C" {
#endif

void pinMode(uint8_t pin, uint8_t mode);
void digitalWrite(uint8_t pin, uint8_t level);
int digitalRead(uint8_t pin);
void shiftOut(uint8_t data_pin, uint8_t clock_pin, uint8_t order, uint8_t value);
void analogWrite(uint8_t pin, int value);
void analogWriteFreq(uint32_t hz);
void analogWriteRange(uint32_t top);

unsigned long millis(void);
unsigned long micros(void);
void delay(unsigned long ms);
void delayMicroseconds(unsigned int us);
void yield(void);

/* Version 2 of the ESP32 core. Once `ledcSetup` is called, the functions below take channels. */
uint32_t ledcSetup(uint8_t channel, uint32_t hz, uint8_t bits);
void ledcAttachPin(uint8_t pin, uint8_t channel);
void ledcDetachPin(uint8_t pin);

/* Version 3. */
bool ledcAttach(uint8_t pin, uint32_t hz, uint8_t bits);
bool ledcAttachChannel(uint8_t pin, uint32_t hz, uint8_t bits, uint8_t channel);
bool ledcDetach(uint8_t pin);
bool ledcWriteChannel(uint8_t channel, uint32_t duty);
bool ledcFade(uint8_t pin, uint32_t start_duty, uint32_t target_duty, int ms);

/* Both. */
bool ledcWrite(uint8_t pin_or_channel, uint32_t duty);
uint32_t ledcRead(uint8_t pin_or_channel);
uint32_t ledcReadFreq(uint8_t pin_or_channel);
uint32_t ledcChangeFrequency(uint8_t pin_or_channel, uint32_t hz, uint8_t bits);

#ifdef __cplusplus
}

void setup(void);
void loop(void);

void analogWriteFrequency(uint32_t hz);
void analogWriteFrequency(uint8_t pin, uint32_t hz);
void analogWriteResolution(uint8_t bits);
void analogWriteResolution(uint8_t pin, uint8_t bits);

long map(long x, long from_low, long from_high, long to_low, long to_high);
long random(long end);
long random(long start, long end);
void randomSeed(unsigned long seed);

template <class A, class B> constexpr auto min(A a, B b) { return b < a ? b : a; }
template <class A, class B> constexpr auto max(A a, B b) { return a < b ? b : a; }

#include "Print.h"
#endif

#include "avr_libc.h"
