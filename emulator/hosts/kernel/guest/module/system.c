// SPDX-License-Identifier: GPL-2.0
/* The script's output, init's commands, suspend, faults, and tasks that are stuck. */

#include <linux/fs.h>
#include <linux/hrtimer.h>
#include <linux/miscdevice.h>
#include <linux/module.h>
#include <linux/sched/signal.h>
#include <linux/slab.h>
#include <linux/stacktrace.h>
#include <linux/suspend.h>
#include <linux/timer.h>
#include <linux/uaccess.h>
#include <linux/vmalloc.h>
#include <as-layout.h>

#include "bench.h"
#include "exchange.h"

#define SCAN_PERIOD	(5 * HZ)
#define STALLED_AFTER	(20 * HZ)

/*
 * Tasks. The kernel's hung-task detector is blind to interruptible waits, and rests while the
 * system suspends. This uses its fields in each task, and covers both. The host judges the stacks.
 */

/* A driver's own thread may wait interruptibly for ever. A work item may not. */
static bool is_waiting(struct task_struct *task)
{
	unsigned int state = READ_ONCE(task->__state);

	if (state & TASK_UNINTERRUPTIBLE)
		return !(state & TASK_NOLOAD);
	return state & TASK_INTERRUPTIBLE &&
	       (task->flags & PF_WQ_WORKER || !(task->flags & PF_KTHREAD));
}

static unsigned long waited(struct task_struct *task)
{
	if (task->last_switch_count != task->nvcsw + task->nivcsw) {
		task->last_switch_count = task->nvcsw + task->nivcsw;
		task->last_switch_time = jiffies;
	}
	return jiffies - task->last_switch_time;
}

/* For each waiting task: a line of fields, a line for each frame, and an empty line. */
static void send_tasks(void)
{
	static char text[32768];
	struct task_struct *process, *task;
	unsigned long flags, frames[32];
	size_t used = 0;
	int i;

	local_irq_save(flags);
	for_each_process_thread(process, task) {
		struct stack_trace trace = { .entries = frames, .max_entries = ARRAY_SIZE(frames) };

		if (!is_waiting(task))
			continue;
		used += scnprintf(text + used, sizeof(text) - used, "%d %lu %d %d %s\n", task->pid,
				  (jiffies - INITIAL_JIFFIES) / HZ, waited(task) >= STALLED_AFTER,
				  READ_ONCE(task->__state) == TASK_UNINTERRUPTIBLE, task->comm);
		save_stack_trace_tsk(task, &trace);
		for (i = 0; i < trace.nr_entries; i++)
			used += scnprintf(text + used, sizeof(text) - used, "%pB\n", (void *)frames[i]);
		used += scnprintf(text + used, sizeof(text) - used, "\n");
	}
	send_text(TEXT_TASKS, text, used);
	local_irq_restore(flags);
}

/* The tasks are listed when one has just stalled, and once a minute. */
static void scan(struct timer_list *timer)
{
	static unsigned int scans;
	struct task_struct *process, *task;
	bool due = ++scans % (60 * HZ / SCAN_PERIOD) == 0;

	for_each_process_thread(process, task)
		due |= is_waiting(task) && waited(task) - STALLED_AFTER < SCAN_PERIOD + HZ;
	if (due)
		send_tasks();
	if (pm_suspend_target_state == PM_SUSPEND_TO_IDLE)
		pm_system_wakeup();	/* nothing else would end `echo freeze` */
	mod_timer(timer, jiffies + SCAN_PERIOD);
}

static DEFINE_TIMER(scan_timer, scan);

/*
 * User-Mode Linux retries a fault in the vmalloc area for ever if nothing is mapped there, as when
 * a callback outlives its module. This turns that into the oops that a real machine gives.
 */

static typeof(sig_info[0]) kernel_fault_handler;

static void handle_fault(int number, struct siginfo *info, struct uml_pt_regs *registers)
{
	void *address = (void *)registers->faultinfo.cr2;

	if (!registers->is_user && is_vmalloc_addr(address) && !vmalloc_to_page(address)) {
		pr_alert("BUG: use of an unloaded module, or of other unmapped memory, at %px\n",
			 address);
		registers->faultinfo.cr2 = 0;
	}
	kernel_fault_handler(number, info, registers);
}

/* Suspend. The host says how long the system sleeps. */

static int sleep_until_woken(suspend_state_t state)
{
	return call_host(CALL_ASLEEP, 0, 0, 0);
}

static const struct platform_suspend_ops suspend_operations = {
	.valid = suspend_valid_only_mem,
	.enter = sleep_until_woken,
};

/* The script's output, and init's commands */

static struct miscdevice streams[] = {
	[TEXT_STDOUT] = { .name = "backlit-stdout" },
	[TEXT_STDERR] = { .name = "backlit-stderr" },
};

static ssize_t stream_write(struct file *file, const char __user *from, size_t length, loff_t *at)
{
	struct miscdevice *stream = file->private_data;
	char *text;

	length = min_t(size_t, length, PAGE_SIZE);
	text = memdup_user(from, length);
	if (IS_ERR(text))
		return PTR_ERR(text);
	send_text(stream - streams, text, length);
	kfree(text);
	return length;
}

static long exchange_with_host(struct exchange __user *user)
{
	static struct exchange exchange;
	const size_t head = offsetof(struct exchange, data);
	struct call call;

	if (exchange.sleep_ns) {	/* here, it saves init a system call */
		set_current_state(TASK_IDLE | TASK_FREEZABLE);
		schedule_hrtimeout(&(ktime_t){ exchange.sleep_ns }, HRTIMER_MODE_REL);
	}
	if (copy_from_user(&exchange, user, head) || exchange.length > sizeof(exchange.data) ||
	    copy_from_user(exchange.data, user->data, exchange.length))
		return -EFAULT;
	begin_call(&call, CALL_COMMAND, 0, exchange.value, 0, exchange.length);
	put(exchange.data, exchange.length);
	send_call(&call);
	get(&exchange, call.length);
	end_call(&call);
	return copy_to_user(user, &exchange, call.length) ? -EFAULT : 0;
}

static long stream_ioctl(struct file *file, unsigned int request, unsigned long argument)
{
	if (!is_global_init(current))
		return -ENOTTY;
	if (request == EXCHANGE)
		return exchange_with_host((void __user *)argument);
	if (request == WAIT_FOR_PROBES)
		wait_for_device_probe();
	else
		send_tasks();
	return 0;
}

static const struct file_operations stream_operations = {
	.owner = THIS_MODULE,
	.write = stream_write,
	.unlocked_ioctl = stream_ioctl,
};

int system_init(void)
{
	int kind, error;

	for (kind = TEXT_STDOUT; kind <= TEXT_STDERR; kind++) {
		streams[kind].minor = MISC_DYNAMIC_MINOR;
		streams[kind].fops = &stream_operations;
		error = misc_register(&streams[kind]);
		if (error)
			return error;
	}
	kernel_fault_handler = sig_info[SIGSEGV];
	sig_info[SIGSEGV] = handle_fault;
	suspend_set_ops(&suspend_operations);
	mod_timer(&scan_timer, jiffies + SCAN_PERIOD);
	return 0;
}
