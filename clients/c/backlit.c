/* The bridge protocol, streamed: payloads go straight from and to the caller's memory.
 *
 * SPDX-License-Identifier: MIT
 */

#include "backlit.h"

enum { SYNC_0 = 0xB1, SYNC_1 = 0x17, VERSION = 1, HEADER_BYTES = 8, CRC_BYTES = 4 };
enum { MAX_PAYLOAD = 16384, MAX_MESSAGE = 8192, MAX_MESSAGES = 256, WIRE_BYTES = 6 };

enum {
    TYPE_HELLO = 0x01,
    TYPE_I2C_WRITE_READ = 0x10,
    TYPE_I2C_WRITE = 0x11,
    TYPE_I2C_READ = 0x12,
    TYPE_I2C_TRANSFER = 0x13,
    TYPE_I2C_SET_SPEED = 0x16,
    TYPE_ON_BUS = 0x17,
    TYPE_PIN_DRIVE = 0x20,
    TYPE_PIN_RELEASE = 0x21,
    TYPE_PIN_READ = 0x22,
    TYPE_PIN_PWM = 0x23,
    TYPE_PIN_PWM_RESTART = 0x25,
    TYPE_NOW = 0x30,
    TYPE_ADVANCE = 0x31,
    TYPE_HOLD = 0x33,
    TYPE_OK = 0x80,
    TYPE_ERROR = 0x81,
    TYPE_BUSY = 0x82
};

#define CRC_START UINT32_C(0xFFFFFFFF)
#define CRC_RESIDUE UINT32_C(0xDEBB20E3) /* what bytes that end with their own CRC leave */
#define NONCE UINT32_C(0x12345678)
#define MOST_NOISE_BYTES UINT32_C(100000) /* more than a TTY can hold for an earlier client */

/* The payload is `fields` and then the messages. The reply goes to the messages that read. */
typedef struct {
    uint8_t type;
    const uint8_t *fields;
    size_t fields_size;
    const backlit_message_t *messages;
    size_t count;
} request_t;

/* One frame on its way out or in. A short frame leaves in a single write. */
typedef struct {
    backlit_t *bench;
    backlit_status_t status;
    uint32_t crc;
    size_t used;
    uint8_t buffer[36];
} stream_t;

static void store(uint8_t *to, uint64_t value, size_t size)
{
    for (; size; size--, value >>= 8)
        *to++ = (uint8_t)value;
}

static uint64_t fetch(const uint8_t *from, size_t size)
{
    uint64_t value = 0;
    while (size--)
        value = value << 8 | from[size];
    return value;
}

static void add_to_crc(stream_t *stream, const uint8_t *data, size_t size)
{
    for (; size; size--) {
        stream->crc ^= *data++;
        for (int bit = 0; bit < 8; bit++)
            stream->crc = stream->crc >> 1 ^ (stream->crc & 1 ? UINT32_C(0xEDB88320) : 0);
    }
}

static void begin(stream_t *stream, backlit_t *bench)
{
    stream->bench = bench;
    stream->status = BACKLIT_OK;
    stream->crc = CRC_START;
    stream->used = 0;
}

static void flush(stream_t *stream)
{
    const backlit_t *bench = stream->bench;
    for (size_t sent = 0; sent < stream->used && stream->status == BACKLIT_OK;) {
        int more = bench->write(bench->context, stream->buffer + sent, stream->used - sent);
        if (more > 0)
            sent += (size_t)more;
        else
            stream->status = BACKLIT_LINK_FAILED;
    }
    stream->used = 0;
}

static void put(stream_t *stream, const uint8_t *data, size_t size)
{
    add_to_crc(stream, data, size);
    for (; size; size--) {
        if (stream->used == sizeof stream->buffer)
            flush(stream);
        stream->buffer[stream->used++] = *data++;
    }
}

static void put_number(stream_t *stream, uint32_t value, size_t size)
{
    uint8_t bytes[4];
    store(bytes, value, size);
    put(stream, bytes, size);
}

/* With `data` null, the bytes are checked and dropped. */
static void get(stream_t *stream, uint8_t *data, size_t size)
{
    const backlit_t *bench = stream->bench;
    while (size && stream->status == BACKLIT_OK) {
        uint8_t *to = data ? data : stream->buffer;
        size_t wanted = data || size < sizeof stream->buffer ? size : sizeof stream->buffer;
        int got = bench->read(bench->context, to, wanted);
        if (got <= 0 || (size_t)got > wanted) {
            stream->status = got ? BACKLIT_LINK_FAILED : BACKLIT_NO_REPLY;
            return;
        }
        add_to_crc(stream, to, (size_t)got);
        size -= (size_t)got;
        if (data)
            data += got;
    }
}

