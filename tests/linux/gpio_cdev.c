/* On the demo bench line 4 has a pull-up, line 7 has none, and line 20 is free. */
#include "check.h"
#include <linux/gpio.h>

#define V2(name) GPIO_V2_LINE_FLAG_##name
#define V1(name) GPIOHANDLE_REQUEST_##name

static int chip;

static int take(int line, __u64 flags)
{
    struct gpio_v2_line_request request = {
        .offsets = { line }, .num_lines = 1, .consumer = "test", .config.flags = flags
    };
    return ioctl(chip, GPIO_V2_GET_LINE_IOCTL, &request) ?: request.fd;
}

static int take_v1(int line, __u32 flags, int value)
{
    struct gpiohandle_request request = {
        .lineoffsets = { line }, .lines = 1, .flags = flags, .default_values = { value }
    };
    return ioctl(chip, GPIO_GET_LINEHANDLE_IOCTL, &request) ?: request.fd;
}

static int get(int fd, __u64 mask)
{
    struct gpio_v2_line_values values = { .mask = mask };
    return ioctl(fd, GPIO_V2_LINE_GET_VALUES_IOCTL, &values) ?: (int)values.bits;
}

static int get_v1(int fd)
{
    struct gpiohandle_data data;
    return ioctl(fd, GPIOHANDLE_GET_LINE_VALUES_IOCTL, &data) ?: data.values[0];
}

static int set(int fd, __u64 bits)
{
    return ioctl(fd, GPIO_V2_LINE_SET_VALUES_IOCTL, &(struct gpio_v2_line_values){ bits, 1 });
}

static int configure(int fd, __u64 flags)
{
    return ioctl(fd, GPIO_V2_LINE_SET_CONFIG_IOCTL, &(struct gpio_v2_line_config){ flags });
}

static void refusals(void)
{
    FAILS(take(64, V2(INPUT)), EINVAL);
    FAILS(take(7, V2(INPUT) | V2(OUTPUT)), EINVAL);
    FAILS(take(7, V2(INPUT) | V2(OPEN_DRAIN)), EINVAL);
    FAILS(take(7, V2(OUTPUT) | V2(OPEN_DRAIN) | V2(OPEN_SOURCE)), EINVAL);
    FAILS(take(7, V2(OUTPUT) | V2(EDGE_RISING)), EINVAL);
    FAILS(take(7, V2(BIAS_PULL_UP)), EINVAL);
    FAILS(take(7, V2(INPUT) | V2(BIAS_PULL_UP) | V2(BIAS_DISABLED)), EINVAL);
    FAILS(take(7, V2(INPUT) | V2(EVENT_CLOCK_HTE)), EOPNOTSUPP);
    FAILS(take(7, V2(USED)), EINVAL);
    FAILS(take_v1(7, V1(INPUT) | V1(OUTPUT), 0), EINVAL);
    FAILS(take_v1(7, 1 << 8, 0), EINVAL);
    FAILS(ioctl(chip, GPIO_V2_GET_LINE_IOCTL, NULL), EFAULT);
    FAILS(ioctl(chip, _IO(0xB4, 0x77)), EINVAL);
    struct gpio_v2_line_request twice = { .offsets = { 7, 7 }, .num_lines = 2 };
    FAILS(ioctl(chip, GPIO_V2_GET_LINE_IOCTL, &twice), EBUSY);
    twice.num_lines = GPIO_V2_LINES_MAX + 1;
    FAILS(ioctl(chip, GPIO_V2_GET_LINE_IOCTL, &twice), EINVAL);
}

