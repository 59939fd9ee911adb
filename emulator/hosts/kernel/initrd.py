"""The guest's root file system, as a cpio archive."""

import os
import re
import shutil
import stat
import struct
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path

from backlit.emulator.hosts.kernel.modules import Module
from backlit.emulator.hosts.kernel.tools import GUEST_FILES, require

_FOLDERS = ("dev", "proc", "sys", "tmp", "work", "lib/modules")
_PT_INTERP = 3


def _is_static(program: bytes) -> bool:
    if not program.startswith(b"\x7fELF\x02"):
        return False
    table, size, count = struct.unpack_from("<32xQ14xHH", program)
    kinds = (struct.unpack_from("<I", program, table + n * size)[0] for n in range(count))
    return _PT_INTERP not in kinds


def _static_busybox() -> bytes:
    for path in filter(None, map(shutil.which, ("busybox", "busybox.static", "busybox-static"))):
        if _is_static(program := Path(path).read_bytes()):
            return program
    raise OSError(
        "not installed: a statically linked busybox; on Debian or Ubuntu, run: "
        "sudo apt install busybox-static"
    )


def user_space() -> dict[str, bytes]:
    """The host's BusyBox, and its Bash: no other shell expands the `*` in `echo 5 > dir/*/file`."""
    busybox = _static_busybox()
    require("bash")
    bash = Path(shutil.which("bash") or "")
    files = {
        "bin/busybox": busybox,
        "bin/bash": bash.read_bytes(),
        "bin/sh": b'#!/bin/bash\nexec bash "$@"\n',
    }
    listing = subprocess.run(  # as ldd does it
        [bash], env={"LD_TRACE_LOADED_OBJECTS": "1"}, input="", capture_output=True, text=True
    ).stdout
    for name, path in re.findall(r"(?m)^\s*(?:(\S+) => )?(/\S+) \(", listing):
        files[os.path.join("/lib", name or path)[1:]] = Path(path).read_bytes()
    return files


def _entry(name: str, mode: int, data: bytes = b"") -> bytes:
    """In the `newc` format of Documentation/driver-api/early-userspace/buffer-format.rst."""
    path = name.encode() + b"\0"
    fields = (0, mode, 0, 0, 1, 0, len(data), 0, 0, 0, 0, len(path), 0)
    head = b"070701" + b"".join(b"%08x" % field for field in fields) + path
    return head + bytes(-len(head) % 4) + data + bytes(-len(data) % 4)


def initrd(
    programs: Mapping[str, bytes],
    bench_module: Module,
    modules: Sequence[Module],
    parameters: Mapping[str, str],
    script: str,
) -> bytes:
    load = "".join(f"{each.name} {parameters.get(each.name, '')}\n" for each in modules)
    listing = "".join(f"{each.name}.ko:\n" for each in modules)
    files = {
        "init": (GUEST_FILES / "init.sh").read_bytes(),
        **programs,
        "backlit/backlit_bench.ko": bench_module.image,
        "backlit/load": load.encode(),
        "backlit/script": script.encode(errors="surrogateescape") + b"\n",
        "backlit/modules/modules.dep": listing.encode(),
        **{f"backlit/modules/{each.name}.ko": each.image for each in modules},
    }
    folders = {*_FOLDERS, *(str(each) for name in files for each in Path(name).parents[:-1])}
    entries = [_entry(name, stat.S_IFDIR | 0o755) for name in sorted(folders)]
    entries += [_entry(name, stat.S_IFREG | 0o755, data) for name, data in files.items()]
    return b"".join([*entries, _entry("TRAILER!!!", 0)])
