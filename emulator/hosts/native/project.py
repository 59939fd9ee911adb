"""The user's files: which they are, what they include, and which SDK they are written for."""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path

from backlit.devices.kit.values import choose, shown
from backlit.emulator.hosts.flags import AnyPath
from backlit.emulator.hosts.native import ctext
from backlit.emulator.hosts.native.sdks import SDKS, Sdk
from backlit.emulator.textfile import decode, read_bytes, sniff_encoding

CPP_SOURCES = (".cpp", ".cc", ".cxx")
SKETCHES = (".ino", ".pde")
HEADERS = (".h", ".hpp", ".hh", ".hxx")
_SUFFIXES = (".c", *CPP_SOURCES, *SKETCHES, *HEADERS)
_HEADER_FOLDERS = ("include", "inc", "Inc", "../include", "../inc", "../Inc")
# A user's Time.h or String.h is not what these names mean.
_LIBC = ("assert.h", "ctype.h", "errno.h", "limits.h", "math.h", "signal.h", "string.h", "time.h")
_MOST_PLACES = 10
_OTHER_NAMES = {"esp32": "esp-idf", "idf": "esp-idf"}
_MAX_FILES = 2000
_MAX_FILE_BYTES = 16 * 2**20


def suffix(path: Path) -> str:
    return path.suffix.lower()


def short(path: AnyPath) -> str:
    """As messages name a file: from the working directory, if it lies under that."""
    whole = Path(os.path.abspath(path))
    return str(whole.relative_to(Path.cwd()) if whole.is_relative_to(Path.cwd()) else whole)


class Project:
    def __init__(
        self,
        sources: Sequence[AnyPath],
        sdk: str | None,
        include_dirs: Sequence[AnyPath],
        includes: Sequence[AnyPath],
        defines: Sequence[str],
    ) -> None:
        self.files = list(dict.fromkeys(path for each in sources for path in _files_of(each)))
        if not self.files:
            raise ValueError("give the source files to run, as in: backlit native driver.c")
        self.forced = [Path(each).absolute() for each in includes]
        self.defines = dict(map(_define, defines))
        self.folders = _folders(include_dirs, self.files)
        self.texts: dict[Path, str] = {}  # of the files, and of the user's headers that they reach
        self.reaches: dict[Path, dict[str, Path]] = {}  # by file, the headers that it includes
        self.not_found: set[str] = set()
        self.uninitialized: list[str] = []  # places that the compiler finds, once it has run
        self._read([*self.files, *self.forced])
        sdk = sdk and _OTHER_NAMES.get(sdk.lower(), sdk)
        self.sdk = SDKS[choose("SDK", sdk, SDKS)] if sdk else self._recognise()
        if self.sdk.name != "arduino" and self.of_kind(SKETCHES):
            raise ValueError(f"a sketch needs --sdk arduino, not {self.sdk.name}")

    def of_kind(self, suffixes: Sequence[str]) -> list[Path]:
        return [path for path in self.files if suffix(path) in suffixes]

    def defines_function(self, name: str) -> bool:
        definition = re.compile(rf"(?<![\w:]){name}\s*\([^;{{}}()]*\)[\w\s]*\{{")
        return any(definition.search(ctext.code_of(text)) for text in self.texts.values())

    def settings(self) -> dict[str, str]:
        """The macros that configure the SDK: its defaults, the project's file, and then -D."""
        sdk, found = self.sdk, dict(self.sdk.defines)
        if sdk.name == "stm32":
            names = " ".join([*sorted(self.not_found), *self.defines]).lower()
            family = (re.findall(r"\bstm32([a-z]\d|wb|wl)", names) or [""])[0]
            found["BACKLIT_FAMILY"] = f'"{family}"'
            found["F_CPU"] = "8000000" if family in ("f0", "f1", "f3") else found["F_CPU"]
        files = [
            path
            for each in self.folders
            if sdk.settings_file
            for path in each.glob(sdk.settings_file)
        ]
        for text in map(_text_of, files[:1]):
            found |= {name: value for name in sdk.settings if (value := ctext.macro(text, name))}
        return found | {name: self.defines[name] for name in sdk.settings if name in self.defines}

    def stand_ins(self) -> dict[str, str]:
        """For each header that is not found as it is spelt, the file to include in its place."""
        own = {name: self.sdk.stand_in(name) for name in self.not_found}
        found = {name: f'"{path}"' for name, path in own.items() if path}
        for headers in self.reaches.values():
            misspelt = {
                name: path for name, path in headers.items() if Path(name).name != path.name
            }
            found |= {name: f'"{path}"' for name, path in misspelt.items()}
        return {name: found[name] for name in sorted(found) if ".." not in name and name[0] != "/"}

    def hints(self) -> Iterator[dict[str, str | None]]:
        """Where the code does what cannot work on the host."""
        checks = {
            "empty-delay-loop": (
                ctext.empty_loop_lines,
                "a delay that is made of an empty loop or of assembly takes no time here, so the "
                "pulses that it times are too short; use one of the SDK's delays or timers",
            ),
            "register-access": (
                ctext.register_lines,
                "the MCU's registers do not exist here, so the run ends if this address is used",
            ),
        }
        for hint, (find, why) in checks.items():
            places = (f"{short(path)}:{n}" for path, text in self.texts.items() for n in find(text))
            if first := ", ".join(dict.fromkeys(islice(places, _MOST_PLACES))):
                yield {"hint": hint, "device": None, "message": f"{first}: {why}"}
        if first := ", ".join([*dict.fromkeys(self.uninitialized)][:_MOST_PLACES]):
            why = "a variable is read before it is set; on the MCU it can hold any value"
            yield {"hint": "uninitialized", "device": None, "message": f"{first}: {why}"}

    def _read(self, waiting: list[Path]) -> None:
        for path in waiting:
            if path in self.texts:
                continue
            if len(self.texts) >= _MAX_FILES:
                raise ValueError(
                    f"a program can have at most {_MAX_FILES:,} files, with its headers"
                )
            self.texts[path], self.reaches[path] = _text_of(path), {}
            for name in ctext.includes(self.texts[path]):
                if header := _find(name, [path.parent, *self.folders]):
                    self.reaches[path][name] = header
                    waiting.append(header)
                else:
                    self.not_found.add(name)

    def _recognise(self) -> Sdk:
        if self.of_kind(SKETCHES):
            return SDKS["arduino"]
        for sdk in SDKS.values():
            if any(sdk.stand_in(name, of_project=False) for name in self.not_found):
                return sdk
        uses_hal = any(
            re.search(r"\b_*HAL_[A-Z]", ctext.code_of(each)) for each in self.texts.values()
        )
        return SDKS["stm32" if uses_hal and "main.h" in self.not_found else "none"]


