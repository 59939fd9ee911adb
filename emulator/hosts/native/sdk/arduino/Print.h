/* The Arduino core: String, Print, Stream and Serial. */

#pragma once

#include "Arduino.h"

#define DEC 10
#define HEX 16
#define OCT 8
#define BIN 2
#define SERIAL_8N1 6

class __FlashStringHelper;

/* As much of String as is needed to build messages. */
class String {
public:
    String(const char *text = "") : text_(strdup(text ? text : "")) {}
    String(const __FlashStringHelper *text) : String((const char *)text) {}
    String(const String &other) : String(other.text_) {}
    explicit String(char letter) : String("?") { *text_ = letter; }
    explicit String(unsigned long long number, int base = DEC);
    explicit String(long long number, int base = DEC);
    explicit String(unsigned long number, int base = DEC) : String(number + 0ULL, base) {}
    explicit String(unsigned number, int base = DEC) : String(number + 0ULL, base) {}
    explicit String(long number, int base = DEC) : String(number + 0LL, base) {}
    explicit String(int number, int base = DEC) : String(number + 0LL, base) {}
    explicit String(double number, int decimals = 2);
    ~String() { free(text_); }

    String &operator=(String other)
    {
        char *own = text_;
        text_ = other.text_;
        other.text_ = own;
        return *this;
    }
    template <class T> String &operator+=(const T &more) { return append(String(more)); }
    template <class T> String operator+(const T &more) const { return String(*this) += more; }
    friend String operator+(const char *text, const String &more) { return String(text) += more; }
    bool operator==(const String &other) const { return !strcmp(text_, other.text_); }
    bool operator!=(const String &other) const { return !(*this == other); }
    char operator[](unsigned index) const { return index < length() ? text_[index] : 0; }
    const char *c_str() const { return text_; }
    unsigned length() const { return strlen(text_); }
    long toInt() const { return atol(text_); }
    float toFloat() const { return atof(text_); }
    void trim();

private:
    String &append(const String &more);
    char *text_;
};

class Print {
public:
    virtual ~Print() {}
    virtual size_t write(uint8_t byte) = 0;
    virtual size_t write(const uint8_t *data, size_t size);
    virtual void flush() {}
    size_t write(const char *data, size_t size) { return write((const uint8_t *)data, size); }
    size_t write(const char *text) { return write(text, strlen(text)); }
    size_t printf(const char *format, ...);
    size_t println() { return write("\r\n"); }
    template <class... T> size_t print(T... value) { return write(String(value...).c_str()); }
    template <class... T> size_t println(T... value)
    {
        size_t size = print(value...);
        return size + println();
    }
};

class Stream : public Print {
public:
    virtual int available() = 0;
    virtual int read() = 0;
    virtual int peek() = 0;
    void setTimeout(unsigned long ms) { timeout_ms_ = ms; }
    size_t readBytes(uint8_t *data, size_t size);
    size_t readBytes(char *data, size_t size) { return readBytes((uint8_t *)data, size); }
    String readStringUntil(char end);
    String readString() { return readStringUntil(0); }
    long parseInt() { return readString().toInt(); }

private:
    int timedRead();
    unsigned long timeout_ms_ = 1000;
};

/* What is written goes to standard output. Nothing is ever received. */
class HardwareSerial : public Stream {
public:
    template <class... T> void begin(T...) { backlit_call(); }
    void end() { backlit_call(); }
    operator bool() const { return true; }
    int available() override { return millis(), 0; }
    int read() override { return millis(), -1; }
    int peek() override { return read(); }
    using Print::write;
    size_t write(const uint8_t *data, size_t size) override
    {
        return backlit_print(data, size), size;
    }
    size_t write(uint8_t byte) override { return write(&byte, 1); }
    size_t write(int byte) { return write((uint8_t)byte); }
};

extern HardwareSerial Serial, &Serial1, &Serial2;
