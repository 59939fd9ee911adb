"""The SDKs: how each is recognised, and which of our files stand in for it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

PORT = Path(__file__).parent / "port"
_ROOT = Path(__file__).parent / "sdk"


@dataclass(frozen=True)
class Sdk:
    name: str
    folders: tuple[str, ...] = ()
    # Patterns for the SDK's header names, each with our header that stands in for them.
    headers: Mapping[str, str] = field(default_factory=dict)
    # The same for the headers of a user's project, which tell nothing about the SDK.
    project_headers: Mapping[str, str] = field(default_factory=dict)
    whole_api: tuple[str, ...] = ()  # the headers that the statements of --call see
    # The function at which a program starts, the statements that run it, and those for an audit.
    entry: str = "main"
    start: str = ""
    set_up: str = ""
    is_cpp: bool = False
    is_cortex_m: bool = False
    defines: Mapping[str, str] = field(default_factory=dict)
    settings: tuple[str, ...] = ()  # the user's macros that our own sources must see too
    settings_file: str = ""  # where a project defines them
    flags: tuple[str, ...] = ("-funsigned-char",)

    @property
    def include_folders(self) -> list[Path]:
        return [*(_ROOT / folder for folder in self.folders), PORT]

    @property
    def sources(self) -> list[Path]:
        found = [path for folder in self.include_folders for path in sorted(folder.glob("*.c*"))]
        return [path for path in found if self.is_cortex_m or path.name != "cmsis.c"]

    def stand_in(self, header: str, *, of_project: bool = True) -> Path | None:
        """Our header for this name. Letter case is ignored, as it is on Windows."""
        patterns = {**self.headers, **(self.project_headers if of_project else {})}
        name = header.replace("\\", "/")
        owns = [own for each, own in patterns.items() if re.fullmatch(each, name, re.I)]
        paths = (folder / own for own in owns for folder in self.include_folders)
        return next(filter(Path.exists, paths), None)


# A header that we do not cover is still accepted. Then only a function that is used is refused.
_ESP_HEADERS = {
    r"freertos/\w+\.h": "freertos/FreeRTOS.h",
    r"driver/i2c\.h": "driver/i2c.h",
    r"(driver|hal)/i2c_\w+\.h": "driver/i2c_master.h",
    r"(driver|hal)/ledc\w*\.h": "driver/ledc.h",
    r"(driver|hal|soc)/\w*gpio\w*\.h|esp_rom_gpio\.h": "driver/gpio.h",
    r"esp_\w+\.h|(driver|hal|soc|(esp32\w*/)?rom)/\w+\.h|nvs\w*\.h": "esp_system.h",
}
_ESP_SETTINGS = ("CONFIG_FREERTOS_HZ", "CONFIG_LOG_DEFAULT_LEVEL", "ESP_IDF_VERSION_MAJOR",
                 "CONFIG_ESP_DEFAULT_CPU_FREQ_MHZ")  # fmt: skip
_CMSIS = r"cmsis\w*\.h|core_cm\w+\.h|_ansi\.h"

# In the order in which they are recognised: an Arduino sketch may use ESP-IDF's headers too.
_SDKS = (
    Sdk(
        "arduino",
        ("arduino", "esp-idf"),
        {r"wire\.h": "Wire.h",
         r"(arduino|print|stream|wstring|wprogram|esp32-hal[\w-]*)\.h": "Arduino.h"},
        {**_ESP_HEADERS, r"(avr/)?pgmspace\.h|avr/(io|interrupt)\.h|util/(delay|atomic)\.h"
         r"|(pins_arduino|binary|sdkconfig)\.h": "Arduino.h"},
        ("Arduino.h", "Wire.h"),
        entry="setup",
        # Reading the clock lets a `loop` that does nothing skip to the next millisecond.
        start="setup(); for (;;) { loop(); millis(); }",
        set_up="setup();",
        is_cpp=True,
        defines={"ARDUINO": "10819", "F_CPU": "16000000L", "CONFIG_FREERTOS_HZ": "1000"},
        settings=(*_ESP_SETTINGS, "ESP32", "ARDUINO_ARCH_ESP32", "ESP_ARDUINO_VERSION_MAJOR"),
        flags=("-fsigned-char",),
    ),
    Sdk(
        "mbed",
        ("mbed",),
        {
            r"mbed\.h": "mbed.h",
            r"(drivers|platform|rtos)/\w+\.h|mbed_\w+\.h"
            r"|(Digital(In|Out|InOut)|PwmOut|ThisThread|PinNames)\.h": "mbed_api.h",
        },
        {rf"(I2C|Timer|rtos|hal/\w+_api)\.h|{_CMSIS}": "mbed_api.h"},
        ("mbed.h",),
        is_cpp=True,
        is_cortex_m=True,
        defines={"__MBED__": "1", "F_CPU": "64000000"},
        settings=("F_CPU",),
    ),
    Sdk(
        "stm32",
        ("stm32",),
        {r"stm32\w+\.h": "stm32_hal.h"},
        {r"(main|gpio|i2c|tim|usart)\.h": "stm32_cube.h", _CMSIS: "backlit_cmsis.h"},
        ("stm32_hal.h",),
        is_cortex_m=True,
        defines={"USE_HAL_DRIVER": "1", "F_CPU": "16000000"},
        settings=("F_CPU", "HSE_VALUE"),
        settings_file="stm32*_hal_conf.h",
    ),
    Sdk(
        "nrf5",
        ("nrf5",),
        {r"(hal/)?nrf\w*\.h|app_(error|pwm|util\w*)\.h"
         r"|nordic_common\.h|sdk_(errors|common)\.h": "nrf.h"},
        {rf"(bsp|boards|sdk_config|sdk_macros|app_\w+)\.h|{_CMSIS}": "nrf.h"},
        ("nrf.h",),
        is_cortex_m=True,
        defines={"F_CPU": "64000000"},
        settings=("F_CPU",),
    ),
    Sdk(
        "esp-idf",
        ("esp-idf",),
        _ESP_HEADERS,
        {r"sdkconfig\.h": "esp_system.h"},
        ("driver/i2c_master.h", "driver/ledc.h", "freertos/FreeRTOS.h"),
        entry="app_main",
        start="app_main(); backlit_task_end(backlit_task_self());",
        set_up="app_main();",
        defines={"ESP_PLATFORM": "1"},
        settings=_ESP_SETTINGS,
        settings_file="sdkconfig.h",
    ),
    Sdk("none"),
)  # fmt: skip
SDKS = {sdk.name: sdk for sdk in _SDKS}
