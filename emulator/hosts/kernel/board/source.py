"""Compiling a device-tree source with cpp and dtc, although the rest of its board is missing."""

import re
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple, Self

from backlit.devices.kit.values import shown
from backlit.emulator.hosts.flags import AnyPath
from backlit.emulator.hosts.kernel.board.tree import MISSING, REFERENCE, Node, read_tree
from backlit.emulator.hosts.kernel.kernels import Kernel
from backlit.emulator.hosts.kernel.tools import require, run_tool
from backlit.emulator.textfile import read_text

UNDEFINED = 0xBAD0_0000  # plus its index, the cell that stands for a macro that no header defines

_MAX_DTS_BYTES = 2**20
_MAX_EXPANDED_BYTES = 16 * 2**20
_MAX_DEPTH = 64
_BINDINGS = ("gpio/gpio.h", "pwm/pwm.h", "leds/common.h")
_BINDING_FOLDERS = ("gpio", "pinctrl", "pwm", "leds")
_CPP = ("gcc", "-E", "-w", "-nostdinc", "-undef", "-D__DTS__", "-x", "assembler-with-cpp")
# Keep the labels, pass over what is wrong in the nodes of other devices, and skip the checks that
# cannot bear a `REFERENCE` cell.
_LENIENT = (
    "-@", "-f", "-Wno-graph_nodes", "-Wno-interrupts_property", "-Wno-interrupt_provider",
)  # fmt: skip
_STRING = r'"(?:\\.|[^"\\\n])*"'
_LINE_MARK = r'^# \d+ ".*'
_LABEL_USE = r"&(?:\{[^}\n]*\}|[A-Za-z_]\w*)"
_CELL_TOKEN = re.compile(rf"(?m){_LINE_MARK}|{_LABEL_USE}|\w+:|'\\?.'|\w+|\s+|.")


@dataclass(frozen=True)
class DtsFile:
    path: Path
    text: str
    include_folders: Sequence[Path]

    @classmethod
    def read(cls, path: AnyPath, cflags: Sequence[str] = ()) -> Self:
        """Headers may be beside the file, in its kernel tree, or after `-I` in `cflags`."""
        text = read_text(path, _MAX_DTS_BYTES)
        if "\0" in text:
            raise ValueError(
                f"{path}: this is no device-tree source; give a .dts, not a .dtb. "
                f"'dtc -O dts -o board.dts {path}' makes one"
            )
        home = Path(path).resolve().parent
        given = [Path(folder) for flag, folder in pairwise(cflags) if flag == "-I"]
        trees = [each / "include" for each in (home, *home.parents)]
        own = [each for each in trees if (each / "dt-bindings").is_dir()][:1]
        text = text.replace("\N{NO-BREAK SPACE}", " ")  # as in nodes copied from a web page
        return cls(Path(path), text, [home, *given, *own])


class BoardSource(NamedTuple):
    text: str  # after the preprocessor
    root: Node
    is_overlay: bool
    missing_includes: list[str]
    undefined: list[str]  # macros, in the order of their cells from `UNDEFINED`


def read_source(kernel: Kernel, file: DtsFile) -> BoardSource:
    require("gcc")
    with tempfile.TemporaryDirectory(prefix="backlit-") as name:
        text, missing = _preprocess(kernel, file, Path(name), [])
        marked, undefined = _mark_cells(text)
        if headers := _headers_that_define(kernel, undefined):
            text, missing = _preprocess(kernel, file, Path(name), headers)
            marked, undefined = _mark_cells(text)
    blob = compile_dts(kernel, _complete(marked, file), file, *_LENIENT)
    return BoardSource(text, *read_tree(blob), missing, undefined)


def compile_dts(kernel: Kernel, text: str, file: DtsFile | None, *options: str) -> bytes:
    """With the kernel's own dtc."""
    with tempfile.TemporaryDirectory(prefix="backlit-") as name:
        source, blob = Path(name, "bench.dts"), Path(name, "bench.dtb")
        source.write_text(text, encoding="utf-8")
        includes = [f"-i{each}" for each in file.include_folders] if file else []
        failure = f"{file.path if file else 'the generated device tree'} did not compile"
        dtc = kernel.objects / "scripts/dtc/dtc"
        run_tool([dtc, "-q", *options, *includes, "-o", blob, source], failure)
        return blob.read_bytes()


