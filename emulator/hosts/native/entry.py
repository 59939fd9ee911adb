"""Generated source: a sketch as C++, and the `main` that starts the user's code."""

import json
import re
from pathlib import Path
from typing import NamedTuple

from backlit.emulator.hosts.native import ctext
from backlit.emulator.hosts.native.project import (
    CPP_SOURCES,
    HEADERS,
    SKETCHES,
    Project,
    short,
    suffix,
)
from backlit.emulator.hosts.session import LEVEL

UNUSED_MAIN = "main=backlit_unused_main"


class Unit(NamedTuple):
    """What is compiled into one object: a user's file as it is, or else generated text."""

    is_cpp: bool
    path: Path | None = None
    text: str = ""


def units(project: Project, call: str | None, each: str | None) -> list[Unit]:
    """`call` are the statements to run, if not the SDK's entry. `each` sets a level in an audit."""
    sources = project.of_kind((".c", *CPP_SOURCES))
    found = {path: Unit(suffix(path) != ".c", path) for path in sources}
    if sketches := project.of_kind(SKETCHES):
        joined = "".join(f"{_line(1, short(path))}{project.texts[path]}\n" for path in sketches)
        found[sketches[0]] = Unit(
            True, text=f"#include <Arduino.h>\n{ctext.with_prototypes(joined)}"
        )
    if call is not None:
        return _with_statements(project, found, call, each)
    sdk = project.sdk
    if not project.defines_function(sdk.entry):
        if project.defines_function("main"):
            return [*found.values()]
        raise ValueError(
            f"the files have no {sdk.entry}() to start at; give the statements to run, as in "
            "--call 'init(); set(20);'"
        )
    if not sdk.start:
        return [*found.values()]
    declared = "#include <Arduino.h>" if sdk.is_cpp else "void app_main(void);"
    text = f"#include <backlit_port.h>\n{declared}\nint main(void) {{ {sdk.start} }}\n"
    return [*found.values(), Unit(sdk.is_cpp, text=text)]


def _line(number: int, name: str) -> str:
    return f"#line {number} {json.dumps(name, ensure_ascii=False)}\n"


def _with_statements(
    project: Project, found: dict[Path, Unit], call: str, each: str | None
) -> list[Unit]:
    """The statements follow the file that they use most, so they also see its static names."""
    names = set(re.findall(r"[A-Za-z_]\w*", ctext.code_of(f"{call}\n{each or ''}")))

    def fitness(path: Path) -> tuple[bool, int]:
        text = found[path].text or project.texts[path]
        declared = (re.findall(r"\w+", re.split(r"[({=]", i.text)[0]) for i in ctext.items(text))
        return found[path].is_cpp, len(names & {name for words in declared for name in words})

    home = max(found, key=fitness, default=None)
    headers = project.of_kind(HEADERS)
    if home:
        unit = found.pop(home)
        is_cpp, parts = unit.is_cpp, [unit.text or f'#include "{home}"\n']
    else:
        is_cpp, parts = project.sdk.is_cpp or any(_is_cpp(project, path) for path in headers), []
    parts.append("#undef main\n#include <backlit_port.h>\n#include <stdio.h>\n")
    parts += [f"#include <{name}>\n" for name in project.sdk.whole_api]
    if project.sdk.name == "stm32" and not any(path.name == "main.h" for path in project.texts):
        parts.append("#include <stm32_cube.h>\n")
    parts += _declarations(project, home, found, names, is_cpp)
    parts += ["int main(void) {\n", _line(1, "--call"), f"{call}\n;\n"]
    parts.append("for (;;) { int backlit_level = backlit_next_level(); (void)backlit_level;\n")
    parts += [_line(1, "--each"), (each or "").replace(LEVEL, "backlit_level"), "\n; } }\n"]
    return [*found.values(), Unit(is_cpp, text="".join(parts))]


def _is_cpp(project: Project, header: Path) -> bool:
    code = ctext.code_of(project.texts[header])
    return suffix(header) != ".h" or bool(re.search(r"\b(class|namespace|template)\b", code))


def _declarations(
    project: Project, home: Path | None, others: dict[Path, Unit], names: set[str], is_cpp: bool
) -> list[str]:
    """The headers of the other files, and prototypes of their functions that no header declares."""
    seen = _reached(project, [*filter(None, [home]), *project.forced])
    parts = []
    for path in [*project.of_kind(HEADERS), *others]:
        in_c = is_cpp and path in others and not others[path].is_cpp
        lines = []
        for header in project.reaches[path].values() if path in others else [path]:
            if header not in seen and suffix(header) in HEADERS:
                seen |= _reached(project, [header])
                lines.append(f'#include "{header}"\n')
        if path in others:
            declared = set(
                re.findall(r"\w+", " ".join(project.texts[each] for each in seen - {home}))
            )
            prototypes = ctext.functions(project.texts[path])
            lines += [
                f"{prototypes[name]}\n"
                for name in sorted((names - declared) & prototypes.keys())
                if not re.search(r"\bstatic\b", prototypes[name])
            ]
        parts += ['extern "C" {\n', *lines, "}\n"] if in_c else lines
    return parts


def _reached(project: Project, paths: list[Path]) -> set[Path]:
    for path in paths:
        paths += [each for each in project.reaches[path].values() if each not in paths]
    return set(paths)
