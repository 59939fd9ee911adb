#include "stm32_cube.h"
#include "stm32_internal.h"

#define BUSY_TIMEOUT_MS 25

BACKLIT_HANDLES(BACKLIT_WEAK);
GPIO_TypeDef backlit_gpio[] = {{0}, {16}, {32}, {48}, {64}, {80}, {96}, {112}, {128}, {144}, {160}};
I2C_TypeDef backlit_i2c_ports[] = {{0}, {1}, {2}, {3}};
USART_TypeDef backlit_uarts[5];
struct backlit_pad backlit_pads[BACKLIT_LINES];

BACKLIT_WEAK void Error_Handler(void) { backlit_hang("the program called Error_Handler"); }
BACKLIT_WEAK void HAL_MspInit(void) {}
BACKLIT_WEAK uint32_t HAL_GetTick(void) { return backlit_counter(1000); }

HAL_StatusTypeDef HAL_Init(void)
{
    HAL_MspInit();
    return HAL_OK;
}

/* It waits for one tick more than asked, so the delay is up to 1 ms longer. */
BACKLIT_WEAK void HAL_Delay(uint32_t ms)
{
    backlit_call();
    if (backlit_interrupts_are_masked())
        backlit_hang("HAL_Delay was called with interrupts masked, so its tick never comes");
    backlit_busy_ns((ms + 1ULL) * BACKLIT_MS - backlit_now_ns() % BACKLIT_MS);
}

/* GPIO. */

#define EACH_LINE(line, port, pins)                                              \
    for (unsigned line = port->first_line; line < port->first_line + 16u; line++) \
        if ((pins) >> line % 16 & 1)

void HAL_GPIO_Init(GPIO_TypeDef *port, const GPIO_InitTypeDef *init)
{
    backlit_mode_t mode = init->Mode == GPIO_MODE_OUTPUT_PP ? BACKLIT_OUTPUT
                        : init->Mode == GPIO_MODE_OUTPUT_OD ? BACKLIT_OPEN_DRAIN : BACKLIT_INPUT;
    bool is_alternate = init->Mode == GPIO_MODE_AF_PP || init->Mode == GPIO_MODE_AF_OD;

    EACH_LINE(line, port, init->Pin) {
        backlit_pads[line] = (struct backlit_pad){true, is_alternate, init->Alternate};
        backlit_pin_mode(line, mode, init->Pull);
    }
    backlit_pads_changed();
}

void HAL_GPIO_DeInit(GPIO_TypeDef *port, uint32_t pins)
{
    HAL_GPIO_Init(port, &(GPIO_InitTypeDef){pins});
}

/* Under --call, start-up code that was not given may have made the pin an output. */
static void write_pin(unsigned line, bool level)
{
    backlit_pin_write(line, level);
    if (!backlit_pads[line].is_set_up && backlit_runs_statements()) {
        backlit_pads[line].is_set_up = true;
        backlit_pin_mode(line, BACKLIT_OUTPUT, BACKLIT_NO_PULL);
    }
}

void HAL_GPIO_WritePin(GPIO_TypeDef *port, uint16_t pins, GPIO_PinState state)
{
    EACH_LINE(line, port, pins)
        write_pin(line, state != GPIO_PIN_RESET);
}

void HAL_GPIO_TogglePin(GPIO_TypeDef *port, uint16_t pins)
{
    EACH_LINE(line, port, pins)
        write_pin(line, !backlit_pin_written(line));
}

GPIO_PinState HAL_GPIO_ReadPin(const GPIO_TypeDef *port, uint16_t pins)
{
    EACH_LINE(line, port, pins)
        if (backlit_pin_read(line))
            return GPIO_PIN_SET;
    return GPIO_PIN_RESET;
}

/* I2C. */

BACKLIT_WEAK void HAL_I2C_MspInit(I2C_HandleTypeDef *i2c) {}
BACKLIT_WEAK void HAL_I2C_MspDeInit(I2C_HandleTypeDef *i2c) {}

/* SCL's two phases, each with the filter's 50 ns and two clocks to synchronize. The board's rise
 * time is not known, so a speed just over a standard one is taken as that one. */
static uint32_t timing_hz(uint32_t timing, uint32_t clock_hz)
{
    uint32_t clocks = ((timing >> 28) + 1) * ((timing >> 8 & 0xFF) + (timing & 0xFF) + 2) + 4;
    uint32_t hz = 1 / ((double)clocks / clock_hz + 100e-9);
    static const uint32_t standard_hz[] = {100000, 400000, 1000000};

    for (int n = 0; n < 3; n++)
        if (hz > standard_hz[n] && hz < standard_hz[n] * 1.2)
            return standard_hz[n];
    return hz;
}

HAL_StatusTypeDef HAL_I2C_Init(I2C_HandleTypeDef *i2c)
{
    backlit_call();
    if (!i2c)
        return HAL_ERROR;
    if (i2c->State == HAL_I2C_STATE_RESET)
        HAL_I2C_MspInit(i2c);
    i2c->backlit_hz = i2c->Init.Timing ? timing_hz(i2c->Init.Timing, backlit_i2c_clock_hz())
                                       : i2c->Init.ClockSpeed;
    i2c->State = HAL_I2C_STATE_READY;
    i2c->ErrorCode = HAL_I2C_ERROR_NONE;
    return HAL_OK;
}

HAL_StatusTypeDef HAL_I2C_DeInit(I2C_HandleTypeDef *i2c)
{
    if (!i2c)
        return HAL_ERROR;
    HAL_I2C_MspDeInit(i2c);
    i2c->State = HAL_I2C_STATE_RESET;
    return HAL_OK;
}

