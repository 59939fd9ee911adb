/* Mbed OS: pins, PWM, I2C and time. */

#pragma once

#include <assert.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "backlit_cmsis.h"
#include "mbed_pins.h"

#define MBED_MAJOR_VERSION 6
#define DEVICE_I2C 1
#define DEVICE_PWMOUT 1
#define MBED_ASSERT assert

static inline void wait_ns(unsigned ns) { backlit_busy_ns(ns); }
static inline void wait_us(int us) { backlit_busy_ns(us > 0 ? us * BACKLIT_US : 0); }
static inline void wait_ms(int ms) { backlit_busy_ns(ms > 0 ? ms * BACKLIT_MS : 0); }
static inline uint32_t us_ticker_read(void) { return backlit_counter(1000000); }
static inline void core_util_critical_section_enter(void) { backlit_critical_section(true); }
static inline void core_util_critical_section_exit(void) { backlit_critical_section(false); }

/* A sleep ends on a tick of 1 ms, so it is up to 1 ms shorter than asked. */
static inline void thread_sleep_for(uint32_t ms)
{
    backlit_wait(NULL, (backlit_counter(1000) + ms) * BACKLIT_MS);
}

#ifdef __cplusplus
#include <chrono>

inline void wait(double s) { backlit_busy_ns(s > 0 ? llround(s * 1e6) * BACKLIT_US : 0); }

template <class... T> [[noreturn]] void error(const char *format, T... values)
{
    backlit_crash(format, values...);
}

namespace mbed {

class DigitalInOut {
public:
    DigitalInOut(PinName pin) : DigitalInOut(pin, PIN_INPUT, PullDefault, 0) {}
    DigitalInOut(PinName pin, PinDirection direction, PinMode mode, int level)
        : pin_(pin), direction_(direction), mode_(mode) { write(level); apply(); }
    void write(int level) { if (is_connected()) backlit_pin_write(pin_, level); }
    int read() { return is_connected() && backlit_pin_read(pin_); }
    void output() { direction_ = PIN_OUTPUT; apply(); }
    void input() { direction_ = PIN_INPUT; apply(); }
    void mode(PinMode mode) { mode_ = mode; apply(); }
    int is_connected() { return pin_ != NC; }
    DigitalInOut &operator=(int level) { write(level); return *this; }
    DigitalInOut &operator=(DigitalInOut &other) { return *this = other.read(); }
    operator int() { return read(); }

private:
    void apply()
    {
        static const backlit_pull_t pulls[] = {
            BACKLIT_NO_PULL, BACKLIT_PULL_UP, BACKLIT_PULL_DOWN, BACKLIT_NO_PULL, BACKLIT_PULL_UP,
        };
        backlit_mode_t drive = mode_ >= OpenDrainNoPull ? BACKLIT_OPEN_DRAIN : BACKLIT_OUTPUT;

        if (is_connected())
            backlit_pin_mode(pin_, direction_ == PIN_OUTPUT ? drive : BACKLIT_INPUT, pulls[mode_]);
    }
    PinName pin_;
    PinDirection direction_;
    PinMode mode_;
};

class DigitalOut {
public:
    DigitalOut(PinName pin, int level = 0) : pin_(pin, PIN_OUTPUT, PullNone, level) {}
    void write(int level) { pin_.write(level); }
    int read() { return pin_.read(); }
    int is_connected() { return pin_.is_connected(); }
    DigitalOut &operator=(int level) { write(level); return *this; }
    DigitalOut &operator=(DigitalOut &other) { return *this = other.read(); }
    operator int() { return read(); }

private:
    DigitalInOut pin_;
};

class DigitalIn {
public:
    DigitalIn(PinName pin, PinMode mode = PullDefault) : pin_(pin, PIN_INPUT, mode, 0) {}
    int read() { return pin_.read(); }
    void mode(PinMode mode) { pin_.mode(mode); }
    int is_connected() { return pin_.is_connected(); }
    operator int() { return read(); }

private:
    DigitalInOut pin_;
};

/* It counts microseconds, as on most targets. A new period restarts it, and keeps the duty. */
class PwmOut {
public:
    PwmOut(PinName pin) : pin_(pin) { apply(true); }
    void write(float duty) { duty_ = duty < 0 ? 0 : duty > 1 ? 1 : duty; apply(false); }
    float read() { return duty_; }
    void period_us(int us) { period_us_ = us > 0 ? us : 1; apply(true); }
    void period_ms(int ms) { period_us(ms * 1000); }
    void period(float s) { period_us(lround(s * 1e6)); }
    void pulsewidth_us(int us) { write((float)us / period_us_); }
    void pulsewidth_ms(int ms) { pulsewidth_us(ms * 1000); }
    void pulsewidth(float s) { pulsewidth_us(lround(s * 1e6)); }
    int read_period_us() { return period_us_; }
    int read_pulsewidth_us() { return lround(duty_ * period_us_); }
    void suspend() { suspended_ = true; apply(true); }
    void resume() { suspended_ = false; apply(true); }
    PwmOut &operator=(float duty) { write(duty); return *this; }
    operator float() { return read(); }

private:
    void apply(bool restart)
    {
        if (suspended_)
            backlit_pin_mode(pin_, BACKLIT_INPUT, BACKLIT_NO_PULL);
        else
            backlit_pwm(pin_, period_us_ * BACKLIT_US, read_pulsewidth_us() * BACKLIT_US, restart);
    }
    PinName pin_;
    int period_us_ = 20000;
    float duty_ = 0;
    bool suspended_ = false;
};

/* The first SDA pin that is named is the bench's bus 1, and the next is bus 2. */
class I2C {
public:
    enum Acknowledge { NoACK, ACK };

