// SPDX-License-Identifier: GPL-2.0
/*
 * The guest's first process. It loads the bench's module, and then carries out the host's commands.
 *
 * Starting a process is what costs most under User-Mode Linux. So this one starts only the
 * script's shell, and uses no C library.
 */

#include <asm/unistd.h>
#include <linux/fcntl.h>
#include <linux/mount.h>

#include "module/exchange.h"

enum { NOTHING, READ, WRITE, WRITE_AGAIN, LIST, LOAD, UNLOAD, RUN, PROBES, TASKS };

#define sys(name, ...) SYS_(__NR_##name, ##__VA_ARGS__, 0, 0, 0, 0, 0)
#define SYS_(number, a, b, c, d, e, ...) \
	system_call(number, (long)(a), (long)(b), (long)(c), (long)(d), (long)(e))

static long system_call(long number, long a, long b, long c, long d, long e)
{
	register long r10 __asm__("r10") = d, r8 __asm__("r8") = e;

	__asm__ volatile("syscall" : "+a"(number) : "D"(a), "S"(b), "d"(c), "r"(r10), "r"(r8)
			 : "rcx", "r11", "memory");
	return number;
}

static void open_as(int number, const char *path, int flags)
{
	long fd = sys(open, path, flags);

	if (fd != number) {
		sys(dup2, fd, number);
		sys(close, fd);
	}
}

/* Makes one system call on a file, which takes two more arguments. */
static long on_file(long number, const char *path, const void *first, long second)
{
	long fd = sys(open, path, O_RDONLY), result;

	if (fd < 0)
		return fd;
	result = system_call(number, fd, (long)first, second, 0, 0);
	sys(close, fd);
	return result;
}

/* Returns the status as wait() gives it. */
static long run(const char *script)
{
	static const char *const environment[] = {
		"PATH=/bin", "HOME=/tmp", "SHELL=/bin/bash", "TERM=linux", "LD_LIBRARY_PATH=/lib", 0,
	};
	const char *arguments[] = { "bash", script, 0 };
	long child = sys(fork), ended;
	int status = 0;

	if (!child) {
		sys(execve, "/bin/bash", arguments, environment);
		sys(exit, 127);
	}
	do
		ended = sys(wait4, -1, &status, 0, 0);	/* orphans end here too */
	while (ended > 0 && ended != child);
	return child < 0 ? child : status;
}

static long carry_out(struct exchange *exchange)
{
	static long written = -1;	/* the file of the last command, if that was a write */
	char *first = exchange->data, *second = first;
	long length = exchange->length, count;

	while (*second++)
		;
	exchange->length = 0;
	if (written >= 0 && exchange->value != WRITE_AGAIN) {
		sys(close, written);
		written = -1;
	}
	switch (exchange->value) {
	case READ:
	case LIST:
		count = on_file(exchange->value == READ ? __NR_read : __NR_getdents64, first,
				exchange->data, sizeof(exchange->data));
		exchange->length = count < 0 ? 0 : count;
		return count;
	case WRITE:
		written = sys(open, first, O_WRONLY | O_TRUNC);
		return written < 0 ? written : sys(write, written, second, length);
	case WRITE_AGAIN:
		return sys(pwrite64, written, second, length, 0);
	case LOAD:
		return on_file(__NR_finit_module, first, second, 0);
	case UNLOAD:
		return sys(delete_module, first, O_NONBLOCK);
	case RUN:
		return run(first);
	case PROBES:
		return sys(ioctl, 1, WAIT_FOR_PROBES);
	case TASKS:
		return sys(ioctl, 1, SEND_TASKS);
	}
	return 0;
}

/* The kernel puts argc and argv on the stack. The first argument is for the bench's module. */
__asm__(".globl _start\n_start: mov 16(%rsp), %rdi\ncall start");

void start(const char *parameters)
{
	static struct exchange exchange;

	sys(mount, "dev", "/dev", "devtmpfs", 0, 0);
	sys(mount, "proc", "/proc", "proc", 0, 0);
	sys(mount, "sys", "/sys", "sysfs", 0, 0);
	sys(mount, "debug", "/sys/kernel/debug", "debugfs", 0, 0);
	if (!sys(mount, "work", "/work", "hostfs", MS_RDONLY, 0))
		sys(chdir, "/work");
	sys(symlink, "/proc/self/fd", "/dev/fd");
	sys(symlink, "/proc/self/fd/1", "/dev/stdout");
	sys(symlink, "/proc/self/fd/2", "/dev/stderr");

	sys(nanosleep, ((long[]){ 0, 20000000 }), 0);	/* sleeps are exact only after the first tick */
	on_file(__NR_finit_module, "/backlit/backlit_bench.ko", parameters, 0);
	open_as(0, "/dev/null", O_RDONLY);
	open_as(1, "/dev/backlit-stdout", O_WRONLY);
	open_as(2, "/dev/backlit-stderr", O_WRONLY);
	while (!sys(ioctl, 1, EXCHANGE, &exchange))
		exchange.value = carry_out(&exchange);
	sys(exit, 1);
}
