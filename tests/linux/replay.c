/* Makes the ioctls in the file `calls`, whatever they hold, and then reads a register. */
#include "check.h"
#include <linux/gpio.h>
#include <linux/i2c-dev.h>
#include <sys/mman.h>

int main(void)
{
    /* A payload may point into itself, so it has a known address. */
    struct { unsigned long request, argument, payload[80]; } *call = mmap(
        (void *)0x10000000, 1 << 16, PROT_READ | PROT_WRITE,
        MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0);
    struct gpio_v2_line_request v2 = { .offsets = { 7, 4 }, .num_lines = 2 };
    struct gpiohandle_request v1 = { .lineoffsets = { 5 }, .lines = 1 };
    int bus = open("/dev/i2c-1", O_RDWR), chip = open("/dev/gpiochip0", O_RDWR);
    int calls = open("calls", O_RDONLY);
    char value;
    CHECK(!ioctl(chip, GPIO_V2_GET_LINE_IOCTL, &v2) && !ioctl(chip, GPIO_GET_LINEHANDLE_IOCTL, &v1));
    CHECK(!ioctl(bus, I2C_SLAVE, 0x36));

    int targets[] = { bus, chip, v2.fd, v1.fd };
    while (read(calls, call, sizeof *call) == sizeof *call) {
        unsigned long request = call->request, argument = call->argument;
        for (int index = 0; index < 4; index++)
            ioctl(targets[index], request, argument);
    }
    /* Whether the chip answers depends on what was done to HWEN. */
    CHECK((bus = open("/dev/i2c-1", O_RDWR)) > 0 && !ioctl(bus, I2C_SLAVE, 0x36));
    CHECK(read(bus, &value, 1) == 1 || errno == ENXIO);
    return 0;
}