/* Under --call, start-up code that was not given may have set the handle up. */
HAL_I2C_StateTypeDef HAL_I2C_GetState(const I2C_HandleTypeDef *i2c)
{
    backlit_call();
    return !i2c->Instance && backlit_runs_statements() ? HAL_I2C_STATE_READY : i2c->State;
}

uint32_t HAL_I2C_GetError(const I2C_HandleTypeDef *i2c) { return i2c->ErrorCode; }

/* The bench's bus has no noise to filter. */
HAL_StatusTypeDef HAL_I2CEx_ConfigAnalogFilter(I2C_HandleTypeDef *i2c, uint32_t filter)
{
    return HAL_I2C_GetState(i2c) == HAL_I2C_STATE_READY ? HAL_OK : HAL_BUSY;
}

HAL_StatusTypeDef HAL_I2CEx_ConfigDigitalFilter(I2C_HandleTypeDef *i2c, uint32_t filter)
{
    return HAL_I2CEx_ConfigAnalogFilter(i2c, filter);
}

static HAL_StatusTypeDef message(I2C_HandleTypeDef *i2c, uint16_t address, unsigned flags,
                                 const uint8_t *data, uint16_t size, uint32_t timeout_ms)
{
    static const uint32_t codes[] = {
        HAL_I2C_ERROR_NONE, HAL_I2C_ERROR_AF, HAL_I2C_ERROR_AF, HAL_I2C_ERROR_TIMEOUT,
        HAL_I2C_ERROR_ARLO, HAL_I2C_ERROR_TIMEOUT,
    };
    int named = i2c == &hi2c2 ? 1 : i2c == &hi2c3 ? 2 : i2c == &hi2c4 ? 3 : 0;
    backlit_i2c_t bus = {i2c->Instance ? i2c->Instance->port : named, i2c->backlit_hz,
                         (timeout_ms + 1ULL) * BACKLIT_MS};

    if (HAL_I2C_GetState(i2c) != HAL_I2C_STATE_READY)
        return HAL_BUSY;
    backlit_i2c_status_t status = backlit_i2c(bus, address >> 1, flags, data, size);

    if (status == BACKLIT_I2C_TIMEOUT && timeout_ms == HAL_MAX_DELAY)
        backlit_hang("an I2C transfer never ends, and its time-out is HAL_MAX_DELAY");
    i2c->ErrorCode = codes[status];
    if (status != BACKLIT_I2C_SDA_STUCK)
        return status ? HAL_ERROR : HAL_OK;
    backlit_busy_ns(BUSY_TIMEOUT_MS * BACKLIT_MS);
    return HAL_BUSY;
}

HAL_StatusTypeDef HAL_I2C_Master_Transmit(I2C_HandleTypeDef *i2c, uint16_t address,
                                          const uint8_t *data, uint16_t size, uint32_t timeout_ms)
{
    return message(i2c, address, 0, data, size, timeout_ms);
}

HAL_StatusTypeDef HAL_I2C_Master_Receive(I2C_HandleTypeDef *i2c, uint16_t address, uint8_t *data,
                                         uint16_t size, uint32_t timeout_ms)
{
    return message(i2c, address, BACKLIT_I2C_READ, data, size, timeout_ms);
}

static HAL_StatusTypeDef point(I2C_HandleTypeDef *i2c, uint16_t address, uint16_t pointer,
                               uint16_t pointer_size, uint32_t timeout_ms)
{
    uint8_t bytes[] = {pointer >> 8, pointer};
    bool is_short = pointer_size == I2C_MEMADD_SIZE_8BIT;

    return message(i2c, address, BACKLIT_I2C_NO_STOP, bytes + is_short, 2 - is_short, timeout_ms);
}

HAL_StatusTypeDef HAL_I2C_Mem_Write(I2C_HandleTypeDef *i2c, uint16_t address, uint16_t pointer,
                                    uint16_t pointer_size, const uint8_t *data, uint16_t size,
                                    uint32_t timeout_ms)
{
    return point(i2c, address, pointer, pointer_size, timeout_ms)
        ?: message(i2c, address, BACKLIT_I2C_NO_START, data, size, timeout_ms);
}

HAL_StatusTypeDef HAL_I2C_Mem_Read(I2C_HandleTypeDef *i2c, uint16_t address, uint16_t pointer,
                                   uint16_t pointer_size, uint8_t *data, uint16_t size,
                                   uint32_t timeout_ms)
{
    return point(i2c, address, pointer, pointer_size, timeout_ms)
        ?: message(i2c, address, BACKLIT_I2C_READ, data, size, timeout_ms);
}

HAL_StatusTypeDef HAL_I2C_IsDeviceReady(I2C_HandleTypeDef *i2c, uint16_t address, uint32_t trials,
                                        uint32_t timeout_ms)
{
    HAL_StatusTypeDef status;

    do
        status = message(i2c, address, 0, NULL, 0, timeout_ms);
    while (status == HAL_ERROR && trials-- > 1);
    return status;
}

/* UART. */

HAL_StatusTypeDef HAL_UART_Init(UART_HandleTypeDef *uart) { return uart ? HAL_OK : HAL_ERROR; }

HAL_StatusTypeDef HAL_UART_Transmit(UART_HandleTypeDef *uart, const uint8_t *data, uint16_t size,
                                    uint32_t timeout_ms)
{
    if (!data || !size)
        return HAL_ERROR;
    backlit_busy_ns(size * 10 * BACKLIT_S / (uart->Init.BaudRate ?: 115200));
    backlit_print(data, size);
    return HAL_OK;
}
