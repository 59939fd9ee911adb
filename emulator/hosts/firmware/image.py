"""An ATmega328P's flash and EEPROM, from a `.hex` or an `.elf`. Other targets are named."""

import io
import re
import struct
from collections.abc import Iterable
from dataclasses import dataclass
from os import PathLike

from backlit.emulator.hosts.firmware import intel_hex
from backlit.emulator.textfile import decode, read_bytes, sniff_encoding

FLASH_BYTES = 32 * 1024
EEPROM_BYTES = 1024
MAX_FILE_BYTES = 32 * 2**20

# avr-gcc's addresses for what is not flash. Fuses, lock bits and the signature follow the EEPROM.
_RAM, _EEPROM, _FUSES, _AVR_END = 0x800000, 0x810000, 0x820000, 0x860000
_BOOT_STARTS = (0x7000, 0x7800, 0x7C00, 0x7E00)
_BOOT_OVERRUN_BYTES = 256  # Optiboot outgrows its section under newer compilers; it is never run
_RAM_END = 0x8FF
_VECTORS, _VECTORS_328PB = 26, 45
_AVR5 = 5
_BY_RAM_END = {0x21FF: "ATmega2560", 0xAFF: "ATmega32U4", 0x40FF: "ATmega1284P", 0x25F: "ATtiny85"}
_LDI_R28, _LDI_R29 = rb"([\xc0-\xcf][\xe0-\xef])", rb"([\xd0-\xdf][\xe0-\xef])"
# avr-libc's start-up code clears SREG, and loads the stack pointer with the end of the RAM.
_STACK_SET_UP = re.compile(rb"\x11[\x24\x27]\x1f[\xbe\xbf]%b(\xcd\xbf)?%b?" % (_LDI_R28, _LDI_R29))
_OTHER_FILES = {
    b"UF2\n": "a UF2 image", b"\xe9": "an Espressif image", b"MZ": "a Windows program",
    b"PK": "a zip archive", b"\x0c\x94": "a raw binary", b"S0": "in Motorola's S-record format",
}  # fmt: skip

Block = tuple[int, bytes]


@dataclass(frozen=True)
class Image:
    flash: bytes
    eeprom: bytes


def load_image(path: str | PathLike[str]) -> Image:
    """The file's content decides its kind. Any problem is a `ValueError` that names the file."""
    data = read_bytes(path, MAX_FILE_BYTES)
    try:
        return parse_image(data)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def parse_image(data: bytes) -> Image:
    if data.startswith(b"\x7fELF"):
        return _assemble(_elf_blocks(data))
    text = decode(data, sniff_encoding(data))
    if not re.search(r"^[ \t\ufeff]*:[0-9A-Fa-f]{2}", text, re.MULTILINE):
        kinds = [kind for magic, kind in _OTHER_FILES.items() if data.startswith(magic)]
        what = kinds[0] if kinds else "neither Intel HEX nor ELF" if text.strip() else "empty"
        raise ValueError(f"the file is {what}; give the .hex or .elf of an ATmega328P build")
    return _assemble(intel_hex.blocks(text))


def _wrong_architecture(what: str) -> ValueError:
    return ValueError(
        f"wrong architecture: the image is {what}, and only the ATmega328P (Arduino Uno, Nano) "
        "is emulated. For another MCU, run the source with 'backlit native'"
    )


def _elf_blocks(data: bytes) -> list[Block]:
    from elftools.elf.elffile import ELFFile

    try:
        elf = ELFFile(io.BytesIO(data))
        machine, kind, family = elf["e_machine"], elf["e_type"], elf["e_flags"] & 0x7F
        note = elf.get_section_by_name(".note.gnu.avr.deviceinfo")
        about = data[note["sh_offset"] :][: note["sh_size"]] if note else b""
        places = [
            (each["p_paddr"], each["p_offset"], each["p_filesz"])
            for each in elf.iter_segments("PT_LOAD")
        ]
    except Exception as error:  # pyelftools raises many kinds on a damaged file
        raise ValueError(f"the ELF file is damaged or cut short ({error})") from None
    if machine != "EM_AVR":
        raise _wrong_architecture(f"for {str(machine).removeprefix('EM_')}")
    if kind != "ET_EXEC":
        raise ValueError("the ELF file is not linked; give the program, not an object file")
    device = re.search(rb"\0(at(?:mega|tiny|xmega|90)\w+)\0", about)
    name = device[1].decode() if device else None
    if family != _AVR5 or (name and not name.startswith(("atmega328", "atmega168"))):
        raise _wrong_architecture(f"for {name or f'an AVR of family {family}'}")
    if any(offset + size > len(data) for _, offset, size in places if size):
        raise ValueError("the ELF file is damaged or cut short (a segment lies past its end)")
    if sum(size for _, _, size in places) > len(data):
        raise ValueError("the ELF file is damaged (its segments overlap)")
    return [(address, data[offset : offset + size]) for address, offset, size in places if size]


