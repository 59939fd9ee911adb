/* SPDX-License-Identifier: GPL-2.0 */
/* The module that connects the guest to the bench. packets.py is the other end. */
#ifndef BACKLIT_BENCH_H
#define BACKLIT_BENCH_H

#include <linux/types.h>

enum packet_kind {
	/* Text, with no reply */
	TEXT_LOG, TEXT_STDOUT, TEXT_STDERR, TEXT_TASKS,
	/* Calls */
	CALL_START, CALL_DRIVE, CALL_RELEASE, CALL_READ, CALL_PWM, CALL_I2C_SPEED, CALL_I2C,
	CALL_ASLEEP, CALL_COMMAND,
};

/*
 * A call is begin_call(), put() for each part of its data, send_call(), get() for each part of
 * the reply's data, and end_call(). Interrupts are off throughout, so a call never sleeps.
 */
struct call {
	unsigned long flags;
	s64 value;
	u64 held_ns;	/* a transfer's time on the wire, or a fault that holds the processor up */
	u64 length;
};

void begin_call(struct call *call, u32 kind, u32 number, u64 first, u64 second, u32 length);
void put(const void *data, size_t length);
void send_call(struct call *call);
void get(void *data, size_t length);
int end_call(struct call *call);

int call_host(u32 kind, u32 number, u64 first, u64 second);
void send_text(u32 kind, const char *text, size_t length);

int controllers_init(void);
int system_init(void);

#endif
