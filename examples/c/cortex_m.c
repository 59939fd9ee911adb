/* The driver on a bare Cortex-M3: QEMU's mps2-an385 board, with the daemon on UART 0.
 * Messages and the exit status leave through semihosting. */

#include "driver.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define UART_DATA REGISTER(0x40004000)
#define UART_STATE REGISTER(0x40004004)
#define UART_CONTROL REGISTER(0x40004008)
#define UART_DIVIDER REGISTER(0x40004010)
#define SYSTICK_CONTROL REGISTER(0xE000E010)
#define SYSTICK_RELOAD REGISTER(0xE000E014)

enum { TX_FULL = 1, RX_FULL = 2, TX_AND_RX_ON = 3 };
enum { SYSTICK_ON_CPU_CLOCK = 5, SYSTICK_WRAPPED = 1 << 16, CPU_HZ = 25000000, TICKS_PER_S = 10 };
enum { SYS_WRITE0 = 0x04, SYS_EXIT = 0x18, EXITED_WELL = 0x20026, EXITED_BADLY = 0x20023 };

static int read_bytes(void *context, uint8_t *data, size_t size)
{
    (void)context, (void)size;
    for (int ticks = 0; !(UART_STATE & RX_FULL); ticks += !!(SYSTICK_CONTROL & SYSTICK_WRAPPED))
        if (ticks > TICKS_PER_S)
            return 0;
    *data = (uint8_t)UART_DATA;
    return 1;
}

static int write_bytes(void *context, const uint8_t *data, size_t size)
{
    (void)context, (void)size;
    while (UART_STATE & TX_FULL) {
    }
    UART_DATA = *data;
    return 1;
}

static void semihost(uint32_t operation, uintptr_t argument)
{
    register uint32_t r0 __asm__("r0") = operation;
    register uintptr_t r1 __asm__("r1") = argument;
    __asm__ volatile("bkpt 0xAB" : "+r"(r0) : "r"(r1) : "memory");
}

void say(const char *first, const char *second)
{
    semihost(SYS_WRITE0, (uintptr_t)first);
    semihost(SYS_WRITE0, (uintptr_t)second);
    semihost(SYS_WRITE0, (uintptr_t)"\n");
}

extern uint32_t bss_start[], bss_end[], stack_top[];

void reset(void)
{
    for (volatile uint32_t *word = bss_start; word < bss_end; word++)
        *word = 0;
    UART_DIVIDER = CPU_HZ / 115200;
    UART_CONTROL = TX_AND_RX_ON;
    SYSTICK_RELOAD = CPU_HZ / TICKS_PER_S - 1;
    SYSTICK_CONTROL = SYSTICK_ON_CPU_CLOCK;
    semihost(SYS_EXIT, light_up(read_bytes, write_bytes, NULL) ? EXITED_BADLY : EXITED_WELL);
}

__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*reset)(void);
} vectors = {stack_top, reset};
