"""Writes the API reference from the source. `make docs` runs it.

A class or a function is described by its docstring. Any other name is described by the comment on
its line, or by the comment just above it.
"""

import ast
import inspect
import re
import sys
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from enum import Enum
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
PAGE = ROOT / "docs/api.md"
LAYERS = ("emulator", "clients", "devices", "protocols")
HEAD = """# API reference

<!-- `make docs` writes this page from the source. -->

This page lists every public name, by the module that you import it from. The other pages explain
how the names work together.
"""


@cache
def sources() -> dict[str, str]:
    """The text of each module, by its name."""
    return {
        ".".join(("backlit", *path.relative_to(ROOT).with_suffix("").parts)).removesuffix(
            ".__init__"
        ): path.read_text("utf-8")
        for layer in LAYERS
        for path in sorted((ROOT / layer).rglob("*.py"), key=lambda each: each.parent.parts)
    }


def comment_on(module: str, name: str) -> str:
    """The comment at the definition of a constant or a type alias."""
    text = sources()[module]
    lines = text.splitlines()
    for node in ast.parse(text).body:
        if isinstance(node, ast.ImportFrom) and name in [each.name for each in node.names]:
            return comment_on(node.module, name)
        targets = getattr(node, "targets", None) or [getattr(node, "target", None)]
        if name not in [getattr(each, "id", None) for each in targets]:
            continue
        words = [lines[node.lineno - 1].partition("  # ")[2]]
        for line in reversed(lines[: node.lineno - 1] if not words[0] else ()):
            if not line.startswith("# "):
                break
            words.insert(0, line[2:])
        comment = " ".join(words).strip().rstrip(".")
        return comment and f"{comment[0].upper()}{comment[1:]}."
    return ""


@cache
def _definitions(module: str) -> dict[int, ast.AST]:
    """The functions of a module, by their first line."""
    return {
        min(each.lineno for each in (node, *node.decorator_list)): node
        for node in ast.walk(ast.parse(sources()[module]))
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef)
    }


def signature(name: str, function: Any) -> str:
    """As the source has it, so that it reads the same under every version of Python."""
    function = inspect.unwrap(function)
    node = _definitions(function.__module__)[function.__code__.co_firstlineno]
    arguments = re.sub(r"^(self|cls)\b(: [^,]*)?(, /)?(, )?", "", ast.unparse(node.args))
    returns = ast.unparse(node.returns) if node.returns else "None"
    prefix = "async " * isinstance(node, ast.AsyncFunctionDef)
    return f"{prefix}{name}({arguments})" + f" -> {returns}" * (returns != "None")


def _is_ours(value: Any) -> bool:
    code = getattr(inspect.unwrap(value), "__code__", None)
    return bool(code) and value.__module__ in sources() and code.co_filename.endswith(".py")


def _constructor(name: str, kind: type) -> str:
    if issubclass(kind, Enum):
        return f"{name}: {', '.join(kind.__members__)}"
    if _is_ours(kind.__init__):
        return signature(name, kind.__init__)
    if not (is_dataclass(kind) or hasattr(kind, "_fields")):
        return name
    parts, starred = [], False
    for each in inspect.signature(kind).parameters.values():
        if each.kind is each.KEYWORD_ONLY and not starred:
            parts, starred = [*parts, "*"], True
        plain = isinstance(each.default, int | float | str | None) or each.default == ()
        default = "" if each.default is each.empty else f"={each.default!r}" if plain else "=…"
        parts.append(each.name + default)
    return f"{name}({', '.join(parts)})"


def _members(kind: type, exported: set[type]) -> Iterator[str]:
    """Its own public members, and those of its bases that have no entry of their own."""
    seen = set()
    for field in fields(kind) if is_dataclass(kind) else ():
        if flag := field.metadata.get("flag"):
            yield f"- `{field.name}` is `{flag.name or flag.metavar}`: {flag.help}."
    elsewhere = {each for base in kind.__mro__[1:] if base in exported for each in base.__mro__}
    for base in kind.__mro__:
        described = base in elsewhere
        for name, member in vars(base).items() if base.__module__ in sources() else ():
            function = getattr(member, "fget", None) or getattr(member, "__func__", member)
            is_new = name not in seen
            seen.add(name)
            if is_new and not described and name[0] != "_" and _is_ours(function):
                shown = name if isinstance(member, property) else signature(name, function)
                doc = " ".join((function.__doc__ or "").split())
                yield f"- `{shown}`" + f": {doc}" * bool(doc)


def exports() -> Iterator[tuple[str, str, Any, str]]:
    """Each module, a name that it exports, the value, and its description."""
    for module, text in sources().items():
        if not re.search(r"^__all__", text, re.M):
            continue
        for name in (loaded := import_module(module)).__all__:
            value = getattr(loaded, name)
            if inspect.isclass(value) or inspect.isfunction(value):
                doc = inspect.cleandoc(value.__doc__ or "")
                yield module, name, value, "" if doc.startswith(f"{name}(") else doc
            else:
                yield module, name, value, comment_on(module, name)


def page() -> str:
    entries = list(exports())
    classes = {value for _, _, value, _ in entries if inspect.isclass(value)}
    parts, homes, last = [HEAD], {}, None
    for module, name, value, doc in entries:
        if module != last:
            parts += [
                f"## {module}\n",
                inspect.cleandoc(sys.modules[module].__doc__).split("\n\n")[0] + "\n",
            ]
        last = module
        if not (inspect.isclass(value) or inspect.isfunction(value)):
            shown = f"{name} = {value!r}" if isinstance(value, int | float | str | bytes) else name
            parts.append(f"**`{shown}`**: {doc}\n")
        elif (home := homes.setdefault(value, module)) != module:
            parts.append(f"**`{name}`** is the same as in `{home}`.\n")
        elif inspect.isfunction(value):
            parts.append(f"### {name}\n\n`{signature(name, value)}`\n\n{doc}\n")
        else:
            bases = ", ".join(f"`{b.__name__}`" for b in value.__bases__ if b in classes)
            doc += f"\n\nIt also has everything of {bases}." * bool(bases)
            parts.append(f"### {name}\n\n`class {_constructor(name, value)}`\n\n{doc}\n")
            parts += filter(str.strip, ["\n".join(_members(value, classes)) + "\n"])
    return "\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
