"""Text files as people save them."""

import codecs
from os import PathLike

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def sniff_encoding(head: bytes) -> str:
    """The encoding of a file that begins so: by its mark, else UTF-8, else Windows-1252."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    sample = head[:4096]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if 4 * sample[offset::2].count(0) > len(sample):
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def read_bytes(path: str | PathLike[str], max_bytes: int) -> bytes:
    """A whole file. Any failure is a `ValueError` that names it."""
    try:
        with open(path, "rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror}") from None
    if len(data) > max_bytes:
        raise ValueError(f"{path}: the file is over the limit of {max_bytes / 2**20:g} MiB")
    return data


def decode(data: bytes, encoding: str) -> str:
    """The text, with `\\n` for every kind of line end, and U+FFFD for bytes that are no text."""
    text = data.decode(encoding, errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def read_text(path: str | PathLike[str], max_bytes: int) -> str:
    """A whole text file."""
    data = read_bytes(path, max_bytes)
    return decode(data, sniff_encoding(data))
