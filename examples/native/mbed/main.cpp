// SC656 on Mbed OS. PWM on its ENM pin dims the main LEDs.

#include "mbed.h"

class Backlight {
public:
    explicit Backlight(PinName pin) : pwm_(pin) { pwm_.period_us(200); }

    // The level is in percent.
    void set(int level) { pwm_.write(level / 100.0f); }

private:
    PwmOut pwm_;
};

Backlight backlight(D6);

int main()
{
    for (int level = 10; level <= 50; level += 10) {
        backlight.set(level);
        ThisThread::sleep_for(200ms);
    }
    printf("done\n");
}
