"""Building modules, each once: a build is kept until its source, headers or flags change."""

import base64
import hashlib
import io
import json
import os
import re
import shlex
import shutil
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from backlit.emulator.hosts.kernel.kernels import Kernel
from backlit.emulator.hosts.kernel.sources import Source, module_name
from backlit.emulator.hosts.kernel.tools import (
    GUEST_FILES,
    BuildError,
    digest,
    locked,
    require,
    run_tool,
)

_KEPT_BUILDS = 200
# Vendor drivers were written for older kernels, where `remove` returned an int, and so on.
_LENIENT = tuple(
    f"-Wno-error={warning}"
    for warning in (
        "incompatible-pointer-types", "int-conversion", "strict-prototypes", "implicit-int",
        "return-type", "date-time", "designated-init",
    )
)  # fmt: skip


@dataclass(frozen=True)
class Module:
    name: str
    image: bytes
    aliases: tuple[str, ...]  # such as `of:N*T*Cvendor,chip` and `i2c:chip`
    imports: frozenset[str]
    source: str

    def compatibles(self) -> list[str]:
        """What a node's `compatible` must hold for this module's drivers to take it."""
        tabled = [re.fullmatch(r"of:N\*T\*C(.*[^*])", alias) for alias in self.aliases]
        names = [found[1] for found in tabled if found]
        names += re.findall(r'\.compatible\s*=\s*"([^"]+)"', self.source)
        names += [alias[4:] for alias in self.aliases if alias.startswith("i2c:")]
        return list(dict.fromkeys(names))


@dataclass(frozen=True)
class Build:
    modules: list[Module]
    warnings: str
    exports: str  # Module.symvers, for the modules that are built after these


def _file_hash(path: str) -> str | None:
    try:
        return hashlib.sha256(Path(path).read_bytes()).hexdigest()
    except OSError:
        return None


def _read_entry(path: Path) -> dict[str, Any] | None:
    with suppress(OSError, ValueError):
        entry: dict[str, Any] | None = json.loads(path.read_bytes())  # None: it did not build
        if entry and all(_file_hash(header) == seen for header, seen in entry["headers"].items()):
            return entry
    return None


def _entry_path(kernel: Kernel, source: Source, cflags: Sequence[str], exports: str) -> Path:
    recipe = [_file_hash(each) for each in (__file__, f"{GUEST_FILES}/wakelock.h")]
    key = digest(source, cflags, exports, recipe)
    return kernel.folder / "modules" / f"{key}.json"


def failed_before(kernel: Kernel, source: Source, cflags: Sequence[str]) -> bool:
    path = _entry_path(kernel, source, cflags, "")
    return path.exists() and path.stat().st_size == len(json.dumps(None))


def build_module(kernel: Kernel, source: Source, cflags: Sequence[str], exports: str = "") -> Build:
    path = _entry_path(kernel, source, cflags, exports)
    if (entry := _read_entry(path)) is None:
        require("make", "gcc")
        with locked(path.with_name(f"{path.stem[:2]}.lock")):
            if (entry := _read_entry(path)) is None:
                try:
                    entry = _compile(kernel, source, cflags, exports)
                except BuildError:
                    _store(path, None)
                    raise
                _store(path, entry)
    headers = (Path(each).read_text(errors="replace") for each in entry["headers"])
    text = "\n".join([source.text(), *headers])
    modules = [
        Module(name, base64.b64decode(image), tuple(aliases), frozenset(imports), text)
        for name, image, aliases, imports in entry["modules"]
    ]
    return Build(modules, entry["warnings"], entry["exports"])


def _store(path: Path, entry: dict[str, Any] | None) -> None:
    partial = path.with_suffix(".partial")
    partial.write_text(json.dumps(entry))
    partial.replace(path)
    with suppress(FileNotFoundError):  # another process is tidying too
        entries = sorted(path.parent.glob("*.json"), key=os.path.getmtime)
        for old in entries[:-_KEPT_BUILDS]:
            old.unlink()


