#include "nrf.h"

#define INSTANCES 4

/* GPIO. */

static bool input_is_connected[BACKLIT_LINES];

void nrf_gpio_cfg(uint32_t pin, nrf_gpio_pin_dir_t direction, nrf_gpio_pin_input_t input,
                  nrf_gpio_pin_pull_t pull, nrf_gpio_pin_drive_t drive, nrf_gpio_pin_sense_t sense)
{
    backlit_mode_t mode = drive >= NRF_GPIO_PIN_S0D1 ? BACKLIT_OPEN_DRAIN : BACKLIT_OUTPUT;
    backlit_pull_t resistor = pull == NRF_GPIO_PIN_PULLUP ? BACKLIT_PULL_UP : BACKLIT_PULL_DOWN;

    backlit_pin_mode(pin, direction ? mode : BACKLIT_INPUT, pull ? resistor : BACKLIT_NO_PULL);
    input_is_connected[pin] = input == NRF_GPIO_PIN_INPUT_CONNECT;
}

void nrf_gpio_cfg_output(uint32_t pin)
{
    nrf_gpio_cfg(pin, NRF_GPIO_PIN_DIR_OUTPUT, NRF_GPIO_PIN_INPUT_DISCONNECT, 0, 0, 0);
}
void nrf_gpio_cfg_default(uint32_t pin)
{
    nrf_gpio_cfg(pin, NRF_GPIO_PIN_DIR_INPUT, NRF_GPIO_PIN_INPUT_DISCONNECT, 0, 0, 0);
}

void nrf_gpio_cfg_input(uint32_t pin, nrf_gpio_pin_pull_t pull)
{
    nrf_gpio_cfg(pin, NRF_GPIO_PIN_DIR_INPUT, NRF_GPIO_PIN_INPUT_CONNECT, pull, 0, 0);
}

/* A pin whose input buffer is disconnected reads 0. */
uint32_t nrf_gpio_pin_read(uint32_t pin)
{
    return backlit_pin_read(pin) && input_is_connected[pin];
}

/* TWI. Under --call, start-up code that was not given may have set an instance up. */

static struct twi {
    enum { UNKNOWN, UNINITIALIZED, INITIALIZED, ENABLED } state;
    uint32_t hz;
    nrf_drv_twi_evt_handler_t handler;
    void *context;
} twis[INSTANCES];

static unsigned instance(unsigned number)
{
    backlit_call();
    if (number >= INSTANCES)
        backlit_unsupported("there is no instance %u; they are 0 to %d", number, INSTANCES - 1);
    return number;
}

ret_code_t nrf_drv_twi_init(const nrf_drv_twi_t *twi, const nrf_drv_twi_config_t *config,
                            nrf_drv_twi_evt_handler_t handler, void *context)
{
    if (twis[instance(twi->inst_idx)].state >= INITIALIZED)
        return NRF_ERROR_INVALID_STATE;
    twis[twi->inst_idx] = (struct twi){INITIALIZED, config->frequency, handler, context};
    return NRF_SUCCESS;
}

void nrf_drv_twi_uninit(const nrf_drv_twi_t *twi)
{
    twis[instance(twi->inst_idx)].state = UNINITIALIZED;
}
void nrf_drv_twi_enable(const nrf_drv_twi_t *twi) { twis[instance(twi->inst_idx)].state = ENABLED; }
void nrf_drv_twi_disable(const nrf_drv_twi_t *twi)
{
    twis[instance(twi->inst_idx)].state = INITIALIZED;
}
bool nrf_drv_twi_is_busy(const nrf_drv_twi_t *twi) { return instance(twi->inst_idx), false; }

