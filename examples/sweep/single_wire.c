/* Sets OCP8178 to step 16 from an ATmega328P at 16 MHz, with CTRL on PD7 (Arduino pin 7).
 * With -DHARDENED it asks for the acknowledge, and starts again if that does not come.
 * With -DMASKED it masks interrupts while it sends. */
#define F_CPU 16000000UL
#include <avr/interrupt.h>
#include <avr/io.h>
#include <stdbool.h>
#include <util/delay.h>

#define CTRL _BV(PD7)
#define STEP 16
#define WANT_ACK 0x80

#define LOW(us) (PORTD &= ~CTRL, DDRD |= CTRL, _delay_us(us))
#define HIGH(us) (PORTD |= CTRL, DDRD |= CTRL, _delay_us(us))

static void print(const char *text)
{
    UCSR0B = _BV(TXEN0);
    while (*text) {
        loop_until_bit_is_set(UCSR0A, UDRE0);
        UDR0 = *text++;
    }
}

static void send_byte(uint8_t byte)
{
    HIGH(10);
    for (uint8_t bit = 0x80; bit; bit >>= 1) {
        if (byte & bit)
            LOW(10), HIGH(40);
        else
            LOW(40), HIGH(10);
    }
    LOW(10);
}

/* Shuts the chip down, enters single-wire mode, and sends one frame. */
static void send(uint8_t data)
{
    LOW(3000), HIGH(200), LOW(400), HIGH(600);
    send_byte(0x72);
    send_byte(data);
}

#ifdef HARDENED
static bool set_step(void)
{
    for (uint8_t tries = 0; tries < 3; tries++) {
        send(WANT_ACK | STEP);
        DDRD &= ~CTRL;
        _delay_us(10);
        bool acknowledged = !(PIND & CTRL);
        _delay_us(600);
        HIGH(0);
        if (acknowledged)
            return true;
    }
    return false;
}
#else
static bool set_step(void)
{
#ifdef MASKED
    cli();
#endif
    send(STEP);
    HIGH(0);
    sei();
    return true;
}
#endif

int main(void)
{
    sei(); /* as in any firmware that has a timer or a serial port with interrupts */
    print(set_step() ? "done\n" : "failed, done\n");
    for (;;) {
    }
}
