/* For test programs, which take every constant and layout from the kernel's own headers. */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

#define CHECK(condition) \
    do { \
        if (!(condition)) { \
            printf("line %d: %s (errno: %s)\n", __LINE__, #condition, strerror(errno)); \
            exit(1); \
        } \
    } while (0)
#define FAILS(call, code) CHECK((call) == -1 && errno == (code))

static inline long long now_ns(void)
{
    struct timespec now;
    CHECK(clock_gettime(CLOCK_MONOTONIC, &now) == 0);
    return now.tv_sec * 1000000000LL + now.tv_nsec;
}
