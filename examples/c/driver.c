/* A driver for SGM37604A and OCP8178, on the wiring of the default bench. */

#include "driver.h"

enum { SGM_ADDRESS = 0x36, SGM_HWEN = 4, OCP_CTRL = 7 };

/* The HAL. On the real board, these go to the MCU's own peripherals. */

static backlit_t bench;

static void pin_write(uint16_t pin, int level) { backlit_pin_write(&bench, pin, level); }
static void pin_input(uint16_t pin) { backlit_pin_release(&bench, pin, 1); }
static void delay_us(uint32_t us) { backlit_delay_us(&bench, us); }

static int pin_read(uint16_t pin)
{
    int level = 1;
    backlit_pin_read(&bench, pin, &level);
    return level;
}

static int i2c_write(uint8_t address, const uint8_t *data, size_t size)
{
    backlit_status_t status = backlit_i2c_write(&bench, address, data, size);
    if (status != BACKLIT_OK)
        say("i2c: ", backlit_status_name(status));
    return status == BACKLIT_OK;
}

/* The driver. */

static int sgm_write(uint8_t reg, uint8_t value)
{
    const uint8_t data[] = {reg, value};
    for (int attempt = 0; attempt < 3; attempt++) {
        if (i2c_write(SGM_ADDRESS, data, sizeof data))
            return 1;
        delay_us(100);
    }
    return 0;
}

static int sgm_set(uint16_t code)
{
    pin_write(SGM_HWEN, 1);
    delay_us(2000);
    return sgm_write(0x1A, code & 0x0F) && sgm_write(0x19, (uint8_t)(code >> 4)) &&
           sgm_write(0x11, 0x05);
}

static void ocp_hold(int level, uint32_t us)
{
    pin_write(OCP_CTRL, level);
    delay_us(us);
}

static void ocp_byte(unsigned value)
{
    ocp_hold(1, 2);
    for (unsigned mask = 0x80; mask; mask >>= 1) {
        ocp_hold(0, value & mask ? 2 : 4); /* on the limits: only exact timing gets away with it */
        ocp_hold(1, value & mask ? 4 : 2);
    }
    ocp_hold(0, 2);
}

static int ocp_set(unsigned step)
{
    ocp_hold(0, 3000);
    ocp_hold(1, 100);
    ocp_hold(0, 260);
    ocp_byte(0x72);
    ocp_byte(0x80 | step); /* 0x80 asks for the acknowledge */
    pin_input(OCP_CTRL);
    delay_us(10);
    int acknowledged = !pin_read(OCP_CTRL);
    delay_us(600);
    pin_write(OCP_CTRL, 1);
    return acknowledged;
}

int light_up(backlit_read_t read, backlit_write_t write, void *context)
{
    backlit_status_t status = backlit_connect(&bench, read, write, context);
    if (status != BACKLIT_OK) {
        say("no bench: ", backlit_status_name(status));
        return 1;
    }
    int sgm_is_set = sgm_set(2048), ocp_is_set = ocp_set(20);
    say("sgm37604a: ", sgm_is_set ? "code 2048" : "failed");
    say("ocp8178: ", ocp_is_set ? "step 20" : "failed");
    delay_us(50000); /* the light comes up */
    backlit_release_clock(&bench);
    return !(sgm_is_set && ocp_is_set);
}
