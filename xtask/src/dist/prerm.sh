#!/bin/sh
# Stopping the unit restores the defaults it displaced, which needs the binary.
set -e
if [ "$1" = remove ] && [ -z "${DPKG_ROOT:-}" ] && [ -d /run/systemd/system ]; then
	systemctl disable --now cwndlab-metrics.service cwndlab.service || true
fi
