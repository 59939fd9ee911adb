/* The nRF5 SDK: GPIO, delays, TWI and PWM, by their nrfx and their nrf_drv names. */

#pragma once

#include <stdio.h>
#include <string.h>

#include "backlit_cmsis.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Errors, logs and critical regions. */

typedef uint32_t ret_code_t, nrfx_err_t;

enum {
    NRF_SUCCESS = 0,
    NRF_ERROR_INTERNAL = 3,
    NRF_ERROR_NO_MEM,
    NRF_ERROR_NOT_FOUND,
    NRF_ERROR_NOT_SUPPORTED,
    NRF_ERROR_INVALID_PARAM,
    NRF_ERROR_INVALID_STATE,
    NRF_ERROR_INVALID_LENGTH,
    NRF_ERROR_INVALID_FLAGS,
    NRF_ERROR_INVALID_DATA,
    NRF_ERROR_DATA_SIZE,
    NRF_ERROR_TIMEOUT,
    NRF_ERROR_NULL,
    NRF_ERROR_FORBIDDEN,
    NRF_ERROR_INVALID_ADDR,
    NRF_ERROR_BUSY,
    NRF_ERROR_DRV_TWI_ERR_OVERRUN = 0x8200,
    NRF_ERROR_DRV_TWI_ERR_ANACK,
    NRF_ERROR_DRV_TWI_ERR_DNACK,
    NRFX_SUCCESS = NRF_SUCCESS,
    NRFX_ERROR_INTERNAL = NRF_ERROR_INTERNAL,
    NRFX_ERROR_INVALID_STATE = NRF_ERROR_INVALID_STATE,
    NRFX_ERROR_BUSY = NRF_ERROR_BUSY,
    NRFX_ERROR_DRV_TWI_ERR_ANACK = NRF_ERROR_DRV_TWI_ERR_ANACK,
    NRFX_ERROR_DRV_TWI_ERR_DNACK
};
enum {
    APP_IRQ_PRIORITY_HIGHEST = 2, APP_IRQ_PRIORITY_HIGH = 2, APP_IRQ_PRIORITY_MID = 3,
    APP_IRQ_PRIORITY_LOW = 6, APP_IRQ_PRIORITY_LOWEST = 7
};

#define APP_ERROR_CHECK(call)                                                                   \
    do {                                                                                        \
        uint32_t code_ = (call);                                                                \
        if (code_)                                                                              \
            backlit_crash("%s:%d: APP_ERROR_CHECK failed with 0x%X", __FILE__, __LINE__, code_); \
    } while (0)
#define VERIFY_SUCCESS(call) do { uint32_t code_ = (call); if (code_) return code_; } while (0)
#define UNUSED_PARAMETER(x) ((void)(x))
#define UNUSED_VARIABLE UNUSED_PARAMETER
#define UNUSED_RETURN_VALUE UNUSED_PARAMETER
#ifndef ARRAY_SIZE
#define ARRAY_SIZE(array) (sizeof(array) / sizeof *(array))
#endif
#define CRITICAL_REGION_ENTER() { backlit_critical_section(true);
#define CRITICAL_REGION_EXIT() backlit_critical_section(false); }
#define NRFX_CRITICAL_SECTION_ENTER CRITICAL_REGION_ENTER
#define NRFX_CRITICAL_SECTION_EXIT CRITICAL_REGION_EXIT

/* Each line is printed at once, so nothing is left to start, to process or to flush. */
#define NRF_LOG_INFO(format, ...) backlit_printf("<info> app: " format "\n", ##__VA_ARGS__)
#define NRF_LOG_WARNING(format, ...) backlit_printf("<warning> app: " format "\n", ##__VA_ARGS__)
#define NRF_LOG_ERROR(format, ...) backlit_printf("<error> app: " format "\n", ##__VA_ARGS__)
#define NRF_LOG_DEBUG(...) backlit_call()
#define NRF_LOG_INIT(...) NRF_SUCCESS
#define NRF_LOG_DEFAULT_BACKENDS_INIT() backlit_call()
#define NRF_LOG_PROCESS() (backlit_counter(1000), false)
#define NRF_LOG_FLUSH() backlit_call()

static inline void nrf_delay_us(uint32_t us) { backlit_busy_ns(us * BACKLIT_US); }
static inline void nrf_delay_ms(uint32_t ms) { backlit_busy_ns(ms * BACKLIT_MS); }
#define NRFX_DELAY_US nrf_delay_us