def _files_of(given: AnyPath) -> list[Path]:
    """A folder stands for its source files. So does a sketch that is named after its folder."""
    path = Path(os.path.abspath(given))
    is_main_sketch = suffix(path) in SKETCHES and path.stem == path.parent.name and path.is_file()
    if not (path.is_dir() or is_main_sketch):
        if suffix(path) not in _SUFFIXES:
            more = "; run an ATmega328P image with 'backlit firmware'"
            raise ValueError(
                f"{given}: expected a folder, or a source file that ends in {', '.join(_SUFFIXES)}"
                + (more if suffix(path) in (".hex", ".elf") else "")
            )
        return [path]
    folder = path.parent if is_main_sketch else path
    found = [each for each in folder.iterdir() if each.name[0] != "." and each.is_file()]
    sources = [each for each in found if suffix(each) in _SUFFIXES and suffix(each) not in HEADERS]
    if (
        inner := []
        if sources
        else [each for name in ("main", "src") if (each := folder / name).is_dir()]
    ):
        return _files_of(inner[0])
    if not sources:
        raise ValueError(f"{given}: this folder has no C, C++ or Arduino source file")
    return sorted(sources, key=lambda each: (each.stem != folder.name, each.name.lower()))


def _folders(given: Iterable[AnyPath], files: Iterable[Path]) -> list[Path]:
    for each in given:
        if not Path(each).is_dir():
            raise ValueError(f"-I {each}: there is no such folder")
    beside = [path.parent / name for path in files for name in (".", *_HEADER_FOLDERS)]
    folders = (Path(os.path.abspath(each)) for each in (*given, *beside))
    return [each for each in dict.fromkeys(folders) if each.is_dir()]


def _define(text: str) -> tuple[str, str]:
    name, has_value, value = text.partition("=")
    if not re.fullmatch(r"[A-Za-z_]\w*(\([\w\s,.]*\))?", name) or "\n" in value:
        raise ValueError(f"-D takes NAME or NAME=VALUE, not {shown(text)}")
    return name, value if has_value else "1"


def _text_of(path: Path) -> str:
    data = read_bytes(short(path), _MAX_FILE_BYTES)
    encoding = sniff_encoding(data)
    if b"\0" in data and not (suffix(path) in SKETCHES and encoding.startswith("utf-16")):
        raise ValueError(f"{short(path)}: a compiler cannot read this file; save it as UTF-8 text")
    return decode(data, encoding)


def _find(name: str, folders: Sequence[Path]) -> Path | None:
    """A header of the user's. As on Windows, its name may have another letter case."""
    paths = [Path(os.path.abspath(folder / name.replace("\\", "/"))) for folder in folders]
    exact = next((path for path in paths if os.path.isfile(path)), None)
    if exact or any(sdk.stand_in(name, of_project=False) for sdk in SDKS.values()):
        return exact
    if name in _LIBC:
        return None
    others = (
        each for path in paths if os.path.isdir(path.parent) for each in path.parent.iterdir()
    )
    return next((each for each in others if each.name.lower() == paths[0].name.lower()), None)
