"""`backlit c-library`."""

from argparse import ArgumentParser, Namespace
from importlib.resources import files
from pathlib import Path

_NAMES = ("backlit.h", "backlit.c")


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "folder", metavar="DIR", nargs="?", default=".",
        help="where backlit.h and backlit.c go; it is made if need be (default: here)",
    )  # fmt: skip
    parser.add_argument("--force", action="store_true", help="replace files that differ")


def run(args: Namespace) -> int:
    folder = Path(args.folder)
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is not a folder")
    copies = {folder / name: (files("backlit.clients.c") / name).read_bytes() for name in _NAMES}
    for path, content in copies.items():
        if path.exists() and not args.force and path.read_bytes() != content:
            raise ValueError(f"{path} exists and differs from the library's; --force replaces it")
    folder.mkdir(parents=True, exist_ok=True)
    for path, content in copies.items():
        path.write_bytes(content)
        print(path)
    return 0
