"""Finding a kernel's source, and building it once into the cache."""

import os
import re
import shutil
import tempfile
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from backlit.emulator.hosts.kernel.tools import (
    GUEST_FILES,
    BuildError,
    Say,
    cache_folder,
    check_path_for_make,
    digest,
    locked,
    require,
    run_tool,
)

_PACKAGES = Path("/usr/src")
_OLDEST = (6, 1)
_FILES_TO_COMPILE = 640  # roughly; only for the progress figure
_NEEDED_OPTIONS = ("UML_TIME_TRAVEL_SUPPORT", "I2C_GPIO", "BACKLIGHT_CLASS_DEVICE", "OF_GPIO")
# Linux 6.1 has the check for sleeping in atomic context, but its menu hides it on User-Mode Linux.
_FORCED_OPTIONS = "KCPPFLAGS=-DCONFIG_PREEMPT_COUNT -DCONFIG_DEBUG_ATOMIC_SLEEP"
# Two thirds of the archive, none of it of use here. The Kconfig files and makefiles must stay.
_NOT_UNPACKED = (
    "*/arch/*/boot/dts/*", "*/tools/testing/*", "*/tools/perf/*", "*/Documentation/*/*",
    *(f"*/drivers/{name}/*.[ch]" for name in ("gpu", "net", "scsi", "media", "infiniband")),
    "*/drivers/staging/*.[ch]", "*/sound/*.c",
)  # fmt: skip


@dataclass(frozen=True)
class Kernel:
    """A kernel's source, an archive or a tree, and its place in the cache."""

    version: str
    origin: Path
    folder: Path

    @property
    def built(self) -> bool:
        return (self.folder / "ready").exists()

    @property
    def tree(self) -> Path:
        return self.origin if self.origin.is_dir() else self.folder / "source"

    @property
    def objects(self) -> Path:
        return self.folder / "objects"

    def has_option(self, name: str) -> bool:
        return f"CONFIG_{name}=y" in (self.objects / ".config").read_text().splitlines()

    def make(self, *arguments: str) -> list[str]:
        jobs = len(os.sched_getaffinity(0))
        where = ["-C", str(self.tree), f"O={self.objects}", "--no-print-directory"]
        return ["make", *where, "ARCH=um", _FORCED_OPTIONS, f"-j{jobs}", *arguments]


