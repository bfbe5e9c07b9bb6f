#!/bin/sh
# A purge deletes the data too. The user stays, as it may own files elsewhere.
set -e
if [ "$1" = purge ]; then
    rm -rf /var/lib/@PACKAGE@
    rm -f /etc/systemd/system/multi-user.target.wants/@PACKAGE@.service
fi
if [ -d /run/systemd/system ]; then
    systemctl --system daemon-reload || true
fi
