/* ESP-IDF: errors, logs, attributes, ROM delays and esp_timer. */

#pragma once

#include <assert.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "backlit_port.h"
#if __has_include("sdkconfig.h")
#include "sdkconfig.h"
#endif

#ifdef __cplusplus
extern "C" {
#endif

#ifndef ESP_IDF_VERSION_MAJOR
#define ESP_IDF_VERSION_MAJOR 5
#endif
#ifndef ESP_IDF_VERSION_MINOR
#define ESP_IDF_VERSION_MINOR (ESP_IDF_VERSION_MAJOR == 5 ? 5 : ESP_IDF_VERSION_MAJOR == 4 ? 4 : 0)
#endif
#define ESP_IDF_VERSION_VAL(major, minor, patch) ((major) << 16 | (minor) << 8 | (patch))
#define ESP_IDF_VERSION ESP_IDF_VERSION_VAL(ESP_IDF_VERSION_MAJOR, ESP_IDF_VERSION_MINOR, 0)
#if !(CONFIG_IDF_TARGET_ESP32S2 || CONFIG_IDF_TARGET_ESP32S3 || CONFIG_IDF_TARGET_ESP32C2          \
      || CONFIG_IDF_TARGET_ESP32C3 || CONFIG_IDF_TARGET_ESP32C5 || CONFIG_IDF_TARGET_ESP32C6       \
      || CONFIG_IDF_TARGET_ESP32H2 || CONFIG_IDF_TARGET_ESP32P4 || defined(CONFIG_IDF_TARGET)      \
      || defined(CONFIG_IDF_TARGET_ESP32) || (defined(ARDUINO) && !defined(ESP32)))
#define CONFIG_IDF_TARGET_ESP32 1
#endif
#ifndef CONFIG_ESP_DEFAULT_CPU_FREQ_MHZ
#define CONFIG_ESP_DEFAULT_CPU_FREQ_MHZ 160
#endif

/* From the soc/ headers. */
#define I2C_TIME_OUT_REG_V 0xFFFFF
#define SOC_LEDC_CHANNEL_NUM 8
#define SOC_LEDC_SUPPORT_FADE_STOP 1

#define IRAM_ATTR
#define DRAM_ATTR
#define RTC_DATA_ATTR
#define RTC_NOINIT_ATTR
#define FORCE_INLINE_ATTR static inline
#define NOINLINE_ATTR __attribute__((noinline))
#ifndef BIT
#define BIT(n) (1UL << (n))
#endif
#define BIT64(n) (1ULL << (n))
enum { BIT0 = 1, BIT1 = 2, BIT2 = 4, BIT3 = 8, BIT4 = 16, BIT5 = 32, BIT6 = 64, BIT7 = 128 };
enum { ESP_INTR_FLAG_LEVEL1 = 2, ESP_INTR_FLAG_SHARED = 1 << 8, ESP_INTR_FLAG_IRAM = 1 << 10 };

/* Errors. */

typedef int esp_err_t;

#define ESP_OK 0
#define ESP_FAIL -1
#define ESP_ERR_NO_MEM 0x101
#define ESP_ERR_INVALID_ARG 0x102
#define ESP_ERR_INVALID_STATE 0x103
#define ESP_ERR_INVALID_SIZE 0x104
#define ESP_ERR_NOT_FOUND 0x105
#define ESP_ERR_NOT_SUPPORTED 0x106
#define ESP_ERR_TIMEOUT 0x107
#define ESP_ERR_INVALID_RESPONSE 0x108
#define ESP_ERR_INVALID_CRC 0x109
#define ESP_ERR_INVALID_VERSION 0x10A
#define ESP_ERR_INVALID_MAC 0x10B
#define ESP_ERR_NOT_FINISHED 0x10C
#define ESP_ERR_NOT_ALLOWED 0x10D

const char *esp_err_to_name(esp_err_t code);
esp_err_t backlit_error_check(esp_err_t code, bool aborts, const char *call, const char *file,
                              int line);

#define ESP_ERROR_CHECK(x) ((void)backlit_error_check((x), true, #x, __FILE__, __LINE__))
#define ESP_ERROR_CHECK_WITHOUT_ABORT(x) backlit_error_check((x), false, #x, __FILE__, __LINE__)

