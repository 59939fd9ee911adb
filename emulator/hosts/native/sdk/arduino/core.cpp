#include "Arduino.h"

#ifdef ESP32
static const bool is_esp32 = true;
#else
static const bool is_esp32 = false;
#endif

#define CHANNELS 16

static struct Pin {
    uint8_t mode;
    bool is_analog;
    uint32_t hz, top, value; /* for analogWrite; 0 for the default */
    uint8_t channel_plus_1;
} pins[BACKLIT_LINES];

static uint32_t default_hz, default_top = 255;

/* Pins. */

static void apply(uint8_t pin)
{
    static const backlit_mode_t modes[] = {
        BACKLIT_INPUT, BACKLIT_OUTPUT, BACKLIT_INPUT, BACKLIT_INPUT, BACKLIT_OPEN_DRAIN,
    };
    uint8_t mode = pins[pin].mode;
    backlit_pull_t pull = mode == INPUT_PULLDOWN ? BACKLIT_PULL_DOWN : BACKLIT_NO_PULL;

    pins[pin].is_analog = false;
    backlit_pin_signals[pin] = NULL;
    backlit_pin_mode(pin, modes[mode], mode == INPUT_PULLUP ? BACKLIT_PULL_UP : pull);
}

/* On an AVR, one bit is both the output's level and the input's pull-up. */
void pinMode(uint8_t pin, uint8_t mode)
{
    if (mode > OUTPUT_OPEN_DRAIN)
        backlit_unsupported("the pin mode %d is not covered", mode);
    pins[pin].mode = mode;
    if (is_esp32 || mode != OUTPUT || !pins[pin].is_analog)
        apply(pin);
    if (!is_esp32 && (mode == INPUT || mode == INPUT_PULLUP))
        backlit_pin_write(pin, mode == INPUT_PULLUP);
}

void digitalWrite(uint8_t pin, uint8_t level)
{
    bool is_input = pins[pin].mode == INPUT || pins[pin].mode == INPUT_PULLUP;

    backlit_pin_write(pin, level);
    if (is_esp32 || backlit_pin_signals[pin] || !(is_input || pins[pin].is_analog))
        return;
    if (is_input)
        pins[pin].mode = level ? INPUT_PULLUP : INPUT;
    apply(pin);
}

int digitalRead(uint8_t pin) { return backlit_pin_read(pin); }

void shiftOut(uint8_t data_pin, uint8_t clock_pin, uint8_t order, uint8_t value)
{
    for (int n = 0; n < 8; n++) {
        digitalWrite(data_pin, bitRead(value, order == LSBFIRST ? n : 7 - n));
        digitalWrite(clock_pin, HIGH);
        digitalWrite(clock_pin, LOW);
    }
}

void analogWrite(uint8_t pin, int value)
{
    Pin &state = pins[pin];
    uint32_t top = state.top ? state.top : default_top, hz = state.hz ? state.hz : default_hz;
    double period_ns = 1e9
                       / (hz                     ? hz
                          : is_esp32             ? 1000
                          : pin == 5 || pin == 6 ? 976.5625
                                                 : 490.196);
    uint32_t counts = is_esp32 ? top + 1 : top;

    state.mode = OUTPUT;
    state.value = !is_esp32 && top == 255 ? (uint8_t)value : min((uint32_t)value, top);
    if (!is_esp32 && (value == 0 || state.value >= top)) { /* the AVR core stops the timer */
        backlit_pin_write(pin, value != 0);
        apply(pin);
        return;
    }
    state.is_analog = true;
    backlit_pwm(pin, period_ns + 0.5,
                period_ns * (state.value == top ? counts : state.value) / counts + 0.5, false);
}

void analogWriteFreq(uint32_t hz) { default_hz = hz; }
void analogWriteRange(uint32_t top) { default_top = top; }
void analogWriteResolution(uint8_t bits) { analogWriteRange((1u << bits) - 1); }
void analogWriteResolution(uint8_t pin, uint8_t bits) { pins[pin].top = (1u << bits) - 1; }
void analogWriteFrequency(uint32_t hz) { analogWriteFreq(hz); }

void analogWriteFrequency(uint8_t pin, uint32_t hz)
{
    pins[pin].hz = hz;
    if (pins[pin].is_analog)
        analogWrite(pin, pins[pin].value);
}

/* LEDC, on ESP-IDF's driver. Each pair of channels shares a timer. */

static uint8_t channel_bits[CHANNELS];
static bool takes_channels = ESP_ARDUINO_VERSION_MAJOR < 3;

static ledc_mode_t mode_of(int channel) { return ledc_mode_t(channel / 8); }
static ledc_timer_t timer_of(int channel) { return ledc_timer_t(channel / 2 % 4); }
static ledc_channel_t number_of(int channel) { return ledc_channel_t(channel % 8); }

/* CHANNELS if there is none. */
static int channel_of(uint8_t given)
{
    int channel = takes_channels ? given : pins[given].channel_plus_1 - 1;

    return channel >= 0 && channel < CHANNELS && channel_bits[channel] ? channel : CHANNELS;
}

