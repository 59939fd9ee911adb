/* Prints how the I²C, GPIO and PWM interfaces answer, one line for each question.
 * The same static program runs under `backlit run` and on a real kernel. */
#define _GNU_SOURCE
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/gpio.h>
#include <linux/i2c-dev.h>
#include <linux/i2c.h>
#include <poll.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <sys/wait.h>
#include <unistd.h>

#define BUS "/dev/i2c-1"
#define GPIO "/sys/class/gpio/"
#define PWM "/sys/class/pwm/pwmchip0/"
#define FLAG(name) GPIO_V2_LINE_FLAG_##name
#define COUNT(array) (int)(sizeof(array) / sizeof *(array))
#define SHOW(call) show(#call, (long)(call))

enum { CHIP = 0x36, NOBODY = 0x50, MODE = 0x11, CODE = 0x19 };

static char topic[80];
static void *volatile nowhere;
static unsigned char bytes[9000];
static union i2c_smbus_data data;

static void about(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(topic, sizeof topic, format, arguments);
    va_end(arguments);
}

static long show(const char *call, long result)
{
    if (result < 0)
        printf("%s: %s => %s\n", topic, call, strerrorname_np(errno));
    else
        printf("%s: %s => %ld\n", topic, call, result);
    return result;
}

/* Descriptors have different numbers on the two sides. */
static int closed(int fd) { return fd < 0 ? -1 : close(fd); }

static int store(const char *path, const char *text)
{
    int fd = open(path, O_WRONLY);
    int result = fd < 0 ? -1 : write(fd, text, strlen(text)), saved = errno;
    closed(fd);
    errno = saved;
    return result;
}

static void cat(const char *path)
{
    char text[100] = "";
    int fd = open(path, O_RDONLY);
    if (fd < 0 || read(fd, text, sizeof text - 1) < 0)
        strcpy(text, strerrorname_np(errno));
    printf("%s: cat %s => %.*s\n", topic, path, (int)strcspn(text, "\n"), text);
    closed(fd);
}

static void ls(const char *path)
{
    struct dirent **entries;
    int count = scandir(path, &entries, NULL, alphasort);
    printf("%s: ls %s =>", topic, path);
    for (int i = 2; i < count; i++)
        printf(" %s", entries[i]->d_name);
    puts("");
}

static int ready(int fd, short events)
{
    struct pollfd one = { fd, events, 0 };
    return poll(&one, 1, 5) < 0 ? -1 : one.revents;
}

static int add_to_epoll(int fd)
{
    return epoll_ctl(epoll_create1(0), EPOLL_CTL_ADD, fd, &(struct epoll_event){ .events = EPOLLIN });
}

static int open_bus(int flags)
{
    int fd = open(BUS, flags);
    ioctl(fd, I2C_SLAVE, CHIP);
    return fd;
}

static int smbus(int fd, int reading, int command, int kind, void *pointer)
{
    return ioctl(fd, I2C_SMBUS, &(struct i2c_smbus_ioctl_data){ reading, command, kind, pointer });
}

static int transfer(int fd, struct i2c_msg *messages, int count)
{
    return ioctl(fd, I2C_RDWR, &(struct i2c_rdwr_ioctl_data){ messages, count });
}

static void i2c_as_a_file(void)
{
    int fd = open_bus(O_RDWR), reader = open_bus(O_RDONLY), writer = open_bus(O_WRONLY);
    struct stat status;
    struct iovec two[] = { { bytes, 1 }, { bytes + 1, 1 } };
    about("i2c file");
    SHOW(closed(open("/dev/i2c-7", O_RDWR)));
    SHOW(closed(open(BUS, O_WRONLY | O_CREAT | O_TRUNC, 0666)));
    SHOW(closed(open(BUS, O_DIRECTORY)));
    SHOW((fstat(fd, &status), S_ISCHR(status.st_mode) * status.st_rdev));
    SHOW((stat(BUS, &status), S_ISCHR(status.st_mode) * status.st_rdev));
    SHOW(isatty(fd));
    SHOW(lseek(fd, 0, SEEK_SET));
    SHOW(fsync(fd));
    SHOW(ready(fd, POLLIN | POLLOUT));
    SHOW(add_to_epoll(fd));
    SHOW(fcntl(fd, F_GETFL) & O_ACCMODE);
    SHOW(fcntl(reader, F_GETFL) & O_ACCMODE);
    SHOW(write(reader, "\x11", 1));
    SHOW(read(writer, bytes, 1));
    SHOW(smbus(reader, 1, MODE, I2C_SMBUS_BYTE_DATA, &data));
    SHOW(write(fd, "\x11", 1));
    SHOW((read(fd, bytes, 1), bytes[0]));
    SHOW(pwrite(fd, "\x11", 1, 0));
    SHOW((pread(fd, bytes, 1, 0), bytes[0]));
    SHOW(write(fd, bytes, 0));
    SHOW(read(fd, bytes, 0));
    SHOW(read(fd, bytes, sizeof bytes));
    SHOW(read(open_bus(O_RDWR | O_NONBLOCK), bytes, 1));
    SHOW(write(fd, nowhere, 1));
    bytes[0] = CODE, bytes[1] = MODE;
    SHOW(writev(fd, two, 2));
    SHOW((readv(fd, two, 2), bytes[0] << 8 | bytes[1]));
    FILE *stream = fdopen(dup(fd), "r+");
    SHOW((fputc(MODE, stream), fflush(stream)));
    SHOW(fgetc(stream));
    if (!fork())
        _exit(ioctl(fd, I2C_SLAVE, NOBODY));
    SHOW((wait(NULL), read(fd, bytes, 1)));
    cat("/sys/class/i2c-dev/i2c-1/name");
    ls("/sys/class/i2c-dev");
    ls("/sys/bus/i2c/devices");
}

