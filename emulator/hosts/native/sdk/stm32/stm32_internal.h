/* What the parts of the STM32 layer share. */

#pragma once

#include "stm32_hal.h"

extern struct backlit_pad {
    bool is_set_up, is_alternate;
    uint32_t alternate; /* 0 where the family has no such number */
} backlit_pads[BACKLIT_LINES];

void backlit_pads_changed(void);
uint32_t backlit_i2c_clock_hz(void);
uint32_t backlit_timer_clock_hz(unsigned timer);
