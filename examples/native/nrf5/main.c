/* SGM37604A on the nRF5 SDK's TWI driver, with its HWEN pin on P0.04. */

#include "app_error.h"
#include "nrf_delay.h"
#include "nrf_drv_twi.h"
#include "nrf_gpio.h"
#include "nrf_log.h"

#define HWEN NRF_GPIO_PIN_MAP(0, 4)
#define ADDRESS 0x36

static const nrf_drv_twi_t twi = NRF_DRV_TWI_INSTANCE(0);

/* The level is from 0 to 4095. */
static void backlight_set(int level)
{
    const uint8_t code[] = {0x19, level >> 4, level & 0x0F};

    APP_ERROR_CHECK(nrf_drv_twi_tx(&twi, ADDRESS, code, sizeof code, false));
}

static void backlight_init(void)
{
    const nrf_drv_twi_config_t config = {.scl = 27, .sda = 26, .frequency = NRF_DRV_TWI_FREQ_400K};
    const uint8_t i2c_mode[] = {0x11, 0x05};

    nrf_gpio_pin_set(HWEN);
    nrf_gpio_cfg_output(HWEN);
    nrf_delay_ms(2);
    APP_ERROR_CHECK(nrf_drv_twi_init(&twi, &config, NULL, NULL));
    nrf_drv_twi_enable(&twi);
    backlight_set(0);
    APP_ERROR_CHECK(nrf_drv_twi_tx(&twi, ADDRESS, i2c_mode, sizeof i2c_mode, false));
}

int main(void)
{
    backlight_init();
    backlight_set(2048);
    NRF_LOG_INFO("done");
    for (;;)
        __WFE();
}
