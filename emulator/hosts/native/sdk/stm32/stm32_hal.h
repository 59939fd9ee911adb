/* The STM32 HAL, for every family: the core, GPIO, I2C and UART output. */

#pragma once

#include <stdio.h>

#include "backlit_cmsis.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef enum { HAL_OK, HAL_ERROR, HAL_BUSY, HAL_TIMEOUT } HAL_StatusTypeDef;
typedef enum { RESET, SET } FlagStatus, ITStatus;
typedef enum { DISABLE, ENABLE } FunctionalState;
typedef enum { SUCCESS, ERROR } ErrorStatus;

#define HAL_MAX_DELAY 0xFFFFFFFFU
#define UNUSED(x) ((void)(x))
#define assert_param(x) ((void)0)
#define __weak BACKLIT_WEAK
#define SET_BIT(word, bits) ((word) |= (bits))
#define CLEAR_BIT(word, bits) ((word) &= ~(bits))
#define READ_BIT(word, bits) ((word) & (bits))

HAL_StatusTypeDef HAL_Init(void);
void HAL_MspInit(void);
void HAL_Delay(uint32_t ms);
uint32_t HAL_GetTick(void);

static inline HAL_StatusTypeDef backlit_keep_defaults(const void *config) { return HAL_OK; }

/* The tick always comes each millisecond, and no other interrupt ever comes. */
#define HAL_SYSTICK_Config(cycles) backlit_keep_defaults(NULL)
#define HAL_SYSTICK_CLKSourceConfig(source) backlit_call()
#define HAL_NVIC_SetPriorityGrouping(grouping) backlit_call()
#define HAL_NVIC_SetPriority(irq, priority, subpriority) backlit_call()
#define HAL_NVIC_DisableIRQ(irq) backlit_call()
#define HAL_NVIC_EnableIRQ(irq) \
    backlit_hint("no-interrupts", "%s:%d: %s is enabled, but its handler is never called here", \
                 __FILE__, __LINE__, #irq)

/* GPIO. PA0 is line 0, and PB0 is line 16. */

typedef struct { uint8_t first_line; } GPIO_TypeDef;
typedef enum { GPIO_PIN_RESET, GPIO_PIN_SET } GPIO_PinState;
typedef struct { uint32_t Pin, Mode, Pull, Speed, Alternate; } GPIO_InitTypeDef;

extern GPIO_TypeDef backlit_gpio[11];

#define GPIOA (&backlit_gpio[0])
#define GPIOB (&backlit_gpio[1])
#define GPIOC (&backlit_gpio[2])
#define GPIOD (&backlit_gpio[3])
#define GPIOE (&backlit_gpio[4])
#define GPIOF (&backlit_gpio[5])
#define GPIOG (&backlit_gpio[6])
#define GPIOH (&backlit_gpio[7])
#define GPIOI (&backlit_gpio[8])
#define GPIOJ (&backlit_gpio[9])
#define GPIOK (&backlit_gpio[10])

enum {
    GPIO_PIN_0 = 1 << 0, GPIO_PIN_1 = 1 << 1, GPIO_PIN_2 = 1 << 2, GPIO_PIN_3 = 1 << 3,
    GPIO_PIN_4 = 1 << 4, GPIO_PIN_5 = 1 << 5, GPIO_PIN_6 = 1 << 6, GPIO_PIN_7 = 1 << 7,
    GPIO_PIN_8 = 1 << 8, GPIO_PIN_9 = 1 << 9, GPIO_PIN_10 = 1 << 10, GPIO_PIN_11 = 1 << 11,
    GPIO_PIN_12 = 1 << 12, GPIO_PIN_13 = 1 << 13, GPIO_PIN_14 = 1 << 14, GPIO_PIN_15 = 1 << 15,
    GPIO_PIN_All = 0xFFFF
};
enum {
    GPIO_MODE_INPUT = 0, GPIO_MODE_OUTPUT_PP = 1, GPIO_MODE_AF_PP = 2, GPIO_MODE_ANALOG = 3,
    GPIO_MODE_OUTPUT_OD = 0x11, GPIO_MODE_AF_OD = 0x12,
    GPIO_MODE_IT_RISING = 0x110000, GPIO_MODE_IT_FALLING = 0x210000,
    GPIO_MODE_IT_RISING_FALLING = 0x310000, GPIO_MODE_EVT_RISING = 0x120000
};
enum { GPIO_NOPULL, GPIO_PULLUP, GPIO_PULLDOWN };
enum {
    GPIO_SPEED_FREQ_LOW,
    GPIO_SPEED_FREQ_MEDIUM,
    GPIO_SPEED_FREQ_HIGH,
    GPIO_SPEED_FREQ_VERY_HIGH
};
enum { GPIO_SPEED_LOW, GPIO_SPEED_MEDIUM, GPIO_SPEED_FAST, GPIO_SPEED_HIGH };

/* Families number their alternate functions differently. Here the value is the timer's number. */
#define BACKLIT_AF(n)                                                                           \
    GPIO_AF##n##_TIM1 = 1, GPIO_AF##n##_TIM2, GPIO_AF##n##_TIM3, GPIO_AF##n##_TIM4,             \
    GPIO_AF##n##_TIM5, GPIO_AF##n##_TIM8 = 8, GPIO_AF##n##_TIM9, GPIO_AF##n##_TIM10,            \
    GPIO_AF##n##_TIM11, GPIO_AF##n##_TIM12, GPIO_AF##n##_TIM13, GPIO_AF##n##_TIM14,             \
    GPIO_AF##n##_TIM15, GPIO_AF##n##_TIM16, GPIO_AF##n##_TIM17, GPIO_AF##n##_I2C1,              \
    GPIO_AF##n##_I2C2, GPIO_AF##n##_I2C3, GPIO_AF##n##_I2C4, GPIO_AF##n##_USART1,               \
    GPIO_AF##n##_USART2, GPIO_AF##n##_USART3, GPIO_AF##n##_USART6, GPIO_AF##n##_LPUART1
enum {
    BACKLIT_AF(0), BACKLIT_AF(1), BACKLIT_AF(2), BACKLIT_AF(3), BACKLIT_AF(4), BACKLIT_AF(5),
    BACKLIT_AF(6), BACKLIT_AF(7), BACKLIT_AF(8), BACKLIT_AF(9), BACKLIT_AF(10), BACKLIT_AF(11),
    BACKLIT_AF(12), BACKLIT_AF(13), BACKLIT_AF(14)
};

void HAL_GPIO_Init(GPIO_TypeDef *port, const GPIO_InitTypeDef *init);
void HAL_GPIO_DeInit(GPIO_TypeDef *port, uint32_t pins);
void HAL_GPIO_WritePin(GPIO_TypeDef *port, uint16_t pins, GPIO_PinState state);
void HAL_GPIO_TogglePin(GPIO_TypeDef *port, uint16_t pins);
GPIO_PinState HAL_GPIO_ReadPin(const GPIO_TypeDef *port, uint16_t pins);

/* I2C. I2C1 is the bench's bus 1. */

typedef struct { uint8_t port; } I2C_TypeDef;
typedef enum {
    HAL_I2C_STATE_RESET = 0,
    HAL_I2C_STATE_READY = 0x20,
    HAL_I2C_STATE_BUSY = 0x24
} HAL_I2C_StateTypeDef;

typedef struct {
    uint32_t ClockSpeed, Timing, DutyCycle, OwnAddress1, AddressingMode, DualAddressMode,
        OwnAddress2, OwnAddress2Masks, GeneralCallMode, NoStretchMode;
} I2C_InitTypeDef;

typedef struct __I2C_HandleTypeDef {
    I2C_TypeDef *Instance;
    I2C_InitTypeDef Init;
    HAL_I2C_StateTypeDef State;
    uint32_t ErrorCode;
    uint32_t backlit_hz;
} I2C_HandleTypeDef;

extern I2C_TypeDef backlit_i2c_ports[4];

#define I2C1 (&backlit_i2c_ports[0])
#define I2C2 (&backlit_i2c_ports[1])
#define I2C3 (&backlit_i2c_ports[2])
#define I2C4 (&backlit_i2c_ports[3])

enum {
    HAL_I2C_ERROR_NONE = 0, HAL_I2C_ERROR_BERR = 1, HAL_I2C_ERROR_ARLO = 2, HAL_I2C_ERROR_AF = 4,
    HAL_I2C_ERROR_OVR = 8, HAL_I2C_ERROR_DMA = 0x10, HAL_I2C_ERROR_TIMEOUT = 0x20
};
enum { I2C_MEMADD_SIZE_8BIT = 1, I2C_MEMADD_SIZE_16BIT = 2 };
enum {
    I2C_ADDRESSINGMODE_7BIT = 1, I2C_DUTYCYCLE_2 = 0, I2C_DUTYCYCLE_16_9 = 1,
    I2C_DUALADDRESS_DISABLE = 0, I2C_GENERALCALL_DISABLE = 0, I2C_NOSTRETCH_DISABLE = 0,
    I2C_OA2_NOMASK = 0, I2C_ANALOGFILTER_ENABLE = 0, I2C_ANALOGFILTER_DISABLE = 1
};

HAL_StatusTypeDef HAL_I2C_Init(I2C_HandleTypeDef *i2c);
HAL_StatusTypeDef HAL_I2C_DeInit(I2C_HandleTypeDef *i2c);
void HAL_I2C_MspInit(I2C_HandleTypeDef *i2c);
void HAL_I2C_MspDeInit(I2C_HandleTypeDef *i2c);
HAL_StatusTypeDef HAL_I2CEx_ConfigAnalogFilter(I2C_HandleTypeDef *i2c, uint32_t filter);
HAL_StatusTypeDef HAL_I2CEx_ConfigDigitalFilter(I2C_HandleTypeDef *i2c, uint32_t filter);
HAL_StatusTypeDef HAL_I2C_Master_Transmit(I2C_HandleTypeDef *i2c, uint16_t address,
                                          const uint8_t *data, uint16_t size, uint32_t timeout_ms);
HAL_StatusTypeDef HAL_I2C_Master_Receive(I2C_HandleTypeDef *i2c, uint16_t address, uint8_t *data,
                                         uint16_t size, uint32_t timeout_ms);
HAL_StatusTypeDef HAL_I2C_Mem_Write(I2C_HandleTypeDef *i2c, uint16_t address, uint16_t pointer,
                                    uint16_t pointer_size, const uint8_t *data, uint16_t size,
                                    uint32_t timeout_ms);
HAL_StatusTypeDef HAL_I2C_Mem_Read(I2C_HandleTypeDef *i2c, uint16_t address, uint16_t pointer,
                                   uint16_t pointer_size, uint8_t *data, uint16_t size,
                                   uint32_t timeout_ms);
HAL_StatusTypeDef HAL_I2C_IsDeviceReady(I2C_HandleTypeDef *i2c, uint16_t address, uint32_t trials,
                                        uint32_t timeout_ms);
HAL_I2C_StateTypeDef HAL_I2C_GetState(const I2C_HandleTypeDef *i2c);
uint32_t HAL_I2C_GetError(const I2C_HandleTypeDef *i2c);

/* What any UART sends goes to standard output. */

typedef struct { uint8_t unused; } USART_TypeDef;

typedef struct __UART_HandleTypeDef {
    USART_TypeDef *Instance;
    struct {
        uint32_t BaudRate, WordLength, StopBits, Parity, Mode, HwFlowCtl, OverSampling,
            OneBitSampling, ClockPrescaler;
    } Init;
    struct { uint32_t AdvFeatureInit; } AdvancedInit;
} UART_HandleTypeDef;

extern USART_TypeDef backlit_uarts[5];

#define USART1 (&backlit_uarts[0])
#define USART2 (&backlit_uarts[1])
#define USART3 (&backlit_uarts[2])
#define USART6 (&backlit_uarts[3])
#define LPUART1 (&backlit_uarts[4])

enum {
    UART_WORDLENGTH_8B, UART_STOPBITS_1, UART_PARITY_NONE, UART_MODE_TX, UART_MODE_TX_RX,
    UART_HWCONTROL_NONE, UART_OVERSAMPLING_16, UART_ONE_BIT_SAMPLE_DISABLE, UART_PRESCALER_DIV1,
    UART_ADVFEATURE_NO_INIT
};

HAL_StatusTypeDef HAL_UART_Init(UART_HandleTypeDef *uart);
HAL_StatusTypeDef HAL_UART_Transmit(UART_HandleTypeDef *uart, const uint8_t *data, uint16_t size,
                                    uint32_t timeout_ms);

#include "stm32_rcc.h"
#include "stm32_tim.h"

#ifdef __cplusplus
}
#endif
