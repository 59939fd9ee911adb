"""What builds, what is said of source that does not, and the cache."""

import os
import re
import shutil

import pytest

from backlit.emulator.hosts.native import compilers
from support import need

ESP = '#include "driver/gpio.h"\n'


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.c", ESP + "void app_main(void) {\n esp_restart();\n rmt_enable(0); }",
         r"a.c:3: esp_restart is not declared.*not cover it.*--include FILE.*: rmt_enable"),
        ("a.c", ESP + "void board_init(void);\nvoid app_main(void) {\n board_init(); }",
         r"a.c:4: board_init is not defined.*add a source file that defines it"),
        ("a.ino", "void setup() {\n tone(1, 2); }\nvoid loop() {}",
         r"a.ino:2: tone is not declared"),
        ("a.ino", "void setup() {\n PORTD |= 1; }\nvoid loop() {}",
         r"a.ino:2: PORTD accesses the MCU's reg"),
        ("a.c", '#include "stm32g0xx_hal.h"\nint main(void) {\n GPIOA->BSRR = 1; }',
         r"a.c:3: BSRR accesses the MCU's registers"),
        ("a.c", ESP + '#include "lvgl.h"\nvoid app_main(void) {}',
         r"a.c:2: the header lvgl.h was not found.*-I"),
        ("a.c", ESP + "void init(void) {}", r"no app_main\(\) to start at.*--call"),
        ("a.c", "int main(void) {\n return *(volatile int *)0x40020014; }",
         r"register at 0x40020014"),
        ("a.c", "int main(void) { return 0 }", r"a.c:1: expected ';'"),
        ("a.ino", "void init_board();\nvoid setup() { init_board(); } void loop() {}",
         r"^a.ino:2: init_board\(\) is not defined"),
        ("a.hex", ":00000001FF", r"backlit firmware"),
        ("a.c", "\0\0", r"save it as UTF-8"),
    ],
)  # fmt: skip
def test_a_refusal_names_the_place_and_the_cure(mcu, name, text, message):
    with pytest.raises(ValueError, match=message):
        mcu.source(name, text)


def test_a_missing_function_can_be_supplied_as_the_message_says(mcu):
    header = mcu.write("board.h", "static inline int battery_mv(void) { return LEVEL; }")
    source = ESP + 'void app_main(void) { printf("%d", battery_mv()); }'
    assert mcu.source("a.c", source, includes=header, defines=["LEVEL=3700"]) == "3700"


@pytest.mark.parametrize(
    ("code", "hint"),
    [
        ("for (volatile int n = 0; n < 9; n++);", "empty-delay-loop"),
        ("int n = 9; while (n--) { /* wait */ }", "empty-delay-loop"),
        ("int n = 9; do { n--; } while (n);", "empty-delay-loop"),
        ("int n = 9; while (n > 0) { n--; }", "empty-delay-loop"),
        ("int n = 9; for (; n != 0; n--) continue;", "empty-delay-loop"),
        ("int off; return off + 0;", "uninitialized"),
        ('__asm__ volatile("nop");', "empty-delay-loop"),
        ("if (0) *(volatile int *)0x3FF44008 = 1;", "register-access"),
        ("int n = 9; do { if (n) {} } while (n--);", None),
        ('for (const char *p = "a"; *p; p++); /* for (i = 0; i < 9; i++); */', None),
    ],
)
def test_what_cannot_work_on_the_host_gets_a_hint(mcu, code, hint):
    mcu.source("a.c", f"int main(void) {{\n{code} }}")
    found = [(each["hint"], each["message"][:6]) for each in mcu.finished.hints]
    assert found == [(hint, "a.c:2:")] * bool(hint)