static uint32_t set_timer(int channel, uint32_t hz, uint8_t bits)
{
    ledc_timer_config_t timer = {mode_of(channel), ledc_timer_bit_t(bits), timer_of(channel), hz};

    if (channel >= CHANNELS || ledc_timer_config(&timer))
        return 0;
    channel_bits[channel] = bits;
    return ledc_get_freq(mode_of(channel), timer_of(channel));
}

uint32_t ledcSetup(uint8_t channel, uint32_t hz, uint8_t bits)
{
    takes_channels = true;
    return set_timer(channel, hz, bits);
}

void ledcAttachPin(uint8_t pin, uint8_t channel)
{
    ledc_mode_t mode = mode_of(channel);
    uint32_t duty =
        channel < CHANNELS && channel_bits[channel] ? ledc_get_duty(mode, number_of(channel)) : 0;
    ledc_channel_config_t config = {
        pin, mode, number_of(channel), LEDC_INTR_DISABLE, timer_of(channel), duty};

    if (!ledc_channel_config(&config))
        pins[pin].channel_plus_1 = channel + 1;
}

bool ledcAttachChannel(uint8_t pin, uint32_t hz, uint8_t bits, uint8_t channel)
{
    if (pins[pin].channel_plus_1 || !set_timer(channel, hz, bits))
        return false;
    ledcAttachPin(pin, channel);
    return pins[pin].channel_plus_1;
}

/* The even channels come first, so that each pin has a timer of its own. */
bool ledcAttach(uint8_t pin, uint32_t hz, uint8_t bits)
{
    for (int n = 0; n < CHANNELS; n++) {
        int channel = n * 2 % CHANNELS + n * 2 / CHANNELS;

        if (!channel_bits[channel])
            return ledcAttachChannel(pin, hz, bits, channel);
    }
    return false;
}

bool ledcDetach(uint8_t pin)
{
    if (!pins[pin].channel_plus_1)
        return false;
    if (!takes_channels)
        channel_bits[pins[pin].channel_plus_1 - 1] = 0;
    pins[pin].channel_plus_1 = 0;
    pinMode(pin, OUTPUT);
    return true;
}

void ledcDetachPin(uint8_t pin) { ledcDetach(pin); }

/* A duty with all its bits set is taken as fully on. */
bool ledcWriteChannel(uint8_t channel, uint32_t duty)
{
    if (channel >= CHANNELS || !channel_bits[channel]) {
        backlit_call();
        backlit_hint("ledc-not-attached", "ledcWrite did nothing: version 2 of the core takes a "
                     "channel from ledcSetup, and version 3 takes a pin from ledcAttach");
        return false;
    }
    duty += duty > 1 && duty == (1u << channel_bits[channel]) - 1;
    return !ledc_set_duty(mode_of(channel), number_of(channel), duty)
        && !ledc_update_duty(mode_of(channel), number_of(channel));
}

bool ledcWrite(uint8_t given, uint32_t duty) { return ledcWriteChannel(channel_of(given), duty); }
uint32_t ledcChangeFrequency(uint8_t given, uint32_t hz, uint8_t bits)
{
    return set_timer(channel_of(given), hz, bits);
}

uint32_t ledcRead(uint8_t given)
{
    int channel = channel_of(given);

    return channel < CHANNELS ? ledc_get_duty(mode_of(channel), number_of(channel)) : 0;
}

uint32_t ledcReadFreq(uint8_t given)
{
    return ledcRead(given) ? ledc_get_freq(mode_of(channel_of(given)), timer_of(channel_of(given)))
                           : 0;
}

bool ledcFade(uint8_t pin, uint32_t start_duty, uint32_t target_duty, int ms)
{
    static esp_err_t installed __attribute__((unused)) = ledc_fade_func_install(0);
    int channel = channel_of(pin);

    return channel < CHANNELS
           && !ledc_set_duty_and_update(mode_of(channel), number_of(channel), start_duty, 0)
           && !ledc_set_fade_time_and_start(mode_of(channel), number_of(channel), target_duty, ms,
                                            LEDC_FADE_NO_WAIT);
}

/* Time. */

unsigned long millis(void) { return backlit_counter(1000); }
unsigned long micros(void) { return backlit_counter(1000000); }
void delayMicroseconds(unsigned int us) { backlit_busy_ns(us * BACKLIT_US); }
void yield(void) { backlit_yield(); }

void delay(unsigned long ms)
{
    if (backlit_interrupts_are_masked()) {
        backlit_hint("delay-while-masked", "delay() was called with interrupts masked; it needs "
                     "the timer's interrupt, and on most boards it would hang or be too short");
        backlit_busy_ns(ms * BACKLIT_MS);
    } else if (is_esp32) {
        vTaskDelay(ms / portTICK_PERIOD_MS);
    } else {
        backlit_call();
        backlit_sleep_ns(ms * BACKLIT_MS);
    }
}

/* Numbers. */

long map(long x, long from_low, long from_high, long to_low, long to_high)
{
    return from_high == from_low
               ? -1
               : (x - from_low) * (to_high - to_low) / (from_high - from_low) + to_low;
}

void randomSeed(unsigned long seed) { srandom(seed); }
long random(long end) { return end ? random() % end : 0; }
long random(long start, long end) { return start < end ? start + random(end - start) : start; }
