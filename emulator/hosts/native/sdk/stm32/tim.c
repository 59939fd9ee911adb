#include <stdlib.h>
#include <string.h>

#include "stm32_cube.h"
#include "stm32_internal.h"

#define TIMERS 18

TIM_TypeDef backlit_timers[TIMERS];

static struct timer {
    bool is_set_up, was_started, is_stopped;
    TIM_TypeDef seen; /* the registers when they were last looked at */
    uint32_t base_count;
    uint64_t base_ns;
    struct channel { bool is_on, inverted; int line_plus_1; } channels[4];
} timers[TIMERS];

/* The pins that each channel can have, which the families mostly agree on. */
static const char *const channel_pins[TIMERS][4] = {
    [1] = {"A8 E9 C0", "A9 E11 C1 B3", "A10 E13 C2 B6", "A11 E14 C3"},
    [2] = {"A0 A5 A15 D3", "A1 B3 D4", "A2 B10 A9 D7", "A3 B11 A10 D6"},
    [3] = {"A6 B4 C6 E3", "A7 B5 C7 A4 E4", "B0 C8 E5", "B1 C9 B7 E6"},
    [4] = {"B6 D12 A11", "B7 D13 A12", "B8 D14 A13", "B9 D15"},
    [5] = {"A0 H10", "A1 H11", "A2 H12", "A3 I0"},
    [8] = {"C6 I5 A15 B6", "C7 I6 A14 B8", "C8 I7 B9", "C9 I2 D1"},
    [9] = {"A2 E5 B13", "A3 E6 B14"},
    [10] = {"B8 F6 A6"},
    [11] = {"B9 F7 A7"},
    [12] = {"B14 H6", "B15 H9"},
    [13] = {"A6 F8"},
    [14] = {"A7 F9 A4 B1"},
    [15] = {"A2 B14 F9 E5", "A3 B15 F10 E6"},
    [16] = {"A6 B8 A12 B4 E0"},
    [17] = {"A7 B9 B5 E1"},
};

static unsigned number_of(struct timer *timer) { return timer - timers; }
static bool is_running(struct timer *t)
{
    return t->is_set_up ? t->was_started && !t->is_stopped : !t->is_stopped;
}

/* A timer that was never set up counts microseconds. */
static uint32_t count_of(struct timer *timer)
{
    uint64_t clock_hz = timer->is_set_up ? backlit_timer_clock_hz(number_of(timer)) : 1000000;
    uint64_t ns = is_running(timer) ? backlit_now_ns() - timer->base_ns : 0;
    uint64_t clocks = ns / BACKLIT_S * clock_hz + ns % BACKLIT_S * clock_hz / BACKLIT_S;
    uint64_t top = timer->is_set_up || timer->seen.ARR ? timer->seen.ARR : UINT32_MAX;

    return (timer->base_count + clocks / ((timer->seen.PSC & 0xFFFF) + 1)) % (top + 1);
}

static void restart_at(struct timer *timer, uint32_t count)
{
    timer->base_ns = backlit_now_ns();
    backlit_timers[number_of(timer)].backlit_count[0] = timer->seen.backlit_count[0] =
        timer->base_count = count;
}

/* The channel's pin that is set to this timer. Under --call it may be one that is not set up. */
static int line_of(unsigned number, unsigned channel)
{
    int usual = -1, named = timers[number].channels[channel].line_plus_1;

    if (named)
        return named - 1;
    for (char *pin = (char *)channel_pins[number][channel]; pin && *pin; pin += *pin == ' ') {
        int line = (*pin - 'A') * 16;
        struct backlit_pad *pad = &backlit_pads[line += strtol(pin + 1, &pin, 10)];

        if (pad->is_alternate && (pad->alternate == number || !pad->alternate))
            return line;
        if (usual < 0 && !pad->is_set_up && backlit_runs_statements())
            usual = line;
    }
    return usual;
}

static void output(struct timer *timer)
{
    unsigned number = number_of(timer);
    double count_ns = 1e9 * ((timer->seen.PSC & 0xFFFF) + 1) / backlit_timer_clock_hz(number);
    uint64_t counts = timer->seen.ARR + 1ULL;
    uint32_t compares[] = {timer->seen.CCR1, timer->seen.CCR2, timer->seen.CCR3, timer->seen.CCR4};

    for (unsigned n = 0; n < 4; n++) {
        struct channel *channel = &timer->channels[n];
        int line = line_of(number, n);
        uint64_t high = compares[n] < counts ? compares[n] : counts;

        if (channel->is_on && line >= 0)
            backlit_pwm(line, counts * count_ns + 0.5,
                        (channel->inverted ? counts - high : high) * count_ns + 0.5, false);
    }
}

/* No time passes between a write to a register and this. */
static void notice_writes(void)
{
    for (struct timer *timer = timers; timer < timers + TIMERS; timer++) {
        TIM_TypeDef *registers = &backlit_timers[number_of(timer)];

        if (!memcmp(&timer->seen, registers, sizeof *registers))
            continue;
        if (registers->backlit_count[0] != timer->seen.backlit_count[0])
            restart_at(timer, registers->backlit_count[0]);
        else if (registers->PSC != timer->seen.PSC || registers->ARR != timer->seen.ARR)
            restart_at(timer, count_of(timer));
        timer->seen = *registers;
        output(timer);
    }
}

/* The handles that have no timer of their own share the first, which no name stands for. */
TIM_TypeDef *backlit_registers(TIM_HandleTypeDef *handle)
{
    backlit_before_time_passes(notice_writes);
    return handle->Instance = handle->Instance ?: backlit_timers;
}