/* GPIO. P0.n is line n, and P1.n is line 32 + n. */

#define NRF_GPIO_PIN_MAP(port, pin) ((port) << 5 | ((pin) & 0x1F))

typedef enum { NRF_GPIO_PIN_DIR_INPUT, NRF_GPIO_PIN_DIR_OUTPUT } nrf_gpio_pin_dir_t;
typedef enum { NRF_GPIO_PIN_INPUT_CONNECT, NRF_GPIO_PIN_INPUT_DISCONNECT } nrf_gpio_pin_input_t;
typedef enum {
    NRF_GPIO_PIN_NOPULL,
    NRF_GPIO_PIN_PULLDOWN,
    NRF_GPIO_PIN_PULLUP = 3
} nrf_gpio_pin_pull_t;
typedef enum { NRF_GPIO_PIN_NOSENSE } nrf_gpio_pin_sense_t;
typedef enum {
    NRF_GPIO_PIN_S0S1, NRF_GPIO_PIN_H0S1, NRF_GPIO_PIN_S0H1, NRF_GPIO_PIN_H0H1,
    NRF_GPIO_PIN_S0D1 = 6, NRF_GPIO_PIN_H0D1
} nrf_gpio_pin_drive_t;

void nrf_gpio_cfg(uint32_t pin, nrf_gpio_pin_dir_t direction, nrf_gpio_pin_input_t input,
                  nrf_gpio_pin_pull_t pull, nrf_gpio_pin_drive_t drive, nrf_gpio_pin_sense_t sense);
void nrf_gpio_cfg_output(uint32_t pin);
void nrf_gpio_cfg_input(uint32_t pin, nrf_gpio_pin_pull_t pull);
void nrf_gpio_cfg_default(uint32_t pin);
uint32_t nrf_gpio_pin_read(uint32_t pin);
static inline void nrf_gpio_pin_write(uint32_t pin, uint32_t level)
{
    backlit_pin_write(pin, level);
}
static inline void nrf_gpio_pin_set(uint32_t pin) { backlit_pin_write(pin, 1); }
static inline void nrf_gpio_pin_clear(uint32_t pin) { backlit_pin_write(pin, 0); }
static inline void nrf_gpio_pin_toggle(uint32_t pin)
{
    backlit_pin_write(pin, !backlit_pin_written(pin));
}
static inline uint32_t nrf_gpio_pin_out_read(uint32_t pin) { return backlit_pin_written(pin); }

/* TWI. Instance 0 is the bench's bus 1. A handler is called before the transfer's call returns. */

typedef struct { uint8_t inst_idx; } nrf_drv_twi_t, nrfx_twi_t, nrfx_twim_t;
typedef enum {
    NRF_DRV_TWI_FREQ_100K = 100000, NRF_DRV_TWI_FREQ_250K = 250000, NRF_DRV_TWI_FREQ_400K = 400000,
    NRF_TWI_FREQ_100K = 100000, NRF_TWI_FREQ_250K = 250000, NRF_TWI_FREQ_400K = 400000,
    NRF_TWIM_FREQ_100K = 100000, NRF_TWIM_FREQ_250K = 250000, NRF_TWIM_FREQ_400K = 400000
} nrf_drv_twi_frequency_t, nrf_twi_frequency_t, nrf_twim_frequency_t;
typedef enum {
    NRF_DRV_TWI_EVT_DONE, NRF_DRV_TWI_EVT_ADDRESS_NACK, NRF_DRV_TWI_EVT_DATA_NACK,
    NRFX_TWI_EVT_DONE = 0, NRFX_TWI_EVT_ADDRESS_NACK, NRFX_TWI_EVT_DATA_NACK,
    NRFX_TWIM_EVT_DONE = 0, NRFX_TWIM_EVT_ADDRESS_NACK, NRFX_TWIM_EVT_DATA_NACK
} nrf_drv_twi_evt_type_t;
typedef enum { NRF_DRV_TWI_XFER_TX, NRF_DRV_TWI_XFER_RX } nrf_drv_twi_xfer_type_t;

typedef struct {
    uint32_t scl, sda;
    nrf_drv_twi_frequency_t frequency;
    uint8_t interrupt_priority;
    bool clear_bus_init, hold_bus_uninit;
} nrf_drv_twi_config_t, nrfx_twi_config_t, nrfx_twim_config_t;

