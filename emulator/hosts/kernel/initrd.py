"""The guest's root file system, as a cpio archive."""

import os
import re
import shutil
import stat
import struct
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from backlit.emulator.hosts.kernel.kernels import Kernel
from backlit.emulator.hosts.kernel.modules import Module, build_module
from backlit.emulator.hosts.kernel.sources import find_source
from backlit.emulator.hosts.kernel.tools import GUEST_FILES, digest, require, run_tool

_FOLDERS = ("dev", "proc", "sys", "tmp", "work", "lib/modules")
_PT_INTERP = 3
_INIT_FLAGS = ("-Os", "-s", "-static", "-nostdlib", "-ffreestanding", "-fno-stack-protector")


class UserSpace(NamedTuple):
    files: dict[str, bytes]
    applets: list[str]  # BusyBox's


def _is_static(program: bytes) -> bool:
    if not program.startswith(b"\x7fELF\x02"):
        return False
    table, size, count = struct.unpack_from("<32xQ14xHH", program)
    kinds = (struct.unpack_from("<I", program, table + n * size)[0] for n in range(count))
    return _PT_INTERP not in kinds


def _static_busybox() -> tuple[str, bytes]:
    for path in filter(None, map(shutil.which, ("busybox", "busybox.static", "busybox-static"))):
        if _is_static(program := Path(path).read_bytes()):
            return path, program
    raise OSError(
        "not installed: a statically linked busybox; on Debian or Ubuntu, run: "
        "sudo apt install busybox-static"
    )


def _printed(*command: str | Path, **environment: str) -> str:
    return subprocess.run(command, env=environment, input="", capture_output=True, text=True).stdout


def user_space() -> UserSpace:
    """The host's BusyBox, and its Bash: no other shell expands the `*` in `echo 5 > dir/*/file`."""
    busybox, program = _static_busybox()
    require("bash")
    bash = Path(shutil.which("bash") or "")
    files = {
        "bin/busybox": program,
        "bin/bash": bash.read_bytes(),
        "bin/sh": b'#!/bin/bash\nexec bash "$@"\n',
    }
    listing = _printed(bash, LD_TRACE_LOADED_OBJECTS="1")  # as ldd does it
    for name, path in re.findall(r"(?m)^\s*(?:(\S+) => )?(/\S+) \(", listing):
        files[os.path.join("/lib", name or path)[1:]] = Path(path).read_bytes()
    return UserSpace(files, _printed(busybox, "--list").split())


def _init_program(kernel: Kernel) -> bytes:
    sources = [GUEST_FILES / "init.c", GUEST_FILES / "module/exchange.h"]
    path = kernel.folder / f"init-{digest([each.read_bytes() for each in sources], _INIT_FLAGS)}"
    if not path.exists():
        require("gcc")
        with tempfile.TemporaryDirectory(dir=kernel.folder) as scratch:
            built = Path(scratch, "init")
            run_tool(["gcc", *_INIT_FLAGS, "-o", built, sources[0]], "init did not build")
            built.replace(path)
    return path.read_bytes()


def guest_files(kernel: Kernel) -> dict[str, bytes]:
    """Backlit's own init and module, which are built once for each kernel."""
    source = find_source(kernel, GUEST_FILES / "module")
    assert source
    (module,) = build_module(kernel, source, []).modules
    return {"init": _init_program(kernel), "backlit/backlit_bench.ko": module.image}


def _entry(name: str, mode: int, data: bytes = b"") -> list[bytes]:
    """In the `newc` format of Documentation/driver-api/early-userspace/buffer-format.rst."""
    path = name.encode() + b"\0"
    fields = (0, mode, 0, 0, 1, 0, len(data), 0, 0, 0, 0, len(path), 0)
    head = b"070701" + b"".join(b"%08x" % field for field in fields) + path
    return [head, bytes(-len(head) % 4), data, bytes(-len(data) % 4)]


def initrd(
    kernel: Kernel,
    own_files: Mapping[str, bytes],
    programs: UserSpace | None,
    modules: Sequence[Module],
    script: str,
) -> list[bytes]:
    """The archive in parts, since joining them would copy some megabytes."""
    files = {
        **own_files,
        **(programs.files if programs else {}),
        "backlit/script": script.encode(errors="surrogateescape") + b"\n",
        "backlit/modules/modules.dep": "".join(f"{each.name}.ko:\n" for each in modules).encode(),
        **{f"backlit/modules/{each.name}.ko": each.image for each in modules},
    }
    release = (kernel.objects / "include/config/kernel.release").read_text().strip()
    links = {f"bin/{name}": b"busybox" for name in (programs.applets if programs else ())}
    links[f"lib/modules/{release}"] = b"/backlit/modules"
    folders = {*_FOLDERS, *(str(each) for name in files for each in Path(name).parents[:-1])}
    entries = [_entry(name, stat.S_IFDIR | 0o755) for name in sorted(folders)]
    entries += [_entry(name, stat.S_IFREG | 0o755, data) for name, data in files.items()]
    entries += [_entry(name, stat.S_IFLNK, to) for name, to in links.items() if name not in files]
    return list(chain(*entries, _entry("TRAILER!!!", 0)))