static int in_a_child(int fd, int command)
{
    int status;
    if (!fork())
        _exit(lockf(fd, command, 0) ? errno : 0);
    wait(&status);
    return WEXITSTATUS(status);
}

static void locks(const char *path)
{
    int first = open(path, O_RDWR), second = open(path, O_RDWR);
    struct flock whole = { .l_type = F_WRLCK };
    about("locks on %s", path);
    SHOW(flock(first, LOCK_SH));
    SHOW(flock(second, LOCK_SH | LOCK_NB));
    SHOW(flock(second, LOCK_EX | LOCK_NB));
    SHOW((flock(first, LOCK_UN), flock(second, LOCK_EX | LOCK_NB)));
    SHOW(flock(first, LOCK_SH | LOCK_NB));
    SHOW(flock(first, 0));
    SHOW(lockf(first, F_TLOCK, 0));
    SHOW(in_a_child(first, F_TLOCK));
    SHOW(in_a_child(second, F_TEST));
    SHOW(lockf(second, F_TLOCK, 0));
    SHOW((lockf(first, F_ULOCK, 0), in_a_child(first, F_TLOCK)));
    SHOW(fcntl(second, F_OFD_SETLK, &whole));
    SHOW(fcntl(first, F_OFD_SETLK, &whole));
    SHOW((close(second), flock(first, LOCK_EX | LOCK_NB)));
    SHOW(fcntl(first, F_OFD_SETLKW, &whole));
    close(first);
}

static void i2c_transfers(void)
{
    int fd = open(BUS, O_RDWR);
    unsigned long functions;
    about("i2c");
    SHOW(read(fd, bytes, 1));
    SHOW((ioctl(fd, I2C_FUNCS, &functions), functions));
    SHOW(ioctl(fd, I2C_FUNCS, NULL));
    SHOW(ioctl(fd, 0x799, 0));
    SHOW(ioctl(fd, I2C_TIMEOUT, 0x7fffffffL));
    SHOW(ioctl(fd, I2C_TIMEOUT, 100));
    SHOW(ioctl(fd, I2C_RETRIES, 0x80000000L));
    SHOW(ioctl(fd, I2C_SLAVE, 0x80));
    SHOW(ioctl(fd, I2C_SLAVE, NOBODY));
    SHOW(smbus(fd, 0, 0, I2C_SMBUS_QUICK, NULL));
    for (int size = 0; size < 2; size++) {
        about("i2c, %d bytes to nobody", size);
        SHOW(read(fd, bytes, size));
        SHOW(write(fd, bytes, size));
    }
    ioctl(fd, I2C_SLAVE, CHIP);
    for (int kind = 0; kind < 10; kind++)
        for (int reading = 0; reading < 3; reading++)
            for (int first = 0; first < 34; first += first ? 32 : 1) {
                about("smbus kind %d, reading %d, first byte %d", kind, reading, first);
                memset(&data, 0x01, sizeof data);
                data.block[0] = first;
                if (SHOW(smbus(fd, reading, CODE, kind, &data)) >= 0)
                    SHOW(data.block[0] << 8 | data.block[1]);
                SHOW(smbus(fd, reading, CODE, kind, NULL));
            }
    about("pec");
    ioctl(fd, I2C_PEC, 1);
    SHOW(smbus(fd, 1, MODE, I2C_SMBUS_BYTE_DATA, &data));
    SHOW(smbus(fd, 0, 0, I2C_SMBUS_QUICK, NULL));
    SHOW((data.block[0] = 1, smbus(fd, 1, MODE, I2C_SMBUS_I2C_BLOCK_DATA, &data)));

    struct i2c_msg messages[43];
    about("rdwr");
    bytes[0] = MODE;
    for (int i = 0; i < COUNT(messages); i++)
        messages[i] = (struct i2c_msg){ CHIP, i & 1, 1, bytes + (i & 1) };
    SHOW(transfer(fd, messages, 42));
    SHOW(bytes[1]);
    SHOW(transfer(fd, messages, 43));
    SHOW(transfer(fd, messages, 0));
    SHOW(transfer(fd, NULL, 1));
    struct i2c_msg odd[] = {
        { CHIP, 1, 8193, bytes }, { NOBODY, 1, 1, bytes }, { CHIP << 1, 0, 1, bytes },
        { CHIP | 0x80, 0, 1, bytes }, { CHIP, 0, 1, NULL }, { CHIP, 0, 0, NULL },
    };
    for (int i = 0; i < COUNT(odd); i++) {
        about("rdwr, odd message %d", i);
        SHOW((messages[1] = odd[i], transfer(fd, messages, 2)));
    }
}

