#!/bin/sh
# Dims KTD3156 to half through PWM sysfs, at 25 kHz.
#
#   backlit run -- sh pwm.sh
set -e

cd /sys/class/pwm/pwmchip0
[ -d pwm5 ] || echo 5 > export
cd pwm5
echo 40000 > period
echo 40000 > duty_cycle
echo 1 > enable

for percent in 90 80 70 60 50; do
    sleep 0.5
    echo $(($(cat period) * percent / 100)) > duty_cycle
done
