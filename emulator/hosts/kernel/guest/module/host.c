// SPDX-License-Identifier: GPL-2.0
/* Packets on a socket of the host. They take none of the guest's time. */

#include <linux/console.h>
#include <linux/delay.h>
#include <linux/module.h>
#include <linux/time-internal.h>
#include <linux/timekeeping.h>
#include <os.h>

#include "bench.h"

#define MASKED		1	/* the caller has interrupts masked */
#define WAS_UNMASKED	2	/* they have been unmasked since the last call */

struct header {
	u32 kind, number;
	u64 first, second, date_ns;
	u32 flags, length;
};

static int fd = -1;
module_param(fd, int, 0);
MODULE_PARM_DESC(fd, "The host's descriptor of the socket to the bench");

static char buffer[8192];
static size_t buffered;

/* Returns false if the host has gone. */
static bool move(bool out, size_t length)
{
	size_t done = 0;

	while (done < length) {
		int count = out ? os_write_file(fd, buffer + done, length - done) :
				  os_read_file(fd, buffer + done, length - done);

		if (count > 0)
			done += count;
		else if (count != -EINTR)
			return false;
	}
	return true;
}

static void flush(void)
{
	move(true, buffered);
	buffered = 0;
}

void put(const void *data, size_t length)
{
	while (length) {
		size_t count = min(length, sizeof(buffer) - buffered);

		memcpy(buffer + buffered, data, count);
		buffered += count;
		data += count;
		length -= count;
		if (buffered == sizeof(buffer))
			flush();
	}
}

/* At most sizeof(buffer). */
void get(void *data, size_t length)
{
	if (!move(false, length))
		panic("the bench has gone");
	memcpy(data, buffer, length);
}

void send_text(u32 kind, const char *text, size_t length)
{
	struct header header = { .kind = kind, .length = length };
	unsigned long flags;

	local_irq_save(flags);
	put(&header, sizeof(header));
	put(text, length);
	flush();
	local_irq_restore(flags);
}

/*
 * To tell one masked section from the next, an interrupt is left pending in each. It is taken the
 * moment that the driver unmasks, however briefly.
 */

static bool was_unmasked = true;

static void note_unmasked(struct time_travel_event *event)
{
	was_unmasked = true;
}

static u32 interrupt_flags(bool masked)
{
	static struct time_travel_event interrupt = { .fn = note_unmasked };

	if (!masked)
		return 0;
	if (!was_unmasked)
		return MASKED;
	was_unmasked = false;
	time_travel_propagate_time();	/* the next call takes its time from the host */
	time_travel_add_irq_event(&interrupt);
	ndelay(0);	/* makes it pending */
	return MASKED | WAS_UNMASKED;
}

void begin_call(struct call *call, u32 kind, u32 number, u64 first, u64 second, u32 length)
{
	struct header header = { kind, number, first, second, .length = length };
	bool masked = irqs_disabled();
	struct timespec64 date;

	local_irq_save(call->flags);
	read_persistent_clock64(&date);
	header.date_ns = timespec64_to_ns(&date);
	header.flags = interrupt_flags(masked);
	put(&header, sizeof(header));
}

void send_call(struct call *call)
{
	flush();
	get(&call->value, sizeof(*call) - offsetof(struct call, value));
}

int end_call(struct call *call)
{
	if (call->held_ns)
		ndelay(call->held_ns);
	local_irq_restore(call->flags);
	return call->value;
}

int call_host(u32 kind, u32 number, u64 first, u64 second)
{
	struct call call;

	begin_call(&call, kind, number, first, second, 0);
	send_call(&call);
	return end_call(&call);
}

static void log_write(struct console *console, const char *text, unsigned int length)
{
	send_text(TEXT_LOG, text, length);
}

static struct console log_console = {
	.name = "backlit",
	.write = log_write,
	.flags = CON_PRINTBUFFER | CON_ENABLED,
	.index = -1,
};

static int __init bench_init(void)
{
	register_console(&log_console);
	return system_init() ?: controllers_init();
}
module_init(bench_init);

MODULE_DESCRIPTION("The guest's end of a Backlit bench");
MODULE_LICENSE("GPL");