typedef struct {
    nrf_drv_twi_evt_type_t type;
    struct { nrf_drv_twi_xfer_type_t type; uint8_t address; } xfer_desc;
} nrf_drv_twi_evt_t, nrfx_twi_evt_t, nrfx_twim_evt_t;
typedef void (*nrf_drv_twi_evt_handler_t)(const nrf_drv_twi_evt_t *event, void *context);

ret_code_t nrf_drv_twi_init(const nrf_drv_twi_t *twi, const nrf_drv_twi_config_t *config,
                            nrf_drv_twi_evt_handler_t handler, void *context);
void nrf_drv_twi_uninit(const nrf_drv_twi_t *twi);
void nrf_drv_twi_enable(const nrf_drv_twi_t *twi);
void nrf_drv_twi_disable(const nrf_drv_twi_t *twi);
ret_code_t nrf_drv_twi_tx(const nrf_drv_twi_t *twi, uint8_t address, const uint8_t *data,
                          size_t size, bool no_stop);
ret_code_t nrf_drv_twi_rx(const nrf_drv_twi_t *twi, uint8_t address, uint8_t *data, size_t size);
bool nrf_drv_twi_is_busy(const nrf_drv_twi_t *twi);

#define NRF_DRV_TWI_INSTANCE(id) {id}
#define NRF_DRV_TWI_DEFAULT_CONFIG \
    {31, 31, NRF_DRV_TWI_FREQ_100K, APP_IRQ_PRIORITY_LOW, false, false}
#define NRFX_TWI_INSTANCE NRF_DRV_TWI_INSTANCE
#define NRFX_TWI_DEFAULT_CONFIG NRF_DRV_TWI_DEFAULT_CONFIG
#define nrfx_twi_init nrf_drv_twi_init
#define nrfx_twi_uninit nrf_drv_twi_uninit
#define nrfx_twi_enable nrf_drv_twi_enable
#define nrfx_twi_disable nrf_drv_twi_disable
#define nrfx_twi_tx nrf_drv_twi_tx
#define nrfx_twi_rx nrf_drv_twi_rx
#define nrfx_twi_is_busy nrf_drv_twi_is_busy
#define NRFX_TWIM_INSTANCE NRF_DRV_TWI_INSTANCE
#define NRFX_TWIM_DEFAULT_CONFIG NRF_DRV_TWI_DEFAULT_CONFIG
#define nrfx_twim_init nrf_drv_twi_init
#define nrfx_twim_uninit nrf_drv_twi_uninit
#define nrfx_twim_enable nrf_drv_twi_enable
#define nrfx_twim_disable nrf_drv_twi_disable
#define nrfx_twim_tx nrf_drv_twi_tx
#define nrfx_twim_rx nrf_drv_twi_rx
#define nrfx_twim_is_busy nrf_drv_twi_is_busy

/* PWM that plays a sequence of values from memory. */

#define NRF_PWM_CHANNEL_COUNT 4
#define NRF_PWM_VALUES_LENGTH(values) (sizeof(values) / sizeof(uint16_t))

typedef struct { uint8_t drv_inst_idx; } nrfx_pwm_t, nrf_drv_pwm_t;
typedef enum {
    NRF_PWM_CLK_16MHz, NRF_PWM_CLK_8MHz, NRF_PWM_CLK_4MHz, NRF_PWM_CLK_2MHz, NRF_PWM_CLK_1MHz,
    NRF_PWM_CLK_500kHz, NRF_PWM_CLK_250kHz, NRF_PWM_CLK_125kHz
} nrf_pwm_clk_t;
typedef enum { NRF_PWM_MODE_UP, NRF_PWM_MODE_UP_AND_DOWN } nrf_pwm_mode_t;
typedef enum {
    NRF_PWM_LOAD_COMMON,
    NRF_PWM_LOAD_GROUPED,
    NRF_PWM_LOAD_INDIVIDUAL
} nrf_pwm_dec_load_t;
typedef enum { NRF_PWM_STEP_AUTO } nrf_pwm_dec_step_t;
enum {
    NRFX_PWM_PIN_NOT_USED = 0xFF, NRFX_PWM_PIN_INVERTED = 0x80, NRFX_PWM_FLAG_STOP = 1,
    NRFX_PWM_FLAG_LOOP = 2, NRF_DRV_PWM_PIN_NOT_USED = 0xFF, NRF_DRV_PWM_PIN_INVERTED = 0x80,
    NRF_DRV_PWM_FLAG_STOP = 1, NRF_DRV_PWM_FLAG_LOOP = 2
};

