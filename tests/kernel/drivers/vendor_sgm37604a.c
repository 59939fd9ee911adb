// SPDX-License-Identifier: GPL-2.0
/*
 * In the manner of an Android vendor's driver for a 4.x kernel: a header beside it, a legacy GPIO
 * under a name of its own, an LED class device with a work item, and outdated prototypes.
 */

#include <linux/fb.h>
#include <linux/gpio.h>
#include <linux/i2c.h>
#include <linux/leds.h>
#include <linux/module.h>
#include <linux/of_gpio.h>
#include <linux/regulator/consumer.h>
#include <linux/wakelock.h>

#include "vendor_sgm37604a.h"

static struct i2c_client *chip;
static struct led_classdev led;
static struct notifier_block blanking;

static void write_level(struct work_struct *work)
{
	i2c_smbus_write_byte_data(chip, 0x1a, 0);
	i2c_smbus_write_byte_data(chip, 0x19, led.brightness);
	i2c_smbus_write_byte_data(chip, 0x11, 0);
}
static DECLARE_DELAYED_WORK(update, write_level);

static void set_level(struct led_classdev *unused, enum led_brightness level)
{
	schedule_delayed_work(&update, msecs_to_jiffies(20));
}

static int vendor_probe(struct i2c_client *client, const struct i2c_device_id *id)
{
	int enable = of_get_named_gpio(client->dev.of_node, ENABLE_PROPERTY, 0);
	int reset = of_get_named_gpio(client->dev.of_node, "vendor,panel-reset-gpio", 0);

	if (enable != 4 || gpio_is_valid(reset) || gpio_request_one(enable, GPIOF_OUT_INIT_HIGH, "en"))
		return -EINVAL;
	if (regulator_enable(devm_regulator_get(&client->dev, "vin")))
		return -EIO;
	fb_register_client(&blanking);
	chip = client;
	led.name = "lcd-backlight";
	led.brightness_set = set_level;
	return devm_led_classdev_register(&client->dev, &led);
}

static int vendor_remove(struct i2c_client *client)
{
	return fb_unregister_client(&blanking);
}

static const struct i2c_device_id vendor_ids[] = { { "sgm_bl" }, { } };
MODULE_DEVICE_TABLE(i2c, vendor_ids);

static struct i2c_driver vendor_driver = {
	.driver = { .name = "sgm_bl" },
	.probe = vendor_probe,
	.remove = vendor_remove,
	.id_table = vendor_ids,
};
module_i2c_driver(vendor_driver);

MODULE_DESCRIPTION("A driver with a vendor's habits");
MODULE_LICENSE("GPL");
