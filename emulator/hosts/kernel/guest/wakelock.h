/* SPDX-License-Identifier: GPL-2.0 */
/* Android's <linux/wakelock.h>, which vendor drivers include. Nothing here suspends by itself. */
#ifndef BACKLIT_WAKELOCK_H
#define BACKLIT_WAKELOCK_H

#include <linux/device.h>

enum { WAKE_LOCK_SUSPEND };

struct wake_lock {
	bool held;
};

static inline void wake_lock_init(struct wake_lock *lock, int type, const char *name)
{
	lock->held = false;
}

static inline void wake_lock_destroy(struct wake_lock *lock) { }
static inline void wake_lock(struct wake_lock *lock) { lock->held = true; }
static inline void wake_lock_timeout(struct wake_lock *lock, long jiffies) { }
static inline void wake_unlock(struct wake_lock *lock) { lock->held = false; }
static inline int wake_lock_active(struct wake_lock *lock) { return lock->held; }

#endif