/* An I2C request for a bus other than the first travels inside an on-bus request. */
static int is_on_other_bus(const backlit_t *bench, uint8_t type)
{
    return bench->bus != 1 && type >= TYPE_I2C_WRITE_READ && type < TYPE_ON_BUS;
}

/* Every attempt carries the first one's CRC. So if a damaged reply has overwritten the bytes to
 * send, as it can where one buffer is both written and read, the daemon drops the frame. */
static backlit_status_t send_request(backlit_t *bench, const request_t *request, size_t size,
                                     int is_first, uint32_t *crc)
{
    const int wrapped = is_on_other_bus(bench, request->type);
    stream_t stream;
    begin(&stream, bench);
    put_number(&stream, SYNC_0 | SYNC_1 << 8, 2);
    put_number(&stream, VERSION, 1);
    put_number(&stream, wrapped ? (uint8_t)TYPE_ON_BUS : request->type, 1);
    put_number(&stream, bench->sequence, 2);
    put_number(&stream, (uint32_t)size, 2);
    if (wrapped) {
        put_number(&stream, bench->bus, 1);
        put_number(&stream, request->type, 1);
    }
    put(&stream, request->fields, request->fields_size);
    for (size_t i = 0; i < request->count; i++) {
        const backlit_message_t *message = &request->messages[i];
        size_t out_size = message->in ? 0 : message->size;
        if (request->type == TYPE_I2C_TRANSFER) {
            put_number(&stream, message->address, 1);
            put_number(&stream, message->in != NULL, 1);
            put_number(&stream, (uint32_t)(message->size - out_size), 2);
            put_number(&stream, (uint32_t)out_size, 2);
        }
        put(&stream, message->out, out_size);
    }
    if (is_first)
        *crc = ~stream.crc;
    put_number(&stream, *crc, CRC_BYTES);
    flush(&stream);
    return stream.status;
}

static int heads_our_reply(const backlit_t *bench, const uint8_t *header)
{
    return header[0] == SYNC_0 && header[1] == SYNC_1 && header[2] == VERSION &&
           header[3] >= TYPE_OK && header[3] <= TYPE_BUSY &&
           fetch(header + 4, 2) == bench->sequence && fetch(header + 6, 2) <= MAX_PAYLOAD;
}

/* Passes over noise and replies to other requests. `bytes_left` is how many bytes it may read. */
static void find_header(stream_t *stream, uint8_t *header, uint32_t *bytes_left)
{
    get(stream, header, HEADER_BYTES);
    while (stream->status == BACKLIT_OK && *bytes_left) {
        --*bytes_left;
        if (heads_our_reply(stream->bench, header)) {
            stream->crc = CRC_START;
            add_to_crc(stream, header, HEADER_BYTES);
            return;
        }
        for (size_t i = 1; i < HEADER_BYTES; i++)
            header[i - 1] = header[i];
        get(stream, header + HEADER_BYTES - 1, 1);
    }
    if (stream->status == BACKLIT_OK)
        stream->status = BACKLIT_NO_REPLY;
}

/* `*is_busy` is set if the daemon says that the real reply is still to come. */
static backlit_status_t receive_reply(backlit_t *bench, const request_t *request, size_t in_size,
                                      int *is_busy)
{
    uint32_t bytes_left = MOST_NOISE_BYTES;
    for (;;) {
        stream_t stream;
        uint8_t header[HEADER_BYTES], code = 0;
        begin(&stream, bench);
        find_header(&stream, header, &bytes_left);
        if (stream.status != BACKLIT_OK)
            return stream.status;
        size_t size = (size_t)fetch(header + 6, 2);
        int fits = header[3] == TYPE_OK && size == in_size;
        if (fits) {
            for (size_t i = 0; i < request->count; i++)
                if (request->messages[i].in)
                    get(&stream, request->messages[i].in, request->messages[i].size);
        } else if (size) {
            get(&stream, &code, 1);
            get(&stream, NULL, size - 1);
        }
        get(&stream, NULL, CRC_BYTES);
        if (stream.status != BACKLIT_OK)
            return stream.status;
        if (stream.crc != CRC_RESIDUE)
            return BACKLIT_NO_REPLY;
        if (header[3] == TYPE_BUSY) {
            *is_busy = 1;
        } else if (request->type == TYPE_HELLO) {
            /* An earlier client's reply may have the same sequence number. */
            if (fits && fetch(request->messages[1].in, 4) == NONCE)
                return BACKLIT_OK;
            if (header[3] == TYPE_ERROR && (code == BACKLIT_DENIED || code == BACKLIT_FULL))
                return (backlit_status_t)code;
        } else if (header[3] == TYPE_ERROR && code && code <= BACKLIT_SDA_STUCK) {
            return (backlit_status_t)code;
        } else {
            return fits ? BACKLIT_OK : BACKLIT_BAD_REPLY;
        }
    }
}