typedef struct {
    uint8_t output_pins[NRF_PWM_CHANNEL_COUNT], irq_priority;
    nrf_pwm_clk_t base_clock;
    nrf_pwm_mode_t count_mode;
    uint16_t top_value;
    nrf_pwm_dec_load_t load_mode;
    nrf_pwm_dec_step_t step_mode;
} nrfx_pwm_config_t, nrf_drv_pwm_config_t;

typedef uint16_t nrf_pwm_values_common_t;
typedef struct { uint16_t group_0, group_1; } nrf_pwm_values_grouped_t;
typedef struct { uint16_t channel_0, channel_1, channel_2, channel_3; } nrf_pwm_values_individual_t;

typedef struct {
    union {
        const nrf_pwm_values_common_t *p_common;
        const nrf_pwm_values_grouped_t *p_grouped;
        const nrf_pwm_values_individual_t *p_individual;
        const uint16_t *p_raw;
    } values;
    uint16_t length;
    uint32_t repeats, end_delay;
} nrf_pwm_sequence_t;

nrfx_err_t nrfx_pwm_init(const nrfx_pwm_t *pwm, const nrfx_pwm_config_t *config,
                         const void *handler);
void nrfx_pwm_uninit(const nrfx_pwm_t *pwm);
uint32_t nrfx_pwm_simple_playback(const nrfx_pwm_t *pwm, const nrf_pwm_sequence_t *sequence,
                                  uint16_t count, uint32_t flags);
bool nrfx_pwm_stop(const nrfx_pwm_t *pwm, bool waits);
bool nrfx_pwm_is_stopped(const nrfx_pwm_t *pwm);

#define NRFX_PWM_INSTANCE(id) {id}
#define NRF_DRV_PWM_INSTANCE NRFX_PWM_INSTANCE
#define nrf_drv_pwm_init nrfx_pwm_init
#define nrf_drv_pwm_uninit nrfx_pwm_uninit
#define nrf_drv_pwm_simple_playback nrfx_pwm_simple_playback
#define nrf_drv_pwm_stop nrfx_pwm_stop
#define nrf_drv_pwm_is_stopped nrfx_pwm_is_stopped

/* The PWM library, whose duty is in percent or in ticks of 16 MHz. */

typedef enum { APP_PWM_POLARITY_ACTIVE_LOW, APP_PWM_POLARITY_ACTIVE_HIGH } app_pwm_polarity_t;
typedef uint16_t app_pwm_duty_t;
typedef void (*app_pwm_callback_t)(uint32_t instance);

typedef struct {
    uint32_t pins[2];
    app_pwm_polarity_t pin_polarity[2];
    uint32_t num_of_channels, period_us;
} app_pwm_config_t;

typedef struct {
    struct backlit_app_pwm {
        app_pwm_config_t config;
        app_pwm_callback_t ready;
        uint32_t top, ticks[2];
        bool is_enabled;
    } *state;
    uint32_t timer;
} app_pwm_t;

#define APP_PWM_NOPIN 0xFFFFFFFF
#define APP_PWM_INSTANCE(name, timer) \
    static struct backlit_app_pwm name##_state; const app_pwm_t name = {&name##_state, timer}
#define APP_PWM_DEFAULT_CONFIG_1CH(us, pin) \
    {{pin, APP_PWM_NOPIN}, {APP_PWM_POLARITY_ACTIVE_LOW, APP_PWM_POLARITY_ACTIVE_LOW}, 1, us}
#define APP_PWM_DEFAULT_CONFIG_2CH(us, first, second) \
    {{first, second}, {APP_PWM_POLARITY_ACTIVE_LOW, APP_PWM_POLARITY_ACTIVE_LOW}, 2, us}

ret_code_t app_pwm_init(const app_pwm_t *pwm, const app_pwm_config_t *config,
                        app_pwm_callback_t ready);
void app_pwm_enable(const app_pwm_t *pwm);
void app_pwm_disable(const app_pwm_t *pwm);
ret_code_t app_pwm_channel_duty_set(const app_pwm_t *pwm, uint8_t channel, app_pwm_duty_t percent);
ret_code_t app_pwm_channel_duty_ticks_set(const app_pwm_t *pwm, uint8_t channel, uint16_t ticks);
uint16_t app_pwm_cycle_ticks_get(const app_pwm_t *pwm);

#ifdef __cplusplus
}
#endif
