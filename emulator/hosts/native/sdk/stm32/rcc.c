#include <string.h>

#include "stm32_internal.h"

#ifndef HSE_VALUE
#define HSE_VALUE 8000000
#endif

static RCC_OscInitTypeDef oscillators;
static RCC_ClkInitTypeDef clocks = {.AHBCLKDivider = 1, .APB1CLKDivider = 1, .APB2CLKDivider = 1};
static uint32_t i2c_source;

static bool family_is(const char *names)
{
    return *BACKLIT_FAMILY && strstr(names, BACKLIT_FAMILY);
}
static uint32_t hsi_hz(void) { return family_is("f0 f1 f3") ? 8000000 : 16000000; }

static uint32_t msi_hz(void)
{
    static const uint32_t khz[] = {100,  200,  400,   800,   1000,  2000,
                                   4000, 8000, 16000, 24000, 32000, 48000};

    return family_is("l0 l1") ? 65536u << oscillators.MSIClockRange
                              : khz[oscillators.MSIClockRange] * 1000;
}

static uint32_t pll_hz(void)
{
    RCC_PLLInitTypeDef *pll = &oscillators.PLL;
    uint64_t inputs_hz[] = {hsi_hz(), HSE_VALUE / (oscillators.HSEPredivValue ?: 1), msi_hz(),
                            hsi_hz() / 2};
    uint64_t hz = inputs_hz[pll->PLLSource];
    bool has_r = pll->PLLR && !family_is("f2 f4 f7");

    if (pll->PLLN)
        return hz * pll->PLLN / (pll->PLLM ?: 1) / ((has_r ? pll->PLLR : pll->PLLP) ?: 2);
    hz = hz * pll->PLLMUL / (pll->PREDIV ?: 1) / (pll->PLLDIV ?: 1);
    /* Some parts halve the HSI: an F3 that has no PREDIV, and an F0 that would pass its 48 MHz. */
    bool is_halved = family_is("f3") ? !pll->PREDIV : family_is("f0") && hz > 48000000;

    return pll->PLLSource == RCC_PLLSOURCE_HSI && is_halved ? hz / 2 : hz;
}

HAL_StatusTypeDef HAL_RCC_OscConfig(const RCC_OscInitTypeDef *init)
{
    if (!init)
        return HAL_ERROR;
    if (init->PLL.PLLState
        || init->OscillatorType & (RCC_OSCILLATORTYPE_HSI | RCC_OSCILLATORTYPE_MSI))
        oscillators = *init;
    return HAL_OK;
}

HAL_StatusTypeDef HAL_RCC_ClockConfig(const RCC_ClkInitTypeDef *init, uint32_t flash_latency)
{
    if (!init
        || (init->SYSCLKSource == RCC_SYSCLKSOURCE_PLLCLK
            && oscillators.PLL.PLLState != RCC_PLL_ON))
        return HAL_ERROR;
    uint32_t sources_hz[] = {hsi_hz() / (oscillators.HSIDiv ?: 1), HSE_VALUE, msi_hz(), pll_hz()};

    clocks = *init;
    clocks.AHBCLKDivider += !init->AHBCLKDivider;
    clocks.APB1CLKDivider += !init->APB1CLKDivider;
    clocks.APB2CLKDivider = init->APB2CLKDivider ?: clocks.APB1CLKDivider; /* some have one APB */
    SystemCoreClock = sources_hz[init->SYSCLKSource] / clocks.AHBCLKDivider;
    return HAL_OK;
}

HAL_StatusTypeDef HAL_RCCEx_PeriphCLKConfig(const RCC_PeriphCLKInitTypeDef *init)
{
    if (init->PeriphClockSelection & RCC_PERIPHCLK_I2C1)
        i2c_source = init->I2c1ClockSelection;
    return HAL_OK;
}

uint32_t HAL_RCC_GetSysClockFreq(void) { return SystemCoreClock * clocks.AHBCLKDivider; }
uint32_t HAL_RCC_GetHCLKFreq(void) { return SystemCoreClock; }
uint32_t HAL_RCC_GetPCLK1Freq(void) { return SystemCoreClock / clocks.APB1CLKDivider; }
uint32_t HAL_RCC_GetPCLK2Freq(void) { return SystemCoreClock / clocks.APB2CLKDivider; }

uint32_t backlit_i2c_clock_hz(void)
{
    if (i2c_source == RCC_I2C1CLKSOURCE_HSI || (!i2c_source && family_is("f0 f3")))
        return hsi_hz();
    return i2c_source == RCC_I2C1CLKSOURCE_SYSCLK ? HAL_RCC_GetSysClockFreq()
                                                  : HAL_RCC_GetPCLK1Freq();
}

/* A timer on a divided bus gets twice that bus's clock. */
uint32_t backlit_timer_clock_hz(unsigned timer)
{
    bool on_apb2 = timer == 1 || (timer >= 8 && timer <= 11) || timer >= 15;
    uint32_t divider = on_apb2 ? clocks.APB2CLKDivider : clocks.APB1CLKDivider;

    return divider == 1 ? SystemCoreClock : SystemCoreClock / divider * 2;
}
