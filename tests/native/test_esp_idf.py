"""Expected values are from ESP-IDF's source (5.5 and 6.0) and from FreeRTOS's documentation."""

import pytest

from backlit.devices import MS, US

NEW_BUS = """
    i2c_master_bus_handle_t bus; i2c_master_dev_handle_t chip; uint8_t pointer = 0x11, value = 0;
    i2c_master_bus_config_t b = {.i2c_port = -1}; i2c_new_master_bus(&b, &bus);
    i2c_device_config_t d = {.device_address = 0x36, .scl_speed_hz = 400000};
    i2c_master_bus_add_device(bus, &d, &chip);
"""
LEDC = """
    #include "driver/ledc.h"
    esp_err_t start(int hz, int bits, int duty) {
        ledc_timer_config_t t = {.duty_resolution = bits, .freq_hz = hz};
        ledc_channel_config_t c = {.gpio_num = 5, .duty = duty};
        return ledc_timer_config(&t) ?: ledc_channel_config(&c);
    }
"""


@pytest.mark.parametrize(("version", "error"), [(5, "INVALID_STATE"), (6, "INVALID_RESPONSE")])
def test_the_new_i2c_driver_has_one_error_for_every_fault(mcu, version, error):
    read = "puts(esp_err_to_name(i2c_master_transmit_receive(chip, &pointer, 1, &value, 1, 100)));"
    printed = mcu.under_each_bus_fault(
        "esp-idf", NEW_BUS + read, defines={"ESP_IDF_VERSION_MAJOR": version}
    )
    assert printed == ["ESP_OK", *[f"ESP_ERR_{error}"] * 5]


def test_a_probe_tells_a_nack_from_a_time_out(mcu):
    probe = "puts(esp_err_to_name(i2c_master_probe(bus, 0x36, 100)) + 4);"
    printed = mcu.under_each_bus_fault("esp-idf", NEW_BUS + probe)
    assert printed == ["OK", "ERR_NOT_FOUND", "OK", *["ERR_TIMEOUT"] * 3]


def test_a_clock_stretch_past_the_devices_limit_fails(mcu):
    write = 'printf("%d", i2c_master_transmit(chip, &pointer, 1, -1) != ESP_OK);'
    source = NEW_BUS.replace("400000", "400000, .scl_wait_us = 2000") + write
    for us, fails in ((2000, "0"), (2001, "1")):
        mcu.reset()
        mcu.bench.i2c.inject("clock-stretch", us=us)
        assert mcu.call("esp-idf", source)[-1] == fails


def test_the_legacy_i2c_driver_runs_a_link_as_one_transfer(mcu):
    source = """
        #include "driver/i2c.h"
        void app_main(void) {
            uint8_t value = 0;
            i2c_config_t config = {.mode = I2C_MODE_MASTER, .master.clk_speed = 100000};
            i2c_cmd_handle_t link = i2c_cmd_link_create();
            i2c_master_start(link); i2c_master_write_byte(link, 0x36 << 1 | I2C_MASTER_WRITE, true);
            i2c_master_write_byte(link, 0x11, true);
            i2c_master_start(link); i2c_master_write_byte(link, 0x36 << 1 | I2C_MASTER_READ, true);
            i2c_master_read(link, &value, 1, I2C_MASTER_LAST_NACK); i2c_master_stop(link);
            assert(i2c_master_cmd_begin(I2C_NUM_0, link, 10) == ESP_ERR_INVALID_STATE);
            i2c_param_config(I2C_NUM_0, &config);
            i2c_driver_install(I2C_NUM_0, config.mode, 0, 0, 0);
            esp_err_t error = i2c_master_cmd_begin(I2C_NUM_0, link, 10);
            printf("%s,%02x", esp_err_to_name(error), value);
        }
    """
    assert mcu.source("main.c", source).split()[-1] == "ESP_OK,65"
    [transfer] = mcu.of("i2c")
    assert transfer.data["messages"] == ((0x36, False, b"\x11"), (0x36, True, b"\x65"))
    assert transfer.data["speed_hz"] == 100_000
    printed = mcu.under_each_bus_fault("esp-idf", "app_main();", source.replace("assert", "//"))
    assert printed[1:] == [*["ESP_FAIL,00"] * 2, *["ESP_ERR_TIMEOUT,00"] * 3]


