/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Compiled into User-Mode Linux's registers.c, where that keeps a fixed amount of the processor's
 * extended state: up to AVX-512. A host with more, as with AMX, restores only a whole state, so
 * init would die at once. This pads the state with zeros to the host's size.
 */
#include <linux/elf.h>
#include <string.h>
#include <sys/ptrace.h>
#include <sys/uio.h>

static inline long whole_xstate_ptrace(int request, int pid, void *address, void *data)
{
	static char state[65536];
	static struct iovec whole = { state, sizeof(state) };
	struct iovec *part = data;

	if (request != PTRACE_SETREGSET || address != (void *)NT_X86_XSTATE)
		return ptrace(request, pid, address, data);
	if (whole.iov_len == sizeof(state)) {
		if (ptrace(PTRACE_GETREGSET, pid, address, &whole) < 0)
			return -1;
		memset(state, 0, sizeof(state));
	}
	memcpy(state, part->iov_base, part->iov_len);
	return ptrace(request, pid, address, &whole);
}

#define ptrace(request, pid, address, data) \
	whole_xstate_ptrace(request, pid, (void *)(long)(address), (void *)(long)(data))