static int chip;

static int request(int line, __u64 flags)
{
    struct gpio_v2_line_request one = { { line }, "probe", { .flags = flags }, .num_lines = 1 };
    return ioctl(chip, GPIO_V2_GET_LINE_IOCTL, &one) < 0 ? -1 : one.fd;
}

static void info(int line)
{
    struct gpio_v2_line_info new = { .offset = line };
    struct gpioline_info old = { .line_offset = line };
    ioctl(chip, GPIO_V2_GET_LINEINFO_IOCTL, &new);
    ioctl(chip, GPIO_GET_LINEINFO_IOCTL, &old);
    printf("%s: info => %llx %x '%s'\n", topic, new.flags, old.flags, new.consumer);
}

static long get(int fd, __u64 mask)
{
    struct gpio_v2_line_values values = { 0, mask };
    return ioctl(fd, GPIO_V2_LINE_GET_VALUES_IOCTL, &values) < 0 ? -1 : (long)values.bits;
}

static int set(int fd, __u64 bits, __u64 mask)
{
    return ioctl(fd, GPIO_V2_LINE_SET_VALUES_IOCTL, &(struct gpio_v2_line_values){ bits, mask });
}

static int configure(int fd, __u64 flags)
{
    return ioctl(fd, GPIO_V2_LINE_SET_CONFIG_IOCTL, &(struct gpio_v2_line_config){ .flags = flags });
}

static void gpio_flags(void)
{
    for (int flags = 0; flags < 4096; flags += 2) {
        about("v2 flags %x", flags);
        if (!(flags & (FLAG(EDGE_RISING) | FLAG(EDGE_FALLING)))) /* the guest has no interrupts */
            SHOW(closed(request(21, flags)));
    }
    for (int flags = 0; flags < 512; flags++) {
        struct gpiohandle_request one = { { 22 }, flags, .lines = 1 };
        about("v1 flags %x", flags);
        if (SHOW(ioctl(chip, GPIO_GET_LINEHANDLE_IOCTL, &one)) >= 0) {
            info(22);
            close(one.fd);
        }
    }
}

