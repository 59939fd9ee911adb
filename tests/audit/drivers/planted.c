// SPDX-License-Identifier: GPL-2.0
/* A correct SGM37604A driver. The parameter `bug` plants one bug in it. */

#include <linux/backlight.h>
#include <linux/delay.h>
#include <linux/i2c.h>
#include <linux/module.h>
#include <linux/version.h>
#include <linux/workqueue.h>

static char *bug = "";
module_param(bug, charp, 0444);
#define BUG_IS(name) (!strcmp(bug, name))

struct lamp {
	struct i2c_client *client;
	struct backlight_device *backlight;
	struct delayed_work fade;
	struct mutex lock;
	int code, wanted;
	bool asleep;
};

static int write_code(struct lamp *lamp, int code)
{
	lamp->code = code;
	return i2c_smbus_write_byte_data(lamp->client, 0x1a, code & 0xf) ?:
	       i2c_smbus_write_byte_data(lamp->client, 0x19, code >> 4);
}

static int write_mode(struct lamp *lamp)
{
	int mode = 0x05;

	/* Inverting the mode bits is right only if they hold their reset value. */
	if (BUG_IS("assumes-reset"))
		mode = i2c_smbus_read_byte_data(lamp->client, 0x11) ^ 0x60;
	return BUG_IS("no-mode") ? 0 : i2c_smbus_write_byte_data(lamp->client, 0x11, mode);
}

/* Not a bug: it waits before it begins, and then moves in steps. */
static void fade(struct work_struct *work)
{
	struct lamp *lamp = container_of(work, struct lamp, fade.work);

	write_code(lamp, lamp->code + clamp(lamp->wanted - lamp->code, -512, 512));
	if (lamp->code != lamp->wanted)
		schedule_delayed_work(&lamp->fade, msecs_to_jiffies(150));
}

static int update(struct backlight_device *backlight)
{
	struct lamp *lamp = bl_get_data(backlight);
	int level = BUG_IS("ignores-blank") ? backlight->props.brightness :
					      backlight_get_brightness(backlight);

	if (BUG_IS("stays-blanked") && backlight_is_blank(backlight))
		lamp->asleep = true;
	if (BUG_IS("oops-at-7") && level == 7)
		*(volatile int *)NULL = 0;
	if (BUG_IS("refuses-7") && level == 7)
		return -EINVAL;
	if (BUG_IS("overflow") && level == 31)
		return write_code(lamp, 0);
	if (!strcmp(bug, "none-but-fades")) {
		lamp->wanted = level * 132;
		mod_delayed_work(system_wq, &lamp->fade, msecs_to_jiffies(200));
		return 0;
	}
	return write_code(lamp, lamp->asleep ? 0 : level * 132);
}

static int get_brightness(struct backlight_device *backlight)
{
	struct lamp *lamp = bl_get_data(backlight);

	return BUG_IS("raw-readback") ? lamp->code : lamp->code / 132;
}

static const struct backlight_ops ops = {
	.update_status = update,
	.get_brightness = get_brightness,
};

static int suspend(struct device *dev)
{
	struct lamp *lamp = dev_get_drvdata(dev);

	cancel_delayed_work_sync(&lamp->fade);
	return BUG_IS("no-suspend") ? 0 : write_code(lamp, 0);
}

static int resume(struct device *dev)
{
	struct lamp *lamp = dev_get_drvdata(dev);

	if (BUG_IS("no-resume"))
		return 0;
	if (!BUG_IS("no-mode-on-resume") && !BUG_IS("assumes-reset"))
		write_code(lamp, lamp->code) ?: write_mode(lamp);
	return backlight_update_status(lamp->backlight);
}
static DEFINE_SIMPLE_DEV_PM_OPS(pm, suspend, resume);

static int probe(struct i2c_client *client)
{
	struct lamp *lamp = devm_kzalloc(&client->dev, sizeof(*lamp), GFP_KERNEL);
	struct backlight_properties zeroed = { }, uninitialised;
	struct backlight_properties *properties = BUG_IS("stack") ? &uninitialised : &zeroed;

	if (!lamp || BUG_IS("probe"))
		return -EIO;
	if (BUG_IS("needs-bootloader") && i2c_smbus_read_byte_data(client, 0x11) != 0x05)
		return -ENODEV;
	properties->type = BACKLIGHT_RAW;
	properties->max_brightness = 31;
	properties->brightness = 8;
	lamp->client = client;
	mutex_init(&lamp->lock);
	INIT_DELAYED_WORK(&lamp->fade, fade);
	i2c_set_clientdata(client, lamp);
	if (write_code(lamp, 8 * 132) || write_mode(lamp))
		return -EIO;
	lamp->backlight = backlight_device_register("planted", &client->dev, lamp, &ops, properties);
	return PTR_ERR_OR_ZERO(lamp->backlight);
}

static void remove(struct i2c_client *client)
{
	struct lamp *lamp = i2c_get_clientdata(client);

	mutex_lock(&lamp->lock);
	if (BUG_IS("deadlock"))
		mutex_lock(&lamp->lock);
	backlight_device_unregister(lamp->backlight);
	if (BUG_IS("use-after-free"))
		backlight_update_status(lamp->backlight);
	cancel_delayed_work_sync(&lamp->fade);
	if (BUG_IS("late-work"))
		schedule_delayed_work(&lamp->fade, 60 * HZ);
	mutex_unlock(&lamp->lock);
}

static const struct of_device_id ids[] = { { .compatible = "example,sgm37604a" }, { } };
MODULE_DEVICE_TABLE(of, ids);

static struct i2c_driver planted_driver = {
	.driver = { .name = "planted", .of_match_table = ids, .pm = pm_sleep_ptr(&pm) },
#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 3, 0)
	.probe_new = probe,
#else
	.probe = probe,
#endif
	.remove = remove,
};
module_i2c_driver(planted_driver);

MODULE_DESCRIPTION("A backlight driver with a bug to choose");
MODULE_LICENSE("GPL");
