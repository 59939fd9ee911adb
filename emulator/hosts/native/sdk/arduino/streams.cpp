#include <stdarg.h>

#include "Wire.h"

/* The program's own constructors may already use these. */
__attribute__((init_priority(102))) HardwareSerial Serial;
__attribute__((init_priority(102))) TwoWire Wire(0);
__attribute__((init_priority(102))) TwoWire Wire1(1);
HardwareSerial &Serial1 = Serial, &Serial2 = Serial;

String::String(unsigned long long number, int base)
{
    char digits[65] = {}, *first = digits + 64;

    base = base < 2 || base > 16 ? DEC : base;
    do
        *--first = "0123456789ABCDEF"[number % base];
    while (number /= base);
    text_ = strdup(first);
}

String::String(long long number, int base)
    : String(number >= 0 ? String(number + 0ULL, base)
             : base == DEC ? "-" + String(0ULL - number) : String((uint32_t)number, base)) {}

String::String(double number, int decimals)
{
    char text[64];

    snprintf(text, sizeof text, "%.*f", decimals, number);
    text_ = strdup(text);
}

String &String::append(const String &more)
{
    text_ = strcat((char *)realloc(text_, length() + more.length() + 1), more.text_);
    return *this;
}

void String::trim()
{
    for (unsigned end = length(); end && isspace((uint8_t)text_[end - 1]);)
        text_[--end] = 0;
    *this = String(text_ + strspn(text_, " \t\r\n"));
}

size_t Print::write(const uint8_t *data, size_t size)
{
    size_t done = 0;

    while (done < size && write(data[done]))
        done++;
    return done;
}

size_t Print::printf(const char *format, ...)
{
    char *text;
    va_list values;

    va_start(values, format);
    int size = vasprintf(&text, format, values);
    va_end(values);
    if (size < 0)
        return 0;
    size = write(text, size);
    free(text);
    return size;
}

int Stream::timedRead()
{
    if (!available())
        delay(timeout_ms_);
    return read();
}

size_t Stream::readBytes(uint8_t *data, size_t size)
{
    size_t done = 0;

    for (int byte; done < size && (byte = timedRead()) >= 0;)
        data[done++] = byte;
    return done;
}

String Stream::readStringUntil(char end)
{
    String text;

    for (int byte; (byte = timedRead()) >= 0 && byte != end;)
        text += (char)byte;
    return text;
}

#ifdef ESP32
static const uint8_t codes[] = {0, 2, 2, 5, 5, 5}; /* by backlit_i2c_status_t */
#else
static const uint8_t codes[] = {0, 2, 3, 5, 4, 5};
#endif

uint8_t TwoWire::message(uint8_t address, unsigned flags, uint8_t *data, size_t size)
{
    if (!isReady())
        return 4;
    uint8_t code = codes[backlit_i2c(bus_, address, flags, data, size)];

#ifndef ESP32
    if (code == 5 && !bus_.timeout_ns)
        backlit_hint("wire-without-timeout", "the bus was stuck, and Wire gave up here; on an AVR "
                                             "it waits for ever unless setWireTimeout is called");
#endif
    return code;
}

bool TwoWire::begin()
{
    backlit_call();
#ifndef ESP32
    bus_.hz = 100000;
#endif
    return started_ = true;
}

bool TwoWire::begin(int sda, int scl, uint32_t hz)
{
    bool was_started = started_;

    return was_started || (begin() && setClock(hz ? hz : 100000));
}

/* Under --call, start-up code that was not given may have called `begin`. */
bool TwoWire::isReady()
{
    if (started_ || backlit_runs_statements())
        return true;
    backlit_call();
    backlit_hint("wire-not-started", "Wire was used before Wire.begin(), so nothing was sent");
    return false;
}

void TwoWire::beginTransmission(uint8_t address)
{
    address_ = address;
    written_ = 0;
}

size_t TwoWire::write(uint8_t byte)
{
    if (written_ == sizeof out_)
        return 0;
    out_[written_++] = byte;
    return 1;
}

uint8_t TwoWire::endTransmission(bool stop)
{
    size_t size = written_;

    written_ = 0;
    return message(address_, stop ? 0 : BACKLIT_I2C_NO_STOP, out_, size);
}

size_t TwoWire::requestFrom(uint8_t address, size_t size, bool stop)
{
    unsigned flags = BACKLIT_I2C_READ | (stop ? 0 : BACKLIT_I2C_NO_STOP);

    size = min(size, sizeof in_);
    taken_ = 0;
    return received_ = message(address, flags, in_, size) ? 0 : size;
}
