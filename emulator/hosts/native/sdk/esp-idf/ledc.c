#include "driver/ledc.h"

#define FIELD_MAX 1023 /* of a fade's step, and of its periods for each step */
#define REQUIRE(ok, code, text) ESP_RETURN_ON_FALSE(ok, code, "ledc", text)
#define ARGUMENT(ok) REQUIRE(ok, ESP_ERR_INVALID_ARG, "invalid argument: " #ok)
#define FIND(each, array, number)                                               \
    ARGUMENT((unsigned)mode < LEDC_SPEED_MODE_MAX                               \
             && (unsigned)number < sizeof *array / sizeof **array);             \
    REQUIRE(is_set_up[mode], ESP_ERR_INVALID_STATE, "LEDC is not initialized"); \
    __typeof__(&**array) each = &array[mode][number]
#define FIND_FADING(each) \
    FIND(each, channels, number); REQUIRE(can_fade, ESP_FAIL, "the fade service is not installed")

static struct timer {
    uint32_t clock_hz, divider; /* the divider has 8 bits of fraction */
    unsigned bits;
    bool paused;
} timers[LEDC_SPEED_MODE_MAX][LEDC_TIMER_MAX];

static struct channel {
    backlit_alarm_t step; /* first, so that the alarm's address is the channel's */
    struct timer *timer;
    uint32_t duty, next_duty, target, scale, cycles;
    bool inverted, runs, idle_level, fading;
    ledc_cb_t callback;
    void *argument;
} channels[LEDC_SPEED_MODE_MAX][LEDC_CHANNEL_MAX];

static bool is_set_up[LEDC_SPEED_MODE_MAX], can_fade;

static uint64_t counts_ns(const struct timer *timer, uint64_t counts)
{
    return timer && timer->divider ? counts * (timer->divider / 256.0) * 1e9 / timer->clock_hz + 0.5
                                   : 0;
}

static uint32_t full_duty(const struct channel *channel)
{
    return channel->timer ? 1u << channel->timer->bits : 0;
}

/* A timer that is paused leaves the pin at some level. Here it is the level of most of the period.
 */
static void output(const struct channel *channel, bool restart)
{
    uint32_t full = full_duty(channel), duty = channel->duty < full ? channel->duty : full;
    uint64_t period_ns = counts_ns(channel->timer, full), high_ns = counts_ns(channel->timer, duty);

    if (!channel->runs || !period_ns || channel->timer->paused) {
        high_ns = channel->runs ? period_ns && 2 * duty > full : channel->idle_level;
        period_ns = 1;
        restart = true;
    }
    for (int pin = 0; pin < GPIO_NUM_MAX; pin++)
        if (backlit_pin_signals[pin] == channel)
            backlit_pwm(pin, period_ns, channel->inverted ? period_ns - high_ns : high_ns, restart);
}

static esp_err_t output_all(ledc_mode_t mode, const struct timer *timer, bool restart)
{
    backlit_call();
    for (int number = 0; number < LEDC_CHANNEL_MAX; number++)
        if (channels[mode][number].timer == timer)
            output(&channels[mode][number], restart);
    return ESP_OK;
}

static esp_err_t set_divider(struct timer *timer, ledc_clk_cfg_t source, uint32_t hz, unsigned bits)
{
    static const uint32_t clocks_hz[] = {0, 80000000, 80000000, 40000000, 8000000, 1000000};
    uint64_t counts = (uint64_t)hz << bits;

    for (ledc_clk_cfg_t each = LEDC_USE_APB_CLK; each <= LEDC_USE_REF_TICK; each++) {
        uint64_t divider = (((uint64_t)clocks_hz[each] << 8) + counts / 2) / counts;

        if ((source == LEDC_AUTO_CLK || source == each) && divider >= 256 && divider <= 0x3FFFF) {
            *timer = (struct timer){clocks_hz[each], divider, bits};
            return ESP_OK;
        }
    }
    ESP_LOGE("ledc", "%u Hz with a resolution of %u bits can not be achieved", hz, bits);
    return ESP_FAIL;
}

esp_err_t ledc_timer_config(const ledc_timer_config_t *config)
{
    ARGUMENT(config && config->speed_mode < LEDC_SPEED_MODE_MAX
             && config->timer_num < LEDC_TIMER_MAX);
    struct timer *timer = &timers[config->speed_mode][config->timer_num];
    unsigned bits = config->duty_resolution;

    if (config->deconfigure) {
        REQUIRE(timer->paused, ESP_ERR_INVALID_STATE, "the timer is running");
        timer->divider = 0;
        return ESP_OK;
    }
    ARGUMENT(config->freq_hz && bits && bits < LEDC_TIMER_BIT_MAX);
    is_set_up[config->speed_mode] = true;
    return set_divider(timer, config->clk_cfg, config->freq_hz, bits)
        ?: output_all(config->speed_mode, timer, true);
}

