#include "driver/gpio.h"

#define OPEN_DRAIN 4
#define CHECK(pin) \
    ESP_RETURN_ON_FALSE(GPIO_IS_VALID_GPIO(pin), ESP_ERR_INVALID_ARG, "gpio", "GPIO number error")

const void *backlit_pin_signals[BACKLIT_LINES];

static struct pad {
    gpio_mode_t mode;
    bool pull_up, pull_down, level, held;
} pads[GPIO_NUM_MAX];

static esp_err_t apply(gpio_num_t pin)
{
    struct pad *pad = &pads[pin];
    backlit_mode_t mode = pad->mode & OPEN_DRAIN ? BACKLIT_OPEN_DRAIN : BACKLIT_OUTPUT;
    backlit_pull_t pull = pad->pull_down ? BACKLIT_PULL_DOWN : BACKLIT_NO_PULL;

    if (pad->held || backlit_pin_signals[pin])
        backlit_call();
    else
        backlit_pin_mode(pin, pad->mode & GPIO_MODE_OUTPUT ? mode : BACKLIT_INPUT,
                         pad->pull_up ? BACKLIT_PULL_UP : pull);
    return ESP_OK;
}

esp_err_t gpio_set_direction(gpio_num_t pin, gpio_mode_t mode)
{
    CHECK(pin);
    pads[pin].mode = mode;
    backlit_pin_signals[pin] = NULL;
    return apply(pin);
}

esp_err_t gpio_config(const gpio_config_t *config)
{
    uint64_t mask = config->pin_bit_mask;

    ESP_RETURN_ON_FALSE(mask && !(mask >> GPIO_NUM_MAX), ESP_ERR_INVALID_ARG, "gpio",
                        "GPIO_PIN mask error");
    for (int pin = 0; pin < GPIO_NUM_MAX; pin++)
        if (mask >> pin & 1) {
            pads[pin].pull_up = config->pull_up_en;
            pads[pin].pull_down = config->pull_down_en;
            gpio_set_direction(pin, config->mode);
        }
    return ESP_OK;
}

/* As on the chip, this turns the pull-up on. */
esp_err_t gpio_reset_pin(gpio_num_t pin)
{
    CHECK(pin);
    return gpio_config(
        &(gpio_config_t){.pin_bit_mask = BIT64(pin), .pull_up_en = GPIO_PULLUP_ENABLE});
}

esp_err_t gpio_set_level(gpio_num_t pin, uint32_t level)
{
    CHECK(pin);
    pads[pin].level = level;
    if (pads[pin].held)
        backlit_call();
    else
        backlit_pin_write(pin, level);
    return ESP_OK;
}

/* A pin whose input is not enabled reads 0. */
int gpio_get_level(gpio_num_t pin)
{
    if (GPIO_IS_VALID_GPIO(pin) && pads[pin].mode & GPIO_MODE_INPUT)
        return backlit_pin_read(pin);
    backlit_call();
    return 0;
}

esp_err_t gpio_set_pull_mode(gpio_num_t pin, gpio_pull_mode_t pull)
{
    CHECK(pin);
    pads[pin].pull_up = pull == GPIO_PULLUP_ONLY || pull == GPIO_PULLUP_PULLDOWN;
    pads[pin].pull_down = pull == GPIO_PULLDOWN_ONLY || pull == GPIO_PULLUP_PULLDOWN;
    return apply(pin);
}

static esp_err_t set_pull(gpio_num_t pin, bool up, bool on)
{
    CHECK(pin);
    *(up ? &pads[pin].pull_up : &pads[pin].pull_down) = on;
    return apply(pin);
}

esp_err_t gpio_pullup_en(gpio_num_t pin) { return set_pull(pin, true, true); }
esp_err_t gpio_pullup_dis(gpio_num_t pin) { return set_pull(pin, true, false); }
esp_err_t gpio_pulldown_en(gpio_num_t pin) { return set_pull(pin, false, true); }
esp_err_t gpio_pulldown_dis(gpio_num_t pin) { return set_pull(pin, false, false); }

esp_err_t gpio_hold_en(gpio_num_t pin)
{
    CHECK(pin);
    pads[pin].held = true;
    return apply(pin);
}

esp_err_t gpio_hold_dis(gpio_num_t pin)
{
    CHECK(pin);
    if (!pads[pin].held)
        return ESP_OK;
    pads[pin].held = false;
    backlit_pin_write(pin, pads[pin].level);
    return apply(pin);
}

/* The bench's lines are logic levels, and every pad is a GPIO already. */
esp_err_t gpio_set_drive_capability(gpio_num_t pin, gpio_drive_cap_t strength)
{
    CHECK(pin);
    return ESP_OK;
}
void esp_rom_gpio_pad_select_gpio(uint32_t pin) { backlit_call(); }