static backlit_status_t ask(backlit_t *bench, uint8_t type, const uint8_t *fields,
                            size_t fields_size, const backlit_message_t *messages, size_t count)
{
    const request_t request = {type, fields, fields_size, messages, count};
    uint32_t out_size = (uint32_t)fields_size, in_size = 0, crc = 0;
    if (count > MAX_MESSAGES)
        return BACKLIT_TOO_LONG;
    if (!bench->read || !bench->write || (count && !messages))
        return BACKLIT_BAD_VALUE;
    for (size_t i = 0; i < count; i++) {
        if (messages[i].size > MAX_MESSAGE)
            return BACKLIT_TOO_LONG;
        if (messages[i].size && !messages[i].in && !messages[i].out)
            return BACKLIT_BAD_VALUE;
        *(messages[i].in ? &in_size : &out_size) += (uint32_t)messages[i].size;
        out_size += type == TYPE_I2C_TRANSFER ? 6 : 0;
    }
    out_size += is_on_other_bus(bench, type) ? 2 : 0;
    if (out_size > MAX_PAYLOAD || in_size > MAX_PAYLOAD)
        return BACKLIT_TOO_LONG;

    bench->sequence = bench->sequence == UINT16_MAX ? 1 : (uint16_t)(bench->sequence + 1);
    for (int failures = 0, is_first = 1;; is_first = 0) {
        int is_busy = 0;
        backlit_status_t status = send_request(bench, &request, (size_t)out_size, is_first, &crc);
        if (status == BACKLIT_OK)
            status = receive_reply(bench, &request, (size_t)in_size, &is_busy);
        failures = is_busy ? 0 : failures + 1;
        if (status != BACKLIT_NO_REPLY || failures >= (bench->attempts ? bench->attempts : 1))
            return status;
    }
}

static backlit_status_t tell_number(backlit_t *bench, uint8_t type, uint64_t value, size_t size)
{
    uint8_t fields[8];
    store(fields, value, size);
    return ask(bench, type, fields, size, NULL, 0);
}

backlit_status_t backlit_connect(backlit_t *bench, backlit_read_t read, backlit_write_t write,
                                 void *context)
{
    return backlit_connect_with_token(bench, read, write, context, NULL);
}

backlit_status_t backlit_connect_with_token(backlit_t *bench, backlit_read_t read,
                                            backlit_write_t write, void *context,
                                            const char *token)
{
    uint8_t nonce[4], reply[5];
    backlit_message_t messages[2] = {{0, (const uint8_t *)token, NULL, 0}, {0, NULL, reply, 5}};
    while (token && messages[0].size <= MAX_MESSAGE && token[messages[0].size])
        messages[0].size++;
    bench->attempts = 5;
    bench->hold_ms = 1000;
    bench->bus = 1;
    bench->read = read;
    bench->write = write;
    bench->context = context;
    bench->sequence = 0;
    store(nonce, NONCE, sizeof nonce);
    backlit_status_t status = ask(bench, TYPE_HELLO, nonce, sizeof nonce, messages, 2);
    bench->wall_clock = status != BACKLIT_OK || reply[4];
    return status;
}

backlit_status_t backlit_release_clock(backlit_t *bench)
{
    return bench->wall_clock ? tell_number(bench, TYPE_HOLD, 0, 2) : BACKLIT_OK;
}

backlit_status_t backlit_i2c_write(backlit_t *bench, uint8_t address, const uint8_t *out,
                                   size_t size)
{
    const backlit_message_t message = {address, out, NULL, size};
    return ask(bench, TYPE_I2C_WRITE, &address, 1, &message, 1);
}

backlit_status_t backlit_i2c_read(backlit_t *bench, uint8_t address, uint8_t *in, size_t size)
{
    const uint8_t fields[3] = {address, (uint8_t)size, (uint8_t)(size >> 8)};
    const backlit_message_t message = {address, NULL, in, size};
    return ask(bench, TYPE_I2C_READ, fields, sizeof fields, &message, 1);
}

backlit_status_t backlit_i2c_write_read(backlit_t *bench, uint8_t address, const uint8_t *out,
                                        size_t out_size, uint8_t *in, size_t in_size)
{
    const uint8_t fields[3] = {address, (uint8_t)in_size, (uint8_t)(in_size >> 8)};
    const backlit_message_t messages[2] = {
        {address, out, NULL, out_size},
        {address, NULL, in, in_size},
    };
    return ask(bench, TYPE_I2C_WRITE_READ, fields, sizeof fields, messages, 2);
}

backlit_status_t backlit_i2c_transfer(backlit_t *bench, const backlit_message_t *messages,
                                      size_t count)
{
    return ask(bench, TYPE_I2C_TRANSFER, NULL, 0, messages, count);
}