esp_err_t ledc_set_freq(ledc_mode_t mode, ledc_timer_t number, uint32_t hz)
{
    FIND(timer, timers, number);
    ARGUMENT(hz);
    return set_divider(timer, LEDC_AUTO_CLK, hz, timer->bits) ?: output_all(mode, timer, false);
}

static uint32_t frequency_hz(const struct timer *timer)
{
    uint64_t counts = timer ? (uint64_t)timer->divider << timer->bits : 0;

    return counts ? (((uint64_t)timer->clock_hz << 8) + counts / 2) / counts : 0;
}

uint32_t ledc_get_freq(ledc_mode_t mode, ledc_timer_t number)
{
    FIND(timer, timers, number);
    return frequency_hz(timer);
}

uint32_t ledc_find_suitable_duty_resolution(uint32_t clock_hz, uint32_t hz)
{
    unsigned bits = 0;

    while (hz && bits + 1 < LEDC_TIMER_BIT_MAX && (uint64_t)hz << (bits + 1) <= clock_hz)
        bits++;
    return bits;
}

static esp_err_t restart_timer(ledc_mode_t mode, ledc_timer_t number, int paused)
{
    FIND(timer, timers, number);
    if (paused == timer->paused)
        return ESP_OK;
    timer->paused = paused < 0 ? timer->paused : paused;
    return output_all(mode, timer, true);
}

esp_err_t ledc_timer_pause(ledc_mode_t mode, ledc_timer_t number)
{
    return restart_timer(mode, number, true);
}
esp_err_t ledc_timer_resume(ledc_mode_t mode, ledc_timer_t number)
{
    return restart_timer(mode, number, false);
}
esp_err_t ledc_timer_rst(ledc_mode_t mode, ledc_timer_t number)
{
    return restart_timer(mode, number, -1);
}

/* A call that changes the duty first waits for the end of a fade. */
static void await_fade(struct channel *channel)
{
    for (backlit_call(); channel->fading;)
        backlit_wait(channel, BACKLIT_FOREVER);
}

esp_err_t ledc_set_pin(int pin, ledc_mode_t mode, ledc_channel_t number)
{
    FIND(channel, channels, number);
    ARGUMENT(GPIO_IS_VALID_OUTPUT_GPIO(pin));
    backlit_pin_signals[pin] = channel;
    output(channel, false);
    return ESP_OK;
}

esp_err_t ledc_channel_config(const ledc_channel_config_t *config)
{
    ARGUMENT(config && config->speed_mode < LEDC_SPEED_MODE_MAX
             && config->timer_sel < LEDC_TIMER_MAX);
    ledc_mode_t mode = config->speed_mode;

    is_set_up[mode] = true;
    if (config->deconfigure)
        return ledc_stop(mode, config->channel, 0);
    FIND(channel, channels, config->channel);
    ARGUMENT(GPIO_IS_VALID_OUTPUT_GPIO(config->gpio_num));
    await_fade(channel);
    channel->timer = &timers[mode][config->timer_sel];
    channel->duty = channel->next_duty = config->duty;
    channel->inverted = config->flags.output_invert;
    channel->runs = true;
    return ledc_set_pin(config->gpio_num, mode, config->channel);
}

esp_err_t ledc_set_duty(ledc_mode_t mode, ledc_channel_t number, uint32_t duty)
{
    FIND(channel, channels, number);
    await_fade(channel);
    channel->next_duty = duty;
    return ESP_OK;
}

esp_err_t ledc_set_duty_with_hpoint(ledc_mode_t mode, ledc_channel_t number, uint32_t duty,
                                    uint32_t hpoint)
{
    return ledc_set_duty(mode, number, duty);
}

esp_err_t ledc_update_duty(ledc_mode_t mode, ledc_channel_t number)
{
    FIND(channel, channels, number);
    channel->duty = channel->next_duty;
    channel->runs = true;
    output(channel, false);
    return ESP_OK;
}

esp_err_t ledc_set_duty_and_update(ledc_mode_t mode, ledc_channel_t number, uint32_t duty,
                                   uint32_t hpoint)
{
    FIND_FADING(channel);
    ARGUMENT(duty <= full_duty(channel));
    return ledc_set_duty(mode, number, duty) ?: ledc_update_duty(mode, number);
}

uint32_t ledc_get_duty(ledc_mode_t mode, ledc_channel_t number)
{
    backlit_call();
    FIND(channel, channels, number);
    return channel->duty;
}

esp_err_t ledc_stop(ledc_mode_t mode, ledc_channel_t number, uint32_t idle_level)
{
    FIND(channel, channels, number);
    channel->runs = false;
    channel->idle_level = idle_level & 1;
    output(channel, true);
    return ESP_OK;
}

