/* Sets OCP8178's step over its single wire, and reads the acknowledge.
 *
 *   cc -static -o single_wire single_wire.c
 *   backlit run -- ./single_wire 20
 */
#include <err.h>
#include <fcntl.h>
#include <linux/gpio.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

enum { CTRL_LINE = 7, ADDRESS = 0x72, ASK_FOR_ACK = 0x80 };

static int line;

static long long now_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1000000000LL + now.tv_nsec;
}

/* A sleep may last far longer than asked, so the short phases spin. */
static void delay(int us)
{
    long long end = now_ns() + us * 1000LL;
    if (us >= 1000)
        usleep(us);
    while (now_ns() < end)
        ;
}

static void hold(int level, int us)
{
    struct gpio_v2_line_values values = { .bits = level, .mask = 1 };
    if (ioctl(line, GPIO_V2_LINE_SET_VALUES_IOCTL, &values) < 0)
        err(1, "cannot set CTRL");
    delay(us);
}

static int sample(void)
{
    struct gpio_v2_line_values values = { .mask = 1 };
    if (ioctl(line, GPIO_V2_LINE_GET_VALUES_IOCTL, &values) < 0)
        err(1, "cannot read CTRL");
    return values.bits & 1;
}

static void send_byte(int byte)
{
    hold(1, 10);
    for (int bit = 7; bit >= 0; bit--) {
        hold(0, byte >> bit & 1 ? 10 : 50);
        hold(1, byte >> bit & 1 ? 50 : 10);
    }
    hold(0, 10);
}

int main(int argc, char **argv)
{
    /* Open drain, so that the chip can pull the line low to acknowledge. */
    struct gpio_v2_line_request request = {
        .offsets = { CTRL_LINE },
        .num_lines = 1,
        .consumer = "backlight",
        .config.flags = GPIO_V2_LINE_FLAG_OUTPUT | GPIO_V2_LINE_FLAG_OPEN_DRAIN |
                        GPIO_V2_LINE_FLAG_BIAS_PULL_UP,
    };
    int step = argc == 2 ? atoi(argv[1]) : -1;
    if (step < 0 || step > 31)
        errx(2, "give a step from 0 to 31");
    int chip = open("/dev/gpiochip0", O_RDWR);
    if (chip < 0 || ioctl(chip, GPIO_V2_GET_LINE_IOCTL, &request) < 0)
        err(1, "cannot take line %d", CTRL_LINE);
    line = request.fd;

    hold(0, 3000); /* shut down, then enter single-wire mode */
    hold(1, 200);
    hold(0, 500);
    hold(1, 1000);
    send_byte(ADDRESS);
    send_byte(ASK_FOR_ACK | step);
    hold(1, 10);
    int acknowledged = !sample();
    delay(1000);
    if (!acknowledged)
        errx(1, "no acknowledge");
    printf("step %d acknowledged\n", step);
    return 0;
}
