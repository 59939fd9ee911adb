"""What can be told from C and C++ text without compiling it."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

_COMMENT = r"//(?:\\\n|[^\n])*|/\*.*?(?:\*/|\Z)"
_LITERAL = (
    r'\bR"(\w*)\(.*?\)\1"|"(?:\\.|[^"\\\n])*"'
    r"|(?<![0-9A-Fa-f])'(?:\\.|[^'\\\n])+'"  # but not the separator in 1'000
)
_COMMENT_OR_LITERAL = re.compile(f"{_COMMENT}|{_LITERAL}", re.S)
_DIRECTIVE = re.compile(r"^[ \t]*#(?:\\\n|[^\n])*", re.M)
_INCLUDE = re.compile(r'^[ \t]*#[ \t]*include[ \t]*["<]([^">\n]+)[">]', re.M)
_HEAD = re.compile(r"([\w\s:<>,*&=\"]*?[\s*&])(\w+)\s*\((.*)\)\s*", re.S)
_LONGEST_HEAD = 2000
_COUNT = r"(?:\w+\s*(?:\+\+|--)|(?:\+\+|--)\s*\w+|\w+\s*[-+]=\s*\d+)"
_TEST = r"\s*\w+\s*(?:(?:[<>]=?|!=)\s*\w+\s*)?"
_NOTHING = r"\s*(?:(?:continue\s*)?;|\{[\s;]*(?:continue\s*;\s*)?\})"
_ONLY_COUNTS = rf"\s*(?:{_COUNT}\s*;|\{{\s*{_COUNT}\s*;\s*\}})"
_COUNT_TEST = rf"\s*{_COUNT}\s*(?:(?:[<>]=?|!=)\s*\w+\s*)?"
_EMPTY_LOOP = re.compile(
    rf"\bfor\s*\([^;{{}}]*;(?:{_TEST}|[^;(){{}}]*[<>][^;(){{}}]*);\s*{_COUNT}\s*\){_NOTHING}"
    rf"|\bdo\b(?:{_ONLY_COUNTS}\s*while\s*\({_TEST}|{_NOTHING}\s*while\s*\({_COUNT_TEST})\)"
    rf"|\bwhile\s*\((?:{_COUNT_TEST}\){_NOTHING}|{_TEST}\){_ONLY_COUNTS})"
    r'|\b(?:__)?asm(?:__)?\b[\w\s]*\(\s*"\s*(?i:nop)'
)
_REGISTER = re.compile(
    r"\*\s*(?:const\s*)?\)\s*\(*\s*0[xX](?:3[fF]|[456eE][0-9a-fA-F])[0-9a-fA-F]{6}[uUlL]*\b"
)


class Item(NamedTuple):
    """A declaration or a definition outside any braces."""

    start: int
    text: str
    function: str | None  # its name, if it defines a function
    prototype: str


def _blank(text: str) -> str:
    return re.sub(r"[^\n]", " ", text)


def without_comments(text: str) -> str:
    """Every character keeps its position."""
    return _COMMENT_OR_LITERAL.sub(lambda m: _blank(m[0]) if m[0][0] == "/" else m[0], text)


def code_of(text: str) -> str:
    """The same, also without literals, but for the "C" of `extern "C"`."""
    return _COMMENT_OR_LITERAL.sub(lambda m: m[0] if m[0] == '"C"' else _blank(m[0]), text)


def includes(text: str) -> list[str]:
    return _INCLUDE.findall(without_comments(text))


def macro(text: str, name: str) -> str | None:
    found = re.search(rf"^[ \t]*#[ \t]*define[ \t]+{name}[ \t]+(.+)", without_comments(text), re.M)
    return found[1].strip() if found else None


def _first_branches(code: str) -> str:
    """Directives are blanked. So is an `#else` or `#if 0` that would open a brace a second time."""
    pieces, position, is_skipped = [], 0, False
    for directive in _DIRECTIVE.finditer(code):
        between = code[position : directive.start()]
        is_skipped = is_skipped and between.count("{") != between.count("}")
        pieces += [_blank(between) if is_skipped else between, _blank(directive[0])]
        position = directive.end()
        is_skipped = not is_skipped and bool(re.match(r"\s*#\s*(el|if\s+0\b)", directive[0]))
    return "".join(pieces) + code[position:]


def items(text: str) -> Iterator[Item]:
    code, start, body, depth = _first_branches(code_of(text)), 0, 0, 0
    for mark in re.finditer(r"[{};]", code):
        if mark[0] == "{":
            if not depth and re.fullmatch(r'\s*extern\s*"C"\s*', code[start : mark.start()]):
                start = mark.end()
                continue
            body, depth = body if depth else mark.start(), depth + 1
        elif mark[0] == "}" and depth:
            depth -= 1
            head = code[start:body].strip()
            found = not depth and len(head) < _LONGEST_HEAD and _HEAD.fullmatch(head)
            if found or (
                not depth and re.search(r"\)[\w\s]*$|^namespace\b", head[-_LONGEST_HEAD:])
            ):
                name = found[2] if found and "=" not in found[1] else None
                yield _item(code, start, mark.end(), name, " ".join(head.split()) + ";")
                start = mark.end()
        elif not depth:
            yield _item(code, start, mark.end(), None, "")
            start = mark.end()


def _item(code: str, start: int, end: int, function: str | None, prototype: str) -> Item:
    text = code[start:end].lstrip()
    return Item(end - len(text), text, function, prototype)


def functions(text: str) -> dict[str, str]:
    """The prototype of each function that the text defines, by its name."""
    return {each.function: each.prototype for each in items(text) if each.function}


def with_prototypes(sketch: str) -> str:
    """Declare each function just before whatever uses it too early. No line changes its number."""
    found = list(items(sketch))
    for index, user in reversed(list(enumerate(found))):
        names = set(re.findall(r"\w+", user.text))
        # A default argument can be given only once, and a user's own prototype needs no other.
        needed = [
            each.prototype
            for each in found[index + 1 :]
            if each.function in names
            and "=" not in each.prototype
            and not re.fullmatch(rf"[^=({{]*\b{each.function}\s*\(.*\)\s*;", user.text, re.S)
        ]
        sketch = sketch[: user.start] + " ".join([*needed, ""]) + sketch[user.start :]
    return sketch


def _lines(text: str, matches: Iterable[re.Match[str]]) -> Iterator[int]:
    return (text.count("\n", 0, found.start()) + 1 for found in matches)


def empty_loop_lines(text: str) -> Iterator[int]:
    """Each loop that does nothing but count, and each `nop` in assembly."""
    code = without_comments(text)
    loops = (
        found
        for found in _EMPTY_LOOP.finditer(code)
        if not (found[0].startswith("while") and _ends_do_loop(code[: found.start()]))
    )
    return _lines(code, loops)


def _ends_do_loop(before: str) -> bool:
    before, depth = code_of(before).rstrip(), 0
    for position in range(len(before) - 1, -1, -1):
        depth += {"}": 1, "{": -1}.get(before[position], 0)
        if not depth:
            return before[position] == "{" and before[:position].rstrip().endswith("do")
    return False


def register_lines(text: str) -> Iterator[int]:
    """Each cast of a peripheral's address to a pointer."""
    return _lines(text, _REGISTER.finditer(code_of(text)))
