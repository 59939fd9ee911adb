#include "backlit_cmsis.h"

uint32_t SystemCoreClock = F_CPU;
CoreDebug_Type backlit_core_debug;

static DWT_Type dwt;

void __NOP(void)
{
    static uint64_t left; /* in units of 1 / SystemCoreClock ns */
    uint64_t ns = (left += BACKLIT_S) / SystemCoreClock;

    left %= SystemCoreClock;
    backlit_busy_ns(ns);
}

/* The only interrupt is the tick, each millisecond. */
void __WFI(void) { backlit_busy_ns(BACKLIT_MS - backlit_now_ns() % BACKLIT_MS); }

uint32_t __get_PRIMASK(void) { return backlit_interrupts_are_masked(); }

/* Under --call, start-up code that was not given may have turned the counter on. */
DWT_Type *backlit_dwt(void)
{
    static uint64_t last;
    uint64_t cycles = backlit_counter(SystemCoreClock);
    bool is_on = dwt.CTRL & DWT_CTRL_CYCCNTENA_Msk && CoreDebug->DEMCR & CoreDebug_DEMCR_TRCENA_Msk;

    if (is_on || backlit_runs_statements())
        dwt.CYCCNT += cycles - last;
    last = cycles;
    return &dwt;
}
