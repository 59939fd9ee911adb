#include "check.h"
#include <linux/i2c-dev.h>
#include <linux/i2c.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/uio.h>

static int bus;

static int smbus(int direction, int command, int size, union i2c_smbus_data *data)
{
    return ioctl(bus, I2C_SMBUS, &(struct i2c_smbus_ioctl_data){ direction, command, size, data });
}

static int transfer(struct i2c_msg *messages, int count)
{
    return ioctl(bus, I2C_RDWR, &(struct i2c_rdwr_ioctl_data){ messages, count });
}

int main(void)
{
    static unsigned char buffer[9000];
    unsigned long functions;
    struct stat status;
    union i2c_smbus_data data = { .block = { I2C_SMBUS_BLOCK_MAX + 1 } };
    struct i2c_msg many[I2C_RDWR_IOCTL_MAX_MSGS + 1] = { 0 };

    FAILS(open("/dev/i2c-0", O_RDWR), ENOENT);
    CHECK((bus = open("/dev/i2c-1", O_RDWR)) >= 0);
    CHECK(fstat(bus, &status) == 0 && S_ISCHR(status.st_mode) && status.st_rdev == makedev(89, 1));
    CHECK(ioctl(bus, I2C_FUNCS, &functions) == 0);
    CHECK(functions == (I2C_FUNC_I2C | I2C_FUNC_SMBUS_EMUL_ALL));
    FAILS(ioctl(bus, I2C_FUNCS, NULL), EFAULT);
    FAILS(ioctl(bus, 0x0799, 0), ENOTTY);
    FAILS(ioctl(bus, I2C_SLAVE, 0x80), EINVAL);
    FAILS(ioctl(bus, I2C_TIMEOUT, 1UL << 31), EINVAL);
    CHECK(ioctl(bus, I2C_TIMEOUT, 10) == 0);
    FAILS(read(bus, buffer, 1), ENXIO);

    CHECK(ioctl(bus, I2C_SLAVE, 0x36) == 0);
    CHECK(write(dup(bus), "\x10", 1) == 1 && read(bus, buffer, 2) == 2);
    CHECK(buffer[0] == 0x1F && buffer[1] == 0x65);
    CHECK(writev(bus, (struct iovec[]){ { "\x19", 1 }, { "\x11", 1 } }, 2) == 2);
    CHECK(read(bus, buffer, 1) == 1 && buffer[0] == 0x65); /* each vector was a transfer */
    CHECK(read(bus, buffer, sizeof buffer) == 8192);
    FAILS(write(open("/dev/i2c-1", O_RDONLY), "", 1), EBADF);
    FAILS(read(open("/dev/i2c-1", O_RDWR), buffer, 1), ENXIO); /* the address is per open */

    FAILS(smbus(2, 0, I2C_SMBUS_BYTE_DATA, &data), EINVAL);
    FAILS(smbus(I2C_SMBUS_READ, 0, 9, &data), EINVAL);
    FAILS(smbus(I2C_SMBUS_READ, 0, I2C_SMBUS_BYTE_DATA, NULL), EINVAL);
    FAILS(smbus(I2C_SMBUS_WRITE, 0, I2C_SMBUS_BLOCK_DATA, &data), EINVAL);
    FAILS(smbus(I2C_SMBUS_READ, 0, I2C_SMBUS_I2C_BLOCK_DATA, &data), EINVAL);
    FAILS(smbus(I2C_SMBUS_READ, 0x11, I2C_SMBUS_BLOCK_DATA, &data), EPROTO); /* 0x65 bytes */
    CHECK(smbus(I2C_SMBUS_READ, 0x10, I2C_SMBUS_I2C_BLOCK_BROKEN, &data) == 0);
    CHECK(data.block[0] == I2C_SMBUS_BLOCK_MAX && data.block[2] == 0x65);
    CHECK(smbus(I2C_SMBUS_READ, 0, I2C_SMBUS_QUICK, NULL) == 0);

    for (int index = 0; index <= I2C_RDWR_IOCTL_MAX_MSGS; index++)
        many[index].addr = 0x36;
    CHECK(transfer(many, I2C_RDWR_IOCTL_MAX_MSGS) == I2C_RDWR_IOCTL_MAX_MSGS);
    FAILS(transfer(many, I2C_RDWR_IOCTL_MAX_MSGS + 1), EINVAL);
    FAILS(transfer(many, 0), EINVAL);
    FAILS(transfer(&(struct i2c_msg){ 0x36, I2C_M_RD, 8193, buffer }, 1), EINVAL);
    FAILS(transfer(&(struct i2c_msg){ 0x36, 0, 1, NULL }, 1), EFAULT);
    FAILS(transfer(&(struct i2c_msg){ 0x236, I2C_M_TEN, 1, buffer }, 1), EAFNOSUPPORT);

    buffer[0] = 1;
    many[0] = (struct i2c_msg){ 0x36, 0, 1, (__u8 *)"\x10" };
    many[1] = (struct i2c_msg){ 0x36, I2C_M_RD | I2C_M_RECV_LEN, I2C_SMBUS_BLOCK_MAX, buffer };
    FAILS(transfer(many, 2), EINVAL);
    many[1].len++;
    CHECK(transfer(many, 2) == 2 && buffer[0] == 0x1F && buffer[1] == 0x65);
    return 0;
}
