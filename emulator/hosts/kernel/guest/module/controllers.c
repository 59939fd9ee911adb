// SPDX-License-Identifier: GPL-2.0
/* The bench's GPIO, PWM and I2C controllers. */

#include <linux/gpio/driver.h>
#include <linux/i2c.h>
#include <linux/module.h>
#include <linux/of.h>
#include <linux/platform_device.h>
#include <linux/pwm.h>
#include <linux/version.h>

#include "bench.h"

#define MAX_LINES 512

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
	return call_host(CALL_RELEASE, line, test_bit(line, pulled_up), 0);
}

static int line_output(struct gpio_chip *chip, unsigned int line, int level)
{
	set_bit(line, outputs);
	return call_host(CALL_DRIVE, line, !!level, 0);
}

static int line_get(struct gpio_chip *chip, unsigned int line)
{
	return call_host(CALL_READ, line, 0, 0);
}

static void line_set(struct gpio_chip *chip, unsigned int line, int level)
{
	if (test_bit(line, outputs))
		call_host(CALL_DRIVE, line, !!level, 0);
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
		return call_host(CALL_DRIVE, pwm->hwpwm, inverted, 0);
	return call_host(CALL_PWM, pwm->hwpwm, state->period, high_ns);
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

/* I2C. A transfer keeps the processor, as a polled controller does. */

static int bus_transfer(struct i2c_adapter *adapter, struct i2c_msg *messages, int count)
{
	struct i2c_msg *each, *end = messages + count;
	struct call call;
	u32 length = 0;

	for (each = messages; each < end; each++) {
		if (each->flags & (I2C_M_TEN | I2C_M_RECV_LEN))
			return -EOPNOTSUPP;
		length += 3 * sizeof(u16) + (each->flags & I2C_M_RD ? 0 : each->len);
	}
	begin_call(&call, CALL_I2C, adapter->nr, 0, 0, length);
	for (each = messages; each < end; each++) {
		u16 head[] = { each->addr, each->flags & I2C_M_RD, each->len };

		put(head, sizeof(head));
		if (!(each->flags & I2C_M_RD))
			put(each->buf, each->len);
	}
	send_call(&call);
	for (each = messages; each < end && !call.value; each++)
		if (each->flags & I2C_M_RD)
			get(each->buf, each->len);
	return end_call(&call) ?: count;
}

static u32 bus_functionality(struct i2c_adapter *adapter)
{
	return I2C_FUNC_I2C | I2C_FUNC_SMBUS_EMUL;
}

static int add_i2c(struct device *dev, u32 bus)
{
	static const struct i2c_algorithm algorithm = {
		.master_xfer = bus_transfer,
		.functionality = bus_functionality,
	};
	static const struct i2c_adapter_quirks quirks = {
		.max_num_msgs = 256,
		.max_write_len = 8192,
		.max_read_len = 8192,
	};
	struct i2c_adapter *adapter = devm_kzalloc(dev, sizeof(*adapter), GFP_KERNEL);
	u32 speed_hz;

	if (!adapter)
		return -ENOMEM;
	if (!of_property_read_u32(dev->of_node, "clock-frequency", &speed_hz) && speed_hz)
		call_host(CALL_I2C_SPEED, bus, speed_hz, 0);
	snprintf(adapter->name, sizeof(adapter->name), "Backlit bus %u", bus);
	adapter->owner = THIS_MODULE;
	adapter->algo = &algorithm;
	adapter->quirks = &quirks;
	adapter->nr = bus;
	adapter->dev.parent = dev;
	adapter->dev.of_node = dev->of_node;
	return i2c_add_numbered_adapter(adapter);
}

static int controller_probe(struct platform_device *pdev)
{
	struct device *dev = &pdev->dev;
	u32 bus, lines;

	if (!of_property_read_u32(dev->of_node, "backlit,bus", &bus))
		return add_i2c(dev, bus);
	if (of_property_read_u32(dev->of_node, "backlit,lines", &lines) || lines > MAX_LINES)
		return -EINVAL;
	if (of_device_is_compatible(dev->of_node, "backlit,gpio"))
		return add_gpio(dev, lines);
	return add_pwm(dev, lines);
}

static const struct of_device_id controller_ids[] = {
	{ .compatible = "backlit,gpio" },
	{ .compatible = "backlit,pwm" },
	{ .compatible = "backlit,i2c" },
	{ }
};

static struct platform_driver controller_driver = {
	.driver = { .name = "backlit", .of_match_table = controller_ids, .suppress_bind_attrs = true },
	.probe = controller_probe,
};

int controllers_init(void)
{
	struct call call;

	/* The bench's clock starts here. The reply has the lines that are outputs already. */
	begin_call(&call, CALL_START, 0, sizeof(outputs), 0, 0);
	send_call(&call);
	get(outputs, sizeof(outputs));
	end_call(&call);
	return platform_driver_register(&controller_driver);
}
