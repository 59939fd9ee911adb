"""The files by which a library tells which board it runs on."""

import re
from pathlib import Path
from typing import NamedTuple

from backlit.emulator.hosts.linux.sysfs import Tree

_DEVICE_TREE = "/sys/firmware/devicetree/base"


class BoardIdentity(NamedTuple):
    model: str
    compatible: tuple[str, ...]
    hardware: str
    revision: int
    gpio_label: str
    gpio_compatible: str

    def add_files(self, tree: Tree, gpio_folder: str) -> None:
        fields = {"Hardware": self.hardware, "Revision": f"{self.revision:x}", "Model": self.model}
        processors = Path("/proc/cpuinfo").read_text(errors="replace")
        cpuinfo = re.sub(rf"(?m)^({'|'.join(fields)})\s*:.*\n", "", processors)
        cpuinfo += "".join(f"{name}\t: {value}\n" for name, value in fields.items())
        tree.add_file("/proc/cpuinfo", cpuinfo.encode())
        tree.add_file(f"{_DEVICE_TREE}/model", _strings(self.model))
        tree.add_file(f"{_DEVICE_TREE}/compatible", _strings(*self.compatible))
        tree.add_file(f"{_DEVICE_TREE}/system/linux,revision", self.revision.to_bytes(4))
        tree.add_file(f"{gpio_folder}/of_node/compatible", _strings(self.gpio_compatible))
        tree.add_link("/proc/device-tree", _DEVICE_TREE)
        tree.own("/proc/cpuinfo", "/proc/device-tree", _DEVICE_TREE)


def _strings(*texts: str) -> bytes:
    return "".join(f"{text}\0" for text in texts).encode()


BOARDS = {
    "raspberry-pi": BoardIdentity(
        model="Raspberry Pi 4 Model B Rev 1.4",
        compatible=("raspberrypi,4-model-b", "brcm,bcm2711"),
        hardware="BCM2835",
        revision=0xC03114,
        gpio_label="pinctrl-bcm2711",
        gpio_compatible="brcm,bcm2711-gpio",
    )
}