def _lay_out(source: Source, scratch: Path) -> Path:
    """Copy the source, so that the user's folder stays clean. Returns the folder to build."""
    folder = scratch / "near" / "backlit-module"
    for name, data in source.files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)
    (scratch / "home").symlink_to(source.home)
    if source.is_folder:
        with suppress(OSError):
            for sibling in source.home.parent.iterdir():
                (folder.parent / sibling.name).symlink_to(sibling)
    (scratch / "compat/linux").mkdir(parents=True)
    shutil.copy(GUEST_FILES / "wakelock.h", scratch / "compat/linux")
    return folder


def _compile(kernel: Kernel, source: Source, cflags: Sequence[str], exports: str) -> dict[str, Any]:
    with tempfile.TemporaryDirectory(dir=kernel.folder / "modules") as name:
        scratch = Path(name)
        folder = _lay_out(source, scratch)
        (scratch / "exports").write_text(exports)
        flags = [*_LENIENT, "-iquote", f"{scratch}/home", "-idirafter", f"{scratch}/compat"]
        flags += [f"-I{scratch}/home", *cflags]
        # In a file, the flags are safe from make and from the shell.
        (scratch / "flags").write_text("\n".join(map(shlex.quote, flags)))
        command = kernel.make(
            "-s", f"M={folder}", f"CFLAGS_MODULE=@{scratch}/flags",
            f"KBUILD_EXTRA_SYMBOLS={scratch}/exports", *source.switches(), "modules",
        )  # fmt: skip

        def as_the_user_knows_it(output: str) -> str:
            output = re.sub(r"(?m)^make(\[\d+\])?: \*\*\* .* Error \d+\n", "", output)
            for ours in (folder, scratch / "home"):
                output = output.replace(f"{ours}/", f"{source.home}/")
            return output

        try:
            warnings = run_tool(command, f"{source.label} did not build on Linux {kernel.version}")
        except BuildError as error:
            raise BuildError(str(error), as_the_user_knows_it(error.output)) from None
        order = (folder / "modules.order").read_text().split()
        if not order:
            raise ValueError(f"{source.label}: its makefile builds no module; it needs an obj-m")
        return {
            "modules": _in_load_order([(folder / each).with_suffix(".ko") for each in order]),
            "warnings": as_the_user_knows_it(warnings),
            "exports": (folder / "Module.symvers").read_text(),
            "headers": _headers(kernel, scratch),
        }


def _headers(kernel: Kernel, scratch: Path) -> dict[str, str | None]:
    """The hash of each file that the compiler read, but for the kernel's and our copies."""
    listed = set()
    for record in (scratch / "near/backlit-module").rglob(".*.o.cmd"):
        listed.update(re.findall(r"(?m)^  (/.*) \\$", record.read_text(errors="replace")))
    paths = {os.path.realpath(each) for each in listed if not each.startswith(f"{kernel.tree}/")}
    users = sorted(each for each in paths if not each.startswith(f"{kernel.folder}/"))
    return {each: _file_hash(each) for each in users}


def _in_load_order(paths: list[Path]) -> list[tuple[str, str, list[str], list[str]]]:
    from graphlib import TopologicalSorter

    from elftools.elf.elffile import ELFFile

    entries, needs = {}, {}
    for path in paths:
        name, image = module_name(path.stem), path.read_bytes()
        elf: Any = ELFFile(io.BytesIO(image))  # type: ignore[no-untyped-call, unused-ignore]
        info = elf.get_section_by_name(".modinfo").data().decode(errors="replace").split("\0")
        symbols = elf.get_section_by_name(".symtab").iter_symbols()
        imports = [each.name for each in symbols if each["st_shndx"] == "SHN_UNDEF"]
        aliases = [each.removeprefix("alias=") for each in info if each.startswith("alias=")]
        depends = next((each for each in info if each.startswith("depends=")), "")
        entries[name] = (name, base64.b64encode(image).decode(), aliases, imports)
        needs[name] = [module_name(each) for each in depends.partition("=")[2].split(",")]
    return [entries[name] for name in TopologicalSorter(needs).static_order() if name in entries]
