"""STM32, Mbed and nRF5. Expected values are from ST's F4 HAL, Mbed's manual and nrfx 1.8."""

import pytest

from backlit.devices import MS, US

CUBE_MAIN = """
    #include "stm32%sxx_hal.h"
    TIM_HandleTypeDef htim3; I2C_HandleTypeDef hi2c1;
    void HAL_TIM_PWM_MspInit(TIM_HandleTypeDef *timer) {
        GPIO_InitTypeDef pin = {.Pin = GPIO_PIN_5, .Mode = GPIO_MODE_AF_PP,
            .Alternate = GPIO_AF2_TIM3};
        __HAL_RCC_GPIOB_CLK_ENABLE();
        HAL_GPIO_Init(GPIOB, &pin);
    }
    int main(void) {
        RCC_OscInitTypeDef osc = {.PLL = {.PLLState = RCC_PLL_ON, %s}};
        RCC_ClkInitTypeDef clocks = {.SYSCLKSource = RCC_SYSCLKSOURCE_PLLCLK,
            .AHBCLKDivider = RCC_SYSCLK_DIV1, .APB1CLKDivider = RCC_HCLK_DIV4,
                .APB2CLKDivider = RCC_HCLK_DIV1};
        TIM_OC_InitTypeDef pwm = {.OCMode = TIM_OCMODE_PWM1, .Pulse = 10};
        HAL_Init(); HAL_RCC_OscConfig(&osc); HAL_RCC_ClockConfig(&clocks, FLASH_LATENCY_2);
        printf("%%u", SystemCoreClock / 1000000);
        htim3.Instance = TIM3; htim3.Init.Prescaler = SystemCoreClock / 2000000 - 1;
        htim3.Init.Period = 39;
        HAL_TIM_PWM_Init(&htim3); HAL_TIM_PWM_ConfigChannel(&htim3, &pwm, TIM_CHANNEL_2);
        HAL_TIM_PWM_Start(&htim3, TIM_CHANNEL_2);
        HAL_Delay(1);
        TIM3->CCR2 = 30;
        while (1) {}
    }
"""


@pytest.mark.parametrize(
    ("family", "pll", "mhz"),
    [
        ("f4", ".PLLM = 16, .PLLN = 336, .PLLP = RCC_PLLP_DIV4, .PLLR = 2", "84"),
        ("f1", ".PLLSource = RCC_PLLSOURCE_HSE, .PLLMUL = RCC_PLL_MUL9", "72"),
        ("f0", ".PREDIV = RCC_PREDIV_DIV1, .PLLMUL = RCC_PLL_MUL12", "48"),
        ("l4", ".PLLM = 1, .PLLN = 10, .PLLP = RCC_PLLP_DIV7, .PLLR = RCC_PLLR_DIV2", "80"),
    ],
)  # fmt: skip
def test_a_cubemx_program_gets_its_clocks_and_its_pwm_pin(mcu, family, pll, mhz):
    mcu.bench.add("ktd3156", "on-pb5", wiring={"PWM": 21})
    assert mcu.source("main.c", CUBE_MAIN % (family, pll), for_ns=10 * MS) == mhz
    assert mcu.wave_ns("on-pb5") == (40 * US, 30 * US)


def test_the_hal_returns_its_status_and_error_code(mcu):
    printed = mcu.under_each_bus_fault("stm32", """
        uint8_t value = 0;
        int status = HAL_I2C_Mem_Read(&hi2c1, 0x36 << 1, 0x11, I2C_MEMADD_SIZE_8BIT, &value, 1,
            100);
        printf("%d,%x,%x", status, HAL_I2C_GetError(&hi2c1), value);
    """)  # fmt: skip
    assert printed == ["0,0,65", "1,4,0", "1,4,0", "1,20,0", "1,2,0", "2,20,0"]


def test_a_transfer_that_never_ends_hangs_with_no_time_out(mcu):
    mcu.bench.i2c.inject("timeout")
    mcu.call("stm32", "HAL_I2C_IsDeviceReady(&hi2c1, 0x6C, 1, HAL_MAX_DELAY);", status=124)
    assert "HAL_MAX_DELAY" in mcu.finished.problem


def test_mem_write_is_one_message_at_the_speed_of_the_timing_register(mcu):
    mcu.call("stm32", """
        hi2c1.Instance = I2C1; hi2c1.Init.Timing = 0x00702991; HAL_I2C_Init(&hi2c1);
        HAL_I2C_Mem_Write(&hi2c1, 0x6C, 0x19, 1, (uint8_t[]){0x80, 1}, 2, HAL_MAX_DELAY);
    """, defines=["F_CPU=80000000"])  # fmt: skip
    [transfer] = mcu.of("i2c")
    assert transfer.data["messages"] == ((0x36, False, b"\x19\x80\x01"),)
    assert transfer.data["speed_hz"] == 400_000  # CubeMX's value for fast mode at 80 MHz


