# One driver, built for this host and for a bare Cortex-M3 (Debian's gcc-arm-none-eabi).

BUILD   ?= build
BACKLIT ?= backlit
FLAGS   := -std=c99 -Os -Wall -Wextra -Werror -I$(BUILD)

all: host cortex_m
host: $(BUILD)/host
cortex_m: $(BUILD)/cortex_m.elf

$(BUILD)/backlit.c:
	$(BACKLIT) c-library $(BUILD)

$(BUILD)/host: host.c driver.c $(BUILD)/backlit.c
	$(CC) $(FLAGS) $^ -o $@

$(BUILD)/cortex_m.elf: cortex_m.c driver.c $(BUILD)/backlit.c
	arm-none-eabi-gcc $(FLAGS) -mcpu=cortex-m3 -mthumb -ffreestanding -nostdlib -T cortex_m.ld \
	    $^ -lgcc -o $@

.PHONY: all host cortex_m
MAKEFLAGS += --no-builtin-rules
