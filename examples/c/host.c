/* The driver as a program on a POSIX host: host TTY */

#define _POSIX_C_SOURCE 200809L

#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <unistd.h>

#include "driver.h"

static int read_bytes(void *context, uint8_t *data, size_t size)
{
    struct pollfd port = {*(int *)context, POLLIN, 0};
    int ready = poll(&port, 1, 1000);
    if (ready <= 0)
        return ready;
    int got = (int)read(port.fd, data, size);
    return got ? got : -1;
}

static int write_bytes(void *context, const uint8_t *data, size_t size)
{
    return (int)write(*(int *)context, data, size);
}

void say(const char *first, const char *second)
{
    printf("%s%s\n", first, second);
}

int main(int argc, char **argv)
{
    if (argc != 2) {
        fprintf(stderr, "usage: %s TTY\n", argv[0]);
        return 2;
    }
    int port = open(argv[1], O_RDWR | O_NOCTTY); /* the daemon has made it raw */
    if (port < 0) {
        perror(argv[1]);
        return 2;
    }
    return light_up(read_bytes, write_bytes, &port);
}