def _assemble(blocks: Iterable[Block]) -> Image:
    code: list[Block] = []
    eeprom = bytearray(b"\xff" * EEPROM_BYTES)
    for address, data in blocks:
        if not _RAM <= address < _AVR_END:
            code.append((address, data))
        elif _EEPROM <= address < _FUSES:
            end = address - _EEPROM + len(data)
            if end > EEPROM_BYTES:
                raise ValueError(f"the image is too large: {end} bytes for an EEPROM of 1024")
            eeprom[address - _EEPROM : end] = data
    if not code:
        raise ValueError("the image holds no code")
    flash = bytearray(b"\xff" * FLASH_BYTES)
    for address, data in code:
        flash[address : address + len(data)] = data[: max(FLASH_BYTES - address, 0)]
    _check_target(flash, min(address for address, _ in code))
    _check_fit(flash, code)
    return Image(bytes(flash), bytes(eeprom))


def _check_fit(flash: bytearray, code: list[Block]) -> None:
    """Everything fits, and nothing overwrites anything, apart from within a bootloader."""
    end, boot_start = 0, None
    for address, data in sorted(code):
        if address > end and address in _BOOT_STARTS:
            boot_start = address
        end = max(end, address + len(data))
        if boot_start is None and end <= FLASH_BYTES and not flash.startswith(data, address):
            raise ValueError(f"the image gives different bytes for the address 0x{address:04X}")
    if end > FLASH_BYTES + (_BOOT_OVERRUN_BYTES if boot_start else 0):
        raise ValueError(
            f"the image is too large: it needs {end} bytes of flash, and the ATmega328P has "
            f"{FLASH_BYTES}"
        )


def _check_target(flash: bytearray, start: int) -> None:
    """A hex file does not name its target, but its vectors and start-up code give it away."""
    if start >= FLASH_BYTES:
        raise _wrong_architecture(f"for a larger part (it starts at 0x{start:08X})")
    stack, reset = struct.unpack_from("<II", flash + bytes(8), start)
    if 0x1000_0000 <= stack < 0x3000_0000 and not stack & 3 and reset & 1 and reset < 0x2000_0000:
        raise _wrong_architecture("for an ARM Cortex-M")
    if start >= _BOOT_STARTS[0]:
        raise ValueError("the image holds only a bootloader, and no program at address 0")
    if start:
        raise _wrong_architecture(f"for another part (it starts at 0x{start:04X}, not at 0)")
    words = struct.unpack_from("<128H", flash)
    if not _may_begin_a_program(words[0]):
        raise _wrong_architecture("not AVR code (it has no reset vector)")
    set_up = _STACK_SET_UP.search(flash)
    if set_up is None:
        return
    low, high = (each[1] << 4 & 0xF0 | each[0] & 0xF for each in (set_up[1], set_up[3] or b"\0\0"))
    ram_end = high << 8 | low
    pairs = list(zip(words[::2], words[1::2], strict=True))
    jumps = [first == 0x940C or (first >> 12 == 0xC and not second) for first, second in pairs]
    vectors = [*jumps, False].index(False)
    is_ours = vectors == _VECTORS or (ram_end == _RAM_END and vectors in (0, _VECTORS_328PB))
    if set_up[2] or not is_ours:  # the tiny and XMEGA families set the low byte first
        like = f", such as the {_BY_RAM_END[ram_end]}" if ram_end in _BY_RAM_END else ""
        table = f" and that has {vectors} vectors" if ram_end == _RAM_END else ""
        raise _wrong_architecture(f"for an AVR whose RAM ends at 0x{ram_end:X}{table}{like}")


def _may_begin_a_program(word: int) -> bool:
    """JMP or RJMP; or, in assembly with no vectors, IN, OUT, RCALL, LDI, CLI, EOR, SBI or CBI."""
    return word in (0x940C, 0x94F8) or 0xB <= word >> 12 <= 0xE or word >> 10 in (0x09, 0x26)
