#!/bin/busybox sh
# The guest's first process. It tells the host how things went through /dev/backlit-report.

/bin/busybox mount -t proc proc /proc
/bin/busybox --install -s /bin
export PATH=/bin HOME=/tmp SHELL=/bin/bash LD_LIBRARY_PATH=/lib
mount -t devtmpfs dev /dev
exec </dev/null >/dev/kmsg 2>&1
mount -t sysfs sys /sys
mount -t debugfs debug /sys/kernel/debug
mount -t hostfs -o ro work /work && cd /work
ln -s /proc/self/fd /dev/fd
ln -s /proc/self/fd/1 /dev/stdout
ln -s /proc/self/fd/2 /dev/stderr
ln -s /backlit/modules "/lib/modules/$(uname -r)"
# Without this, a probe that fails with ENXIO or ENODEV says nothing.
echo 'file dd.c format "rejects match" +p' >/proc/dynamic_debug/control

usleep 20000 # sleeps are exact only after the first tick
insmod /backlit/backlit_bench.ko "fd=$backlit_fd" || exit
exec >/dev/backlit-stdout 2>/dev/backlit-stderr

report() {
	echo "$*" >/dev/backlit-report
}

report_drivers() {
	for driver in /sys/module/*/drivers/*; do
		[ -e "$driver" ] || continue
		module=${driver#/sys/module/}
		state=unbound
		for device in "$driver"/*/subsystem; do
			[ -e "$device" ] && state=bound
		done
		report "$state ${module%%/*} ${driver##*:}"
	done
}

finish() {
	usleep 100000 # for work that the driver has queued
	report_drivers
	while read -r device _; do
		report "deferred $device"
	done </sys/kernel/debug/devices_deferred
	report "exit $1 $(cat /proc/sys/kernel/tainted)"
	while :; do sleep 3600; done
}

report loading
while read -r module parameters; do
	if ! insmod "/backlit/modules/$module.ko" ${parameters:+"$parameters"}; then
		report "refused $module"
		finish 1
	fi
done </backlit/load
report loaded # a report waits for the probes that are under way
report_drivers
bash /backlit/script
finish $?
