/* ESP-IDF: the legacy I2C driver, as a master. */

#pragma once

#include "driver/i2c_master.h"
#include "freertos/FreeRTOS.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef enum { I2C_MASTER_WRITE, I2C_MASTER_READ } i2c_rw_t;
typedef enum { I2C_MASTER_ACK, I2C_MASTER_NACK, I2C_MASTER_LAST_NACK } i2c_ack_type_t;
typedef void *i2c_cmd_handle_t;

#define I2C_SCLK_SRC_FLAG_FOR_NOMAL 0
#define I2C_LINK_RECOMMENDED_SIZE(transactions) (48 + 120 * (transactions))

typedef struct {
    i2c_mode_t mode;
    int sda_io_num, scl_io_num;
    bool sda_pullup_en, scl_pullup_en;
    union {
        struct { uint32_t clk_speed; } master;
        struct { uint8_t addr_10bit_en; uint16_t slave_addr; uint32_t maximum_speed; } slave;
    };
    uint32_t clk_flags;
} i2c_config_t;

esp_err_t i2c_param_config(i2c_port_t port, const i2c_config_t *config);
esp_err_t i2c_driver_install(i2c_port_t port, i2c_mode_t mode, size_t rx_size, size_t tx_size,
                             int flags);
esp_err_t i2c_driver_delete(i2c_port_t port);
esp_err_t i2c_master_write_to_device(i2c_port_t port, uint8_t address, const uint8_t *out,
                                     size_t size, TickType_t ticks);
esp_err_t i2c_master_read_from_device(i2c_port_t port, uint8_t address, uint8_t *in, size_t size,
                                      TickType_t ticks);
esp_err_t i2c_master_write_read_device(i2c_port_t port, uint8_t address, const uint8_t *out,
                                       size_t out_size, uint8_t *in, size_t in_size,
                                       TickType_t ticks);
esp_err_t i2c_set_timeout(i2c_port_t port, int cycles);
esp_err_t i2c_get_timeout(i2c_port_t port, int *cycles);
i2c_cmd_handle_t i2c_cmd_link_create(void);
void i2c_cmd_link_delete(i2c_cmd_handle_t link);
esp_err_t i2c_master_start(i2c_cmd_handle_t link);
esp_err_t i2c_master_write_byte(i2c_cmd_handle_t link, uint8_t byte, bool checks_ack);
esp_err_t i2c_master_write(i2c_cmd_handle_t link, const uint8_t *out, size_t size, bool checks_ack);
esp_err_t i2c_master_read_byte(i2c_cmd_handle_t link, uint8_t *in, i2c_ack_type_t ack);
esp_err_t i2c_master_read(i2c_cmd_handle_t link, uint8_t *in, size_t size, i2c_ack_type_t ack);
esp_err_t i2c_master_stop(i2c_cmd_handle_t link);
esp_err_t i2c_master_cmd_begin(i2c_port_t port, i2c_cmd_handle_t link, TickType_t ticks);

#define i2c_cmd_link_create_static(buffer, size) ((void)(buffer), i2c_cmd_link_create())
#define i2c_cmd_link_delete_static i2c_cmd_link_delete

#ifdef __cplusplus
}
#endif