static void gpio_lines(void)
{
    struct gpiochip_info name;
    about("gpio chip");
    SHOW((ioctl(chip, GPIO_GET_CHIPINFO_IOCTL, &name), name.lines));
    printf("%s: label => %s %s\n", topic, name.name, name.label);
    SHOW(ioctl(chip, 0xB4FF, 0));
    SHOW(ioctl(chip, 0x1234, 0));
    SHOW(write(chip, bytes, 1));
    SHOW(request(64, FLAG(INPUT)));
    info(20);

    int fd = request(23, FLAG(OUTPUT));
    about("gpio output");
    info(23);
    SHOW(request(23, FLAG(INPUT)));
    SHOW((set(fd, 1, 1), get(fd, ~0ULL)));
    SHOW(get(fd, 0));
    SHOW(set(fd, 0, 0));
    SHOW(fcntl(fd, F_GETFD));
    SHOW(fcntl(fd, F_GETFL) & O_ACCMODE);
    SHOW(write(fd, bytes, 1));
    SHOW(read(fd, bytes, 4));
    SHOW((fcntl(fd, F_SETFL, O_NONBLOCK), read(fd, bytes, sizeof(struct gpio_v2_line_event))));
    __u64 changes[] = { FLAG(INPUT), FLAG(OUTPUT) | FLAG(OPEN_DRAIN) | FLAG(BIAS_PULL_UP),
                        FLAG(OUTPUT) | FLAG(ACTIVE_LOW), FLAG(OUTPUT), FLAG(ACTIVE_LOW) };
    for (int i = 0; i < COUNT(changes); i++) {
        about("gpio changed to %llx", changes[i]);
        SHOW(configure(fd, changes[i]));
        info(23);
        SHOW(get(fd, 1));
        SHOW(set(fd, 1, 1) < 0 ? -1 : get(fd, 1));
    }
    about("gpio release");
    int copy = dup(fd);
    SHOW((close(fd), request(23, FLAG(INPUT))));
    close(copy);
    info(23);
    about("gpio as it was left");
    fd = request(23, 0);
    info(23);
    SHOW(set(fd, 1, 1));
    about("gpio input");
    SHOW(get(fd = request(24, FLAG(INPUT) | FLAG(BIAS_PULL_UP)), 1));
    SHOW((close(fd), get(request(24, FLAG(INPUT)), 1)));
    SHOW(get(request(4, FLAG(INPUT) | FLAG(ACTIVE_LOW)), 1));
    for (int count = 2; count >= 0; count--) {
        struct gpio_v2_line_request twice = { { 25, 25 }, "", { FLAG(INPUT) }, count };
        about("gpio, one line %d times", count);
        SHOW(ioctl(chip, GPIO_V2_GET_LINE_IOCTL, &twice));
        info(25);
    }

    struct gpiohandle_request old = { { 26 }, GPIOHANDLE_REQUEST_INPUT, .lines = 1 };
    struct gpiohandle_data values = { { 1 } };
    struct gpiohandle_config output = { GPIOHANDLE_REQUEST_OUTPUT, { 1 } };
    struct gpiohandle_config no_direction = { GPIOHANDLE_REQUEST_ACTIVE_LOW };
    about("gpio v1");
    ioctl(chip, GPIO_GET_LINEHANDLE_IOCTL, &old);
    SHOW(ioctl(old.fd, GPIOHANDLE_SET_LINE_VALUES_IOCTL, &values));
    SHOW(ioctl(old.fd, GPIOHANDLE_SET_CONFIG_IOCTL, &no_direction));
    SHOW(ioctl(old.fd, GPIOHANDLE_SET_CONFIG_IOCTL, &output));
    SHOW((ioctl(old.fd, GPIOHANDLE_GET_LINE_VALUES_IOCTL, &values), values.values[0]));
    SHOW(read(old.fd, bytes, 16));
}

static int watch(int line)
{
    return ioctl(chip, GPIO_V2_GET_LINEINFO_WATCH_IOCTL, &(struct gpio_v2_line_info){ .offset = line });
}

static void gpio_watches(void)
{
    struct gpio_v2_line_info_changed events[4];
    about("gpio watch");
    SHOW(watch(27));
    SHOW(watch(27) + 0);
    SHOW(ioctl(chip, GPIO_GET_LINEINFO_WATCH_IOCTL, &(struct gpioline_info){ 28 }));
    int fd = request(27, FLAG(OUTPUT)), line = 27;
    configure(fd, FLAG(INPUT));
    close(fd);
    SHOW(ready(chip, POLLIN));
    fcntl(chip, F_SETFL, O_NONBLOCK);
    SHOW(read(chip, events, 8));
    SHOW(read(chip, events, sizeof events));
    while (read(chip, events, sizeof *events) > 0)
        continue;
    close(request(27, FLAG(OUTPUT)));
    for (int i = 0; i < 3; i++) {
        about("gpio watch, event %d", i);
        SHOW(read(chip, events, sizeof *events) < 0 ? -1 : (long)events->event_type);
    }
    SHOW(ioctl(chip, GPIO_GET_LINEINFO_UNWATCH_IOCTL, &line));
    SHOW(ioctl(chip, GPIO_GET_LINEINFO_UNWATCH_IOCTL, &line) + 0);
}

/* Each step is a file, and the text to write to it. */
static void write_all(const char *folder, const char *steps[][2], int count)
{
    for (int i = 0; i < count; i++) {
        char path[100];
        snprintf(path, sizeof path, "%s%s", folder, steps[i][0]);
        about("%s, step %d", folder, i);
        SHOW(store(path, steps[i][1]));
        cat(path);
    }
}

