/* A layer for an SDK that Backlit does not cover: a few calls of ChibiOS, on the port interface. */

#pragma once

#include <backlit_port.h>

#define GPIOA 0
#define GPIOB 16
#define PAL_MODE_INPUT BACKLIT_INPUT
#define PAL_MODE_OUTPUT_PUSHPULL BACKLIT_OUTPUT

#define palSetPadMode(port, pad, mode) backlit_pin_mode((port) + (pad), mode, BACKLIT_NO_PULL)
#define palSetPad(port, pad) backlit_pin_write((port) + (pad), true)
#define palClearPad(port, pad) backlit_pin_write((port) + (pad), false)
#define palReadPad(port, pad) backlit_pin_read((port) + (pad))
#define chThdSleepMicroseconds(us) backlit_sleep_ns((us) * BACKLIT_US)
#define chSysLock() backlit_critical_section(true)
#define chSysUnlock() backlit_critical_section(false)
