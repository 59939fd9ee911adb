#!/bin/sh
# Sets KTD3156 to a level from 0 to 100 through PWM sysfs, at 25 kHz.
#
#   backlit audit run --levels 0..100 -- sh dim.sh {level}
set -e

cd /sys/class/pwm/pwmchip0
if [ ! -d pwm5 ]; then
    echo 5 > export
    echo 40000 > pwm5/period
fi
# At this frequency the chip needs a duty cycle of at least 4 %, so the levels start from there.
echo $((1600 + 384 * $1)) > pwm5/duty_cycle
echo $(($1 > 0)) > pwm5/enable
