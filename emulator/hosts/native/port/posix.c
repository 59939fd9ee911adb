/* The C library's clocks and sleeps, which several SDKs offer too, in virtual time. */

#include <sys/time.h>
#include <time.h>
#include <unistd.h>

#include "backlit_port.h"

/* As in ESP-IDF, a short sleep is a busy wait. */
static int wait_ns(uint64_t ns)
{
    (ns < BACKLIT_MS || backlit_interrupts_are_masked() ? backlit_busy_ns : backlit_sleep_ns)(ns);
    return 0;
}

BACKLIT_WEAK int usleep(useconds_t us) { return wait_ns(us * BACKLIT_US); }
BACKLIT_WEAK unsigned sleep(unsigned s) { return wait_ns(s * BACKLIT_S); }
BACKLIT_WEAK clock_t clock(void) { return backlit_counter(CLOCKS_PER_SEC); }

BACKLIT_WEAK int nanosleep(const struct timespec *length, struct timespec *left)
{
    return wait_ns(length->tv_sec * BACKLIT_S + length->tv_nsec);
}

/* A sanitizer may ask for the time before the program has started. */
static uint64_t microseconds(void) { return backlit_task_self() ? backlit_counter(1000000) : 0; }

BACKLIT_WEAK int clock_gettime(clockid_t id, struct timespec *now)
{
    uint64_t us = microseconds();

    *now = (struct timespec){us / 1000000, us % 1000000 * 1000};
    return 0;
}

BACKLIT_WEAK int gettimeofday(struct timeval *restrict now, void *restrict zone)
{
    uint64_t us = microseconds();

    *now = (struct timeval){us / 1000000, us % 1000000};
    return 0;
}

BACKLIT_WEAK time_t time(time_t *copy)
{
    time_t now = microseconds() / 1000000;

    return copy ? *copy = now : now;
}
