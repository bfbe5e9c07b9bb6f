#!/bin/sh
# Makes the user. The service is left for the operator to enable; an upgrade restarts one that runs.
set -e
[ "$1" = configure ] || exit 0

getent passwd @PACKAGE@ >/dev/null ||
    adduser --quiet --system --group --no-create-home --home /var/lib/@PACKAGE@ @PACKAGE@
[ -d /var/lib/@PACKAGE@ ] || install -d -m 750 -o @PACKAGE@ -g @PACKAGE@ /var/lib/@PACKAGE@

if [ -d /run/systemd/system ]; then
    systemctl --system daemon-reload || true
    [ -z "$2" ] || deb-systemd-invoke try-restart @PACKAGE@.service || true
fi