static ret_code_t message(unsigned number, uint8_t address, unsigned flags, const uint8_t *data,
                          size_t size)
{
    struct twi *twi = &twis[instance(number)];

    if (twi->state != ENABLED && (twi->state != UNKNOWN || !backlit_runs_statements()))
        backlit_hang("TWI %u was used while it is not enabled, so the transfer never ends", number);
    backlit_i2c_status_t status =
        backlit_i2c((backlit_i2c_t){number, twi->hz}, address, flags, data, size);

    if (status > BACKLIT_I2C_NACK_DATA)
        return twi->handler ? NRF_SUCCESS : NRF_ERROR_INTERNAL; /* a handler gets no event */
    if (!twi->handler)
        return status ? NRF_ERROR_DRV_TWI_ERR_OVERRUN + status : NRF_SUCCESS;
    twi->handler(&(nrf_drv_twi_evt_t){(int)status, {flags & BACKLIT_I2C_READ, address}},
                 twi->context);
    return NRF_SUCCESS;
}

ret_code_t nrf_drv_twi_tx(const nrf_drv_twi_t *twi, uint8_t address, const uint8_t *data,
                          size_t size, bool no_stop)
{
    return message(twi->inst_idx, address, no_stop ? BACKLIT_I2C_NO_STOP : 0, data, size);
}

ret_code_t nrf_drv_twi_rx(const nrf_drv_twi_t *twi, uint8_t address, uint8_t *data, size_t size)
{
    return message(twi->inst_idx, address, BACKLIT_I2C_READ, data, size);
}

/* PWM. Each value is read from memory as its turn comes, as the hardware does. */

static struct pwm {
    backlit_alarm_t next_value; /* first, so that the alarm's address is the instance's */
    nrfx_pwm_config_t config;
    nrf_pwm_sequence_t sequence;
    uint32_t flags, position, plays_left;
    bool is_initialized, is_running;
} pwms[INSTANCES];

#define EACH_PIN(n, pwm)                            \
    for (int n = 0; n < NRF_PWM_CHANNEL_COUNT; n++) \
        if (pwm->config.output_pins[n] != NRFX_PWM_PIN_NOT_USED)

static void stop(struct pwm *pwm)
{
    pwm->is_running = false;
    backlit_alarm_set(&pwm->next_value, BACKLIT_FOREVER);
    EACH_PIN(n, pwm) {
        backlit_pin_write(pwm->config.output_pins[n] & 0x7F,
                          pwm->config.output_pins[n] & NRFX_PWM_PIN_INVERTED);
        nrf_gpio_cfg_output(pwm->config.output_pins[n] & 0x7F);
    }
}

/* With bit 15 of a value set, the pin is high until the compare value. Otherwise it is low until
 * then. */
static void play_value(backlit_alarm_t *alarm)
{
    struct pwm *pwm = (struct pwm *)alarm;
    unsigned top = pwm->config.top_value, width = 1 << pwm->config.load_mode;
    double count_ns = 62.5 * (1 << pwm->config.base_clock) * (1 + pwm->config.count_mode);
    uint64_t period_ns = top * count_ns + 0.5, periods = pwm->sequence.repeats + 1;

    if (pwm->position + width > pwm->sequence.length) {
        pwm->position = 0;
        if (!--pwm->plays_left && !(pwm->flags & NRFX_PWM_FLAG_LOOP)) {
            if (pwm->flags & NRFX_PWM_FLAG_STOP)
                stop(pwm);
            return;
        }
    }
    EACH_PIN(n, pwm) {
        uint16_t value = pwm->sequence.values.p_raw[pwm->position + n * width / 4];
        unsigned first = (value & 0x7FFF) < top ? value & 0x7FFF : top;

        backlit_pwm(pwm->config.output_pins[n] & 0x7F, period_ns,
                    (value >> 15 ? first : top - first) * count_ns + 0.5, false);
    }
    if ((pwm->position += width) >= pwm->sequence.length)
        periods += pwm->sequence.end_delay;
    backlit_alarm_set(alarm, backlit_now_ns() + periods * period_ns);
}

