"""One static program under `backlit run` and on a real kernel, whose answers must agree."""

import re
import subprocess
from pathlib import Path

import pytest

from backlit.emulator import Bench
from backlit.emulator.hosts.kernel import built_kernels, run_kernel
from support import need

# The questions whose answers differ. docs/run.md lists those that are limits of `backlit run`.
DIFFERENCES = [
    # The guest's virtio adapter has its own name, and lacks block reads and odd addresses.
    r"cat /sys/class/i2c-dev/i2c-1/name",
    r"I2C_FUNCS, &functions",
    r"smbus kind (5, reading 1|7, reading \d, first byte 1:)",
    r"rdwr, odd message 3",
    # A device is a socket to the program.
    r"i2c file: add_to_epoll",
    r"(i2c file: fcntl\(reader|gpio output: fcntl\(fd), F_GETFL",
    r"gpio chip: ioctl\(chip, 0x1234",
    # A sysfs file is a plain file to the program.
    r"gpio sysfs: (add_to_epoll|read\(fd, bytes, 8\))",
    r"pwm: (status.st_size|sendfile)",
    r"ls /sys/class/(gpio/gpio30|pwm/pwmchip0)",
]
# `backlit run` follows Linux 6.1 here, which is stricter than later versions.
SINCE_6_1 = r"^pwm while disabled|pwm20/, step [01]:|changed to 2:|gpio v1: .*no_direction"


def answers(text):
    return dict(line.rpartition(" =>")[::2] for line in text.splitlines())


def test_a_real_kernel_gives_the_same_answers(host, monkeypatch):
    if not (versions := built_kernels()):
        pytest.skip("no kernel has been built; run 'backlit kernel --build'")
    source = Path(__file__).with_name("probe.c")
    subprocess.run([need("cc"), "-static", "-o", host.folder / "probe", source], check=True)
    monkeypatch.chdir(host.folder)
    host.bench.advance(ms=10)
    ours = answers(host.run("./probe"))
    real = run_kernel(Bench.demo(), script="./probe", kernel=versions[0], capture=True)
    assert real.status == 0, real.output
    theirs = answers(real.output)
    assert len(theirs) > 1500
    differing = {
        question: (ours.get(question), theirs.get(question))
        for question in ours.keys() | theirs.keys()
        if ours.get(question) != theirs.get(question)
        and not re.search("|".join(DIFFERENCES), question)
        and (versions[0] == "6.1" or not re.search(SINCE_6_1, question))
    }
    assert differing == {}
