"""Turns the bytes that a person types, or that firmware prints, into lines and their echo."""

import re
from collections.abc import Callable

MAX_LINE_BYTES = 4096
PROMPT = b"> "
# What Backspace, Delete, Ctrl-U and Ctrl-W take from the line, read from its end.
_ERASED = {0x08: ".?", 0x7F: ".?", 0x15: ".*", 0x17: " *[^ ]*"}
_HABITS = b"\x04\x05\x0b\x0c\x12"  # a shell's Ctrl-D, E, K, L and R, which do nothing here
_CANCEL, _ESCAPE = 0x03, 0x1B
_PARTIAL_ESCAPE = re.compile(rb"\x1b(\[[0-?]{0,16}|O)?")  # the start of what an arrow key sends


class Editor:
    """It is silent until a line `is_command`. From then on it echoes, and answers every line."""

    def __init__(
        self, is_command: Callable[[str], bool], answer: Callable[[str], list[str]]
    ) -> None:
        self._is_command, self._answer = is_command, answer
        self.restart()

    def restart(self) -> None:
        """Forget the line, and be silent again."""
        self.is_active = False
        self._line = bytearray()
        self._escape = b""
        self._is_noise = self._after_return = False

    def paused(self) -> None:
        """Nothing came for a while, so the next byte is no longer part of the noise."""
        self._escape = b""
        if self._is_noise:
            self.restart()

    def feed(self, data: bytes) -> bytes:
        """Returns what to send back."""
        return b"".join(map(self._take, data))

    def _take(self, byte: int) -> bytes:
        after_return, self._after_return = self._after_return, byte == 0x0D
        if byte in b"\r\n":
            return b"" if after_return and byte == 0x0A else self._end_line()
        if self._escape or byte == _ESCAPE:
            keys = self._escape + bytes([byte])
            self._escape = keys if _PARTIAL_ESCAPE.fullmatch(keys) else b""
            return b""
        echo = self._edit(0x20 if byte == 0x09 else byte)
        return echo if self.is_active else b""

    def _edit(self, byte: int) -> bytes:
        line = self._line
        if byte in _ERASED:
            text = line.decode(errors="ignore")
            kept = text[: len(text) - len(re.match(_ERASED[byte], text[::-1])[0])]  # type: ignore[index]
            self._line = bytearray(kept.encode())
            return b"\b \b" * (len(text) - len(kept))
        if byte == _CANCEL:
            line.clear()
            return b"^C\r\n" + PROMPT
        if byte == 0 and not line:  # the end of a C string, or a terminal's CR NUL
            return b""
        if byte in _HABITS and self.is_active:
            return b""
        if byte < 0x20:
            self.is_active, self._is_noise = False, True
        elif len(line) <= MAX_LINE_BYTES:
            line.append(byte)
            return bytes([byte])
        return b""

    def _end_line(self) -> bytes:
        typed, is_noise = bytes(self._line), self._is_noise
        self._line, self._escape, self._is_noise = bytearray(), b"", False
        try:
            line = typed[:MAX_LINE_BYTES].decode()
        except UnicodeDecodeError:
            line, is_noise = "", True
        if is_noise or not (self.is_active or self._is_command(line)):
            self.is_active = False
            return b""
        echo = "" if self.is_active else line
        self.is_active = True
        if len(typed) > MAX_LINE_BYTES:
            lines = [f"error: a line holds at most {MAX_LINE_BYTES} bytes"]
        else:
            lines = self._answer(line)
        return "\r\n".join([echo, *lines, ""]).encode(errors="replace") + PROMPT
