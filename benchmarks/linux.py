"""SMBus reads under `backlit run`, beside umockdev with a minimal Python handler.

Both serve the same C client. It times itself from outside its own clock, by marks on its output,
so that neither side's start-up counts.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from measure import Row, rate_row

_CLIENT = r"""
#include <fcntl.h>
#include <linux/i2c-dev.h>
#include <linux/i2c.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <unistd.h>

int main(int argc, char **argv)
{
    union i2c_smbus_data data;
    struct i2c_smbus_ioctl_data request = { I2C_SMBUS_READ, 0x11, I2C_SMBUS_BYTE_DATA, &data };
    int bus = open("/dev/i2c-1", O_RDWR);
    if (ioctl(bus, I2C_SLAVE, 0x36) < 0 || write(1, "\n", 1) != 1)
        return 1;
    for (int left = atoi(argv[1]); left; left--) {
        data.byte = 0;
        if (ioctl(bus, I2C_SMBUS, &request) < 0 || data.byte != 0x65)
            return 1;
    }
    return write(1, "\n", 1) != 1;
}
"""

_HANDLER = r"""
import subprocess, sys
import gi
gi.require_version("UMockdev", "1.0")
from gi.repository import UMockdev

class Chip(UMockdev.IoctlBase):
    def do_handle_ioctl(self, client):
        if client.get_request() == 0x720:
            client.get_arg().resolve(0, 16).resolve(8, 1).update(0, b"\x65")
        client.complete(0, 0)
        return True

testbed, chip = UMockdev.Testbed.new(), Chip()
testbed.add_from_string(
    "P: /devices/i2c-1\nN: i2c-1\nE: DEVNAME=/dev/i2c-1\nE: SUBSYSTEM=i2c-dev\nA: dev=89:1\n"
)
testbed.attach_ioctl("/dev/i2c-1", chip)
directory = "UMOCKDEV_DIR=" + testbed.get_root_dir()
sys.exit(subprocess.call(["env", directory, *sys.argv[1:]]))
"""


def _reads_hz(host: list[str], client: Path, count: int) -> float:
    command = [*host, str(client), str(count)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        marks_s = [time.perf_counter() for _ in process.stdout or ()]
        errors = process.communicate()[1].decode()
    if process.returncode or len(marks_s) != 2:
        raise RuntimeError(f"{host[0]} failed: {errors}")
    return count / (marks_s[1] - marks_s[0])


def rows() -> list[Row]:
    ours = [str(Path(sys.executable).with_name("backlit")), "run", "--"]
    theirs = ["umockdev-wrapper", "/usr/bin/python3", "-c", _HANDLER]
    with tempfile.TemporaryDirectory() as folder:
        client = Path(folder, "client")
        subprocess.run(["cc", "-O2", "-xc", "-o", client, "-"], input=_CLIENT.encode(), check=True)
        pairs = [
            (_reads_hz(ours, client, 20_000), _reads_hz(theirs, client, 3_000)) for _ in range(3)
        ]
    ours_hz, theirs_hz = map(max, zip(*pairs, strict=True))
    return [rate_row("SMBus reads under `backlit run`", ours_hz, "umockdev", theirs_hz, 4)]
