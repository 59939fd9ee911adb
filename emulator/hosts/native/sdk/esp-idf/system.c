#include "esp_system.h"

#define TIMER_TASK_PRIORITY 22
#define SHORTEST_PERIOD_US 50

#ifndef CONFIG_LOG_DEFAULT_LEVEL
#define CONFIG_LOG_DEFAULT_LEVEL ESP_LOG_INFO
#endif

const char *esp_err_to_name(esp_err_t code)
{
#define NAME(name) case name: return #name;
    switch (code) {
        NAME(ESP_OK) NAME(ESP_FAIL) NAME(ESP_ERR_NO_MEM) NAME(ESP_ERR_INVALID_ARG)
        NAME(ESP_ERR_INVALID_STATE) NAME(ESP_ERR_INVALID_SIZE) NAME(ESP_ERR_NOT_FOUND)
        NAME(ESP_ERR_NOT_SUPPORTED) NAME(ESP_ERR_TIMEOUT) NAME(ESP_ERR_INVALID_RESPONSE)
        NAME(ESP_ERR_INVALID_CRC) NAME(ESP_ERR_INVALID_VERSION) NAME(ESP_ERR_INVALID_MAC)
        NAME(ESP_ERR_NOT_FINISHED) NAME(ESP_ERR_NOT_ALLOWED)
    }
    return "UNKNOWN ERROR";
}

esp_err_t backlit_error_check(esp_err_t code, bool aborts, const char *call, const char *file,
                              int line)
{
    const char *format = "%s:%d: ESP_ERROR_CHECK failed: %s returned %s%s";

    if (code && aborts)
        backlit_crash(format, file, line, call, esp_err_to_name(code), "");
    if (code)
        backlit_printf(format, file, line, call, esp_err_to_name(code), "\n");
    return code;
}

/* Logs. */

static esp_log_level_t default_level = CONFIG_LOG_DEFAULT_LEVEL;
static struct level {
    struct level *next;
    char *tag;
    esp_log_level_t level;
} *levels;

void esp_log_level_set(const char *tag, esp_log_level_t level)
{
    struct level *entry = malloc(sizeof *entry);

    *entry = (struct level){levels, strdup(tag), level};
    levels = entry;
}

esp_log_level_t esp_log_level_get(const char *tag)
{
    for (struct level *entry = levels; entry; entry = entry->next)
        if (!strcmp(entry->tag, tag) || !strcmp(entry->tag, "*"))
            return entry->level;
    return default_level;
}

uint32_t esp_log_timestamp(void) { return backlit_counter(1000); }

void backlit_log_hex(const char *tag, const void *data, size_t size, esp_log_level_t level)
{
    char text[16 * 3 + 1];

    for (size_t n = 0; n < size; n++) {
        snprintf(text + n % 16 * 3, 4, "%02x ", ((const uint8_t *)data)[n]);
        if (n % 16 == 15 || n + 1 == size)
            ESP_LOG_LEVEL(level, tag, "%s", text);
    }
}

/* Time. */

void esp_rom_delay_us(uint32_t us) { backlit_busy_ns(us * BACKLIT_US); }
void ets_delay_us(uint32_t us) { esp_rom_delay_us(us); }
uint32_t esp_rom_get_cpu_ticks_per_us(void) { return CONFIG_ESP_DEFAULT_CPU_FREQ_MHZ; }
uint32_t esp_cpu_get_cycle_count(void)
{
    return backlit_counter(CONFIG_ESP_DEFAULT_CPU_FREQ_MHZ * 1000000);
}
int64_t esp_timer_get_time(void) { return backlit_counter(1000000); }

static struct esp_timer {
    struct esp_timer *next;
    esp_timer_create_args_t args;
    uint64_t at_ns, period_ns; /* `at_ns` is BACKLIT_FOREVER while it is stopped */
} *timers;

static void run_timers(void *unused)
{
    for (;;) {
        struct esp_timer *due = NULL;

        for (struct esp_timer *timer = timers; timer; timer = timer->next)
            if (!due || timer->at_ns <= due->at_ns)
                due = timer;
        if (!due || due->at_ns > backlit_now_ns()) {
            backlit_wait(&timers, due ? due->at_ns : BACKLIT_FOREVER);
            continue;
        }
        if (due->args.skip_unhandled_events && backlit_now_ns() - due->at_ns > due->period_ns)
            due->at_ns = backlit_now_ns();
        due->at_ns = due->period_ns ? due->at_ns + due->period_ns : BACKLIT_FOREVER;
        due->args.callback(due->args.arg);
    }
}

esp_err_t esp_timer_create(const esp_timer_create_args_t *args, esp_timer_handle_t *handle)
{
    static backlit_task_t *task;

    if (!args || !args->callback || !handle)
        return ESP_ERR_INVALID_ARG;
    if (!task)
        backlit_task_start(run_timers, NULL, TIMER_TASK_PRIORITY, &task);
    *handle = malloc(sizeof **handle);
    **handle = (struct esp_timer){timers, *args, BACKLIT_FOREVER, 0};
    timers = *handle;
    return ESP_OK;
}

bool esp_timer_is_active(esp_timer_handle_t timer)
{
    backlit_call();
    return timer && timer->at_ns != BACKLIT_FOREVER;
}

static esp_err_t check(esp_timer_handle_t timer, bool active)
{
    bool is_active = esp_timer_is_active(timer);

    return !timer ? ESP_ERR_INVALID_ARG : is_active != active ? ESP_ERR_INVALID_STATE : ESP_OK;
}

static esp_err_t arm(esp_timer_handle_t timer, uint64_t us, bool periodic)
{
    if (periodic && us < SHORTEST_PERIOD_US)
        us = SHORTEST_PERIOD_US;
    timer->at_ns = backlit_now_ns() + us * BACKLIT_US;
    timer->period_ns = periodic ? us * BACKLIT_US : 0;
    backlit_signal(&timers);
    return ESP_OK;
}

esp_err_t esp_timer_start_once(esp_timer_handle_t t, uint64_t us)
{
    return check(t, false) ?: arm(t, us, false);
}
esp_err_t esp_timer_start_periodic(esp_timer_handle_t t, uint64_t us)
{
    return check(t, false) ?: arm(t, us, true);
}
esp_err_t esp_timer_restart(esp_timer_handle_t t, uint64_t us)
{
    return check(t, true) ?: arm(t, us, t->period_ns);
}

esp_err_t esp_timer_stop(esp_timer_handle_t timer)
{
    esp_err_t error = check(timer, true);

    if (!error) {
        timer->at_ns = BACKLIT_FOREVER;
        backlit_signal(&timers);
    }
    return error;
}

esp_err_t esp_timer_delete(esp_timer_handle_t timer)
{
    esp_err_t error = check(timer, false);

    for (struct esp_timer **each = &timers; !error && *each; each = &(*each)->next)
        if (*each == timer) {
            *each = timer->next;
            free(timer);
            break;
        }
    return error;
}