def _numbers(version: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", version)))


def _tree_version(tree: Path) -> str | None:
    if not (tree / "arch/um/Kconfig").is_file() or not (tree / "init/main.c").is_file():
        return None
    head = (tree / "Makefile").read_text(errors="replace")
    found = re.search(r"^VERSION = (\d+)\s+PATCHLEVEL = (\d+)", head, re.MULTILINE)
    return f"{found[1]}.{found[2]}" if found else None


def _kernel_at(source: Path) -> Kernel:
    origin = source.resolve()
    if origin.is_dir():
        version, identity = _tree_version(origin), str(origin)
        check_path_for_make(origin, "move the tree")
    elif origin.is_file():
        found = re.search(r"(\d+\.\d+).*\.(tar|tgz)\b", origin.name)
        version, identity = found and found[1], f"{origin.name} {origin.stat().st_size}"
    else:
        raise ValueError(f"{source}: no such file or folder")
    if not version:
        raise ValueError(
            f"{source}: not a whole Linux source tree, nor an archive named like linux-6.12.tar.xz"
        )
    key = digest(identity, re.findall(r"(?m)^CONFIG.*", _configuration().read_text()))
    return Kernel(version, origin, cache_folder() / f"{version}-{key}")


def _configuration() -> Path:
    return GUEST_FILES / "kernel.config"


def find_kernels(
    version: str | None = None, source: str | PathLike[str] | None = None
) -> list[Kernel]:
    """The kernels that fit, built ones first and then the oldest. There is at least one.

    With neither argument, `BACKLIT_KERNEL` may hold a version or the path of a source.
    """
    require()
    if version is None and source is None and (chosen := os.environ.get("BACKLIT_KERNEL")):
        version, source = (None, chosen) if "/" in chosen else (chosen, None)
    if source is None:
        paths = [p for p in _PACKAGES.glob("linux-source-*.tar.*") if p.is_file()]
    else:
        paths = [Path(source)]
    kernels = [_kernel_at(path) for path in paths]
    usable = [each for each in kernels if _numbers(each.version) >= _OLDEST]
    if source is not None and not usable:
        raise ValueError(f"{source}: Linux {kernels[0].version} is too old; 6.1 is the oldest")
    fitting = [each for each in usable if version in (None, each.version)]
    if not fitting:
        there = ", ".join(sorted((each.version for each in usable), key=_numbers))
        raise LookupError(
            f"no source of Linux {version or '6.1 or later'} was found"
            f"{f' (there is {there})' if there else ''}; give a tree with --source, or run: "
            f"sudo apt install linux-source{f'-{version}' if version else ''}"
        )
    return sorted(fitting, key=lambda each: (not each.built, _numbers(each.version)))


def build(kernel: Kernel, say: Say, *, again: bool = False) -> None:
    """Build the kernel unless it is there. It counts as built only once `ready` is written."""
    if kernel.built and not again:
        return
    unpacking = ("tar", "xz") if kernel.origin.is_file() else ()
    require("make", "gcc", "flex", "bison", "bc", *unpacking)
    waiting = f"waiting for another process that is building Linux {kernel.version}"
    with locked(
        kernel.folder.with_name(f"{kernel.folder.name}.lock"), lambda: say(waiting)
    ) as lock:
        if kernel.built and not again:
            return
        (kernel.folder / "ready").unlink(missing_ok=True)
        shutil.rmtree(kernel.folder, ignore_errors=True)
        kernel.objects.mkdir(parents=True)
        say(f"building Linux {kernel.version} in {kernel.folder}; this takes some minutes, once")
        if unpacking:
            say(f"unpacking {kernel.origin}")
            _unpack(kernel, lock)
        _configure(kernel, lock)
        _compile(kernel, say, lock)
        os.sync()
        with tempfile.NamedTemporaryFile("w", dir=kernel.folder, delete=False) as stamp:
            stamp.write(f"{kernel.origin}\n")
        Path(stamp.name).chmod(0o644)
        Path(stamp.name).replace(kernel.folder / "ready")
        say(f"Linux {kernel.version} is built")


def _unpack(kernel: Kernel, lock: int) -> None:
    kernel.tree.mkdir()
    options = ["--strip-components=1", "--no-same-owner"]
    options += [f"--exclude={pattern}" for pattern in _NOT_UNPACKED]
    command = ["tar", "-xf", str(kernel.origin), "-C", str(kernel.tree), *options]
    run_tool(command, f"{kernel.origin} could not be unpacked", lock=lock)
    if not _tree_version(kernel.tree):
        raise ValueError(f"{kernel.origin}: the archive holds no Linux source tree")


def _configure(kernel: Kernel, lock: int) -> None:
    wanted = shutil.copy(_configuration(), kernel.folder)
    command = kernel.make(f"KCONFIG_ALLCONFIG={wanted}", "allnoconfig")
    run_tool(command, f"Linux {kernel.version} could not be configured", lock=lock)
    if missing := [name for name in _NEEDED_OPTIONS if not kernel.has_option(name)]:
        raise BuildError(f"this kernel does not offer {', '.join(missing)} for User-Mode Linux")


def _workarounds(kernel: Kernel) -> list[str]:
    registers = kernel.tree / "arch/x86/um/os-Linux/registers.c"
    if registers.is_file() and b"have_xstate_support" in registers.read_bytes():
        header = shutil.copy(GUEST_FILES / "whole_xstate.h", kernel.folder)
        return [f"CFLAGS_registers.o=-include {header}"]
    return []


def _compile(kernel: Kernel, say: Say, lock: int) -> None:
    compiled = 0

    def count(line: str) -> None:
        nonlocal compiled
        if line.startswith("  CC "):
            compiled += 1
            if compiled % (_FILES_TO_COMPILE // 20) == 0 and compiled < _FILES_TO_COMPILE:
                say(f"compiling Linux {kernel.version}: {100 * compiled // _FILES_TO_COMPILE} %")

    failure = f"Linux {kernel.version} did not build"
    command = kernel.make(*_workarounds(kernel), "linux", "modules")
    try:
        run_tool(command, failure, on_line=count, lock=lock)
    except BuildError as error:
        raise BuildError(failure, re.sub(r"(?m)^  [A-Z]{2,} .*\n", "", error.output)) from None
