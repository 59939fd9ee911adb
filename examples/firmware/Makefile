# Builds Arduino sketches for an Uno with Debian's gcc-avr, avr-libc and arduino-core-avr.
#
#   make                                  build/four_chips.hex and build/bugs.hex
#   make SKETCHES=path/to/mine.ino        build/mine.hex

ARDUINO  ?= /usr/share/arduino/hardware/arduino/avr
BUILD    ?= build
F_CPU    ?= 16000000
SKETCHES ?= $(wildcard */*.ino)

FOLDERS := $(ARDUINO)/cores/arduino $(ARDUINO)/libraries/Wire/src/utility \
           $(foreach name,Wire SPI EEPROM SoftwareSerial,$(ARDUINO)/libraries/$(name)/src)
SOURCES := $(wildcard $(foreach suffix,c cpp S,$(FOLDERS:%=%/*.$(suffix))))
OBJECTS := $(patsubst %,$(BUILD)/core/%.o,$(notdir $(SOURCES)))
NAMES   := $(basename $(notdir $(SKETCHES)))

FLAGS := -mmcu=atmega328p -DF_CPU=$(F_CPU)L -DARDUINO=10819 -DARDUINO_AVR_UNO -DARDUINO_ARCH_AVR \
         -DDECIMAL_DIG=9 -Os -ffunction-sections -fdata-sections \
         $(FOLDERS:%=-I%) -I$(ARDUINO)/variants/standard
CXXFLAGS := -std=gnu++11 -fno-exceptions -fno-threadsafe-statics

VPATH := $(FOLDERS) $(dir $(SKETCHES))

all: $(NAMES:%=$(BUILD)/%.hex) $(NAMES:%=$(BUILD)/%.elf) $(BUILD)/core.a

$(BUILD)/%.hex: $(BUILD)/%.elf
	avr-objcopy -O ihex -R .eeprom $< $@

$(BUILD)/%.elf: %.ino $(BUILD)/core.a
	avr-g++ $(FLAGS) $(CXXFLAGS) -Wall -include Arduino.h -x c++ $< -x none $(BUILD)/core.a \
	    -Wl,--gc-sections -lm -o $@

$(BUILD)/core.a: $(OBJECTS)
	avr-ar rcs $@ $^

$(BUILD)/core/%.cpp.o: %.cpp | $(BUILD)/core
	avr-g++ $(FLAGS) $(CXXFLAGS) -w -c $< -o $@

$(BUILD)/core/%.o: % | $(BUILD)/core
	avr-gcc $(FLAGS) -w -c $< -o $@

$(BUILD)/core:
	mkdir -p $@

.PHONY: all
MAKEFLAGS += --no-builtin-rules
