// SPDX-License-Identifier: GPL-2.0
/* The smallest OCP8178 driver. Its parameters leave out or add one thing each. */

#include <linux/backlight.h>
#include <linux/delay.h>
#include <linux/gpio/consumer.h>
#include <linux/mod_devicetable.h>
#include <linux/module.h>
#include <linux/platform_device.h>
#include <linux/regulator/consumer.h>

static char *mask = "frame";	/* interrupts are masked for each frame, each bit, or never */
static bool shutdown = true;	/* before it enters single-wire mode */
module_param(mask, charp, 0);
module_param(shutdown, bool, 0);

static struct gpio_desc *ctrl;
static struct regulator *vin;	/* level 0 turns it off for good */

static void hold(int level, int us)
{
	gpiod_direction_output(ctrl, level);
	udelay(us);
}

static void mask_if(const char *unit, bool masked)
{
	if (!strcmp(mask, unit) && masked)
		local_irq_disable();
	else if (!strcmp(mask, unit))
		local_irq_enable();
}

static int update(struct backlight_device *backlight)
{
	int bit, frame = 0x7200 | backlight_get_brightness(backlight);

	if (frame == 0x7200 && !IS_ERR(vin))
		return regulator_disable(vin);
	mask_if("frame", true);
	for (bit = 15; bit >= 0; bit--) {
		mask_if("bit", true);
		hold(0, frame & BIT(bit) ? 10 : 40);
		hold(1, frame & BIT(bit) ? 40 : 10);
		if (bit % 8 == 0) {
			hold(0, 10);
			hold(1, 10);
		}
		mask_if("bit", false);
	}
	mask_if("frame", false);
	return 0;
}

static const struct backlight_ops operations = { .update_status = update };

static int probe(struct platform_device *pdev)
{
	struct backlight_properties properties = { .type = BACKLIGHT_RAW, .max_brightness = 31 };
	struct device *dev = &pdev->dev;

	ctrl = devm_gpiod_get(dev, "ctrl", GPIOD_ASIS);
	if (IS_ERR(ctrl))
		return PTR_ERR(ctrl);
	vin = devm_regulator_get_optional(dev, "vin");
	if (PTR_ERR_OR_ZERO(vin) == -EPROBE_DEFER || (!IS_ERR(vin) && regulator_enable(vin)))
		return -EPROBE_DEFER;
	if (shutdown)
		hold(0, 3000);
	mask_if("frame", true);
	hold(1, 150);
	hold(0, 350);
	hold(1, 600);
	mask_if("frame", false);
	return PTR_ERR_OR_ZERO(devm_backlight_device_register(dev, "plain", dev, NULL, &operations,
							      &properties));
}

static const struct of_device_id ids[] = { { .compatible = "test,light" }, { } };
MODULE_DEVICE_TABLE(of, ids);

static struct platform_driver plain_driver = {
	.driver = { .name = "plain", .of_match_table = ids },
	.probe = probe,
};
module_platform_driver(plain_driver);

MODULE_DESCRIPTION("A plain OCP8178 driver");
MODULE_LICENSE("GPL");
