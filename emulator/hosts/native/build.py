"""Compiles a project, the SDK's layer and the runtime into one program for this computer."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from backlit.emulator.hosts.native import compilers, entry
from backlit.emulator.hosts.native.compilers import Cache, Command, CompilerError
from backlit.emulator.hosts.native.diagnostics import explain, uninitialized
from backlit.emulator.hosts.native.project import Project
from backlit.emulator.hosts.native.sdks import PORT

# With DWARF 5, GNU ld names the wrong file for a line that was included.
_ALWAYS = ("-gdwarf-4", "-fPIE", "-pthread", "-ffunction-sections", "-fdata-sections")
_SANITIZE = ("-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-fno-omit-frame-pointer")
# The runtime counts basic blocks, to notice a loop that calls nothing. Zeroed variables make runs
# repeat. The rest are errors only in the newest compilers, and an MCU's may be older.
_IF_KNOWN = ("-fsanitize-coverage=trace-pc", "-ftrivial-auto-var-init=zero", "-Wuninitialized")
_LENIENT_C = ("-fcommon", "-Wno-error=int-conversion", "-Wno-error=incompatible-pointer-types")
# Without optimization, a C function that is only `inline` has no definition to link.
_C = (
    "-x",
    "c",
    "-Og",
    "-Werror=implicit-function-declaration",
    "-Werror=implicit-int",
    *_LENIENT_C,
)
_CPP = ("-x", "c++", "-O0", "-std=gnu++20", "-fpermissive", "-Wno-narrowing")


def build(project: Project, call: str | None, each: str | None, sanitize: bool) -> Path:
    """The program's path. A failure raises `ValueError`, with the compiler's output as a note."""
    if sys.platform == "win32":
        raise ValueError("'backlit native' needs Linux or macOS; on Windows, use WSL")
    try:
        return _Build(project, call, each, sanitize).program()
    except CompilerError as failure:
        error = ValueError(explain(str(failure), project.sdk.name))
        error.add_note(str(failure).rstrip())
        raise error from None


class _Build:
    def __init__(
        self, project: Project, call: str | None, each: str | None, sanitize: bool
    ) -> None:
        self._project, self._sdk, self._cache = project, project.sdk, Cache()
        self._units = entry.units(project, call, each)
        self._sanitize = _SANITIZE if sanitize else ()
        self._is_cpp = self._sdk.name == "arduino" or any(unit.is_cpp for unit in self._units)
        self._compilers = {is_cpp: compilers.find(is_cpp) for is_cpp in {False, self._is_cpp}}
        if sanitize and self._compilers[False] == compilers.bundled(False):
            raise ValueError(
                "--sanitize needs gcc or clang, as the extra's compiler has no sanitizers"
            )
        self._settings = project.settings()
        stand_ins = {name: f"#include {own}\n" for name, own in project.stand_ins().items()}
        folders = [*project.folders, self._cache.folder_of(stand_ins), *self._sdk.include_folders]
        # What the project's own header defines is left to that header.
        defaults = {
            k: v
            for k, v in self._settings.items()
            if self._sdk.defines.get(k) == v or k == "HSE_VALUE"
        }
        self._user_flags = [
            *(f"-I{folder}" for folder in folders),
            *(f"-D{name}={value}" for name, value in (defaults | project.defines).items()),
            *(word for path in project.forced for word in ("-include", str(path))),
            *([f"-D{entry.UNUSED_MAIN}"] if call is not None else []),
            f"-fmacro-prefix-map={Path.cwd()}/=",
            *self._sdk.flags,
        ]

    def program(self) -> Path:
        known = self._cache.accepted(self._compilers[False], _IF_KNOWN)
        # Our STM32 structures have every family's fields, and no real program sets them all.
        if self._sanitize and self._sdk.name != "stm32":
            known = [flag.replace("=zero", "=pattern") for flag in known]
        # A new header can hide one that was found before.
        headers = sorted(map(str, self._project.texts))
        jobs = [(self._user_commands(unit, known), headers) for unit in self._units]
        jobs += [([self._own_command(source)], []) for source in self._sdk.sources]
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            objects = [*pool.map(lambda job: self._cache.compile(*job), jobs)]
        warnings = "".join(map(compilers.warnings_of, objects[: len(self._units)]))
        self._project.uninitialized = uninitialized(warnings)
        unused = "-Wl,-dead_strip" if sys.platform == "darwin" else "-Wl,--gc-sections"
        linker = self._compilers[self._is_cpp]
        return self._cache.link(
            [*linker, *map(str, objects), *self._sanitize, unused, "-pthread", "-lm"]
        )

    def _own_command(self, source: Path) -> list[str]:
        """The runtime is not sanitized: its threads and signal handlers are not the user's bugs."""
        is_cpp, is_runtime = source.suffix != ".c", source.parent == PORT
        settings = {} if is_runtime and source.name != "cmsis.c" else self._settings
        return [
            *self._compilers[is_cpp], *_ALWAYS, "-O1" if is_runtime else "-O0",
            "-std=gnu++17" if is_cpp else "-std=gnu17", *(() if is_runtime else self._sanitize),
            *(f"-I{folder}" for folder in ([PORT] if is_runtime else self._sdk.include_folders)),
            *(f"-D{name}={value}" for name, value in settings.items()), str(source),
        ]  # fmt: skip

    def _user_commands(self, unit: entry.Unit, known: list[str]) -> list[list[str]]:
        """Older C can be invalid as C23, and C23 as older C. So each is tried in turn."""
        name = "generated.cpp" if unit.is_cpp else "generated.c"
        source = unit.path or self._cache.folder_of({name: unit.text}) / name

        def command(compiler: Command, *flags: str) -> list[str]:
            return [*compiler, *_ALWAYS, *known, *flags, *self._user_flags, str(source)]

        compiler = self._compilers[unit.is_cpp]
        if unit.is_cpp:
            return [
                command(compiler, *self._sanitize, *_CPP, *std) for std in (["-std=gnu++17"], [])
            ]
        c23 = ("-std=gnu2x", "-include", str(PORT / "backlit_c23.h"))
        commands = [command(compiler, *self._sanitize, *_C, *std) for std in (["-std=gnu17"], c23)]
        if (newer := compilers.bundled(False)) and newer != compiler and not self._sanitize:
            commands.append(command(newer, *_C, "-std=gnu23"))
        return commands
