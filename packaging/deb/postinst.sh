#!/bin/sh
set -e
[ "$1" = configure ] || exit 0

getent passwd redactd >/dev/null ||
	useradd --system --user-group --home-dir /var/lib/redactd --shell /usr/sbin/nologin redactd
# `redactd init`, run as root, gives its files to the owner of their folder.
install -d -o redactd -g redactd -m 0700 /etc/redactd /var/lib/redactd

if [ -d /run/systemd/system ]; then
	systemctl daemon-reload
	systemctl try-restart redactd.service
fi

if [ ! -e /etc/redactd/config.yaml ]; then
	echo "To set redactd up:"
	echo "  sudo redactd init --dir /etc/redactd --homeserver http://127.0.0.1:8008 --server-name example.com"
	echo "  sudo systemctl enable --now redactd"
fi