/* Fades. */

esp_err_t ledc_fade_func_install(int flags)
{
    REQUIRE(!can_fade, ESP_ERR_INVALID_STATE, "fade function already installed");
    can_fade = true;
    return ESP_OK;
}

void ledc_fade_func_uninstall(void) { can_fade = false; }

static uint32_t distance(const struct channel *channel)
{
    return channel->target > channel->duty ? channel->target - channel->duty
                                           : channel->duty - channel->target;
}

static void end_fade(struct channel *channel)
{
    backlit_alarm_set(&channel->step, BACKLIT_FOREVER);
    channel->fading = false;
    backlit_signal(channel);
}

static void plan_step(struct channel *channel)
{
    uint64_t counts = (uint64_t)channel->cycles * full_duty(channel);

    backlit_alarm_set(&channel->step, backlit_now_ns() + counts_ns(channel->timer, counts));
}

static void fade_step(backlit_alarm_t *alarm)
{
    struct channel *channel = (struct channel *)alarm;
    uint32_t step = distance(channel) < channel->scale ? distance(channel) : channel->scale;
    size_t index = channel - &channels[0][0];

    channel->next_duty = channel->duty += channel->target > channel->duty ? step : -step;
    output(channel, false);
    if (distance(channel)) {
        plan_step(channel);
        return;
    }
    end_fade(channel);
    ledc_cb_param_t ended = {LEDC_FADE_END_EVT, index / LEDC_CHANNEL_MAX, index % LEDC_CHANNEL_MAX,
                             channel->duty};

    if (channel->callback)
        channel->callback(&ended, channel->argument);
}

esp_err_t ledc_set_fade_with_step(ledc_mode_t mode, ledc_channel_t number, uint32_t target,
                                  uint32_t scale, uint32_t cycles)
{
    FIND_FADING(channel);
    ARGUMENT(scale && scale <= FIELD_MAX && cycles && cycles <= FIELD_MAX
             && target <= full_duty(channel));
    await_fade(channel);
    channel->target = target;
    channel->scale = scale;
    channel->cycles = cycles;
    return ESP_OK;
}

/* The step and its length are whole numbers, so a fade can be much shorter or longer than asked. */
esp_err_t ledc_set_fade_with_time(ledc_mode_t mode, ledc_channel_t number, uint32_t target, int ms)
{
    esp_err_t error = ledc_set_fade_with_step(mode, number, target, 1, 1);

    if (error)
        return error;
    struct channel *channel = &channels[mode][number];
    uint32_t periods = ms * frequency_hz(channel->timer) / 1000, delta = distance(channel);

    if (!periods || !delta)
        channel->scale = UINT32_MAX;
    else if (periods > delta)
        channel->cycles = periods / delta < FIELD_MAX ? periods / delta : FIELD_MAX;
    else
        channel->scale = delta / periods < FIELD_MAX ? delta / periods : FIELD_MAX;
    return ESP_OK;
}

esp_err_t ledc_fade_start(ledc_mode_t mode, ledc_channel_t number, ledc_fade_mode_t wait)
{
    FIND(channel, channels, number);
    REQUIRE(can_fade && channel->scale, ESP_ERR_INVALID_STATE, "no fade was set");
    await_fade(channel);
    channel->runs = channel->fading = true;
    channel->step.function = fade_step;
    plan_step(channel);
    if (wait == LEDC_FADE_WAIT_DONE)
        await_fade(channel);
    return ESP_OK;
}

esp_err_t ledc_fade_stop(ledc_mode_t mode, ledc_channel_t number)
{
    FIND_FADING(channel);
    end_fade(channel);
    return ESP_OK;
}

esp_err_t ledc_set_fade_time_and_start(ledc_mode_t mode, ledc_channel_t number, uint32_t target,
                                       uint32_t ms, ledc_fade_mode_t wait)
{
    return ledc_set_fade_with_time(mode, number, target, ms) ?: ledc_fade_start(mode, number, wait);
}

esp_err_t ledc_set_fade_step_and_start(ledc_mode_t mode, ledc_channel_t number, uint32_t target,
                                       uint32_t scale, uint32_t cycles, ledc_fade_mode_t wait)
{
    return ledc_set_fade_with_step(mode, number, target, scale, cycles)
               ?: ledc_fade_start(mode, number, wait);
}

esp_err_t ledc_cb_register(ledc_mode_t mode, ledc_channel_t number, ledc_cbs_t *callbacks,
                           void *argument)
{
    FIND_FADING(channel);
    ARGUMENT(callbacks);
    channel->callback = callbacks->fade_cb;
    channel->argument = argument;
    return ESP_OK;
}
