/* Backlit's client for firmware: I2C, pins, PWM and delays on a bench, over any byte stream.
 *
 * C99, with no heap, no global state and no calls into the C library. One `backlit_t` serves one
 * caller at a time. A "line" is a host line of the bench file's wiring.
 *
 * SPDX-License-Identifier: MIT
 */

#ifndef BACKLIT_H
#define BACKLIT_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Zero is success, a positive status comes from the daemon, and a negative one from the link. */
typedef enum {
    BACKLIT_BAD_REPLY = -3,  /* the reply does not fit the request */
    BACKLIT_NO_REPLY = -2,   /* no reply came, though the request was sent `attempts` times */
    BACKLIT_LINK_FAILED = -1, /* a callback failed */
    BACKLIT_OK = 0,
    BACKLIT_BAD_VALUE = 0x01,
    BACKLIT_UNKNOWN_NAME = 0x02,
    BACKLIT_MALFORMED = 0x03,
    BACKLIT_UNKNOWN_TYPE = 0x04,
    BACKLIT_VERSION = 0x05,
    BACKLIT_TOO_LONG = 0x06,
    BACKLIT_DENIED = 0x07,
    BACKLIT_FULL = 0x08,
    BACKLIT_INTERNAL = 0x09,
    BACKLIT_NACK = 0x10,
    BACKLIT_NACK_DATA = 0x11,
    BACKLIT_TIMEOUT = 0x12,
    BACKLIT_ARBITRATION_LOST = 0x13,
    BACKLIT_SDA_STUCK = 0x14
} backlit_status_t;

/* Wait for input, and store up to `size` bytes. Return how many; 0 after a time-out, for which a
 * second is about right; or a negative number if the link has failed. */
typedef int (*backlit_read_t)(void *context, uint8_t *data, size_t size);

/* Send up to `size` bytes. Return how many; 0 or less if the link has failed. */
typedef int (*backlit_write_t)(void *context, const uint8_t *data, size_t size);

typedef struct {
    /* These three may be changed after connecting. */
    uint8_t attempts; /* how often a request is sent before it fails: 5 */
    uint16_t hold_ms; /* see backlit_pin_write: 1000; with 0, edges are stamped on arrival */
    uint8_t bus;      /* the I2C bus that transfers use: 1 */

    /* The rest is private. */
    backlit_read_t read;
    backlit_write_t write;
    void *context;
    uint16_t sequence;
    uint8_t wall_clock;
} backlit_t;

/* One message of a transfer: a read into `in`, or else a write from `out`. */
typedef struct {
    uint8_t address; /* 7 bits */
    const uint8_t *out;
    uint8_t *in;
    size_t size; /* at most 8192 */
} backlit_message_t;

/* Greet the daemon. Call it at every start; `context` is passed to the callbacks. */
backlit_status_t backlit_connect(backlit_t *bench, backlit_read_t read, backlit_write_t write,
                                 void *context);

/* The same, over TCP to a daemon that asks for a token. */
backlit_status_t backlit_connect_with_token(backlit_t *bench, backlit_read_t read,
                                            backlit_write_t write, void *context,
                                            const char *token);

/* Let a wall clock go at once, rather than after `hold_ms`. `bench` stays usable. */
backlit_status_t backlit_release_clock(backlit_t *bench);

/* I2C. Each call is one transfer, from START to STOP, and takes its time on the bench's clock.
 * After a failure, what a read has stored means nothing. */
backlit_status_t backlit_i2c_write(backlit_t *bench, uint8_t address, const uint8_t *out,
                                   size_t size);
backlit_status_t backlit_i2c_read(backlit_t *bench, uint8_t address, uint8_t *in, size_t size);
backlit_status_t backlit_i2c_write_read(backlit_t *bench, uint8_t address, const uint8_t *out,
                                        size_t out_size, uint8_t *in, size_t in_size);
backlit_status_t backlit_i2c_transfer(backlit_t *bench, const backlit_message_t *messages,
                                      size_t count);
backlit_status_t backlit_i2c_set_speed(backlit_t *bench, uint32_t speed_hz);

/* Drive a line low (0) or high (anything else).
 *
 * On a daemon with the wall clock, this and backlit_pin_release hold the clock: it moves only by
 * delays and transfers, until `hold_ms` pass without a request. So the time between two edges is
 * the sum of the delays between them, however slow the link is. */
backlit_status_t backlit_pin_write(backlit_t *bench, uint16_t line, int level);
backlit_status_t backlit_pin_release(backlit_t *bench, uint16_t line, int pull_up);
backlit_status_t backlit_pin_read(backlit_t *bench, uint16_t line, int *level);

/* Runs until the line is given something else. As on a timer, a new setting starts when the
 * running period ends; backlit_pwm_restart cuts that period short. */
backlit_status_t backlit_pwm(backlit_t *bench, uint16_t line, uint32_t period_ns, uint32_t high_ns);
backlit_status_t backlit_pwm_restart(backlit_t *bench, uint16_t line, uint32_t period_ns,
                                     uint32_t high_ns);

/* Let time pass on the bench's clock. Every delay of a driver must go through one of these. */
backlit_status_t backlit_delay_ns(backlit_t *bench, uint64_t ns);
backlit_status_t backlit_delay_us(backlit_t *bench, uint32_t us);
backlit_status_t backlit_delay_ms(backlit_t *bench, uint32_t ms);
backlit_status_t backlit_now_ns(backlit_t *bench, uint64_t *ns);

/* The name of a status, such as "nack". */
const char *backlit_status_name(backlit_status_t status);

#ifdef __cplusplus
}
#endif

#endif
