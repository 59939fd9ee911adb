"""From modules and a script to a finished run."""

import shlex
import sys
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path

from backlit.devices.kit.values import choose, number
from backlit.emulator.bench.handles import BenchInterface, ops_of
from backlit.emulator.hosts import Finished
from backlit.emulator.hosts.kernel import devicetree
from backlit.emulator.hosts.kernel.initrd import initrd, user_space
from backlit.emulator.hosts.kernel.kernels import Kernel, build, find_kernels
from backlit.emulator.hosts.kernel.machine import Machine
from backlit.emulator.hosts.kernel.modules import Module, build_module, failed_before
from backlit.emulator.hosts.kernel.outcome import Transcript
from backlit.emulator.hosts.kernel.peripherals import Peripherals
from backlit.emulator.hosts.kernel.sources import check_exists, find_source, module_name
from backlit.emulator.hosts.kernel.tools import GUEST_FILES, BuildError
from backlit.emulator.hosts.wiring import line_count, wiring_of

DEFAULT_TIMEOUT_S = 60
_PATH_FLAGS = ("-I", "-include", "-iquote", "-isystem", "-idirafter")

AnyPath = str | PathLike[str]


def _say(text: str) -> None:
    print(f"backlit: {text}", file=sys.stderr, flush=True)


def built_kernels() -> list[str]:
    """The versions that `run_kernel` can boot without building a kernel first, oldest first."""
    try:
        return [each.version for each in find_kernels() if each.built]
    except (LookupError, OSError, ValueError):
        return []


def build_kernel(
    kernel: str | None = None, *, source: AnyPath | None = None, again: bool = False
) -> Path:
    """Build a kernel unless the cache has it, with progress on stderr. Returns its folder."""
    chosen = find_kernels(kernel, source)[0]
    user_space()
    build(chosen, _say, again=again)
    _bench_module(chosen)
    return chosen.folder


def _bench_module(kernel: Kernel) -> Module:
    source = find_source(kernel, GUEST_FILES / "backlit_bench.c")
    assert source
    return build_module(kernel, source, [f"-I{kernel.tree}/arch/um/include/shared"]).modules[0]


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


def _build_on(kernel: Kernel, given: Sequence[AnyPath], cflags: list[str]) -> list[Module]:
    modules: dict[str, Module] = {}
    exports = warnings = ""
    for each in dict.fromkeys(given):
        if source := find_source(kernel, each):
            built = build_module(kernel, source, cflags, exports)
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
            _say(f"using Linux {kernel.version}: this does not build on {usable[0].version}")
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


def run_kernel(
    bench: BenchInterface,
    *,
    modules: AnyPath | Iterable[AnyPath] = (),
    script: str = "",
    compatible: Mapping[str, str] | None = None,
    dts: AnyPath | None = None,
    cflags: str | Iterable[str] = (),
    parameters: Mapping[str, object] | None = None,
    kernel: str | None = None,
    source: AnyPath | None = None,
    timeout_s: float | None = DEFAULT_TIMEOUT_S,
    capture: bool = False,
    dmesg: bool = False,
    show_dts: bool = False,
) -> Finished:
    """Build `modules`, boot a guest that is wired to `bench`, load them and run the shell `script`.

    A module is a C file, a folder with a Kbuild file, or the name of an in-tree driver.
    `compatible` gives chips a device-tree node, and `dts` is a file of the user's own nodes.
    `timeout_s` is wall-clock time for the guest; building does not count.
    After a kernel warning or an oops, the result's `signal` is SIGABRT.
    What does not compile raises `BuildError`.
    """
    if timeout_s is not None and not (timeout_s := number("timeout_s", timeout_s, 0)):
        raise ValueError("the time-out must be more than 0")
    given = [modules] if isinstance(modules, str | PathLike) else list(modules)
    for each in given:
        check_exists(each)
    ops = ops_of(bench)
    devices = [ops.device_info(name) for name in bench]
    compatible = devicetree.check_compatible(devices, compatible or {})
    user_nodes = None if dts is None else devicetree.UserNodes.read(dts)
    flags = _compiler_flags(cflags)
    kernels = find_kernels(kernel, source)
    programs = user_space()

    build(kernels[0], _say)
    chosen, built = _build_on_any(kernels, given, flags)
    arguments = _parameters(built, parameters or {})
    nodes = devicetree.generate_nodes(devices, compatible, built, user_nodes)
    generated = devicetree.generated_source(line_count(wiring_of(ops)), nodes, user_nodes)
    if show_dts:
        sys.stderr.write(generated)
    dtb = devicetree.compile_tree(chosen, generated, user_nodes)
    root = initrd(programs, _bench_module(chosen), built, arguments, script)

    transcript = Transcript(built, capture=capture, dmesg=dmesg)
    machine = Machine(Peripherals(ops), transcript.take)
    machine.run(chosen.objects / "linux", dtb, root, timeout_s)
    return transcript.finish(timed_out=machine.timed_out, own_output=machine.own_output)
