// SPDX-License-Identifier: GPL-2.0
/* An example driver for the SGM37604A. Its `faults` attribute shows the chip's fault flags. */

#include <linux/backlight.h>
#include <linux/delay.h>
#include <linux/gpio/consumer.h>
#include <linux/i2c.h>
#include <linux/module.h>
#include <linux/regmap.h>
#include <linux/version.h>

#define REG_MODE	0x11
#define  MODE_SOURCE	GENMASK(6, 5)	/* 0: the brightness registers alone */
#define REG_CODE_HIGH	0x19
#define REG_CODE_LOW	0x1a
#define REG_FAULTS	0x1f
#define MAX_CODE	4095

static int write_code(struct regmap *map, int code)
{
	/* The high byte goes last, in case that is what latches both. */
	return regmap_write(map, REG_CODE_LOW, code & 0xf) ?:
	       regmap_write(map, REG_CODE_HIGH, code >> 4);
}

/* The code before the mode, or the light flashes at its reset value. */
static int set_up(struct regmap *map, int code)
{
	return write_code(map, code) ?: regmap_update_bits(map, REG_MODE, MODE_SOURCE, 0);
}

static int sgm37604a_update(struct backlight_device *backlight)
{
	return write_code(bl_get_data(backlight), backlight_get_brightness(backlight));
}

static const struct backlight_ops sgm37604a_ops = {
	.options = BL_CORE_SUSPENDRESUME,
	.update_status = sgm37604a_update,
};

static ssize_t faults_show(struct device *dev, struct device_attribute *attribute, char *text)
{
	unsigned int flags;

	return regmap_read(dev_get_regmap(dev, NULL), REG_FAULTS, &flags) ?:
	       sysfs_emit(text, "0x%02x\n", flags);
}
static DEVICE_ATTR_RO(faults);

static struct attribute *sgm37604a_attrs[] = { &dev_attr_faults.attr, NULL };
ATTRIBUTE_GROUPS(sgm37604a);

static const struct regmap_config sgm37604a_map = {
	.reg_bits = 8,
	.val_bits = 8,
	.max_register = REG_FAULTS,
};

static int sgm37604a_probe(struct i2c_client *client)
{
	struct backlight_properties properties = {
		.type = BACKLIGHT_RAW,
		.brightness = 1024,
		.max_brightness = MAX_CODE,
	};
	struct device *dev = &client->dev;
	struct gpio_desc *enable;
	struct regmap *map;
	int error;

	enable = devm_gpiod_get_optional(dev, "enable", GPIOD_OUT_HIGH);
	if (IS_ERR(enable))
		return PTR_ERR(enable);
	usleep_range(2000, 3000);

	map = devm_regmap_init_i2c(client, &sgm37604a_map);
	if (IS_ERR(map))
		return PTR_ERR(map);
	error = set_up(map, properties.brightness);
	if (error)
		return dev_err_probe(dev, error, "the chip does not answer\n");

	return PTR_ERR_OR_ZERO(devm_backlight_device_register(dev, "sgm37604a", dev, map,
							      &sgm37604a_ops, &properties));
}

/* The chip may have lost its supply. The backlight class sets the level afterwards. */
static int sgm37604a_resume(struct device *dev)
{
	return set_up(dev_get_regmap(dev, NULL), 0);
}

static DEFINE_SIMPLE_DEV_PM_OPS(sgm37604a_pm, NULL, sgm37604a_resume);

static const struct of_device_id sgm37604a_ids[] = {
	{ .compatible = "example,sgm37604a" },
	{ }
};
MODULE_DEVICE_TABLE(of, sgm37604a_ids);

static struct i2c_driver sgm37604a_driver = {
	.driver = {
		.name = "sgm37604a",
		.of_match_table = sgm37604a_ids,
		.dev_groups = sgm37604a_groups,
		.pm = &sgm37604a_pm,
	},
#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 3, 0)
	.probe_new = sgm37604a_probe,
#else
	.probe = sgm37604a_probe,
#endif
};
module_i2c_driver(sgm37604a_driver);

MODULE_DESCRIPTION("Example SGM37604A backlight driver");
MODULE_LICENSE("GPL");
