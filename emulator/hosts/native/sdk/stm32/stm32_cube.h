/* Stands in for the headers that CubeMX writes, where a driver comes without them. */

#pragma once

#include "stm32_hal.h"

#ifdef __cplusplus
extern "C" {
#endif

#define BACKLIT_HANDLES(storage)                                                                \
    storage I2C_HandleTypeDef hi2c1, hi2c2, hi2c3, hi2c4;                                       \
    storage UART_HandleTypeDef huart1, huart2, huart3;                                          \
    storage TIM_HandleTypeDef htim1, htim2, htim3, htim4, htim5, htim6, htim7, htim8, htim9,    \
        htim10, htim11, htim12, htim13, htim14, htim15, htim16, htim17

BACKLIT_HANDLES(extern);
void Error_Handler(void);

#ifdef __cplusplus
}
#endif