#define BACKLIT_UNLESS(ok, action, tag, format, ...)                                \
    do {                                                                            \
        if (!(ok)) {                                                                \
            ESP_LOGE(tag, "%s(%d): " format, __func__, __LINE__, ##__VA_ARGS__);    \
            action;                                                                 \
        }                                                                           \
    } while (0)
#define BACKLIT_ON_ERROR(x, action, ...) \
    do { esp_err_t err_rc_ = (x); BACKLIT_UNLESS(!err_rc_, action, __VA_ARGS__); } while (0)
#define ESP_RETURN_ON_ERROR(x, ...) BACKLIT_ON_ERROR(x, return err_rc_, __VA_ARGS__)
#define ESP_RETURN_VOID_ON_ERROR(x, ...) BACKLIT_ON_ERROR(x, return, __VA_ARGS__)
#define ESP_GOTO_ON_ERROR(x, to, ...) BACKLIT_ON_ERROR(x, ret = err_rc_; goto to, __VA_ARGS__)
#define ESP_RETURN_ON_FALSE(ok, code, ...) BACKLIT_UNLESS(ok, return code, __VA_ARGS__)
#define ESP_RETURN_VOID_ON_FALSE(ok, ...) BACKLIT_UNLESS(ok, return, __VA_ARGS__)
#define ESP_GOTO_ON_FALSE(ok, code, to, ...) BACKLIT_UNLESS(ok, ret = code; goto to, __VA_ARGS__)

/* Logs. */

typedef enum {
    ESP_LOG_NONE, ESP_LOG_ERROR, ESP_LOG_WARN, ESP_LOG_INFO, ESP_LOG_DEBUG, ESP_LOG_VERBOSE
} esp_log_level_t;

void esp_log_level_set(const char *tag, esp_log_level_t level);
esp_log_level_t esp_log_level_get(const char *tag);
uint32_t esp_log_timestamp(void);
void backlit_log_hex(const char *tag, const void *data, size_t size, esp_log_level_t level);

#define ESP_LOG_LEVEL(level, tag, format, ...)                                                  \
    do {                                                                                        \
        if ((level) <= esp_log_level_get(tag))                                                  \
            backlit_printf("%c (%u) %s: " format "\n", " EWIDV"[level], esp_log_timestamp(),    \
                           tag, ##__VA_ARGS__);                                                 \
    } while (0)
#define ESP_LOG_LEVEL_LOCAL ESP_LOG_LEVEL
#define ESP_LOGE(...) ESP_LOG_LEVEL(ESP_LOG_ERROR, __VA_ARGS__)
#define ESP_LOGW(...) ESP_LOG_LEVEL(ESP_LOG_WARN, __VA_ARGS__)
#define ESP_LOGI(...) ESP_LOG_LEVEL(ESP_LOG_INFO, __VA_ARGS__)
#define ESP_LOGD(...) ESP_LOG_LEVEL(ESP_LOG_DEBUG, __VA_ARGS__)
#define ESP_LOGV(...) ESP_LOG_LEVEL(ESP_LOG_VERBOSE, __VA_ARGS__)
#define ESP_EARLY_LOGE ESP_LOGE
#define ESP_EARLY_LOGW ESP_LOGW
#define ESP_EARLY_LOGI ESP_LOGI
#define ESP_EARLY_LOGD ESP_LOGD
#define ESP_LOG_BUFFER_HEX_LEVEL backlit_log_hex
#define ESP_LOG_BUFFER_HEX(tag, data, size) backlit_log_hex(tag, data, size, ESP_LOG_INFO)
#define esp_rom_printf backlit_printf
#define ets_printf backlit_printf

/* Time. */

void esp_rom_delay_us(uint32_t us);
void ets_delay_us(uint32_t us);
uint32_t esp_cpu_get_cycle_count(void);
uint32_t esp_rom_get_cpu_ticks_per_us(void);

typedef struct esp_timer *esp_timer_handle_t;
typedef void (*esp_timer_cb_t)(void *arg);
typedef enum { ESP_TIMER_TASK, ESP_TIMER_ISR } esp_timer_dispatch_t;

typedef struct {
    esp_timer_cb_t callback;
    void *arg;
    esp_timer_dispatch_t dispatch_method;
    const char *name;
    bool skip_unhandled_events;
} esp_timer_create_args_t;

int64_t esp_timer_get_time(void);
esp_err_t esp_timer_create(const esp_timer_create_args_t *args, esp_timer_handle_t *handle);
esp_err_t esp_timer_start_once(esp_timer_handle_t timer, uint64_t timeout_us);
esp_err_t esp_timer_start_periodic(esp_timer_handle_t timer, uint64_t period_us);
esp_err_t esp_timer_restart(esp_timer_handle_t timer, uint64_t timeout_us);
esp_err_t esp_timer_stop(esp_timer_handle_t timer);
esp_err_t esp_timer_delete(esp_timer_handle_t timer);
bool esp_timer_is_active(esp_timer_handle_t timer);

#ifdef __cplusplus
}
#endif
