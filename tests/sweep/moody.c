/* Makes one write that lights SGM37604A, and takes each way of failing differently. */
#include <errno.h>
#include <fcntl.h>
#include <linux/i2c-dev.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <unistd.h>

static void hang(void)
{
    if (fork() == 0)
        setsid();
    FILE *pids = fopen("pids", "a");
    fprintf(pids, "%d\n", getpid());
    fclose(pids);
    for (;;)
        pause();
}

int main(void)
{
    int bus = open("/dev/i2c-1", O_RDWR);
    ioctl(bus, I2C_SLAVE, 0x36);
    if (write(bus, "\x11\x05", 2) == 2)
        return 0;
    switch (errno) {
    case ENXIO:
        abort();
    case EBUSY:
        hang();
        break;
    case EIO:
        fputs("oops \x1b\xff\n", stderr);
        return 0;
    case ETIMEDOUT:
        return 3;
    }
    return 0;
}
