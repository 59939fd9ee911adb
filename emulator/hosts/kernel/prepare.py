"""From what the user gives to an image that can boot: the kernel, the modules and the tree."""

import shlex
import sys
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from backlit.devices.kit.values import choose
from backlit.emulator.bench.ops import Ops
from backlit.emulator.hosts.flags import AnyPath
from backlit.emulator.hosts.kernel.board.source import DtsFile
from backlit.emulator.hosts.kernel.devicetree import check_compatible, make_tree
from backlit.emulator.hosts.kernel.initrd import guest_files, initrd, user_space
from backlit.emulator.hosts.kernel.kernels import Kernel, build, find_kernels
from backlit.emulator.hosts.kernel.machine import Image
from backlit.emulator.hosts.kernel.modules import Module, build_module, failed_before
from backlit.emulator.hosts.kernel.sources import check_exists, find_source, module_name
from backlit.emulator.hosts.kernel.tools import BuildError, say

_PATH_FLAGS = ("-I", "-include", "-iquote", "-isystem", "-idirafter")
_POISON_STACK = "-ftrivial-auto-var-init=pattern"
_POISON_SLABS = "slub_debug=FZP"  # check each free, guard each object, and fill what is freed


class Prepared(NamedTuple):
    image: Image
    modules: Sequence[Module]
    parameters: Mapping[str, str]  # by module
    has_script: bool
    notes: Sequence[str]  # what was made of the user's device tree


def _compiler_flags(cflags: str | Iterable[str]) -> list[str]:
    """With absolute paths, because the compiler runs in another folder."""
    flags, words = [], iter(shlex.split(cflags) if isinstance(cflags, str) else cflags)
    for word in words:
        if option := next((each for each in _PATH_FLAGS if word.startswith(each)), None):
            path = word[len(option) :] or next(words, "")
            is_local = option != "-include" or Path(path).exists()
            flags += [option, str(Path(path).resolve()) if is_local else path]
        else:
            flags.append(word)
    return flags


def _flags_for(kernel: Kernel, cflags: list[str]) -> list[str]:
    """GCC has had the stack pattern since version 12."""
    has_pattern = _POISON_STACK not in cflags or kernel.has_option("CC_HAS_AUTO_VAR_INIT_PATTERN")
    return [each for each in cflags if has_pattern or each != _POISON_STACK]


def _build_on(kernel: Kernel, given: Sequence[AnyPath], cflags: list[str]) -> list[Module]:
    modules: dict[str, Module] = {}
    exports = warnings = ""
    for each in dict.fromkeys(given):
        if source := find_source(kernel, each):
            built = build_module(kernel, source, _flags_for(kernel, cflags), exports)
            exports += built.exports
            warnings += built.warnings
            for module in built.modules:
                if modules.setdefault(module.name, module) != module:
                    raise ValueError(f"two of the modules are named {module.name}")
    sys.stderr.write(warnings)
    return list(modules.values())


def _build_on_any(
    kernels: list[Kernel], given: Sequence[AnyPath], cflags: list[str]
) -> tuple[Kernel, list[Module]]:
    """Old drivers build only on old kernels, and new on new: take the first that serves."""

    def failed_there(kernel: Kernel) -> bool:
        try:
            sources = [find_source(kernel, each) for each in given]
        except LookupError:
            return True
        return any(failed_before(kernel, each, cflags) for each in sources if each)

    usable = [each for each in kernels if each.built]
    failures: dict[Kernel, Exception] = {}
    for kernel in sorted(usable, key=failed_there) if len(usable) > 1 else usable:
        try:
            modules = _build_on(kernel, given, cflags)
        except (BuildError, LookupError) as error:
            failures[kernel] = error
            continue
        if kernel is not usable[0]:
            say(f"using Linux {kernel.version}: this does not build on {usable[0].version}")
        return kernel, modules
    first = failures[usable[0]]
    untried = [each.version for each in kernels if not each.built]
    if isinstance(first, BuildError) and len(kernels) > 1:
        hint = f"try --kernel {untried[0]}" if untried else "nor on any other that is built"
        raise BuildError(f"{first}; {hint}", first.output)
    raise first


def _parameters(modules: Sequence[Module], given: Mapping[str, object]) -> dict[str, str]:
    """Each module's arguments to insmod. With one module, a name needs no `MODULE.` before it."""
    names = [each.name for each in modules]
    arguments = dict.fromkeys(names, "")
    for key, value in given.items():
        module, _, name = key.rpartition(".")
        if not module and len(names) != 1:
            raise ValueError(f"say which module {key!r} is for, as in MODULE.{key}")
        if not name.replace("-", "_").isidentifier() or set(str(value)) & set('"\n\0'):
            raise ValueError(f"{key}={value!r} cannot be given to a module")
        module = choose("module", module_name(module), names) if module else names[0]
        arguments[module] += f' {name}="{int(value) if isinstance(value, bool) else value}"'
    return arguments


def prepare(
    ops: Ops,
    *,
    modules: AnyPath | Iterable[AnyPath],
    script: str | None,
    compatible: Mapping[str, str] | None,
    dts: AnyPath | None,
    cflags: str | Iterable[str],
    parameters: Mapping[str, object] | None,
    kernel: str | None,
    source: AnyPath | None,
    show_dts: bool,
    poison: bool,
    for_audit: bool = False,
) -> Prepared:
    """Build everything, and then wire the bench as `dts` says. No `script` means no shell."""
    given = [modules] if isinstance(modules, str | PathLike) else list(modules)
    for each in given:
        check_exists(each)
    compatible = check_compatible(ops, compatible or {})
    flags = _compiler_flags(cflags)
    dts_file = None if dts is None else DtsFile.read(dts, flags)
    kernels = find_kernels(kernel, source)
    programs = None if script is None else user_space()

    build(kernels[0], say)
    chosen, built = _build_on_any(kernels, given, [_POISON_STACK, *flags] if poison else flags)
    arguments = _parameters(built, parameters or {})
    tree = make_tree(ops, chosen, built, compatible, dts_file, show=show_dts, for_audit=for_audit)
    root = initrd(chosen, guest_files(chosen), programs, built, script or "")
    image = Image(chosen.objects / "linux", [_POISON_SLABS] if poison else [], tree.dtb, root)
    return Prepared(image, built, arguments, script is not None, tree.notes)
