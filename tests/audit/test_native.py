"""Correct drivers whose timing could mislead the audit."""

import pytest

from backlit.clients.audit import AuditOptions, audit
from backlit.emulator.hosts.native.job import NativeJob
from support import need

# The loop moves the duty toward the level that was asked for, one step at a time.
FOLLOWER = """
#include "driver/gpio.h"
#include "driver/ledc.h"
#include "esp_rom_sys.h"
#include "freertos/FreeRTOS.h"
#include "freertos/task.h"
static volatile int wanted, duty;
static void follow(void *unused) { for (;;) { LOOP } }
void start(void) {
    ledc_timer_config_t timer = {.duty_resolution = 3, .freq_hz = 5000};
    ledc_channel_config_t channel = {.gpio_num = 5};
    SET_UP;
    xTaskCreate(follow, "follow", 4096, NULL, 0, NULL);
}
void set(int level) { wanted = level; }
"""
TIMER = "ledc_timer_config(&timer); ledc_channel_config(&channel)"
APPLY = "ledc_set_duty(0, 0, duty); ledc_update_duty(0, 0); vTaskDelay(1);"


@pytest.mark.parametrize(
    ("set_up", "loop", "top_ma"),
    [
        # It turns off half a second late.
        (TIMER, f"if (!wanted && duty) vTaskDelay(50); duty = wanted; {APPLY}", 1065 / 53),
        # It jumps up, and steps down every 300 ms.
        (
            TIMER,
            f"if (wanted < duty) vTaskDelay(30), duty--; else duty = wanted; {APPLY}",
            1065 / 53,
        ),
        # PWM in software, with more edges in one step than the bench keeps events.
        (
            "gpio_set_direction(7, GPIO_MODE_OUTPUT)",
            "duty = wanted; if (duty) gpio_set_level(7, 1), esp_rom_delay_us(duty * 20);"
            "if (duty < 8) gpio_set_level(7, 0), esp_rom_delay_us((8 - duty) * 20);",
            20,
        ),
    ],
    ids=["late-off", "slow-down", "software-pwm"],
)
def test_it_has_no_error(tmp_path, set_up, loop, top_ma):
    need("cc", "c++")
    source = tmp_path / "follower.c"
    source.write_text(FOLLOWER.replace("LOOP", loop).replace("SET_UP", set_up))
    job = NativeJob([source], call="start();")
    report = audit(job, AuditOptions(levels="0..8", each="set({level});"))
    assert [each["message"] for each in report["findings"] if each["severity"] == "error"] == []
    assert [each["current_ma"] for each in report["curve"]] == pytest.approx(
        [top_ma * level / 8 for level in range(9)], abs=0.3
    )


def test_an_error_that_the_sdk_logs_is_noted(tmp_path):
    need("cc", "c++")
    source = tmp_path / "follower.c"
    source.write_text(FOLLOWER.replace("LOOP", APPLY).replace("SET_UP", TIMER))
    source.write_text(source.read_text().replace("resolution = 3", "resolution = 20"))
    job = NativeJob([source], call="start();")
    report = audit(job, AuditOptions(levels="0..8", each="set({level});", device="ktd3156"))
    assert [each["check"] for each in report["findings"]] == ["never-lit"]
    assert "the program logged an error: ledc" in report["notes"][0]
