// SPDX-License-Identifier: GPL-2.0
/* Does as its parameter `how` says, when it is loaded. */

#include <linux/completion.h>
#include <linux/i2c.h>
#include <linux/module.h>

static char *how = "";
module_param(how, charp, 0);

static int send_to_the_chip(void)
{
	u8 bytes[] = { 0x19, 0x40 };
	struct i2c_msg message = { .addr = 0x36, .len = sizeof(bytes), .buf = bytes };

	return i2c_transfer(i2c_get_adapter(1), &message, 1);
}

static int __init misbehave_init(void)
{
	static DECLARE_COMPLETION(never);
	static int *volatile nowhere;

	WARN(!strcmp(how, "warn"), "as asked\n");
	if (!strcmp(how, "oops"))
		*nowhere = 1;
	if (!strcmp(how, "deadlock"))
		wait_for_completion(&never);
	while (!strcmp(how, "spin"))
		cpu_relax();
	if (!strcmp(how, "grumble"))
		pr_err("WARNING: only words\nBUG: only words\n");
	if (!strcmp(how, "transfer"))
		pr_info("result=%d\n", send_to_the_chip());
	if (!strcmp(how, "oops-on-error") && send_to_the_chip() < 0)
		*nowhere = 1;
	return strcmp(how, "refuse") ? 0 : -EINVAL;
}
module_init(misbehave_init);

static void __exit misbehave_exit(void)
{
}
module_exit(misbehave_exit);

MODULE_DESCRIPTION("A module that goes wrong on request");
MODULE_LICENSE("GPL");
