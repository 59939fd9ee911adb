"""Hex and ELF files: the ones that load, and what is said of the others."""

import subprocess
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from backlit.emulator.hosts.firmware.image import FLASH_BYTES, load_image, parse_image
from support import need
from support.avr import printed
from support.intel_hex import hex_text, record

BOOTLOADERS = Path("/usr/share/arduino/hardware/arduino/avr/bootloaders")
JUMP = b"\x0c\x94\x00\x00"


@pytest.fixture(scope="module")
def image(build):
    return build.bare("static volatile char data[] = {42}; say(data[0]);")


@pytest.fixture(scope="module")
def flash(image):
    """As binutils reads the hex file."""
    binary = image.with_suffix(".bin")
    subprocess.run(["avr-objcopy", "-I", "ihex", "-O", "binary", image, binary], check=True)
    return binary.read_bytes().ljust(FLASH_BYTES, b"\xff")


def test_an_elf_loads_as_its_hex_does(image, flash):
    assert load_image(image).flash == load_image(image.with_suffix(".elf")).flash == flash


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.lower().encode(),
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.rstrip().encode() + b"\x1a",
        lambda text: ("; built today\n\n" + text.replace("\n", " \t\n\n")).encode(),
        lambda text: (record(4, 0, b"\0\0") + record(5, 0, bytes(4)) + text).encode(),
        lambda text: "\n".join([*text.split()[-2::-1], text.split()[-1]]).encode(),
    ],
)
def test_hex_files_as_tools_save_them(image, flash, save):
    assert parse_image(save(image.read_text())).flash == flash


@pytest.mark.parametrize(
    "bootloader", ["optiboot/optiboot_atmega328.hex", "atmega/ATmegaBOOT_168_atmega328.hex"]
)
@pytest.mark.parametrize("between", ["", record(1)])
def test_an_image_with_a_bootloader_runs(image, demo, tmp_path, bootloader, between):
    merged = tmp_path / "with_bootloader.hex"
    program = image.read_text().removesuffix(record(1))
    merged.write_text(program + between + (BOOTLOADERS / bootloader).read_text())
    assert printed(demo, merged, 1) == "42 "


def test_a_full_flash_fits():
    assert parse_image(hex_text(JUMP * 8192).encode()).flash == JUMP * 8192


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("void setup() {}", "neither Intel HEX nor ELF"),
        (JUMP.decode("latin-1"), "raw binary"),
        (record(1), "holds no code"),
        (record(0, 0, JUMP), "cut short"),
        (record(0, 0, JUMP) + ":040004000C94000000\n", "line 2: bad checksum: it is 00, .* 58"),
        (":040000000C94005C\n", "line 1: the record has 16 digits"),
        (record(0, 0, JUMP) + ":0400040O0C94000058\n", "line 2: .* not an Intel HEX record"),
        (record(9), "no record of type 09"),
        (hex_text(JUMP * 8193), "too large: it needs 32772 bytes .* 32768"),
        (hex_text(JUMP) + hex_text(bytes(1025), 0x810000), "too large: 1025 bytes .* EEPROM"),
        (hex_text(JUMP) + hex_text(b"\x01", 2), "different bytes for the address 0x0000"),
        (hex_text(JUMP, 0x7E00), "only a bootloader"),
        (hex_text(bytes(8), 0x08000000), "wrong architecture.* 0x08000000"),
        (hex_text(bytes.fromhex("00c00020c1000000")), "wrong architecture.* Cortex-M"),
        (hex_text(bytes.fromhex("020006020010")), "wrong architecture.* not AVR"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_image_is_named_with_its_cause(tmp_path, content, cause):
    path = tmp_path / "bad.hex"
    path.write_bytes(content.encode("latin-1"))
    with pytest.raises(ValueError, match=rf"bad\.hex: .*{cause}"):
        load_image(path)


@pytest.mark.parametrize(
    "mcu",
    [
        "atmega2560",
        "atmega32u4",
        "attiny85",
        "atmega8",
        "atmega88",
        "attiny13",
        "atmega325",
        "atmega324p",
        "atxmega32e5",
    ],
)
@pytest.mark.parametrize("suffix", [".hex", ".elf"])
def test_another_avr_is_refused(build, mcu, suffix):
    with pytest.raises(ValueError, match="wrong architecture"):
        load_image(build.bare("", mcu=mcu).with_suffix(suffix))


@pytest.mark.parametrize("suffix", [".hex", ".elf"])
def test_the_atmega168_has_the_same_registers_and_runs(build, demo, suffix):
    image = build.bare("UCSR0B = 8; UDR0 = 'k';", mcu="atmega168")
    assert printed(demo, image.with_suffix(suffix), 1) == "k"


def test_other_elf_files_are_refused(image, tmp_path):
    with pytest.raises(ValueError, match="wrong architecture"):
        load_image(need("true"))
    subprocess.run(["avr-gcc", "-mmcu=atmega328p", "-DF_CPU=1", "-Os", "-c",
                    image.with_suffix(".c"), "-o", tmp_path / "main.o"], check=True)  # fmt: skip
    with pytest.raises(ValueError, match="not linked"):
        load_image(tmp_path / "main.o")
    with pytest.raises(ValueError, match="cut short"):
        parse_image(image.with_suffix(".elf").read_bytes()[:200])


@given(st.binary(max_size=600), st.integers(1, 255))
def test_any_record_length_reads_back(data, width):
    code = JUMP + data
    assert parse_image(hex_text(code, width=width).encode()).flash == code.ljust(32768, b"\xff")


@given(st.data())
def test_any_changed_digit_is_noticed(image, data):
    text = image.read_text()
    at = data.draw(st.sampled_from([n for n, char in enumerate(text) if char.isalnum()]))
    digit = data.draw(st.sampled_from("0123456789ABCDEF".replace(text[at], "")))
    with pytest.raises(ValueError, match=f"line {text.count(chr(10), 0, at) + 1}: "):
        parse_image((text[:at] + digit + text[at + 1 :]).encode())


_RECORDS = st.builds(
    record,
    st.integers(0, 6),
    st.sampled_from([0, 1, 0x7E00, 0x7FFF, 0xFFFF]),
    st.binary(max_size=9),
)


@given(st.lists(_RECORDS | st.text(":0189afAF \n\0é", max_size=14)), st.binary(max_size=20))
def test_fuzzed_hex_loads_or_is_refused(lines, tail):
    for start in ("", record(0, 0, JUMP)):
        with suppress(ValueError):
            loaded = parse_image((start + "".join(lines) + record(1)).encode() + tail)
            assert (len(loaded.flash), len(loaded.eeprom)) == (32768, 1024)


@given(st.dictionaries(st.integers(4, 160), st.integers(0, 255), min_size=1), st.integers(4, 9000))
def test_a_fuzzed_elf_loads_or_is_refused(image, changes, length):
    data = bytearray(image.with_suffix(".elf").read_bytes())
    for at, byte in changes.items():
        data[at] = byte
    for damaged in (data, data[:length]):
        with suppress(ValueError):
            assert len(parse_image(bytes(damaged)).flash) == 32768


def test_a_program_may_mention_other_parts(build, demo):
    image = build.bare('static const char *volatile parts = "\\0attiny85"; put(parts[1]);')
    assert printed(demo, image.with_suffix(".elf"), 1) == "a"
