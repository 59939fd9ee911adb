/* SGM37604A on ESP-IDF's I2C master driver. A task takes levels from a queue. */

#include "driver/i2c_master.h"
#include "esp_check.h"
#include "esp_log.h"
#include "freertos/FreeRTOS.h"
#include "freertos/queue.h"
#include "freertos/task.h"

#define ADDRESS 0x36
#define CONTROL 0x11
#define I2C_MODE 0x05
#define CODE_HIGH 0x19

static const char *TAG = "backlight";
static i2c_master_dev_handle_t chip;

/* The level is from 0 to 4095. */
esp_err_t backlight_set(int level)
{
    const uint8_t code[] = {CODE_HIGH, level >> 4, level & 0x0F};

    return i2c_master_transmit(chip, code, sizeof code, 100);
}

esp_err_t backlight_init(void)
{
    const i2c_master_bus_config_t bus_config = {
        .i2c_port = I2C_NUM_0,
        .sda_io_num = GPIO_NUM_21,
        .scl_io_num = GPIO_NUM_22,
        .clk_source = I2C_CLK_SRC_DEFAULT,
    };
    const i2c_device_config_t chip_config = {
        .dev_addr_length = I2C_ADDR_BIT_LEN_7,
        .device_address = ADDRESS,
        .scl_speed_hz = 400000,
    };
    const uint8_t control[] = {CONTROL, I2C_MODE};
    i2c_master_bus_handle_t bus;

    ESP_RETURN_ON_ERROR(i2c_new_master_bus(&bus_config, &bus), TAG, "no bus");
    ESP_RETURN_ON_ERROR(i2c_master_bus_add_device(bus, &chip_config, &chip), TAG, "no device");
    /* The code is 4095 after a reset. Set it before the light comes on. */
    ESP_RETURN_ON_ERROR(backlight_set(0), TAG, "the chip does not answer");
    return i2c_master_transmit(chip, control, sizeof control, 100);
}

static void backlight_task(void *levels)
{
    int level;

    for (;;) {
        xQueueReceive(levels, &level, portMAX_DELAY);
        ESP_ERROR_CHECK(backlight_set(level));
    }
}

void app_main(void)
{
    QueueHandle_t levels = xQueueCreate(4, sizeof(int));

    ESP_ERROR_CHECK(backlight_init());
    xTaskCreate(backlight_task, "backlight", 2048, levels, 5, NULL);
    for (int level = 0; level <= 2048; level += 128) {
        xQueueSend(levels, &level, portMAX_DELAY);
        vTaskDelay(pdMS_TO_TICKS(20));
    }
    ESP_LOGI(TAG, "done");
}
