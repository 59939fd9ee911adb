// SPDX-License-Identifier: GPL-2.0
/*
 * The guest's end of the bench: GPIO, PWM, I2C errnos, the console and the script's output.
 *
 * Each call is one packet on a host socket, made with interrupts off. So it never sleeps, and
 * takes none of the guest's time. peripherals.py is the other end.
 */

#include <linux/console.h>
#include <linux/delay.h>
#include <linux/gpio/driver.h>
#include <linux/i2c.h>
#include <linux/miscdevice.h>
#include <linux/module.h>
#include <linux/of.h>
#include <linux/platform_device.h>
#include <linux/pwm.h>
#include <linux/time-internal.h>
#include <linux/uaccess.h>
#include <linux/version.h>
#include <os.h>

#define MAX_LINES 512
#define MAX_TEXT 4096

enum {
	/* Text, with no reply */
	TEXT_LOG, TEXT_STDOUT, TEXT_STDERR, TEXT_REPORT,
	/* Calls */
	CALL_START, CALL_DRIVE, CALL_RELEASE, CALL_READ, CALL_PWM, CALL_I2C_RESULT,
};

static int fd = -1;
module_param(fd, int, 0);
MODULE_PARM_DESC(fd, "The host's descriptor of the socket to the bench");

static void send_packet(const void *packet, int length)
{
	while (os_write_file(fd, packet, length) == -EINTR)
		;
}

static int call(u32 kind, u32 line, u64 first, u64 second)
{
	struct { u32 kind, line; u64 first, second; } request = { kind, line, first, second };
	struct { s64 value; u64 held_ns; } reply;
	unsigned long flags;
	int got;

	local_irq_save(flags);
	time_travel_propagate_time();
	send_packet(&request, sizeof(request));
	do {
		got = os_read_file(fd, &reply, sizeof(reply));
	} while (got == -EINTR);
	if (got != sizeof(reply))
		panic("the bench has gone");
	/* A transfer's time on the wire, or a fault that holds the processor up */
	if (reply.held_ns)
		ndelay(reply.held_ns);
	local_irq_restore(flags);
	return reply.value;
}

/* Text */

static void send_text(u32 kind, const char *text, size_t length)
{
	static struct { u32 kind; char text[MAX_TEXT]; } packet;
	unsigned long flags;

	length = min_t(size_t, length, MAX_TEXT);
	local_irq_save(flags);
	packet.kind = kind;
	memcpy(packet.text, text, length);
	send_packet(&packet, sizeof(packet.kind) + length);
	local_irq_restore(flags);
}

static void log_write(struct console *console, const char *text, unsigned int length)
{
	send_text(TEXT_LOG, text, length);
}

static struct console log_console = {
	.name = "backlit",
	.write = log_write,
	.flags = CON_PRINTBUFFER | CON_ENABLED,
	.index = -1,
};

static struct miscdevice streams[] = {
	[TEXT_STDOUT] = { .name = "backlit-stdout" },
	[TEXT_STDERR] = { .name = "backlit-stderr" },
	[TEXT_REPORT] = { .name = "backlit-report" },
};

static ssize_t stream_write(struct file *file, const char __user *from, size_t length, loff_t *at)
{
	struct miscdevice *stream = file->private_data;
	char *text;

	length = min_t(size_t, length, MAX_TEXT);
	text = memdup_user(from, length);
	if (IS_ERR(text))
		return PTR_ERR(text);
	if (stream == &streams[TEXT_REPORT])
		wait_for_device_probe();
	time_travel_propagate_time();
	send_text(stream - streams, text, length);
	kfree(text);
	return length;
}

static const struct file_operations stream_operations = {
	.owner = THIS_MODULE,
	.write = stream_write,
};

/* GPIO */

static DECLARE_BITMAP(outputs, MAX_LINES);
static DECLARE_BITMAP(pulled_up, MAX_LINES);

static int line_get_direction(struct gpio_chip *chip, unsigned int line)
{
	return test_bit(line, outputs) ? GPIO_LINE_DIRECTION_OUT : GPIO_LINE_DIRECTION_IN;
}

static int line_input(struct gpio_chip *chip, unsigned int line)
{
	clear_bit(line, outputs);
	return call(CALL_RELEASE, line, test_bit(line, pulled_up), 0);
}

static int line_output(struct gpio_chip *chip, unsigned int line, int level)
{
	set_bit(line, outputs);
	return call(CALL_DRIVE, line, !!level, 0);
}

static int line_get(struct gpio_chip *chip, unsigned int line)
{
	return call(CALL_READ, line, 0, 0);
}

static void line_set(struct gpio_chip *chip, unsigned int line, int level)
{
	if (test_bit(line, outputs))
		call(CALL_DRIVE, line, !!level, 0);
}

