/* ESP-IDF: the LED PWM controller, with its fades. */

#pragma once

#include "driver/gpio.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Only the first ESP32 has the high-speed mode. So the low-speed mode is 0, as on all the others.
 */
typedef enum { LEDC_LOW_SPEED_MODE, LEDC_HIGH_SPEED_MODE, LEDC_SPEED_MODE_MAX } ledc_mode_t;
typedef enum {
    LEDC_TIMER_0,
    LEDC_TIMER_1,
    LEDC_TIMER_2,
    LEDC_TIMER_3,
    LEDC_TIMER_MAX
} ledc_timer_t;
typedef enum {
    LEDC_CHANNEL_0, LEDC_CHANNEL_1, LEDC_CHANNEL_2, LEDC_CHANNEL_3, LEDC_CHANNEL_4, LEDC_CHANNEL_5,
    LEDC_CHANNEL_6, LEDC_CHANNEL_7, LEDC_CHANNEL_MAX
} ledc_channel_t;
typedef enum {
    LEDC_TIMER_1_BIT = 1, LEDC_TIMER_2_BIT, LEDC_TIMER_3_BIT, LEDC_TIMER_4_BIT, LEDC_TIMER_5_BIT,
    LEDC_TIMER_6_BIT, LEDC_TIMER_7_BIT, LEDC_TIMER_8_BIT, LEDC_TIMER_9_BIT, LEDC_TIMER_10_BIT,
    LEDC_TIMER_11_BIT, LEDC_TIMER_12_BIT, LEDC_TIMER_13_BIT, LEDC_TIMER_14_BIT, LEDC_TIMER_15_BIT,
    LEDC_TIMER_16_BIT, LEDC_TIMER_17_BIT, LEDC_TIMER_18_BIT, LEDC_TIMER_19_BIT, LEDC_TIMER_20_BIT,
    LEDC_TIMER_BIT_MAX
} ledc_timer_bit_t;
typedef enum {
    LEDC_AUTO_CLK, LEDC_USE_APB_CLK, LEDC_USE_PLL_DIV_CLK, LEDC_USE_XTAL_CLK, LEDC_USE_RC_FAST_CLK,
    LEDC_USE_REF_TICK, LEDC_USE_RTC8M_CLK = LEDC_USE_RC_FAST_CLK
} ledc_clk_cfg_t;
typedef enum { LEDC_INTR_DISABLE, LEDC_INTR_FADE_END } ledc_intr_type_t;
typedef enum { LEDC_FADE_NO_WAIT, LEDC_FADE_WAIT_DONE, LEDC_FADE_MAX } ledc_fade_mode_t;
typedef enum { LEDC_FADE_END_EVT } ledc_cb_event_t;
typedef enum {
    LEDC_SLEEP_MODE_NO_ALIVE_NO_PD, LEDC_SLEEP_MODE_NO_ALIVE_ALLOW_PD, LEDC_SLEEP_MODE_KEEP_ALIVE
} ledc_sleep_mode_t;

#define LEDC_ERR_DUTY 0xFFFFFFFF

typedef struct {
    ledc_mode_t speed_mode;
    ledc_timer_bit_t duty_resolution;
    ledc_timer_t timer_num;
    uint32_t freq_hz;
    ledc_clk_cfg_t clk_cfg;
    bool deconfigure;
} ledc_timer_config_t;

typedef struct {
    int gpio_num;
    ledc_mode_t speed_mode;
    ledc_channel_t channel;
    ledc_intr_type_t intr_type;
    ledc_timer_t timer_sel;
    uint32_t duty;
    int hpoint;
    ledc_sleep_mode_t sleep_mode;
    struct { unsigned output_invert : 1; } flags;
    bool deconfigure;
} ledc_channel_config_t;

typedef struct {
    ledc_cb_event_t event;
    uint32_t speed_mode, channel, duty;
} ledc_cb_param_t;
typedef bool (*ledc_cb_t)(const ledc_cb_param_t *param, void *argument);
typedef struct { ledc_cb_t fade_cb; } ledc_cbs_t;

esp_err_t ledc_timer_config(const ledc_timer_config_t *config);
esp_err_t ledc_set_freq(ledc_mode_t mode, ledc_timer_t timer, uint32_t hz);
uint32_t ledc_get_freq(ledc_mode_t mode, ledc_timer_t timer);
uint32_t ledc_find_suitable_duty_resolution(uint32_t clock_hz, uint32_t hz);
esp_err_t ledc_timer_pause(ledc_mode_t mode, ledc_timer_t timer);
esp_err_t ledc_timer_resume(ledc_mode_t mode, ledc_timer_t timer);
esp_err_t ledc_timer_rst(ledc_mode_t mode, ledc_timer_t timer);
esp_err_t ledc_channel_config(const ledc_channel_config_t *config);
esp_err_t ledc_set_pin(int pin, ledc_mode_t mode, ledc_channel_t channel);
esp_err_t ledc_set_duty(ledc_mode_t mode, ledc_channel_t channel, uint32_t duty);
esp_err_t ledc_set_duty_with_hpoint(ledc_mode_t mode, ledc_channel_t channel, uint32_t duty,
                                    uint32_t hpoint);
esp_err_t ledc_update_duty(ledc_mode_t mode, ledc_channel_t channel);
esp_err_t ledc_set_duty_and_update(ledc_mode_t mode, ledc_channel_t channel, uint32_t duty,
                                   uint32_t hpoint);
uint32_t ledc_get_duty(ledc_mode_t mode, ledc_channel_t channel);
esp_err_t ledc_stop(ledc_mode_t mode, ledc_channel_t channel, uint32_t idle_level);

esp_err_t ledc_fade_func_install(int flags);
void ledc_fade_func_uninstall(void);
esp_err_t ledc_set_fade_with_step(ledc_mode_t mode, ledc_channel_t channel, uint32_t target,
                                  uint32_t scale, uint32_t cycles);
esp_err_t ledc_set_fade_with_time(ledc_mode_t mode, ledc_channel_t channel, uint32_t target,
                                  int ms);
esp_err_t ledc_fade_start(ledc_mode_t mode, ledc_channel_t channel, ledc_fade_mode_t wait);
esp_err_t ledc_fade_stop(ledc_mode_t mode, ledc_channel_t channel);
esp_err_t ledc_set_fade_time_and_start(ledc_mode_t mode, ledc_channel_t channel, uint32_t target,
                                       uint32_t ms, ledc_fade_mode_t wait);
esp_err_t ledc_set_fade_step_and_start(ledc_mode_t mode, ledc_channel_t channel, uint32_t target,
                                       uint32_t scale, uint32_t cycles, ledc_fade_mode_t wait);
esp_err_t ledc_cb_register(ledc_mode_t mode, ledc_channel_t channel, ledc_cbs_t *callbacks,
                           void *argument);

#ifdef __cplusplus
}
#endif