def test_statements_see_static_names_headers_and_the_other_files(mcu):
    mcu.write("include/one.h", "typedef struct { int level; } lamp_t; void set(lamp_t *lamp);")
    mcu.write(
        "src/one.c",
        '#include "ONE.h"\nstatic int tag = 1;\nvoid set(lamp_t *l) { l->level = tag; }',
    )
    mcu.write("src/two.c", "static int tag = 2;\ndouble half(void) { return tag / 4.0; }")
    mcu.write("src/three.cpp", "static int hidden() { return 3; }\nint main() { return 9; }")
    call = 'lamp_t lamp; set(&lamp); printf("%d %g %d", lamp.level, half(), hidden())'
    assert mcu.run("src", call=call) == "1 0.5 3"


def test_old_c_and_the_common_parts_of_c23_build(mcu):
    mcu.write(
        "old.c",
        "typedef enum { false, true } bool;\ninline bool yes() { return true; }\n"
        "int old(void) { return yes(); }",
    )
    mcu.write(
        "new.c",
        "int old(void);\nint main(void) { bool b = nullptr == (int *)0; return b + old() + 1'0; }",
    )
    mcu.run(["old.c", "new.c"], status=12)


def test_the_extras_compiler_builds_the_rest_of_c23(mcu):
    pytest.importorskip("ziglang")
    source = "constexpr int N = 3;\nenum e : char { A = N };\n"
    source += "int main(void) { auto x = A; return x + sizeof x; }"
    mcu.source("a.c", source, status=4)


def test_no_compiler_is_a_clear_error(mcu, monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setattr(compilers, "find_spec", lambda name: None)
    with pytest.raises(ValueError, match=r"no C compiler was found.*extra 'native'"):
        mcu.source("a.c", "int main(void) {}")


def test_sanitize_fills_a_field_that_was_not_set_with_a_pattern(mcu):
    source = (
        ESP + 'void app_main(void) { gpio_config_t c; c.mode = 0; printf("%d", gpio_config(&c)); }'
    )
    source = source.replace("gpio_config(&c)", "((volatile gpio_config_t *)&c)->pull_up_en != 0")
    assert [mcu.source("a.c", source, sanitize=each) for each in (False, True)] == ["0", "1"]


def test_a_full_cache_loses_its_oldest_entries(mcu, native_cache, monkeypatch):
    mcu.source("a.c", "int main(void) { return 0; }")
    (stale := native_cache / "native" / "stale.program").write_text("unused for a year")
    os.utime(stale, (0, 0))
    monkeypatch.setattr(compilers, "MAX_CACHE_BYTES", 1)
    mcu.source("a.c", "int main(void) { return 71; }", status=71)
    assert not stale.exists()


def test_a_build_is_reused_until_a_header_changes(mcu, monkeypatch, tmp_path):
    log = tmp_path / "calls"
    (wrapper := tmp_path / "cc").write_text(
        f'#!/bin/sh\necho "$@" >> {log}\nexec {shutil.which("cc")} "$@"\n'
    )
    wrapper.chmod(0o755)
    monkeypatch.setenv("CC", str(wrapper))
    mcu.write("my headers/level.h", "#define LEVEL 3\n")
    source = mcu.write("a.c", '#include "level.h"\nint main(void) { return LEVEL; }')
    mcu.run(source, include_dirs="my headers", status=3)
    log.unlink()
    mcu.run(source, include_dirs="my headers", status=3)
    assert not log.exists()
    mcu.write("my headers/level.h", "#define LEVEL 4\n")
    mcu.run(source, include_dirs="my headers", status=4)
    assert len(log.read_text().splitlines()) == 2  # one compile, and the link
    mcu.write("level.h", "#define LEVEL 5\n")
    mcu.run(source, include_dirs="my headers", status=5)


@pytest.mark.parametrize(
    ("bug", "report"),
    [
        ("char *p = malloc(2); free(p); return p[argc];", "heap-use-after-free"),
        ("return 1 << (argc + 40);", "shift-exponent"),
    ],
)
def test_the_sanitizers_name_the_line(mcu, bug, report):
    need("gcc")
    source = f"#include <stdlib.h>\nint main(int argc, char **argv) {{\n{bug} }}"
    mcu.source("a.c", source, sanitize=True, status=134)
    assert re.search(rf"{report}.*a\.c:3", mcu.finished.problem)