nrfx_err_t nrfx_pwm_init(const nrfx_pwm_t *id, const nrfx_pwm_config_t *config, const void *handler)
{
    struct pwm *pwm = &pwms[instance(id->drv_inst_idx)];

    if (handler)
        backlit_unsupported("an event handler for PWM is not covered");
    if (pwm->is_initialized)
        return NRFX_ERROR_INVALID_STATE;
    *pwm = (struct pwm){{play_value}, *config, .is_initialized = true};
    stop(pwm);
    return NRFX_SUCCESS;
}

uint32_t nrfx_pwm_simple_playback(const nrfx_pwm_t *id, const nrf_pwm_sequence_t *sequence,
                                  uint16_t count, uint32_t flags)
{
    struct pwm *pwm = &pwms[instance(id->drv_inst_idx)];

    if (!pwm->is_initialized || !pwm->config.top_value || !count
        || sequence->length < 1 << pwm->config.load_mode)
        backlit_crash("PWM playback needs an instance that is set up, a count, and a sequence that "
                      "is not empty");
    pwm->sequence = *sequence;
    pwm->flags = flags;
    pwm->position = 0;
    pwm->plays_left = count;
    pwm->is_running = true;
    play_value(&pwm->next_value);
    return 0;
}

bool nrfx_pwm_stop(const nrfx_pwm_t *id, bool waits)
{
    return stop(&pwms[instance(id->drv_inst_idx)]), true;
}
bool nrfx_pwm_is_stopped(const nrfx_pwm_t *id)
{
    return !pwms[instance(id->drv_inst_idx)].is_running;
}

void nrfx_pwm_uninit(const nrfx_pwm_t *id)
{
    nrfx_pwm_stop(id, true);
    pwms[id->drv_inst_idx].is_initialized = false;
}

/* The PWM library. */

static void app_output(const app_pwm_t *pwm, bool restart)
{
    struct backlit_app_pwm *state = pwm->state;
    uint64_t period_ns = state->config.period_us * BACKLIT_US;

    for (unsigned n = 0; n < state->config.num_of_channels; n++) {
        uint64_t active_ns = state->is_enabled ? period_ns * state->ticks[n] / state->top : 0;

        if (state->config.pins[n] != APP_PWM_NOPIN)
            backlit_pwm(state->config.pins[n], period_ns,
                        state->config.pin_polarity[n] ? active_ns : period_ns - active_ns, restart);
    }
}

ret_code_t app_pwm_init(const app_pwm_t *pwm, const app_pwm_config_t *config,
                        app_pwm_callback_t ready)
{
    if (!config || !config->period_us)
        return NRF_ERROR_INVALID_DATA;
    if (pwm->state->top)
        return NRF_ERROR_INVALID_STATE;
    *pwm->state = (struct backlit_app_pwm){*config, ready, config->period_us * 16};
    while (pwm->state->top > 0xFFFF)
        pwm->state->top /= 2;
    app_output(pwm, true);
    return NRF_SUCCESS;
}

void app_pwm_enable(const app_pwm_t *pwm) { pwm->state->is_enabled = true; app_output(pwm, true); }
void app_pwm_disable(const app_pwm_t *pwm)
{
    pwm->state->is_enabled = false;
    app_output(pwm, true);
}
uint16_t app_pwm_cycle_ticks_get(const app_pwm_t *pwm) { return pwm->state->top; }

ret_code_t app_pwm_channel_duty_ticks_set(const app_pwm_t *pwm, uint8_t channel, uint16_t ticks)
{
    if (!pwm->state->is_enabled || channel >= pwm->state->config.num_of_channels)
        return backlit_call(), NRF_ERROR_INVALID_STATE;
    pwm->state->ticks[channel] = ticks < pwm->state->top ? ticks : pwm->state->top;
    app_output(pwm, false);
    if (pwm->state->ready)
        pwm->state->ready(pwm->timer);
    return NRF_SUCCESS;
}

ret_code_t app_pwm_channel_duty_set(const app_pwm_t *pwm, uint8_t channel, app_pwm_duty_t percent)
{
    return app_pwm_channel_duty_ticks_set(pwm, channel, pwm->state->top * percent / 100);
}