def _preprocess(
    kernel: Kernel, file: DtsFile, scratch: Path, headers: Sequence[Path]
) -> tuple[str, list[str]]:
    """The text, and the includes that were not found. Those are taken to be empty."""
    given, result = scratch / "given.dts", scratch / "result"
    empty = scratch.joinpath(*"includes")  # deep enough for names that start with ../
    empty.mkdir(parents=True, exist_ok=True)
    head = [*(kernel.tree / "include/dt-bindings" / each for each in _BINDINGS), *headers]
    quoted = str(file.path).replace("\\", "\\\\").replace('"', '\\"')
    text = "".join(f'#include "{each}"\n' for each in head) + f'#line 1 "{quoted}"\n{file.text}\n'
    given.write_text(text, encoding="utf-8")
    folders = [*file.include_folders, kernel.tree / "include"]
    cpp = [*_CPP, *(f"-I{each}" for each in folders), "-o", str(result), str(given)]
    failure = f"{file.path} did not compile"
    missing: list[str] = []
    if "include" in file.text:
        run_tool([*cpp, "-M", "-MG", "-MT", "/"], failure)
        names = re.findall(r"(?:\\ |[^\s\\])+", result.read_text(errors="replace"))
        missing = [each.replace("\\ ", " ") for each in names if not each.startswith("/")]
    for name in missing:
        if (stub := (empty / name).resolve()).is_relative_to(scratch.resolve()):
            stub.parent.mkdir(parents=True, exist_ok=True)
            stub.touch()
    run_tool([*cpp, f"-I{empty}"], failure)
    text = read_text(result, _MAX_EXPANDED_BYTES)
    room = _MAX_EXPANDED_BYTES - len(text)

    def included(found: re.Match[str]) -> str:
        nonlocal room
        paths = (each / found[1] for each in file.include_folders)
        if path := next(filter(Path.is_file, paths), None):
            part = read_text(path, _MAX_DTS_BYTES)
            if (room := room - len(part)) < 0:
                raise ValueError(f"{file.path}: with its includes, it is over the limit of 16 MiB")
            return re.sub(r"(?s)/\*.*?\*/|//[^\n]*", "", part)
        missing.append(found[1])
        return ""

    for _ in range(8):  # dtc's own kind of include, which may nest
        text = re.sub(r'/include/\s*"([^"\n]*)"', included, text)
    text = re.sub(r"/(dts-v1|plugin)/\s*;|/memreserve/[^;]*;", "", text)
    # dtc would take such a character for the end of the file, and say nothing.
    if found := re.search(r"(?m)^.*?([^\0-\x7f]).*", re.sub(_STRING, '""', text)):
        raise ValueError(
            f"{file.path}: {found[1]!r} may stand only in a comment or a string, "
            f"but it is in the line {shown(found[0].strip())}"
        )
    return text, missing


def _headers_that_define(kernel: Kernel, macros: Sequence[str]) -> list[Path]:
    """A missing include would have brought them. Only a macro with one definition counts."""
    if not macros:
        return []
    found: dict[str, list[Path]] = {each: [] for each in macros}
    for folder in _BINDING_FOLDERS:
        for header in sorted((kernel.tree / "include/dt-bindings" / folder).glob("*.h")):
            for macro in re.findall(rb"(?m)^#define\s+(\w+)", header.read_bytes()):
                with suppress(KeyError):
                    found[macro.decode()].append(header)
    return list(dict.fromkeys(each[0] for each in found.values() if len(each) == 1))


def _mark_cells(text: str) -> tuple[str, list[str]]:
    """Put `REFERENCE` before each reference in `<…>`, and a number for each undefined macro."""
    undefined: dict[str, int] = {}
    pieces, at = [], 0
    starts = re.compile(rf"(?m){_STRING}|{_LINE_MARK}|(/bits/\s*\d+\s*)?<")
    while found := starts.search(text, at):
        pieces.append(text[at : found.start()])
        at = found.end()
        if not found[0].endswith("<"):
            pieces.append(found[0])
            continue
        cells, opening = [], found[0]
        while (cell := _next_cell(text, at)) not in ("", ">", ";"):
            at += len(cell)
            names = [] if cell[0] in "&#'" else re.findall(r"\b[A-Za-z_]\w*\b(?!:)", cell)
            if names:
                number = UNDEFINED + undefined.setdefault(names[0], len(undefined))
                cell, opening = f" {number} " + "\n" * cell.count("\n"), "<"
            cells.append(f" {REFERENCE} {cell}" if cell[0] == "&" else cell)
        pieces += [opening, *cells]
    return "".join([*pieces, text[at:]]), list(undefined)


def _next_cell(text: str, start: int) -> str:
    """One token, a whole expression in brackets, or a call of a macro."""
    at, depth = start, 0
    while token := _CELL_TOKEN.match(text, at):
        at = token.end()
        depth += (token[0] == "(") - (token[0] == ")")
        is_call = token[0].isidentifier() and text.startswith("(", at)
        if (depth <= 0 and not is_call) or token[0] == ";":
            break
    return text[start:at]


def _complete(text: str, file: DtsFile) -> str:
    """Add the root, and the nodes of the board that the text refers to."""
    code = re.sub(rf"(?m){_LINE_MARK}|{_STRING}", "", text)
    depth = 0
    for brace in re.findall("[{}]", code):
        if (depth := depth + (1 if brace == "{" else -1)) > _MAX_DEPTH:
            raise ValueError(f"{file.path}: nodes may nest at most {_MAX_DEPTH} deep")
    if re.match(r"\s*(\w+:\s*)*[\w,.+@-]+\s*\{", code):  # bare nodes, as in a binding's example
        text = f"/ {{\n{text}\n}};\n"
    code = re.sub(r"&\{(\w+)\}", r"&\1", code)
    defined = set(re.findall(r"\b([A-Za-z_]\w*):", code))
    used = dict.fromkeys(re.findall(r"&([A-Za-z_]\w*)", code))
    stubs = "".join(f"{each}: {each} {{ }}; " for each in used if each not in defined)
    head = f"/dts-v1/;\n/ {{ {MISSING} {{ {stubs}}}; }};\n"
    for path in dict.fromkeys(re.findall(r"&\{(/[\w,.+@/-]*)\}", code)):
        names = ["/", *filter(None, path.split("/"))][:_MAX_DEPTH]
        head += "".join(f"{each} {{ " for each in names) + "}; " * len(names) + "\n"
    return head + text
