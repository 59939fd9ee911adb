/* The Arduino core: I2C, as a master. */

#pragma once

#include "Arduino.h"

#ifdef ESP32
#define I2C_BUFFER_LENGTH 128
#define BACKLIT_WIRE_BYTES 128
#else
#define BUFFER_LENGTH 32
#define BACKLIT_WIRE_BYTES 32
#endif
#define WIRE_HAS_END 1
#define WIRE_HAS_TIMEOUT

class TwoWire : public Stream {
public:
    explicit TwoWire(uint8_t port) : bus_{port, 100000, 0} {}
    bool begin();
    bool begin(int sda, int scl, uint32_t hz = 0);
    bool end() { return started_ = false, true; }
    bool setPins(int sda, int scl) { return !started_; }
    bool setClock(uint32_t hz) { return bus_.hz = hz, true; }
    uint32_t getClock() { return bus_.hz; }
    void setTimeOut(uint16_t ms) { bus_.timeout_ns = ms * BACKLIT_MS; }
    void setWireTimeout(uint32_t us = 25000, bool reset = false)
    {
        bus_.timeout_ns = us * BACKLIT_US;
    }

    void beginTransmission(uint8_t address);
    uint8_t endTransmission(bool stop = true);
    size_t requestFrom(uint8_t address, size_t size, bool stop = true);

    using Print::write;
    size_t write(uint8_t byte) override;
    size_t write(int byte) { return write((uint8_t)byte); }
    size_t write(unsigned byte) { return write((uint8_t)byte); }
    size_t write(long byte) { return write((uint8_t)byte); }
    size_t write(unsigned long byte) { return write((uint8_t)byte); }
    int available() override { return backlit_call(), received_ - taken_; }
    int peek() override { return available() ? in_[taken_] : -1; }
    int read() override { return available() ? in_[taken_++] : -1; }

private:
    bool isReady();
    uint8_t message(uint8_t address, unsigned flags, uint8_t *data, size_t size);
    backlit_i2c_t bus_;
    bool started_ = false;
    uint8_t address_ = 0, out_[BACKLIT_WIRE_BYTES] = {}, in_[BACKLIT_WIRE_BYTES] = {};
    size_t written_ = 0, received_ = 0, taken_ = 0;
};

extern TwoWire Wire, Wire1;
