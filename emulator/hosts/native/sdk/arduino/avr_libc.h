/* What sketches take from AVR's C library, and that needs no register but the interrupt flag. */

#pragma once

#include "Arduino.h"

static inline void _delay_us(double us) { backlit_busy_ns(us * BACKLIT_US + 0.5); }
static inline void _delay_ms(double ms) { _delay_us(ms * 1000); }

static inline void backlit_restore_mask(bool *masked) { backlit_mask_interrupts(*masked); }

#define ATOMIC_RESTORESTATE backlit_mask_interrupts(true)
#define ATOMIC_FORCEON (backlit_mask_interrupts(true), false)
#define ATOMIC_BLOCK(kind)                                                                      \
    for (bool masked_ __attribute__((cleanup(backlit_restore_mask))) = kind, once_ = true; once_; \
         once_ = false)

#if defined(__cplusplus) && !defined(ESP32)
/* For `uint8_t saved = SREG; cli(); … SREG = saved;`. Bit 7 enables interrupts. */
struct BacklitStatusRegister {
    operator uint8_t() const { return backlit_interrupts_are_masked() ? 0 : 0x80; }
    void operator=(uint8_t value) const { backlit_mask_interrupts(!(value & 0x80)); }
};
#define SREG (BacklitStatusRegister{})
#endif