static void levels(void)
{
    int fd = take(20, V2(INPUT));
    CHECK(fcntl(fd, F_GETFD) == FD_CLOEXEC && get(fd, 1) == 0);
    FAILS(set(fd, 1), EPERM);
    FAILS(get(fd, 2), EINVAL);
    CHECK(configure(fd, V2(INPUT) | V2(BIAS_PULL_UP)) == 0 && get(fd, 1) == 1);
    CHECK(configure(fd, V2(INPUT) | V2(BIAS_PULL_DOWN) | V2(ACTIVE_LOW)) == 0 && get(fd, 1) == 1);
    CHECK(configure(fd, V2(OUTPUT) | V2(OPEN_DRAIN)) == 0 && set(fd, 1) == 0 && get(fd, 1) == 0);
    CHECK(configure(fd, V2(OUTPUT) | V2(OPEN_SOURCE) | V2(BIAS_PULL_UP)) == 0 && get(fd, 1) == 1);
    CHECK(configure(fd, V2(OUTPUT) | V2(ACTIVE_LOW)) == 0 && get(fd, 1) == 0);

    int copy = dup(fd);
    close(fd);
    FAILS(take_v1(20, 0, 0), EBUSY);
    close(copy);
    CHECK((fd = take_v1(20, 0, 0)) > 0 && get_v1(fd) == 1); /* as it was left */
    close(fd);

    CHECK((fd = take_v1(20, V1(INPUT) | V1(BIAS_DISABLE), 0)) > 0 && get_v1(fd) == 0);
    FAILS(ioctl(fd, GPIOHANDLE_SET_LINE_VALUES_IOCTL, &(struct gpiohandle_data){ 0 }), EPERM);
    struct gpiohandle_config config = { V1(OUTPUT), { 1 } };
    CHECK(ioctl(fd, GPIOHANDLE_SET_CONFIG_IOCTL, &config) == 0 && get_v1(fd) == 1);
    CHECK(ioctl(fd, GPIOHANDLE_SET_LINE_VALUES_IOCTL, &(struct gpiohandle_data){ 0 }) == 0);
    CHECK(get_v1(fd) == 0);
    close(fd);

    struct gpio_v2_line_request mixed = {
        .offsets = { 4, 20, 21 }, .num_lines = 3,
        .config = { .flags = V2(OUTPUT), .num_attrs = 3, .attrs = {
            { { GPIO_V2_LINE_ATTR_ID_FLAGS, .flags = V2(INPUT) }, 1 },
            { { GPIO_V2_LINE_ATTR_ID_FLAGS, .flags = V2(OUTPUT) }, 1 },
            { { GPIO_V2_LINE_ATTR_ID_OUTPUT_VALUES, .values = 4 }, 6 } } },
    };
    CHECK(ioctl(chip, GPIO_V2_GET_LINE_IOCTL, &mixed) == 0 && get(mixed.fd, 7) == 5);
    close(mixed.fd);
}

static void information(void)
{
    struct gpiochip_info about;
    struct gpio_v2_line_info info = { .offset = 30 };
    struct gpioline_info old = { .line_offset = 30 };
    struct gpio_v2_line_info_changed change;

    CHECK(ioctl(chip, GPIO_GET_CHIPINFO_IOCTL, &about) == 0);
    CHECK(about.lines == 64 && !strcmp(about.name, "gpiochip0"));
    CHECK(ioctl(chip, GPIO_V2_GET_LINEINFO_WATCH_IOCTL, &info) == 0 && info.flags == V2(INPUT));
    FAILS(ioctl(chip, GPIO_V2_GET_LINEINFO_WATCH_IOCTL, &info), EBUSY);
    FAILS(ioctl(chip, GPIO_GET_LINEINFO_WATCH_IOCTL, &old), EPERM);
    int fd = take(30, V2(OUTPUT) | V2(OPEN_DRAIN));
    CHECK(read(chip, &change, sizeof change) == sizeof change);
    CHECK(change.event_type == GPIO_V2_LINE_CHANGED_REQUESTED && change.timestamp_ns == now_ns());
    CHECK(change.info.flags == (V2(USED) | V2(OUTPUT) | V2(OPEN_DRAIN)));
    CHECK(ioctl(chip, GPIO_GET_LINEINFO_IOCTL, &old) == 0 && !strcmp(old.consumer, "test"));
    CHECK(old.flags == (GPIOLINE_FLAG_KERNEL | GPIOLINE_FLAG_IS_OUT | GPIOLINE_FLAG_OPEN_DRAIN));
    close(fd);
    CHECK(read(chip, &change, sizeof change) == sizeof change);
    CHECK(change.event_type == GPIO_V2_LINE_CHANGED_RELEASED && change.info.flags == V2(OUTPUT));
    CHECK(ioctl(chip, GPIO_GET_LINEINFO_UNWATCH_IOCTL, &info.offset) == 0);
    FAILS(ioctl(chip, GPIO_GET_LINEINFO_UNWATCH_IOCTL, &info.offset), EBUSY);
}

int main(void)
{
    CHECK((chip = open("/dev/gpiochip0", O_RDONLY)) >= 0);
    refusals();
    levels();
    information();
    return 0;
}
