#!/bin/sh
# Installing changes no connection: the unit waits for the operator to enable it.
set -e
if [ "$1" = configure ] && [ -z "${DPKG_ROOT:-}" ] && [ -d /run/systemd/system ]; then
	systemctl daemon-reload || true
fi
