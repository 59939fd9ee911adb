"""What `--module` names, laid out as a folder that Kbuild can build."""

import os
import re
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from backlit.devices.kit.values import choose
from backlit.emulator.hosts.kernel.kernels import Kernel
from backlit.emulator.textfile import read_bytes, sniff_encoding

MAX_SOURCE_BYTES = 64 * 2**20
_MAKEFILES = ("Kbuild", "Makefile")
_USUAL_FOLDERS = ("drivers/video/backlight", "drivers/leds", "drivers/leds/trigger")
_BUILD_PRODUCT = re.compile(r"\..*|.*\.(o|ko|a|mod|mod\.c|order|symvers)")


@dataclass(frozen=True)
class Source:
    """`files` go into the build folder. What lies in `home`, and beside it, can be included."""

    label: str
    home: Path
    files: dict[str, bytes]
    is_folder: bool

    def text(self) -> str:
        code = (data for name, data in self.files.items() if name.endswith((".c", ".h")))
        return b"\n".join(code).decode(errors="replace")

    def switches(self) -> list[str]:
        """Turns on what a makefile from a kernel tree leaves to Kconfig."""
        makefiles = (data for name, data in self.files.items() if Path(name).name in _MAKEFILES)
        names = re.findall(rb"(?m)^\s*obj-\$[({](CONFIG_\w+)[)}]", b"\n".join(makefiles))
        return [f"{name.decode()}=m" for name in dict.fromkeys(names)]


def module_name(text: str) -> str:
    return re.sub(r"\W", "_", text, flags=re.ASCII)


def _read(path: Path) -> bytes:
    """Code in a form that gcc and make take. Comments may stay in any 8-bit encoding."""
    data = read_bytes(path, MAX_SOURCE_BYTES)
    if path.suffix not in (".c", ".h") and path.name not in _MAKEFILES:
        return data
    encoding = sniff_encoding(data)
    if encoding not in ("utf-8", "cp1252"):
        data = data.decode(encoding, errors="replace").encode()
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n").rstrip(b"\x1a")


def _from_file(path: Path) -> Source:
    if path.suffix.lower() != ".c":
        raise ValueError(
            f"{path}: a module is a .c file, a folder with a Kbuild file, or an in-tree driver's "
            "name; one that was built for another kernel cannot be loaded"
        )
    name = module_name(path.stem)
    quoted = os.fsencode(path).replace(b"\\", b"\\\\").replace(b'"', b'\\"')
    files = {
        "Kbuild": f"obj-m := {name}.o\n".encode(),
        f"{name}.c": b'#line 1 "%s"\n%s' % (quoted, _read(path)),
    }
    return Source(str(path), path.resolve().parent, files, is_folder=False)


def _from_folder(folder: Path) -> Source:
    if not any((folder / name).is_file() for name in _MAKEFILES):
        raise ValueError(f"{folder}: the folder has no Kbuild file or Makefile; name a .c file")
    files, size = {}, 0
    for parent, folders, names in os.walk(folder, followlinks=True):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        for path in (Path(parent, name) for name in sorted(names)):
            if path.is_file() and not _BUILD_PRODUCT.fullmatch(path.name):
                data = files[str(path.relative_to(folder))] = _read(path)
                if (size := size + len(data)) > MAX_SOURCE_BYTES:
                    limit = f"{MAX_SOURCE_BYTES // 2**20} MiB"
                    raise ValueError(f"{folder}: the folder is over the limit of {limit}")
    return Source(str(folder), folder.resolve(), files, is_folder=True)


def _in_tree(kernel: Kernel, name: str) -> Path:
    """By the name of its file, as `modprobe` has it, or by the name that its driver registers."""
    usual = [path for each in _USUAL_FOLDERS for path in sorted((kernel.tree / each).glob("*.c"))]
    known = {module_name(path.stem): path for path in reversed(usual)}
    wanted = module_name(name)
    if wanted in known:
        return known[wanted]
    for path in usual:
        for found in re.findall(rb'\.driver\s*=\s*\{[^}]*?\.name\s*=\s*"(.+?)"', path.read_bytes()):
            known.setdefault(module_name(found.decode()), path)
    if wanted not in known:
        pattern = wanted.replace("_", "[-_]") + ".c"
        if elsewhere := sorted((kernel.tree / "drivers").rglob(pattern)):
            return elsewhere[0]
    try:
        return known[choose("driver", wanted, known)]
    except LookupError as error:
        guess = re.search(r"did you mean [^?]*\?", str(error), re.IGNORECASE)
        raise LookupError(
            f"{name}: no such file or folder, and no such driver in Linux {kernel.version}"
            f"{f'; {guess[0]}' if guess else ''}"
        ) from None


def check_exists(module: str | PathLike[str]) -> None:
    """Refuse a wrong path before any time goes into a kernel."""
    if not _is_name(module):
        _from_path(Path(module))


def _is_name(module: str | PathLike[str]) -> bool:
    """A bare word is a path only if there is something to build there."""
    if not (isinstance(module, str) and re.fullmatch(r"[\w-]+", module, re.ASCII)):
        return False
    return not any(Path(module, name).is_file() for name in _MAKEFILES)


def _from_path(path: Path) -> Source:
    if path.is_dir():
        return _from_folder(path)
    if not path.exists():
        raise ValueError(f"{path}: no such file or folder")
    return _from_folder(path.parent) if path.name in _MAKEFILES else _from_file(path)


def find_source(kernel: Kernel, module: str | PathLike[str]) -> Source | None:
    """None for a driver that is built into the kernel."""
    if not _is_name(module):
        return _from_path(Path(module))
    built_in = (kernel.objects / "modules.builtin").read_text().split()
    if module_name(str(module)) in {module_name(Path(each).stem) for each in built_in}:
        return None
    return _from_file(_in_tree(kernel, str(module)))