@pytest.mark.parametrize(
    ("delay", "length_us"),
    [
        ("HAL_Delay(2);", 3000),
        ("__HAL_TIM_SET_COUNTER(&htim12, 0); while (__HAL_TIM_GET_COUNTER(&htim12) < 70) {}", 70),
        ("htim2.Instance->CNT = 0; while (TIM2->CNT < 70) {}", 70),
        ("uint32_t t = DWT->CYCCNT; while (DWT->CYCCNT - t < SystemCoreClock / 10000) {}", 100),
        ("for (int n = 0; n < 160; n++) __NOP();", 10),
    ],
)
def test_stm32_delays(mcu, delay, length_us):
    write = "HAL_GPIO_TogglePin(GPIOA, GPIO_PIN_7);"
    mcu.call("stm32", f"{write} {delay} {write}")
    assert mcu.pulses_ns() == [pytest.approx(length_us * US, abs=500)]


def test_a_program_with_its_own_main_must_set_its_pins_up(mcu):
    source = '#include "main.h"\nint main(void) { HAL_GPIO_WritePin(GPIOA, GPIO_PIN_7, 1); }'
    mcu.source("main.c", source)
    assert mcu.of("pin", "CTRL") == []
    assert [each["hint"] for each in mcu.finished.hints] == ["not-an-output"]


@pytest.mark.parametrize(
    "statements", ["__disable_irq(); HAL_Delay(1);", "__disable_irq(); while (1) {}"]
)
def test_waiting_with_interrupts_masked_is_a_hang(mcu, statements):
    mcu.call("stm32", statements, status=124)
    assert "interrupts masked" in mcu.finished.problem


def test_mbed_drives_the_old_level_when_a_pin_becomes_an_output(mcu):
    mcu.call(
        "mbed", "DigitalInOut pin(D7, PIN_INPUT, PullUp, 0); wait_us(5); pin.output(); pin = 1;"
    )
    assert mcu.pulses_ns() == [5100, 100]


def test_mbed_i2c_by_message_and_byte_by_byte(mcu):
    printed = mcu.under_each_bus_fault("mbed", """
        I2C bus(I2C_SDA, I2C_SCL); char value = 0x19;
        int failed = bus.write(0x6C, &value, 1, true) || bus.read(0x6C, &value, 1);
        bus.start(); int ack = bus.write(0x6C); bus.write(0x11); bus.start(); bus.write(0x6D);
        printf("%d,%x,%d,%x", failed, value, ack, bus.read(0)); bus.stop();
    """)  # fmt: skip
    assert printed[:2] == ["0,ff,1,65", "1,19,0,ff"]
    assert printed[3] == "1,19,2,ff"


def test_nrf5_twi_errors(mcu):
    printed = mcu.under_each_bus_fault("nrf5", """
        nrf_drv_twi_t twi = NRF_DRV_TWI_INSTANCE(0);
        printf("%x", nrf_drv_twi_tx(&twi, 0x36, (uint8_t[]){0x11}, 1, false));
    """)  # fmt: skip
    assert printed == ["0", "8201", "8202", "3", "3", "3"]


@pytest.mark.parametrize(("value", "high_ns"), [("160", 30 * US), ("0x8000 | 160", 10 * US)])
def test_nrf5_pwm_reads_its_value_from_memory_with_its_polarity(mcu, value, high_ns):
    mcu.call("nrf5", f"""
        static uint16_t value = 320; nrfx_pwm_t pwm = NRFX_PWM_INSTANCE(0);
        nrfx_pwm_config_t config = {{.output_pins = {{5, 0xFF, 0xFF, 0xFF}}, .top_value = 640}};
        nrf_pwm_sequence_t sequence = {{.values.p_common = &value, .length = 1}};
        nrfx_pwm_init(&pwm, &config, NULL);
        nrfx_pwm_simple_playback(&pwm, &sequence, 1, NRFX_PWM_FLAG_LOOP);
        nrf_delay_ms(1); value = {value};
    """, for_ns=5 * MS)  # fmt: skip
    assert mcu.wave_ns() == (40 * US, high_ns)


def test_nrf5_app_pwm_is_active_low_unless_told(mcu):
    mcu.call("nrf5", """
        app_pwm_config_t config = APP_PWM_DEFAULT_CONFIG_1CH(40, 5);
        app_pwm_init(&pwm, &config, NULL); app_pwm_enable(&pwm);
        app_pwm_channel_duty_set(&pwm, 0, 25);
    """, '#include "app_pwm.h"\nAPP_PWM_INSTANCE(pwm, 1);')  # fmt: skip
    assert mcu.wave_ns() == (40 * US, 30 * US)
