#!/bin/sh
# Sets KTD3156 to a percentage through PWM sysfs, at 25 kHz.
#
#   backlit audit run --levels 0..100 -- sh dim.sh {level}
set -e

cd /sys/class/pwm/pwmchip0
if [ ! -d pwm5 ]; then
    echo 5 > export
    echo 40000 > pwm5/period
fi
echo $((400 * $1)) > pwm5/duty_cycle
echo $(($1 > 0)) > pwm5/enable