backlit_status_t backlit_i2c_set_speed(backlit_t *bench, uint32_t speed_hz)
{
    return tell_number(bench, TYPE_I2C_SET_SPEED, speed_hz, 4);
}

/* The hold is renewed at each edge: with no clock here, we cannot know whether it has lapsed. */
static backlit_status_t edge(backlit_t *bench, uint8_t type, uint16_t line, int flag)
{
    uint8_t fields[WIRE_BYTES + 1];
    if (bench->wall_clock && bench->hold_ms) {
        backlit_status_t status = tell_number(bench, TYPE_HOLD, bench->hold_ms, 2);
        if (status != BACKLIT_OK)
            return status;
    }
    store(fields, line, WIRE_BYTES);
    fields[WIRE_BYTES] = flag != 0;
    return ask(bench, type, fields, sizeof fields, NULL, 0);
}

backlit_status_t backlit_pin_write(backlit_t *bench, uint16_t line, int level)
{
    return edge(bench, TYPE_PIN_DRIVE, line, level);
}

backlit_status_t backlit_pin_release(backlit_t *bench, uint16_t line, int pull_up)
{
    return edge(bench, TYPE_PIN_RELEASE, line, pull_up);
}

backlit_status_t backlit_pin_read(backlit_t *bench, uint16_t line, int *level)
{
    uint8_t wire[WIRE_BYTES], reply = 0;
    const backlit_message_t message = {0, NULL, &reply, 1};
    store(wire, line, WIRE_BYTES);
    backlit_status_t status = ask(bench, TYPE_PIN_READ, wire, sizeof wire, &message, 1);
    if (status == BACKLIT_OK)
        *level = reply;
    return status;
}

static backlit_status_t set_pwm(backlit_t *bench, uint8_t type, uint16_t line, uint32_t period_ns,
                                uint32_t high_ns)
{
    uint8_t fields[WIRE_BYTES + 16];
    store(fields, line, WIRE_BYTES);
    store(fields + WIRE_BYTES, period_ns, 8);
    store(fields + WIRE_BYTES + 8, high_ns, 8);
    return ask(bench, type, fields, sizeof fields, NULL, 0);
}

backlit_status_t backlit_pwm(backlit_t *bench, uint16_t line, uint32_t period_ns, uint32_t high_ns)
{
    return set_pwm(bench, TYPE_PIN_PWM, line, period_ns, high_ns);
}

backlit_status_t backlit_pwm_restart(backlit_t *bench, uint16_t line, uint32_t period_ns,
                                     uint32_t high_ns)
{
    return set_pwm(bench, TYPE_PIN_PWM_RESTART, line, period_ns, high_ns);
}

backlit_status_t backlit_delay_ns(backlit_t *bench, uint64_t ns)
{
    return tell_number(bench, TYPE_ADVANCE, ns, 8);
}

backlit_status_t backlit_delay_us(backlit_t *bench, uint32_t us)
{
    return backlit_delay_ns(bench, us * UINT64_C(1000));
}

backlit_status_t backlit_delay_ms(backlit_t *bench, uint32_t ms)
{
    return backlit_delay_ns(bench, ms * UINT64_C(1000000));
}

backlit_status_t backlit_now_ns(backlit_t *bench, uint64_t *ns)
{
    uint8_t reply[8];
    const backlit_message_t message = {0, NULL, reply, sizeof reply};
    backlit_status_t status = ask(bench, TYPE_NOW, NULL, 0, &message, 1);
    if (status == BACKLIT_OK)
        *ns = fetch(reply, sizeof reply);
    return status;
}

const char *backlit_status_name(backlit_status_t status)
{
    switch (status) {
    case BACKLIT_BAD_REPLY: return "bad-reply";
    case BACKLIT_NO_REPLY: return "no-reply";
    case BACKLIT_LINK_FAILED: return "link-failed";
    case BACKLIT_OK: return "ok";
    case BACKLIT_BAD_VALUE: return "bad-value";
    case BACKLIT_UNKNOWN_NAME: return "unknown-name";
    case BACKLIT_MALFORMED: return "malformed";
    case BACKLIT_UNKNOWN_TYPE: return "unknown-type";
    case BACKLIT_VERSION: return "version";
    case BACKLIT_TOO_LONG: return "too-long";
    case BACKLIT_DENIED: return "denied";
    case BACKLIT_FULL: return "full";
    case BACKLIT_INTERNAL: return "internal";
    case BACKLIT_NACK: return "nack";
    case BACKLIT_NACK_DATA: return "nack-data";
    case BACKLIT_TIMEOUT: return "timeout";
    case BACKLIT_ARBITRATION_LOST: return "arbitration-lost";
    case BACKLIT_SDA_STUCK: return "sda-stuck";
    }
    return "unknown";
}
