// SPDX-License-Identifier: GPL-2.0
/* An LED-class light that touches no chip, and gets stuck as its parameter `how` says. */

#include <linux/delay.h>
#include <linux/leds.h>
#include <linux/module.h>
#include <linux/platform_device.h>
#include <linux/semaphore.h>

static char *how = "";
module_param(how, charp, 0);

static DEFINE_MUTEX(mutex);
static DEFINE_SPINLOCK(spinlock);
static struct semaphore empty;

static noinline int get_stuck(const char *when)
{
	if (!str_has_prefix(how, when))
		return 0;
	if (strstr(how, "mutex")) {
		mutex_lock(&mutex);
		mutex_lock(&mutex);
	}
	if (strstr(how, "interruptible") && down_interruptible(&empty))
		return -EINTR;
	if (strstr(how, "spinlock")) {
		spin_lock(&spinlock);
		spin_lock(&spinlock);
	}
	if (strstr(how, "atomic")) {
		spin_lock(&spinlock);
		msleep(1);
		spin_unlock(&spinlock);
	}
	while (strstr(how, "poll"))
		mdelay(1);
	while (strstr(how, "retry"))
		msleep(20);
	if (strstr(how, "slow"))
		msleep(90 * MSEC_PER_SEC);
	return strstr(how, "fail") ? -EIO : 0;
}

static int set_level(struct led_classdev *led, enum led_brightness level)
{
	return level ? get_stuck("work") : 0;
}

static int stuck_suspend(struct device *dev)
{
	return get_stuck("suspend");
}

static DEFINE_SIMPLE_DEV_PM_OPS(stuck_pm, stuck_suspend, NULL);
static struct platform_driver driver = { .driver = { .name = "stuck", .pm = &stuck_pm } };
static struct platform_device *device;
static struct led_classdev light = {
	.name = "lcd-backlight", .max_brightness = 7, .brightness_set_blocking = set_level,
};

static int __init stuck_init(void)
{
	sema_init(&empty, 0);
	device = platform_device_register_simple("stuck", PLATFORM_DEVID_NONE, NULL, 0);
	return platform_driver_register(&driver) ?: led_classdev_register(&device->dev, &light);
}
module_init(stuck_init);

static void __exit stuck_exit(void)
{
	get_stuck("unload");
	if (!strcmp(how, "forget"))
		return;
	led_classdev_unregister(&light);
	platform_driver_unregister(&driver);
	platform_device_unregister(device);
}
module_exit(stuck_exit);

MODULE_DESCRIPTION("A light that gets stuck on request");
MODULE_LICENSE("GPL");
