/* As CubeMX writes it: the family's HAL, and a name for each pin. */

#pragma once

#include "stm32f4xx_hal.h"

#define CTRL_Pin GPIO_PIN_7
#define CTRL_GPIO_Port GPIOA
