/* SPDX-License-Identifier: GPL-2.0 */
/* What init and the bench's module pass to each other. commands.py is the host's end. */
#ifndef BACKLIT_EXCHANGE_H
#define BACKLIT_EXCHANGE_H

/* Requests of ioctl() on standard output */
enum { EXCHANGE = 0xBA00, WAIT_FOR_PROBES, SEND_TASKS };

/* The last command's result goes in, and the next command comes out. */
struct exchange {
	long value;		/* in: the result, or -errno. Out: the command */
	unsigned long length;	/* in: of `data`. Out: of its second string */
	long sleep_ns;		/* out: how long to sleep after the command */
	char data[8000];	/* in: what was read. Out: two strings, each with its NUL */
};

#endif
