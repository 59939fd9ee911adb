"""Turns what a compiler or a linker printed into one sentence that says what to do."""

import re

from backlit.emulator.hosts.native import compilers
from backlit.emulator.hosts.native.project import short

_ERROR = re.compile(
    r"^(?P<file>[^\n:]+):(?P<line>\d+):(?:\d+:)? (?:fatal )?error: (?P<why>.*)", re.M
)
_NO_HEADER = re.compile(r"(\S+): No such file or directory|'(\S+)' file not found")
_UNKNOWN = re.compile(
    r"implicit declaration of function '(\w+)'|call to undeclared function '(\w+)'"
    r"|'(\w+)' (?:undeclared|was not declared|has not been declared|does not name a type)"
    r"|(?:undeclared identifier|unknown type name|no member named) '(\w+)'|'(\w+)' is not a member"
)
_REGISTER = re.compile(
    r"(PORT|DDR|PIN)[A-L]|(TCCR|OCR|TCNT|TIMSK|TIFR|ICR)\d\w?|TW[A-Z]R|SREG|GPIO|LEDC|RCC|SysTick"
    r"|SCB|NRF_(P\d|GPIO|[A-Z]+\d)|REG_[A-Z_]+|(READ|WRITE)_PERI_REG|GPIO_\w+_REG"
)
_REGISTER_TYPE = re.compile(r"\b(GPIO|TIM|I2C|USART)_TypeDef\b|\bDWT_Type\b")
_C23 = re.compile(r"\b(constexpr|auto|_BitInt|typeof_unqual)\b|\benum\b[\w\s]*:|#\s*embed")
_PLACE = r"(?P<file>[^\n:]+):(?P<line>\d+)"
# As GNU ld, lld and Apple's linker say it.
_UNDEFINED = (
    re.compile(rf"^(?:[^\s:]+: )?(?:{_PLACE})?.*undefined reference to `(?P<name>.+)'", re.M),
    re.compile(rf"undefined symbol: (?P<name>.+)(?:\n.*referenced by {_PLACE})?"),
    re.compile(r'^\s+"_?(?P<name>.+)", referenced from(?P<file>)(?P<line>)', re.M),
)  # fmt: skip
_MOST_NAMES = 8


def _place(found: re.Match[str]) -> str:
    file = found["file"]
    if not file:
        return ""
    return f"{file}: " if file.startswith("--") else f"{short(file)}:{found['line']}: "


def _others(names: list[str]) -> str:
    others = [*dict.fromkeys(names)][1:]
    more = ", …" if len(others) > _MOST_NAMES else ""
    return f" (also missing: {', '.join(others[:_MOST_NAMES])}{more})" if others else ""


def _name(pattern: re.Pattern[str], text: str) -> str | None:
    found = pattern.search(text)
    return found[found.lastindex or 0] if found else None


def uninitialized(warnings: str) -> list[str]:
    """The places where the compiler is sure that a variable is read before it is set."""
    pattern = rf"^{_PLACE}:\d+: warning: .*\[-Wuninitialized\]"
    return [_place(each).removesuffix(": ") for each in re.finditer(pattern, warnings, re.M)]


def explain(output: str, sdk: str) -> str:
    layer = "no --sdk was recognised" if sdk == "none" else f"--sdk {sdk} does not cover it"
    if errors := [*_ERROR.finditer(output)]:
        return _place(errors[0]) + _compile_error(errors, output, layer)
    for pattern in _UNDEFINED:
        if missing := [*pattern.finditer(output)]:
            return (
                f"{_place(missing[0])}{missing[0]['name']} is not defined in the files given, and "
                f"{layer}; add a source file that defines it{_others([m['name'] for m in missing])}"
            )
    lines = output.strip().splitlines() or ["the compiler gave no reason"]
    cause = next(
        (line for line in lines if re.search(r"multiple def|duplicate|cannot find", line)), lines[0]
    )
    return f"the program did not build: {cause}"


def _compile_error(errors: list[re.Match[str]], output: str, layer: str) -> str:
    why = errors[0]["why"]
    if header := _name(_NO_HEADER, why):
        return (
            f"the header {header} was not found, and {layer}; name its folder with -I, or put a "
            "header of your own with that name in such a folder"
        )
    name = _name(_UNKNOWN, why)
    if name and (_REGISTER.fullmatch(name) or _REGISTER_TYPE.search(why)):
        return (
            f"{name} accesses the MCU's registers, which do not exist here; use the SDK's "
            "functions, or run an ATmega328P image with 'backlit firmware'"
        )
    quoted = "\n".join(output[errors[0].end() :].split("\n")[:2])
    if (
        _C23.search(quoted)
        and errors[0]["file"].endswith((".c", ".h"))
        and not compilers.bundled(False)
    ):
        return f"{why}; if this is C23, it needs gcc 13, clang 19 or Backlit's extra 'native'"
    if not name:
        return why
    names = [each for error in errors if (each := _name(_UNKNOWN, error["why"]))]
    return (
        f"{name} is not declared in the files given, and {layer}; supply it in a header of your "
        f"own with --include FILE, or define it with -D{_others(names)}"
    )
