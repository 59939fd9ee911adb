/* The port interface: all that an SDK layer can do to the bench.
 *
 * Time is virtual. It passes only in these functions, and each one that acts on a pin or a bus
 * first costs the time of one call. A "line" is a host line of the bench, from 0 to 255.
 */

#ifndef BACKLIT_PORT_H
#define BACKLIT_PORT_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define BACKLIT_US 1000ULL
#define BACKLIT_MS 1000000ULL
#define BACKLIT_S 1000000000ULL
#define BACKLIT_FOREVER UINT64_MAX
#define BACKLIT_LINES 256
#define BACKLIT_WEAK __attribute__((weak))
#define BACKLIT_NORETURN __attribute__((noreturn))

/* Time. */

uint64_t backlit_now_ns(void);         /* costs nothing */
void backlit_call(void);               /* spends the time of one call */
uint64_t backlit_counter(uint32_t hz); /* reads a counter that started at time 0; costs one call */
void backlit_busy_ns(uint64_t ns);     /* a busy wait: only a task of higher priority can run */
void backlit_sleep_ns(uint64_t ns);    /* any other task can run */

/* Pins. */

typedef enum { BACKLIT_INPUT, BACKLIT_OUTPUT, BACKLIT_OPEN_DRAIN } backlit_mode_t;
typedef enum { BACKLIT_NO_PULL, BACKLIT_PULL_UP, BACKLIT_PULL_DOWN } backlit_pull_t;

/* A pin keeps the last level that was written, at first 0, and drives it while it is an output. */
void backlit_pin_mode(unsigned line, backlit_mode_t mode, backlit_pull_t pull);
void backlit_pin_write(unsigned line, bool level);
bool backlit_pin_written(unsigned line);
bool backlit_pin_read(unsigned line);

/* A timer drives the line until its next `backlit_pin_mode`. A new setting starts when the period
 * ends, or at once with `restart`. */
void backlit_pwm(unsigned line, uint64_t period_ns, uint64_t high_ns, bool restart);

/* I2C. */

typedef enum {
    BACKLIT_I2C_OK,
    BACKLIT_I2C_NACK,
    BACKLIT_I2C_NACK_DATA,
    BACKLIT_I2C_TIMEOUT,
    BACKLIT_I2C_ARBITRATION_LOST,
    BACKLIT_I2C_SDA_STUCK
} backlit_i2c_status_t;

typedef struct {
    uint8_t port;        /* 0 is the bench's bus 1, 1 is its bus 2, and so on */
    uint32_t hz;         /* 0 keeps the bench's speed */
    uint64_t timeout_ns; /* how long a chip may hold SCL low; 0 for no limit */
} backlit_i2c_t;

enum {
    BACKLIT_I2C_READ = 1,
    BACKLIT_I2C_NO_START = 2, /* the bytes continue the message before */
    BACKLIT_I2C_NO_STOP = 4   /* the next message begins with a repeated START */
};

/* One message of up to 8,192 bytes, to a 7-bit address. A failure ends the transfer. */
backlit_i2c_status_t backlit_i2c(backlit_i2c_t bus, uint8_t address, unsigned flags,
                                 const void *data, size_t size);

/* A write, a repeated START and a read. Either of the two may be empty. */
backlit_i2c_status_t backlit_i2c_write_read(backlit_i2c_t bus, uint8_t address, const void *out,
                                            size_t out_size, void *in, size_t in_size);

/* Tasks. Only the one of highest priority runs. The program starts in a task of priority 1. */

typedef struct backlit_task backlit_task_t;

/* `*handle`, unless it is NULL, is set before the task can run. */
void backlit_task_start(void (*function)(void *), void *argument, int priority,
                        backlit_task_t **handle);
backlit_task_t *backlit_task_self(void);
void backlit_task_end(backlit_task_t *task);
void backlit_task_suspend(backlit_task_t *task, bool suspended);
int backlit_task_priority(backlit_task_t *task);
void backlit_task_set_priority(backlit_task_t *task, int priority);
void **backlit_task_data(backlit_task_t *task); /* one pointer for the SDK's own use */
void backlit_yield(void);
void backlit_time_slice(uint64_t tick_ns); /* tasks of equal priority take turns at each tick */

/* Block until `backlit_signal(event)`, or else until that time, and then return false. */
bool backlit_wait(const void *event, uint64_t until_ns);
void backlit_signal(const void *event);
/* The same wait, for a mutex that `holder` has. If that can never end, the run ends as a hang. */
bool backlit_wait_for_mutex(const void *event, uint64_t until_ns, backlit_task_t *holder);

/* Interrupts and hardware. */

/* While interrupts are masked, no other task runs. Returns whether they were masked before. */
bool backlit_mask_interrupts(bool masked);
void backlit_critical_section(bool enter); /* the same, but it nests */
bool backlit_interrupts_are_masked(void);

/* Hardware that acts by itself at `at_ns`, even while interrupts are masked. It must not block. */
typedef struct backlit_alarm {
    void (*function)(struct backlit_alarm *alarm);
    uint64_t at_ns;
    struct backlit_alarm *next;
} backlit_alarm_t;

void backlit_alarm_set(backlit_alarm_t *alarm, uint64_t at_ns); /* BACKLIT_FOREVER cancels it */
void backlit_before_time_passes(void (*function)(void)); /* to notice writes to registers */

/* Output, and the ways in which a run fails. */

void backlit_print(const void *text, size_t size);
int backlit_printf(const char *format, ...);
void backlit_hint(const char *name, const char *format, ...); /* once for each name */
BACKLIT_NORETURN void backlit_crash(const char *format, ...);       /* the MCU would abort */
BACKLIT_NORETURN void backlit_hang(const char *format, ...);        /* the MCU would never go on */
BACKLIT_NORETURN void backlit_unsupported(const char *format, ...); /* the layer cannot do this */

/* True under --call, where the board's own start-up code has not run. */
bool backlit_runs_statements(void);

/* For the code that Backlit generates: the statements have returned. In an audit this gives the
 * next level, and otherwise it never returns. */
int backlit_next_level(void);

#ifdef __cplusplus
}
#endif

#endif