def test_the_second_port_is_the_second_bus(mcu):
    probe = NEW_BUS.replace("-1", "1") + "puts(esp_err_to_name(i2c_master_probe(bus, 0x36, 9)));"
    assert mcu.call("esp-idf", probe) == ["ESP_ERR_NOT_FOUND"]
    assert [each["hint"] for each in mcu.finished.hints] == ["no-such-device"]
    mcu.bench.add("sgm37604a", "second", bus=2, wiring={"HWEN": "high"})
    assert mcu.call("esp-idf", probe) == ["ESP_OK"]


def test_gpio_reads_0_without_its_input_and_holds_its_level(mcu):
    assert mcu.call("esp-idf", """
        gpio_set_direction(7, GPIO_MODE_OUTPUT); gpio_set_level(7, 1);
        printf("%d ", gpio_get_level(7));
        gpio_set_direction(7, GPIO_MODE_INPUT_OUTPUT); printf("%d ", gpio_get_level(7));
        gpio_hold_en(7); gpio_set_level(7, 0); printf("%d ", gpio_get_level(7));
        gpio_hold_dis(7); printf("%d ", gpio_get_level(7));
        gpio_reset_pin(7); gpio_set_direction(7, GPIO_MODE_INPUT); printf("%d ", gpio_get_level(7));
    """) == ["0", "1", "1", "0", "1"]  # fmt: skip


def test_ledc_rounds_its_divider_and_needs_an_update(mcu):
    printed = mcu.call("esp-idf", """
        printf("%d ", start(25000, 12, 0)); start(30000, 10, 256); ledc_set_duty(0, 0, 512);
        printf("%u %u", ledc_get_freq(0, 0), ledc_get_duty(0, 0));
    """, LEDC)  # fmt: skip
    # 80 MHz is too slow for 25 kHz × 4096. The divider for 30 kHz × 1024 is 667/256.
    assert printed[-3:] == ["-1", "29985", "256"]
    assert mcu.wave_ns() == (33350, 8338)


def test_a_fade_takes_whole_periods_for_each_step(mcu):
    printed = mcu.call("esp-idf", """
        start(5000, 8, 56); printf("%d ", ledc_set_fade_with_time(0, 0, 156, 50) == ESP_FAIL);
        ledc_fade_func_install(0);
        ledc_set_fade_time_and_start(0, 0, 156, 50, LEDC_FADE_WAIT_DONE);
        printf("%d ", (int)esp_timer_get_time() / 1000);
        ledc_set_fade_time_and_start(0, 0, 64, 3000, LEDC_FADE_NO_WAIT);
        vTaskDelay(1); printf("%u", ledc_get_duty(0, 0));
    """, LEDC, for_ns=4000 * MS)  # fmt: skip
    # 250 periods for 100 steps are 2 periods a step, so 40 ms.
    assert printed[-3:] == ["1", "40", "156"]
    assert mcu.wave_ns() == (200 * US, 50 * US)


@pytest.mark.parametrize(("hz", "expected"), [(None, ["3", "20"]), (1000, ["8", "28"])])
def test_a_delay_is_rounded_down_to_ticks_and_ends_on_one(mcu, hz, expected):
    if hz:
        mcu.write("sdkconfig.h", f"#define CONFIG_FREERTOS_HZ {hz}\n")
    assert mcu.call("esp-idf", """
        esp_rom_delay_us(3000);
        vTaskDelay(pdMS_TO_TICKS(5)); printf("%d ", (int)esp_timer_get_time() / 1000);
        vTaskDelay(pdMS_TO_TICKS(20)); printf("%d ", (int)esp_timer_get_time() / 1000);
    """) == expected  # fmt: skip


