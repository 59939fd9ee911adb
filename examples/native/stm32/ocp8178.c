/* OCP8178 in single-wire mode, on the STM32 HAL. It has no main(), so run it with --call. */

#include "main.h"

#define ADDRESS 0x72

extern TIM_HandleTypeDef htim2; /* counts microseconds */

static void hold(GPIO_PinState level, uint32_t us)
{
    HAL_GPIO_WritePin(CTRL_GPIO_Port, CTRL_Pin, level);
    __HAL_TIM_SET_COUNTER(&htim2, 0);
    while (__HAL_TIM_GET_COUNTER(&htim2) < us) {
    }
}

static void send_byte(uint8_t byte)
{
    hold(GPIO_PIN_SET, 10);
    for (int bit = 7; bit >= 0; bit--) {
        hold(GPIO_PIN_RESET, byte >> bit & 1 ? 10 : 30);
        hold(GPIO_PIN_SET, byte >> bit & 1 ? 30 : 10);
    }
    hold(GPIO_PIN_RESET, 10);
    hold(GPIO_PIN_SET, 10);
}

/* The step is from 0 to 31. An interrupt would stretch a pulse, so interrupts are masked. */
void ocp8178_set(uint8_t step)
{
    uint32_t mask = __get_PRIMASK();

    __disable_irq();
    send_byte(ADDRESS);
    send_byte(step & 0x1F);
    __set_PRIMASK(mask);
}

/* The first step follows at once, before the soft start reaches full brightness. */
void ocp8178_init(uint8_t step)
{
    HAL_GPIO_WritePin(CTRL_GPIO_Port, CTRL_Pin, GPIO_PIN_RESET);
    HAL_Delay(3);
    __disable_irq();
    hold(GPIO_PIN_SET, 150);
    hold(GPIO_PIN_RESET, 400);
    hold(GPIO_PIN_SET, 500);
    ocp8178_set(step);
    __enable_irq();
}
