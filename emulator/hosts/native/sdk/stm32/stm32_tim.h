/* The STM32 HAL: timers that count up, and their PWM. */

#pragma once

/* The registers that can be used directly. Each use of `CNT` first brings the count up to date. */
typedef struct {
    volatile uint32_t PSC, ARR, CCR1, CCR2, CCR3, CCR4, backlit_count[1];
} TIM_TypeDef;

int backlit_update_counts(void);
#define CNT backlit_count[backlit_update_counts()]

typedef struct {
    uint32_t Prescaler, CounterMode, Period, ClockDivision, RepetitionCounter, AutoReloadPreload;
} TIM_Base_InitTypeDef;
typedef struct __TIM_HandleTypeDef {
    TIM_TypeDef *Instance;
    TIM_Base_InitTypeDef Init;
} TIM_HandleTypeDef;
typedef struct {
    uint32_t OCMode, Pulse, OCPolarity, OCNPolarity, OCFastMode, OCIdleState, OCNIdleState;
} TIM_OC_InitTypeDef;
typedef struct { uint32_t ClockSource; } TIM_ClockConfigTypeDef;
typedef struct {
    uint32_t MasterOutputTrigger, MasterOutputTrigger2, MasterSlaveMode;
} TIM_MasterConfigTypeDef;
typedef struct {
    uint32_t OffStateRunMode, OffStateIDLEMode, LockLevel, DeadTime, BreakState, BreakPolarity,
        BreakFilter, BreakAFMode, Break2State, Break2Polarity, Break2Filter, Break2AFMode,
        AutomaticOutput;
} TIM_BreakDeadTimeConfigTypeDef;

extern TIM_TypeDef backlit_timers[18];

#define TIM1 (&backlit_timers[1])
#define TIM2 (&backlit_timers[2])
#define TIM3 (&backlit_timers[3])
#define TIM4 (&backlit_timers[4])
#define TIM5 (&backlit_timers[5])
#define TIM6 (&backlit_timers[6])
#define TIM7 (&backlit_timers[7])
#define TIM8 (&backlit_timers[8])
#define TIM9 (&backlit_timers[9])
#define TIM10 (&backlit_timers[10])
#define TIM11 (&backlit_timers[11])
#define TIM12 (&backlit_timers[12])
#define TIM13 (&backlit_timers[13])
#define TIM14 (&backlit_timers[14])
#define TIM15 (&backlit_timers[15])
#define TIM16 (&backlit_timers[16])
#define TIM17 (&backlit_timers[17])

enum { TIM_CHANNEL_1 = 0, TIM_CHANNEL_2 = 4, TIM_CHANNEL_3 = 8, TIM_CHANNEL_4 = 12 };
enum {
    TIM_OCMODE_PWM1 = 0x60,
    TIM_OCMODE_PWM2 = 0x70,
    TIM_OCPOLARITY_HIGH = 0,
    TIM_OCPOLARITY_LOW = 2
};
enum {
    TIM_COUNTERMODE_UP = 0,
    TIM_AUTORELOAD_PRELOAD_DISABLE = 0,
    TIM_AUTORELOAD_PRELOAD_ENABLE = 0x80
};

/* Settings that turn a feature off, or that do not change the count or the PWM. */
enum {
    TIM_CLOCKDIVISION_DIV1, TIM_CLOCKDIVISION_DIV2, TIM_CLOCKDIVISION_DIV4,
    TIM_CLOCKSOURCE_INTERNAL, TIM_TRGO_RESET, TIM_TRGO2_RESET,
    TIM_MASTERSLAVEMODE_DISABLE, TIM_OCFAST_DISABLE, TIM_OCFAST_ENABLE, TIM_OCNPOLARITY_HIGH,
    TIM_OCIDLESTATE_RESET, TIM_OCNIDLESTATE_RESET, TIM_OSSR_DISABLE, TIM_OSSI_DISABLE,
    TIM_LOCKLEVEL_OFF, TIM_BREAK_DISABLE, TIM_BREAK2_DISABLE, TIM_BREAKPOLARITY_HIGH,
    TIM_BREAK2POLARITY_HIGH, TIM_BREAK_AFMODE_INPUT, TIM_AUTOMATICOUTPUT_DISABLE
};

#define HAL_TIM_ConfigClockSource(timer, config) backlit_keep_defaults(config)
#define HAL_TIMEx_MasterConfigSynchronization(timer, config) backlit_keep_defaults(config)
#define HAL_TIMEx_ConfigBreakDeadTime(timer, config) backlit_keep_defaults(config)

HAL_StatusTypeDef HAL_TIM_Base_Init(TIM_HandleTypeDef *timer);
HAL_StatusTypeDef HAL_TIM_Base_Start(TIM_HandleTypeDef *timer);
HAL_StatusTypeDef HAL_TIM_Base_Stop(TIM_HandleTypeDef *timer);
HAL_StatusTypeDef HAL_TIM_PWM_Init(TIM_HandleTypeDef *timer);
HAL_StatusTypeDef HAL_TIM_PWM_ConfigChannel(TIM_HandleTypeDef *timer,
                                            const TIM_OC_InitTypeDef *config, uint32_t channel);
HAL_StatusTypeDef HAL_TIM_PWM_Start(TIM_HandleTypeDef *timer, uint32_t channel);
HAL_StatusTypeDef HAL_TIM_PWM_Stop(TIM_HandleTypeDef *timer, uint32_t channel);
void HAL_TIM_Base_MspInit(TIM_HandleTypeDef *timer);
void HAL_TIM_PWM_MspInit(TIM_HandleTypeDef *timer);

/* Says which line a channel drives, where the pins' set-up does not tell. */
void backlit_timer_line(TIM_HandleTypeDef *timer, uint32_t channel, unsigned line);

TIM_TypeDef *backlit_registers(TIM_HandleTypeDef *timer);
uint32_t backlit_get_count(TIM_HandleTypeDef *timer);
void backlit_set_count(TIM_HandleTypeDef *timer, uint32_t count);

#define __HAL_TIM_ENABLE(timer) ((void)HAL_TIM_Base_Start(timer))
#define __HAL_TIM_DISABLE(timer) ((void)HAL_TIM_Base_Stop(timer))
#define __HAL_TIM_GET_COUNTER backlit_get_count
#define __HAL_TIM_SET_COUNTER backlit_set_count
#define __HAL_TIM_GET_COMPARE(timer, channel) ((&backlit_registers(timer)->CCR1)[(channel) / 4])
#define __HAL_TIM_SET_COMPARE(timer, channel, value) \
    (__HAL_TIM_GET_COMPARE(timer, channel) = (value))
#define __HAL_TIM_GET_AUTORELOAD(timer) (backlit_registers(timer)->ARR)
#define __HAL_TIM_SET_AUTORELOAD(timer, value) \
    (backlit_registers(timer)->ARR = (timer)->Init.Period = (value))
#define __HAL_TIM_SET_PRESCALER(timer, value) (backlit_registers(timer)->PSC = (value))
#define HAL_TIM_ReadCapturedValue __HAL_TIM_GET_COMPARE
#define __HAL_TIM_GetCounter __HAL_TIM_GET_COUNTER
#define __HAL_TIM_SetCounter __HAL_TIM_SET_COUNTER
#define __HAL_TIM_SetCompare __HAL_TIM_SET_COMPARE
