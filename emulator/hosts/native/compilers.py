"""Finds the C and C++ compilers, and keeps what they make."""

import hashlib
import json
import os
import re
import shlex
import shutil
import subprocess
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from backlit.emulator.hosts.cache import cache_home

Command = tuple[str, ...]
INSTALL = "install gcc or clang, or Backlit's extra 'native', which brings a compiler"
_TIMEOUT_S = 900  # the extra's compiler builds its own libraries at its first use
MAX_CACHE_BYTES = 256 * 2**20
_IN_USE_S = 3600
_NAMES = {False: ("CC", "cc", "gcc", "clang"), True: ("CXX", "c++", "g++", "clang++")}


class CompilerError(Exception):
    """Its text is what the compiler printed."""


def bundled(is_cpp: bool) -> Command | None:
    """The compiler of the extra `native`, if that is installed."""
    spec = find_spec("ziglang")
    if not (spec and spec.origin):
        return None
    # Unless told, it traps on undefined behaviour, as no MCU's compiler does.
    zig = str(Path(spec.origin).with_name("zig"))
    return zig, "c++" if is_cpp else "cc", "-fno-sanitize=undefined"


def find(is_cpp: bool) -> Command:
    variable, *names = _NAMES[is_cpp]
    if words := shlex.split(os.environ.get(variable, "")):
        if not (path := shutil.which(words[0])):
            raise ValueError(f"${variable} names {words[0]}, which was not found")
        return path, *words[1:]
    on_path = next(filter(None, map(shutil.which, names)), None)
    if command := (on_path,) if on_path else bundled(is_cpp):
        return command
    raise ValueError(f"no {'C++' if is_cpp else 'C'} compiler was found; {INSTALL}")


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode(errors="replace")).hexdigest()[:32]


def _identity(command: Sequence[str]) -> tuple[object, ...]:
    status = os.stat(command[0])
    return *command, status.st_size, status.st_mtime_ns


def _run(command: Sequence[str]) -> str:
    """Returns the warnings."""
    try:
        done = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, timeout=_TIMEOUT_S,
            env=os.environ | {"LC_ALL": "C"},
        )  # fmt: skip
    except subprocess.TimeoutExpired:
        raise CompilerError(f"error: the compiler did not end within {_TIMEOUT_S} s") from None
    if done.returncode:
        raise CompilerError((done.stdout + done.stderr).decode(errors="replace"))
    return done.stderr.decode(errors="replace")


class Cache:
    """Files that are named after all that went into them, so that runs can share them at once."""

    def __init__(self) -> None:
        self._folder = cache_home() / "native"
        with suppress(OSError):
            self._folder.mkdir(parents=True, exist_ok=True)
        if not os.access(self._folder, os.W_OK):
            raise ValueError(
                f"{self._folder} cannot be written; set BACKLIT_CACHE to another folder"
            )
        self._hashes: dict[str, str] = {}

    def _scratch(self) -> tempfile.TemporaryDirectory[str]:
        return tempfile.TemporaryDirectory(dir=self._folder, prefix="building-")

    def folder_of(self, files: dict[str, str]) -> Path:
        """A folder that holds these texts, by their names."""
        folder = self._folder / _digest(files)
        folder.mkdir(exist_ok=True)
        _used(folder)
        for name, text in files.items():
            if not (folder / name).exists():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                self._write(folder / name, text)
        return folder

    def _write(self, path: Path, text: str) -> None:
        with self._scratch() as scratch:
            Path(scratch, "text").write_text(text, encoding="utf-8", errors="surrogateescape")
            os.replace(Path(scratch, "text"), path)

    def accepted(self, compiler: Command, flags: Sequence[str]) -> list[str]:
        """Those of the flags that the compiler knows."""
        answer = self._folder / f"{_digest(_identity(compiler), flags)}.json"
        if not answer.exists():
            source = str(self.folder_of({"empty.c": "int unused;\n"}) / "empty.c")

            def knows(*tried: str) -> bool:
                with self._scratch() as scratch:
                    command = [*compiler, "-Werror", *tried, "-c", source, "-o", f"{scratch}/o.o"]
                    return not subprocess.run(command, capture_output=True).returncode

            self._write(answer, json.dumps(flags if knows(*flags) else [*filter(knows, flags)]))
        return list(json.loads(answer.read_text()))

    def _hash_of(self, path: str) -> str:
        if path not in self._hashes:
            is_file = os.path.isfile(path)
            self._hashes[path] = (
                hashlib.sha256(Path(path).read_bytes()).hexdigest() if is_file else ""
            )
        return self._hashes[path]

    def compile(self, commands: Sequence[Sequence[str]], salt: object = None) -> Path:
        """The object that the first command to succeed makes. `salt` is what else it depends on."""
        key = _digest([_identity(command) for command in commands], salt)
        listing = self._folder / f"{key}.json"

        def made_of(inputs: list[str]) -> Path:
            return self._folder / f"{_digest(key, [*map(self._hash_of, inputs)])}.o"

        if listing.exists() and (made := made_of(json.loads(listing.read_text()))).exists():
            return _used(made)
        errors = []
        with self._scratch() as scratch:
            for command in commands:
                try:
                    warnings = _run(
                        [*command, "-c", "-MMD", "-MF", f"{scratch}/d", "-o", f"{scratch}/o.o"]
                    )
                except CompilerError as error:
                    errors.append(error)
                    continue
                inputs = _prerequisites(os.fsdecode(Path(scratch, "d").read_bytes()))
                self._write(made_of(inputs).with_suffix(".log"), warnings)
                os.replace(f"{scratch}/o.o", made_of(inputs))
                self._write(listing, json.dumps(inputs))
                return made_of(inputs)
        raise min(errors, key=lambda error: str(error).count("error:"))

    def link(self, command: Sequence[str]) -> Path:
        program = self._folder / f"{_digest(_identity(command))}.program"
        if not program.exists():
            with self._scratch() as scratch:
                _run([*command, "-o", f"{scratch}/program"])
                os.replace(f"{scratch}/program", program)
            self._prune()
        return _used(program)

    def _prune(self) -> None:
        """Past the limit, the oldest entries go. A recent one stays, as a run may be using it."""
        with suppress(OSError):  # another run may be pruning too
            entries = sorted((each.stat().st_mtime, each) for each in self._folder.iterdir())
            excess = sum(each.stat().st_size for _, each in entries) - MAX_CACHE_BYTES
            for used_s, each in entries:
                if excess <= 0 or time.time() - used_s < _IN_USE_S:
                    break
                excess -= each.stat().st_size
                shutil.rmtree(each) if each.is_dir() else each.unlink()


def warnings_of(made: Path) -> str:
    """What the compiler printed as it made this object."""
    log = made.with_suffix(".log")
    return _used(log).read_text(encoding="utf-8") if log.exists() else ""


def _used(path: Path) -> Path:
    with suppress(OSError):
        os.utime(path)
    return path


def _prerequisites(rule: str) -> list[str]:
    """The files after the colon of a rule for make."""
    words = re.findall(r"(?:\\[ #]|\S)+", rule.replace("\\\n", " ").partition(": ")[2])
    return [os.path.abspath(re.sub(r"\\([ #])", r"\1", word).replace("$$", "$")) for word in words]
