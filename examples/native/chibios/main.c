/* KTD3156 at full brightness, on ChibiOS. The hal.h beside this file stands in for the real one. */

#include "hal.h"

int main(void)
{
    palSetPadMode(GPIOA, 5, PAL_MODE_OUTPUT_PUSHPULL);
    palSetPad(GPIOA, 5);
    chThdSleepMicroseconds(50000);
    return palReadPad(GPIOA, 5) ? 0 : 1;
}