static int line_set_config(struct gpio_chip *chip, unsigned int line, unsigned long config)
{
	enum pin_config_param bias = pinconf_to_config_param(config);

	if (bias != PIN_CONFIG_BIAS_PULL_UP && bias != PIN_CONFIG_BIAS_PULL_DOWN &&
	    bias != PIN_CONFIG_BIAS_DISABLE)
		return -ENOTSUPP;	/* gpiolib then makes open drain out of the two directions */
	assign_bit(line, pulled_up, bias == PIN_CONFIG_BIAS_PULL_UP);
	return test_bit(line, outputs) ? 0 : line_input(chip, line);
}

static int add_gpio(struct device *dev, u32 lines)
{
	static struct gpio_chip chip = {
		.label = "backlit",
		.owner = THIS_MODULE,
		.base = 0,	/* so that host line N is GPIO N to the legacy calls as well */
		.get_direction = line_get_direction,
		.direction_input = line_input,
		.direction_output = line_output,
		.get = line_get,
		.set = line_set,
		.set_config = line_set_config,
	};

	chip.parent = dev;
	chip.ngpio = lines;
	return devm_gpiochip_add_data(dev, &chip, NULL);
}

/* PWM */

static int wave_apply(struct pwm_chip *chip, struct pwm_device *pwm, const struct pwm_state *state)
{
	bool inverted = state->polarity == PWM_POLARITY_INVERSED;
	u64 high_ns = inverted ? state->period - state->duty_cycle : state->duty_cycle;

	if (!state->enabled)
		return call(CALL_DRIVE, pwm->hwpwm, inverted, 0);
	return call(CALL_PWM, pwm->hwpwm, state->period, high_ns);
}

static const struct pwm_ops wave_operations = { .apply = wave_apply };

static int add_pwm(struct device *dev, u32 lines)
{
#if LINUX_VERSION_CODE >= KERNEL_VERSION(6, 9, 0)
	struct pwm_chip *chip = devm_pwmchip_alloc(dev, lines, 0);

	if (IS_ERR(chip))
		return PTR_ERR(chip);
#else
	struct pwm_chip *chip = devm_kzalloc(dev, sizeof(*chip), GFP_KERNEL);

	if (!chip)
		return -ENOMEM;
	chip->dev = dev;
	chip->npwm = lines;
#endif
	chip->ops = &wave_operations;
	return devm_pwmchip_add(dev, chip);
}

static int controller_probe(struct platform_device *pdev)
{
	struct device *dev = &pdev->dev;
	u32 lines;

	if (of_property_read_u32(dev->of_node, "backlit,lines", &lines) || lines > MAX_LINES)
		return -EINVAL;
	if (of_device_is_compatible(dev->of_node, "backlit,gpio"))
		return add_gpio(dev, lines);
	return add_pwm(dev, lines);
}

static const struct of_device_id controller_ids[] = {
	{ .compatible = "backlit,gpio" },
	{ .compatible = "backlit,pwm" },
	{ }
};

static struct platform_driver controller_driver = {
	.driver = { .name = "backlit", .of_match_table = controller_ids },
	.probe = controller_probe,
};

/*
 * I2C. virtio-i2c has one status for every failure, and returns it as a short count, which many
 * drivers take for success. So each transfer is followed by a call for its errno.
 */

static const struct i2c_algorithm *virtio_algorithm;
static struct i2c_algorithm bench_algorithm;

static int bench_transfer(struct i2c_adapter *adapter, struct i2c_msg *messages, int count)
{
	sigset_t all, blocked;
	int done, error;

	/* virtio-i2c gives up on a signal, and frees buffers that are still in its queue. */
	sigfillset(&all);
	sigprocmask(SIG_BLOCK, &all, &blocked);
	done = virtio_algorithm->master_xfer(adapter, messages, count);
	sigprocmask(SIG_SETMASK, &blocked, NULL);
	error = call(CALL_I2C_RESULT, 0, 0, 0);
	return error ?: done == count ? count : -EIO;
}

/* At three descriptors a message, the queue of 256 holds no more. */
static const struct i2c_adapter_quirks bench_quirks = {
	.max_num_msgs = 85,
	.max_write_len = 8192,
	.max_read_len = 8192,
};

static int __init bench_init(void)
{
	struct i2c_adapter *adapter = i2c_get_adapter(1);
	u32 speed_hz = 0;
	int kind, error;

	register_console(&log_console);
	if (!adapter)
		return -ENODEV;
	virtio_algorithm = adapter->algo;
	bench_algorithm = *virtio_algorithm;
	bench_algorithm.master_xfer = bench_transfer;
	adapter->algo = &bench_algorithm;
	adapter->quirks = &bench_quirks;
	of_property_read_u32(adapter->dev.of_node, "clock-frequency", &speed_hz);
	i2c_put_adapter(adapter);

	for (kind = TEXT_STDOUT; kind <= TEXT_REPORT; kind++) {
		streams[kind].minor = MISC_DYNAMIC_MINOR;
		streams[kind].fops = &stream_operations;
		error = misc_register(&streams[kind]);
		if (error)
			return error;
	}
	return call(CALL_START, 0, speed_hz, 0) ?: platform_driver_register(&controller_driver);
}
module_init(bench_init);

MODULE_DESCRIPTION("The guest's end of a Backlit bench");
MODULE_LICENSE("GPL");