INTRUDER = """
    #include "driver/gpio.h"
    #include "freertos/FreeRTOS.h"
    static void intrude(void *unused) { vTaskDelay(1); esp_rom_delay_us(3000); vTaskDelete(NULL); }
    void pulse(bool masked) {
        static portMUX_TYPE lock = portMUX_INITIALIZER_UNLOCKED;
        xTaskCreate(intrude, "intruder", 2048, NULL, 5, NULL);
        gpio_set_direction(7, GPIO_MODE_OUTPUT); esp_rom_delay_us(9900);
        if (masked) portENTER_CRITICAL(&lock);
        gpio_set_level(7, 1); esp_rom_delay_us(200); gpio_set_level(7, 0);
        if (masked) portEXIT_CRITICAL(&lock);
    }
"""


@pytest.mark.parametrize(("masked", "length_us"), [("false", 3100), ("true", 200)])
def test_a_higher_task_stretches_a_pulse_unless_it_is_in_a_critical_section(mcu, masked, length_us):
    mcu.call("esp-idf", f"pulse({masked});", INTRUDER)
    assert mcu.pulses_ns() == [pytest.approx(length_us * US, abs=US)]


def test_tasks_run_by_priority_and_a_mutex_lends_it(mcu):
    assert mcu.source("main.c", """
        #include "freertos/semphr.h"
        static SemaphoreHandle_t mutex; static QueueHandle_t queue;
        static void high(void *p) {
            int item;
            vTaskDelay(1); xSemaphoreTake(mutex, portMAX_DELAY); puts("high");
            xSemaphoreGive(mutex);
            while (xQueueReceive(queue, &item, 5)) printf("%d\\n", item);
            puts("empty"); vTaskDelete(NULL);
        }
        static void middle(void *p) {
            printf("woken%u\\n", ulTaskNotifyTake(pdTRUE, portMAX_DELAY)); vTaskDelete(NULL);
        }
        void app_main(void) {
            TaskHandle_t task;
            mutex = xSemaphoreCreateMutex(); queue = xQueueCreate(2, sizeof(int));
            xQueueSend(queue, &(int){1}, 0); xQueueSendToFront(queue, &(int){2}, 0);
            if (!xQueueSend(queue, &(int){3}, 0)) puts("full");
            xSemaphoreTake(mutex, 0);
            xTaskCreate(high, "high", 2048, NULL, 9, NULL);
            xTaskCreatePinnedToCore(middle, "middle", 2048, NULL, 5, &task, 1);
            esp_rom_delay_us(15000); xTaskNotifyGive(task);
            printf("low%u\\n", uxTaskPriorityGet(NULL)); xSemaphoreGive(mutex);
            printf("low%u\\n", uxTaskPriorityGet(NULL));
        }
    """).split() == ["full", "low9", "high", "2", "1", "woken1", "low1", "empty"]  # fmt: skip


def test_equal_tasks_take_turns_and_a_loop_that_calls_nothing_lets_them(mcu):
    assert mcu.source("main.c", """
        #include "freertos/task.h"
        static volatile bool ready;
        static void other(void *p) { ready = true; for (;;) {} }
        void app_main(void) {
            xTaskCreate(other, "other", 2048, NULL, 1, NULL);
            while (!ready) {}
            printf("%u", xTaskGetTickCount());
        }
    """) == "2"  # fmt: skip


def test_cpp_constructors_can_use_pins_and_a_deleted_task_runs_no_destructor(mcu):
    assert mcu.source("main.cpp", """
        #include "driver/gpio.h"
        #include "freertos/FreeRTOS.h"
        struct Lamp {
            Lamp() { gpio_set_direction(GPIO_NUM_5, GPIO_MODE_OUTPUT); puts("made"); }
            ~Lamp() { puts("destroyed"); }
        } lamp;
        static void task(void *) { Lamp other; vTaskDelete(nullptr); }
        extern "C" void app_main() { xTaskCreate(task, "task", 2048, nullptr, 3, nullptr); }
    """).split() == ["made", "made"]  # fmt: skip


def test_esp_timer_calls_back_on_time(mcu):
    assert mcu.call("esp-idf", """
        esp_timer_create(&(esp_timer_create_args_t){.callback = tick}, &timer);
        esp_timer_start_periodic(timer, 1500);
        puts(esp_err_to_name(esp_timer_start_once(timer, 1)));
    """, """
        #include "esp_timer.h"
        static esp_timer_handle_t timer;
        static void tick(void *unused) {
            static int count;
            printf("%d ", (int)esp_timer_get_time());
            if (++count == 3) esp_timer_stop(timer);
        }
    """) == ["ESP_ERR_INVALID_STATE", "1500", "3000", "4500"]  # fmt: skip


