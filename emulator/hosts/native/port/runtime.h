/* What the parts of the runtime share. The records are read by ../program.py. */

#ifndef BACKLIT_RUNTIME_H
#define BACKLIT_RUNTIME_H

#include "backlit_port.h"

enum kind {
    TICK, DRIVE, RELEASE, PWM, MASK, WROTE_INPUT, HINT, RETURNED,
    ASK_START, ASK_TIME, ASK_READ, ASK_I2C, ASK_LEVEL,
    IDLE, CRASH, HANG, UNSUPPORTED
};

struct record {
    uint32_t magic;
    uint8_t kind, flags;
    uint16_t line;
    uint64_t time_ns, a, b;
    uint64_t size; /* of the data that follows */
};

struct answer {
    uint64_t time_ns;
    uint64_t stretch_from_ns; /* from then on an edge may be delayed, so each needs an answer */
    uint64_t a, b;
};

extern uint64_t backlit_clock_ns, backlit_call_ns, backlit_stretch_from_ns;
extern uint64_t backlit_records;               /* how many were sent, but for ticks */
extern volatile unsigned long backlit_progress; /* it stands still only in an empty loop */
extern bool backlit_transfer_is_open;

void backlit_send(struct record record, const void *data);
struct answer backlit_ask(struct record record, const void *data);
void backlit_receive(void *data, size_t size);
BACKLIT_NORETURN void backlit_finish(enum kind kind, const char *text);

void backlit_start_tasks(void);
void backlit_watch_for_empty_loops(void);

#endif
