// SPDX-License-Identifier: GPL-2.0
/*
 * An example driver for the OCP8178, over its single-wire interface.
 *
 * With acknowledge=1 it checks that the chip took each frame. CTRL then needs a pull-up.
 */

#include <linux/backlight.h>
#include <linux/delay.h>
#include <linux/gpio/consumer.h>
#include <linux/mod_devicetable.h>
#include <linux/module.h>
#include <linux/platform_device.h>

#define ADDRESS		0x72
#define REQUEST_ACK	BIT(7)
#define MAX_STEP	31
#define SHORT_US	10
#define LONG_US		30

static bool acknowledge;
module_param(acknowledge, bool, 0644);

static void hold(struct gpio_desc *ctrl, int level, unsigned int us)
{
	gpiod_set_value(ctrl, level);
	udelay(us);
}

static void enter_single_wire_mode(struct gpio_desc *ctrl)
{
	unsigned long flags;

	gpiod_set_value(ctrl, 0);
	usleep_range(3000, 4000);	/* a shutdown, which lets the mode be chosen again */
	local_irq_save(flags);
	hold(ctrl, 1, 150);
	hold(ctrl, 0, 400);
	hold(ctrl, 1, 500);
	local_irq_restore(flags);
}

/* Leaves the line low, at the end of the stream. */
static void send_byte(struct gpio_desc *ctrl, u8 byte)
{
	int bit;

	hold(ctrl, 1, SHORT_US);
	for (bit = 7; bit >= 0; bit--) {
		bool one = byte & BIT(bit);

		hold(ctrl, 0, one ? SHORT_US : LONG_US);
		hold(ctrl, 1, one ? LONG_US : SHORT_US);
	}
	hold(ctrl, 0, SHORT_US);
}

static int ocp8178_update(struct backlight_device *backlight)
{
	struct gpio_desc *ctrl = bl_get_data(backlight);
	unsigned long flags;
	bool missed = false;

	local_irq_save(flags);
	send_byte(ctrl, ADDRESS);
	send_byte(ctrl, backlight_get_brightness(backlight) | (acknowledge ? REQUEST_ACK : 0));
	if (acknowledge) {
		gpiod_direction_input(ctrl);
		udelay(SHORT_US);
		missed = gpiod_get_value(ctrl);
		udelay(600);	/* until the chip has let go */
	}
	gpiod_direction_output(ctrl, 1);
	local_irq_restore(flags);
	return missed ? -EIO : 0;
}

static const struct backlight_ops ocp8178_ops = {
	.options = BL_CORE_SUSPENDRESUME,
	.update_status = ocp8178_update,
};

static int ocp8178_probe(struct platform_device *pdev)
{
	struct backlight_properties properties = {
		.type = BACKLIGHT_RAW,
		.brightness = MAX_STEP,
		.max_brightness = MAX_STEP,
	};
	struct device *dev = &pdev->dev;
	struct backlight_device *backlight;
	struct gpio_desc *ctrl;

	ctrl = devm_gpiod_get(dev, "ctrl", GPIOD_OUT_LOW);
	if (IS_ERR(ctrl))
		return dev_err_probe(dev, PTR_ERR(ctrl), "no ctrl-gpios\n");
	dev_set_drvdata(dev, ctrl);
	enter_single_wire_mode(ctrl);

	backlight = devm_backlight_device_register(dev, dev_name(dev), dev, ctrl, &ocp8178_ops,
						   &properties);
	if (IS_ERR(backlight))
		return PTR_ERR(backlight);
	return backlight_update_status(backlight);
}

/* A low line shuts the chip down. It then forgets its mode, as it does if it loses its supply. */
static int ocp8178_suspend(struct device *dev)
{
	gpiod_set_value(dev_get_drvdata(dev), 0);
	return 0;
}

/* The backlight class sets the level afterwards. */
static int ocp8178_resume(struct device *dev)
{
	enter_single_wire_mode(dev_get_drvdata(dev));
	return 0;
}

static DEFINE_SIMPLE_DEV_PM_OPS(ocp8178_pm, ocp8178_suspend, ocp8178_resume);

static const struct of_device_id ocp8178_ids[] = {
	{ .compatible = "example,ocp8178" },
	{ }
};
MODULE_DEVICE_TABLE(of, ocp8178_ids);

static struct platform_driver ocp8178_driver = {
	.driver = { .name = "ocp8178", .of_match_table = ocp8178_ids, .pm = &ocp8178_pm },
	.probe = ocp8178_probe,
};
module_platform_driver(ocp8178_driver);

MODULE_DESCRIPTION("Example OCP8178 backlight driver");
MODULE_LICENSE("GPL");
