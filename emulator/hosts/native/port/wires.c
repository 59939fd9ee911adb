/* Pins, PWM and I2C. Only a change is sent, and a read is repeated only when it may differ. */

#include "runtime.h"

#define MAX_MESSAGE_BYTES 8192

static struct pin {
    backlit_mode_t mode;
    backlit_pull_t pull;
    bool written, on_timer, was_written;
    struct record sent;
    bool read;
    uint64_t read_until_ns, read_at_record;
} pins[BACKLIT_LINES];

bool backlit_transfer_is_open;

static struct pin *pin_of(unsigned line)
{
    if (line >= BACKLIT_LINES)
        backlit_unsupported("there is no pin %d; pins are 0 to %d", line, BACKLIT_LINES - 1);
    return &pins[line];
}

static void output(struct pin *pin, struct record record)
{
    struct record sent = pin->sent.kind ? pin->sent : (struct record){.kind = RELEASE};

    if (record.kind == sent.kind && record.a == sent.a && record.b == sent.b && !record.flags)
        return;
    record.line = pin - pins;
    backlit_send(pin->sent = record, NULL);
    if (record.kind != PWM && backlit_clock_ns >= backlit_stretch_from_ns)
        backlit_ask((struct record){.kind = ASK_TIME}, NULL);
}

static void update(struct pin *pin)
{
    if (pin->mode == BACKLIT_OUTPUT || (pin->mode == BACKLIT_OPEN_DRAIN && !pin->written))
        output(pin, (struct record){.kind = DRIVE, .a = pin->written});
    else
        output(pin, (struct record){.kind = RELEASE, .a = pin->pull});
}

void backlit_pin_mode(unsigned line, backlit_mode_t mode, backlit_pull_t pull)
{
    struct pin *pin = pin_of(line);

    backlit_call();
    pin->mode = mode;
    pin->pull = pull;
    pin->on_timer = false;
    update(pin);
}

void backlit_pin_write(unsigned line, bool level)
{
    struct pin *pin = pin_of(line);

    backlit_call();
    if (!pin->was_written && pin->mode == BACKLIT_INPUT && !pin->on_timer && level) {
        pin->was_written = true;
        backlit_send((struct record){.kind = WROTE_INPUT, .line = line}, NULL);
    }
    pin->written = level;
    if (!pin->on_timer)
        update(pin);
}

bool backlit_pin_written(unsigned line) { return pin_of(line)->written; }

bool backlit_pin_read(unsigned line)
{
    struct pin *pin = pin_of(line);

    backlit_call();
    if (pin->read_at_record != backlit_records || pin->read_until_ns <= backlit_clock_ns) {
        struct record ask = {.kind = ASK_READ, .line = line, .a = pin->on_timer};
        struct answer answer = backlit_ask(ask, NULL);

        pin->read = answer.a;
        pin->read_until_ns = answer.b;
        pin->read_at_record = backlit_records;
    }
    return pin->read;
}

void backlit_pwm(unsigned line, uint64_t period_ns, uint64_t high_ns, bool restart)
{
    struct pin *pin = pin_of(line);

    backlit_call();
    pin->on_timer = true;
    period_ns += !period_ns;
    high_ns = high_ns < period_ns ? high_ns : period_ns;
    output(pin, (struct record){.kind = PWM, .flags = restart, .a = period_ns, .b = high_ns});
}

backlit_i2c_status_t backlit_i2c(backlit_i2c_t bus, uint8_t address, unsigned flags,
                                 const void *data, size_t size)
{
    bool reads = flags & BACKLIT_I2C_READ;
    struct record ask = {
        .kind = ASK_I2C, .flags = flags, .line = bus.port << 8 | (address & 0x7F),
        .a = (uint64_t)size << 32 | bus.hz, .b = bus.timeout_ns, .size = reads ? 0 : size,
    };

    if (size > MAX_MESSAGE_BYTES)
        backlit_unsupported("an I2C message holds at most %d bytes", MAX_MESSAGE_BYTES);
    /* A bad pointer or size is then the program's crash, which a sanitizer can see. */
    for (size_t n = 0; n < size; n++)
        (void)((const volatile uint8_t *)data)[n];
    backlit_call();
    backlit_i2c_status_t status = backlit_ask(ask, data).a;

    if (reads && !status)
        backlit_receive((void *)data, size);
    backlit_transfer_is_open = !status && flags & BACKLIT_I2C_NO_STOP;
    if (!backlit_transfer_is_open)
        backlit_signal(&backlit_transfer_is_open); /* a task that woke meanwhile can now run */
    return status;
}

backlit_i2c_status_t backlit_i2c_write_read(backlit_i2c_t bus, uint8_t address, const void *out,
                                            size_t out_size, void *in, size_t in_size)
{
    backlit_i2c_status_t status = BACKLIT_I2C_OK;

    if (out_size || !in_size)
        status = backlit_i2c(bus, address, in_size ? BACKLIT_I2C_NO_STOP : 0, out, out_size);
    return status || !in_size ? status : backlit_i2c(bus, address, BACKLIT_I2C_READ, in, in_size);
}