static void gpio_sysfs(void)
{
    const char *steps[][2] = {
        { "export", "30\n" }, { "export", "30" }, { "export", "x" }, { "export", "999" },
        { "export", "-1" }, { "unexport", "31" }, { "gpio30/value", "1" },
        { "gpio30/direction", "OUT" }, { "gpio30/direction", "high\n" },
        { "gpio30/active_low", "1" }, { "gpio30/direction", "out" }, { "gpio30/value", "5" },
        { "gpio30/value", "on" }, { "gpio30/value", "0\n" },
    };
    write_all(GPIO, steps, COUNT(steps));
    about("gpio sysfs");
    ls(GPIO);
    ls(GPIO "gpio30");
    info(30);
    int fd = open(GPIO "gpio30/value", O_RDWR);
    SHOW(store(GPIO "gpio30/value", "1\r\n"));
    SHOW(store(GPIO "gpio30/value", "1 "));
    SHOW(write(fd, "0", 1));
    SHOW(read(fd, bytes, 8));
    SHOW((lseek(fd, 0, SEEK_SET), read(fd, bytes, 8)));
    SHOW(read(fd, bytes, 9));
    SHOW(pwrite(fd, "1\0", 2, 0));
    SHOW((pread(fd, bytes, 8, 0), bytes[0]));
    SHOW(fsync(fd));
    SHOW((ftruncate(fd, 0), pread(fd, bytes, 8, 0)));
    SHOW(ready(fd, POLLPRI));
    SHOW(add_to_epoll(fd));
    SHOW(store(GPIO "unexport", "30"));
    SHOW(write(fd, "1", 1));
    cat(GPIO "gpio30/value");
    about("gpio exported again");
    store(GPIO "export", "30");
    cat(GPIO "gpio30/direction");
    cat(GPIO "gpio30/active_low");
}

static void pwm(void)
{
    const char *exports[][2] = {
        { "export", "20\n" }, { "export", "20" }, { "export", "64" }, { "export", "x" },
        { "export", "-1" }, { "unexport", "21" }, { "npwm", "1" },
    };
    const char *steps[][2] = {
        { "enable", "1" }, { "period", "0" }, { "period", "40000\n" }, { "duty_cycle", "40000" },
        { "enable", "2" }, { "enable", "y" }, { "enable", "1\n" }, { "duty_cycle", "40001" },
        { "period", "39999" }, { "duty_cycle", "0x100" }, { "duty_cycle", "010" },
        { "duty_cycle", "08" }, { "duty_cycle", "+5" }, { "duty_cycle", "-5" },
        { "duty_cycle", " 5" }, { "duty_cycle", "5 " }, { "duty_cycle", "5.0" },
        { "duty_cycle", "5\n\n" }, { "duty_cycle", "99999999999999999999" },
        { "polarity", "inversed\n" }, { "polarity", "inverted" }, { "polarity", "normal" },
        { "period", "5000000000" }, { "period", "40000" }, { "enable", "0" },
    };
    struct stat status;
    write_all(PWM, exports, COUNT(exports));
    write_all(PWM "pwm20/", steps, COUNT(steps));
    about("pwm");
    ls(PWM);
    ls(PWM "pwm20");
    SHOW((stat(PWM "pwm20/period", &status), status.st_mode));
    SHOW(status.st_size);
    SHOW(closed(open(PWM "pwm20/duty", O_WRONLY | O_CREAT, 0666)));
    SHOW(closed(open(PWM "export", O_RDWR)));
    SHOW(unlink(PWM "pwm20/polarity"));
    SHOW(mkdir(PWM "more", 0777));
    SHOW(chmod(PWM "pwm20/period", 0666));
    SHOW(access(PWM "pwm20/period", W_OK));
    int fd = open(PWM "pwm20/duty_cycle", O_WRONLY | O_APPEND), source = fileno(tmpfile());
    SHOW((write(fd, "7", 1), write(fd, "8", 1)));
    cat(PWM "pwm20/duty_cycle");
    SHOW(write(source, "1234\n", 5));
    SHOW(sendfile(open(PWM "pwm20/duty_cycle", O_WRONLY), source, &(off_t){ 0 }, 5));
    SHOW(store(PWM "unexport", "20"));
    store(PWM "export", "20");
    cat(PWM "pwm20/period");
    about("pwm while disabled");
    SHOW(store(PWM "pwm20/duty_cycle", "40001"));
    store(PWM "export", "22");
    SHOW(store(PWM "pwm22/polarity", "inversed"));
    SHOW(store(PWM "pwm22/enable", "0"));
    SHOW(store(PWM "pwm22/duty_cycle", "0"));
}

int main(void)
{
    i2c_as_a_file();
    i2c_transfers();
    locks(BUS);
    locks("/dev/gpiochip0");
    chip = open("/dev/gpiochip0", O_RDWR);
    gpio_flags();
    gpio_lines();
    gpio_watches();
    gpio_sysfs();
    pwm();
    return 0;
}
