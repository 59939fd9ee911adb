/* The Cortex-M core functions that the STM32, Mbed and nRF5 layers share. */

#pragma once

#include "backlit_port.h"

/* From newlib's <_ansi.h>. */
#ifdef __cplusplus
#define _BEGIN_STD_C extern "C" {
#define _END_STD_C }
#else
#define _BEGIN_STD_C
#define _END_STD_C
#endif

#ifdef __cplusplus
extern "C" {
#endif

#define __IO volatile
#define __I volatile const
#define __O volatile
#define __INLINE inline
#define __STATIC_INLINE static inline
#define __STATIC_FORCEINLINE static inline
#define __WEAK BACKLIT_WEAK
#define __PACKED __attribute__((packed))
#define __ALIGNED(n) __attribute__((aligned(n)))

extern uint32_t SystemCoreClock;

void __NOP(void);
void __WFI(void);
uint32_t __get_PRIMASK(void);
static inline void __WFE(void) { __WFI(); }
static inline void __SEV(void) { __NOP(); }
static inline void __DSB(void) { __NOP(); }
static inline void __DMB(void) { __NOP(); }
static inline void __ISB(void) { __NOP(); }
static inline void __disable_irq(void) { backlit_mask_interrupts(true); }
static inline void __enable_irq(void) { backlit_mask_interrupts(false); }
static inline void __set_PRIMASK(uint32_t mask) { backlit_mask_interrupts(mask & 1); }
static inline void SystemCoreClockUpdate(void) { backlit_call(); }

/* The cycle counter. Each use of `DWT` brings it up to date, and notices the write before. */
typedef struct { volatile uint32_t CTRL, CYCCNT, LAR; } DWT_Type;
typedef struct { volatile uint32_t DEMCR; } CoreDebug_Type;

DWT_Type *backlit_dwt(void);
extern CoreDebug_Type backlit_core_debug;

#define DWT (backlit_dwt())
#define CoreDebug (&backlit_core_debug)
#define DCB CoreDebug
#define DWT_CTRL_CYCCNTENA_Pos 0
#define DWT_CTRL_CYCCNTENA_Msk 1U
#define CoreDebug_DEMCR_TRCENA_Msk (1U << 24)
#define DCB_DEMCR_TRCENA_Msk CoreDebug_DEMCR_TRCENA_Msk

#ifdef __cplusplus
}
#endif