/* So that `htim2.Instance->CNT` works where nothing has set the handle up. */
__attribute__((constructor(102))) static void name_instances(void)
{
    TIM_HandleTypeDef *const handles[] = {
        &htim1, &htim2, &htim3, &htim4, &htim5, &htim6, &htim7, &htim8, &htim9, &htim10, &htim11,
        &htim12, &htim13, &htim14, &htim15, &htim16, &htim17,
    };

    for (int n = 0; n < TIMERS - 1; n++)
        if (!handles[n]->Instance)
            handles[n]->Instance = &backlit_timers[n + 1];
}

static struct timer *timer_of(TIM_HandleTypeDef *handle)
{
    struct timer *timer = &timers[backlit_registers(handle) - backlit_timers];

    backlit_call();
    return timer;
}

int backlit_update_counts(void)
{
    backlit_before_time_passes(notice_writes);
    backlit_call();
    for (int n = 0; n < TIMERS; n++)
        backlit_timers[n].backlit_count[0] = timers[n].seen.backlit_count[0] = count_of(&timers[n]);
    return 0;
}

uint32_t backlit_get_count(TIM_HandleTypeDef *handle) { return count_of(timer_of(handle)); }
void backlit_set_count(TIM_HandleTypeDef *handle, uint32_t count)
{
    restart_at(timer_of(handle), count);
}

void backlit_pads_changed(void)
{
    for (int n = 0; n < TIMERS; n++)
        output(&timers[n]);
}

BACKLIT_WEAK void HAL_TIM_Base_MspInit(TIM_HandleTypeDef *handle) {}
BACKLIT_WEAK void HAL_TIM_PWM_MspInit(TIM_HandleTypeDef *handle) {}

static HAL_StatusTypeDef set_up(TIM_HandleTypeDef *handle, void (*msp_init)(TIM_HandleTypeDef *))
{
    if (!handle)
        return HAL_ERROR;
    struct timer *timer = timer_of(handle);

    if (!timer->is_set_up)
        msp_init(handle);
    timer->is_set_up = true;
    handle->Instance->PSC = handle->Init.Prescaler;
    handle->Instance->ARR = handle->Init.Period;
    backlit_set_count(handle, 0);
    return HAL_OK;
}

HAL_StatusTypeDef HAL_TIM_Base_Init(TIM_HandleTypeDef *handle)
{
    return set_up(handle, HAL_TIM_Base_MspInit);
}
HAL_StatusTypeDef HAL_TIM_PWM_Init(TIM_HandleTypeDef *handle)
{
    return set_up(handle, HAL_TIM_PWM_MspInit);
}

static HAL_StatusTypeDef run(struct timer *timer, bool runs)
{
    if (runs != is_running(timer))
        restart_at(timer, count_of(timer));
    timer->was_started |= runs;
    timer->is_stopped = !runs;
    return HAL_OK;
}

HAL_StatusTypeDef HAL_TIM_Base_Start(TIM_HandleTypeDef *handle)
{
    return run(timer_of(handle), true);
}

/* The counter runs on while any channel is on. */
HAL_StatusTypeDef HAL_TIM_Base_Stop(TIM_HandleTypeDef *handle)
{
    struct timer *timer = timer_of(handle);
    struct channel *each = timer->channels;

    return each[0].is_on || each[1].is_on || each[2].is_on || each[3].is_on ? HAL_OK
                                                                            : run(timer, false);
}

static struct channel *channel_of(TIM_HandleTypeDef *handle, uint32_t channel)
{
    if (channel % 4 || channel > TIM_CHANNEL_4)
        backlit_unsupported("%u is not one of TIM_CHANNEL_1 to TIM_CHANNEL_4", channel);
    return &timer_of(handle)->channels[channel / 4];
}

void backlit_timer_line(TIM_HandleTypeDef *handle, uint32_t channel, unsigned line)
{
    channel_of(handle, channel)->line_plus_1 = line + 1;
}

HAL_StatusTypeDef HAL_TIM_PWM_ConfigChannel(TIM_HandleTypeDef *handle,
                                            const TIM_OC_InitTypeDef *config, uint32_t channel)
{
    channel_of(handle, channel)->inverted =
        (config->OCMode == TIM_OCMODE_PWM2) != (config->OCPolarity == TIM_OCPOLARITY_LOW);
    __HAL_TIM_SET_COMPARE(handle, channel, config->Pulse);
    output(timer_of(handle));
    return HAL_OK;
}

HAL_StatusTypeDef HAL_TIM_PWM_Start(TIM_HandleTypeDef *handle, uint32_t number)
{
    struct channel *channel = channel_of(handle, number);
    struct timer *timer = timer_of(handle);

    if (!timer->is_set_up)
        backlit_unsupported(
            "PWM needs the timer's Prescaler and Period: call HAL_TIM_PWM_Init first");
    if (channel->is_on)
        return HAL_ERROR;
    if (line_of(number_of(timer), number / 4) < 0)
        backlit_hint("pwm-without-pin",
                     "channel %u of TIM%u was started, and none of its usual pins "
                     "is set to that timer; give the file with HAL_TIM_MspPostInit, or name the "
                     "line with backlit_timer_line",
                     number / 4 + 1, number_of(timer));
    channel->is_on = true;
    output(timer);
    return run(timer, true);
}

HAL_StatusTypeDef HAL_TIM_PWM_Stop(TIM_HandleTypeDef *handle, uint32_t number)
{
    struct channel *channel = channel_of(handle, number);
    int line = line_of(number_of(timer_of(handle)), number / 4);

    if (channel->is_on && line >= 0)
        backlit_pwm(line, 1, 0, true);
    channel->is_on = false;
    return HAL_TIM_Base_Stop(handle);
}