@pytest.mark.parametrize(
    ("statements", "status", "problem"),
    [
        ("ESP_ERROR_CHECK(gpio_set_level(-1, 0));", 134, "returned ESP_ERR_INVALID_ARG"),
        ("portDISABLE_INTERRUPTS(); vTaskDelay(1);", 134, "blocked while interrupts were masked"),
        ('xTaskCreate(free, "brief", 99, NULL, 2, NULL);', 134, "the task 'brief' returned"),
        ("xSemaphoreTake(xSemaphoreCreateBinary(), portMAX_DELAY);", 124, "blocked for ever"),
    ],
)
def test_what_stops_a_real_board_fails_the_run(mcu, statements, status, problem):
    mcu.call("esp-idf", statements, status=status)
    assert problem in mcu.finished.problem


MUTEXES = """
    #include "freertos/FreeRTOS.h"
    #define TAKE(mutex) xSemaphoreTake(mutex, portMAX_DELAY)
    static SemaphoreHandle_t a, b;
    static void tick(void *unused) { for (;;) vTaskDelay(1); }
    static void other(void *unused) { TAKE(b); vTaskDelay(1); OTHER; vTaskDelete(NULL); }
    void app_main(void) {
        a = xSemaphoreCreateMutex(), b = xSemaphoreCreateMutex();
        xTaskCreate(other, "other", 4096, NULL, 2, NULL);
        MAIN;
    }
"""
TICK = 'xTaskCreate(tick, "tick", 4096, NULL, 2, NULL);'
IDLE = "xSemaphoreTake(xSemaphoreCreateBinary(), portMAX_DELAY)"


@pytest.mark.parametrize(
    ("main", "other", "problem"),
    [
        (TICK + "TAKE(a); TAKE(a)", "", "takes a mutex that it already holds"),
        (TICK + "TAKE(a); TAKE(b)", "TAKE(a)", "wait for each other's mutexes"),
        (TICK + "TAKE(b)", "", "whose holder has ended"),
        ("TAKE(b)", IDLE, "whose holder never runs again"),
        ("TAKE(a); TAKE(b)", "xSemaphoreGive(b)", ""),
        ("TAKE(a); xSemaphoreTake(a, 5)", IDLE, ""),
    ],
)
def test_a_deadlock_is_named_and_a_wait_that_ends_is_none(mcu, main, other, problem):
    source = MUTEXES.replace("MAIN", main).replace("OTHER", other)
    mcu.source("main.c", source, status=124 if problem else 0)
    assert problem in mcu.finished.problem and not mcu.finished.hints


@pytest.mark.parametrize(
    ("other", "hints"),
    [("for (;;) vTaskDelay(1)", ["mutex-wait"]), ("vTaskDelay(150); xSemaphoreGive(b)", [])],
)
def test_a_long_wait_for_a_mutex_is_a_hint_until_it_ends(mcu, other, hints):
    mcu.source("main.c", MUTEXES.replace("MAIN", "TAKE(b)").replace("OTHER", other))
    assert [each["hint"] for each in mcu.finished.hints] == hints


def test_statements_may_return_while_they_hold_a_mutex(mcu):
    source = MUTEXES.replace("MAIN", "TAKE(a)").replace("OTHER", "TAKE(a)")
    mcu.call("esp-idf", "app_main();", source)
    assert [each["hint"] for each in mcu.finished.hints] == ["mutex-wait"]


def test_the_longest_legacy_time_out_is_that_of_the_esp32(mcu):
    statements = """printf("%x %d", I2C_TIME_OUT_REG_V, i2c_set_timeout(0, I2C_TIME_OUT_REG_V));"""
    headers = '#include "soc/i2c_reg.h"\n#include "driver/i2c.h"'
    assert mcu.call("esp-idf", statements, headers) == ["fffff", "0"]
