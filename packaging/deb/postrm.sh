#!/bin/sh
set -e

if [ -d /run/systemd/system ]; then
	systemctl daemon-reload
fi

# The homeserver may still read the registration, and the audit log cannot be made again.
if [ "$1" = purge ]; then
	echo "redactd's settings and data, if any, are kept in /etc/redactd and /var/lib/redactd."
fi
