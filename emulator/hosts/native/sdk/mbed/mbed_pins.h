/* Mbed: the pins' names. Dn, pn and P0_n are line n. PA_0 is line 0, PB_0 line 16, P1_0 line 32. */

#pragma once

#define BACKLIT_16_PINS(p, first)                                                               \
    p##0 = first, p##1, p##2, p##3, p##4, p##5, p##6, p##7, p##8, p##9, p##10, p##11, p##12,    \
    p##13, p##14, p##15
#define BACKLIT_32_PINS(p, first)                                                               \
    BACKLIT_16_PINS(p, first), p##16, p##17, p##18, p##19, p##20, p##21, p##22, p##23, p##24,   \
    p##25, p##26, p##27, p##28, p##29, p##30, p##31

typedef enum {
    BACKLIT_16_PINS(D, 0), A0, A1, A2, A3, A4, A5,
    BACKLIT_16_PINS(PA_, 0), BACKLIT_16_PINS(PB_, 16), BACKLIT_16_PINS(PC_, 32),
    BACKLIT_16_PINS(PD_, 48), BACKLIT_16_PINS(PE_, 64), BACKLIT_16_PINS(PF_, 80),
    BACKLIT_32_PINS(p, 0), BACKLIT_32_PINS(P0_, 0), BACKLIT_32_PINS(P1_, 32),
    BACKLIT_32_PINS(P2_, 64), LED1 = 252, LED2, LED3, LED4, I2C_SDA = D14, I2C_SCL = D15, NC = -1
} PinName;

typedef enum { PIN_INPUT, PIN_OUTPUT } PinDirection;
typedef enum {
    PullNone, PullUp, PullDown, OpenDrainNoPull, OpenDrainPullUp,
    OpenDrain = OpenDrainPullUp, PullDefault = PullNone
} PinMode;