    I2C(PinName sda, PinName scl)
    {
        static int sdas[BACKLIT_LINES + 1], count;

        while (bus_.port < count && sdas[bus_.port] != sda)
            bus_.port++;
        if (bus_.port == count)
            sdas[count++] = sda;
    }
    void frequency(int hz) { bus_.hz = hz; }
    void lock() {}   /* there is only one thread */
    void unlock() {}

    /* These take the address shifted left by one, and return 0 on success. */
    int write(int address, const char *data, int size, bool repeated = false)
    {
        return backlit_i2c(bus_, address >> 1, repeated ? BACKLIT_I2C_NO_STOP : 0, data, size) != 0;
    }
    int read(int address, char *data, int size, bool repeated = false)
    {
        unsigned flags = BACKLIT_I2C_READ | (repeated ? BACKLIT_I2C_NO_STOP : 0);

        return backlit_i2c(bus_, address >> 1, flags, data, size) != 0;
    }

    /* Byte by byte. `write` returns 1 for an ACK, 0 for a NACK and 2 for a time-out. */
    void start() { backlit_call(); starts_ = true; }
    void stop() { backlit_i2c(bus_, 0, BACKLIT_I2C_NO_START, NULL, 0); }
    int write(int value)
    {
        uint8_t byte = value;
        unsigned flags =
            BACKLIT_I2C_NO_STOP | (starts_ ? byte & BACKLIT_I2C_READ : BACKLIT_I2C_NO_START);
        backlit_i2c_status_t status = backlit_i2c(bus_, byte >> 1, flags, &byte, !starts_);

        starts_ = false;
        return !status ? 1 : status <= BACKLIT_I2C_NACK_DATA ? 0 : 2;
    }
    int read(int ack)
    {
        uint8_t byte = 0xFF;

        backlit_i2c(bus_, 0, BACKLIT_I2C_READ | BACKLIT_I2C_NO_START | BACKLIT_I2C_NO_STOP, &byte,
                    1);
        return byte;
    }

private:
    backlit_i2c_t bus_ = {0, 100000, 0};
    bool starts_ = false;
};

class Timer {
public:
    void start() { update(); running_ = true; }
    void stop() { update(); running_ = false; }
    void reset() { update(); us_ = 0; }
    int read_us() { return update(); }
    int read_ms() { return update() / 1000; }
    float read() { return update() / 1e6; }
    std::chrono::microseconds elapsed_time() { return std::chrono::microseconds(update()); }

private:
    uint64_t update()
    {
        uint64_t now = backlit_counter(1000000);

        us_ += running_ ? now - last_us_ : 0;
        last_us_ = now;
        return us_;
    }
    uint64_t us_ = 0, last_us_ = 0;
    bool running_ = false;
};

struct CriticalSectionLock {
    CriticalSectionLock() { enable(); }
    ~CriticalSectionLock() { disable(); }
    static void enable() { core_util_critical_section_enter(); }
    static void disable() { core_util_critical_section_exit(); }
};

} // namespace mbed

namespace rtos {

/* There is only one thread, so a mutex is always free. */
struct Mutex {
    void lock() { backlit_call(); }
    bool trylock() { return lock(), true; }
    void unlock() { backlit_call(); }
};

namespace ThisThread {
inline void sleep_for(uint32_t ms) { thread_sleep_for(ms); }
inline void sleep_for(std::chrono::duration<uint32_t, std::milli> length)
{
    sleep_for(length.count());
}
inline void yield() { backlit_yield(); }
} // namespace ThisThread

} // namespace rtos

using PlatformMutex = rtos::Mutex;
using namespace std::chrono_literals;
#endif
