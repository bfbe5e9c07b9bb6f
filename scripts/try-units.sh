#!/usr/bin/env bash
# Boots a new Debian 12 under systemd-nspawn, with no network but its loopback, and uses the packages
# there as docs/packages.md says to: with nginx and PostgreSQL, and under systemd itself. It takes a
# few minutes, and needs root, debootstrap and systemd-container.
#   scripts/try-units.sh DIR [OLD_DIR]    DIR has the packages. Those of OLD_DIR are upgraded to them
# $CACHEPRINT_TRIAL_CACHE names a directory in which the new Debian is kept for the next run.
set -euo pipefail

fail() {
    echo "try-units.sh: $*" >&2
    exit 1
}

# ---- Inside ----

# eventually WHAT COMMAND...
eventually() {
    local what=$1 deadline=$((SECONDS + 300))
    shift
    until "$@"; do
        ((SECONDS < deadline)) || fail "gave up waiting for $what"
        sleep 0.5
    done
}

main_pid() {
    systemctl show --property=MainPID --value "$1"
}

has_new_process() {
    [ "$(main_pid "$1")" != "$2" ] && systemctl is-active --quiet "$1"
}

collector_has() {
    [ "$(curl -s http://127.0.0.1:9380/v1/status | jq .requests)" = "$1" ]
}

# Five rounds of 20 objects, of which the collector must then have so many requests in all.
send_and_expect() {
    for _ in 1 2 3 4 5; do
        curl -fsS "http://127.0.0.1:8080/[1-20].jpg" >/dev/null
    done
    eventually "$1 requests at the collector" collector_has "$1"
}

set_up() {
    dpkg -i "$1"/*.deb >/dev/null
    ! systemctl is-active --quiet cacheprint cacheprint-agent || fail "installing started a service"
    cp /usr/share/cacheprint-agent/log-formats/nginx.conf /etc/nginx/conf.d/cacheprint.conf
    cat >/etc/nginx/conf.d/site.conf <<'END'
proxy_cache_path /var/lib/nginx/objects keys_zone=objects:1m;
server { listen 127.0.0.1:8081; access_log off; expires 1h; return 200 "an object"; }
server { listen 127.0.0.1:8080; location / { proxy_pass http://127.0.0.1:8081; proxy_cache objects; } }
END
    systemctl start nginx
    # The class rule is compiled to machine code, and the planners call the solver.
    printf '%s\n' 'pop: sea' 'window: 5s' 'cache-size: 1MB' "class-rule: ['image=path~\\.jpg$']" \
        >>/etc/cacheprint/agent.yaml
    sed -i -E '/^#(provision|place):/,/^$/ s/^#//' /etc/cacheprint/collector.yaml
    systemctl enable --quiet --now cacheprint cacheprint-agent
}

try_upgrade() {
    local collector agent
    collector=$(main_pid cacheprint) agent=$(main_pid cacheprint-agent)
    dpkg --force-confold -i /trial/new/*.deb >/dev/null
    if ! has_new_process cacheprint "$collector" || ! has_new_process cacheprint-agent "$agent"; then
        fail "the upgrade did not restart both services"
    fi
    send_and_expect 200
}

try_answers() {
    local url=http://127.0.0.1:9380 versions
    [ "$(curl -fsS "$url/v1/curve?mix=image" | jq .requests)" = 200 ] || fail "a mix has no answer"
    [ "$(curl -fsS $url/v1/curve | jq .observed.request_hit_rate)" = 0.9 ] ||
        fail "the observed hit rate is not 0.9"
    curl -fsS -X POST $url/v1/plans >/dev/null || fail "the planners failed"
    versions=$(
        dpkg-query -W -f '${Version}\n' cacheprint cacheprint-agent
        (cacheprint --version && cacheprint-agent --version) | cut -d' ' -f2
        curl -fsS $url/v1/status | jq -r .version
        curl -fsS $url/v1/servers | jq -r '.servers[0].agent_version'
    )
    [ "$(sort -u <<<"$versions" | wc -l)" = 1 ] || fail "the versions differ: $versions"
}

# try_unit NAME CONFIG
try_unit() {
    local pid line
    pid=$(main_pid "$1")
    for line in $'Seccomp:\t2' $'NoNewPrivs:\t1' $'CapBnd:\t0000000000000000'; do
        grep -qxF "$line" "/proc/$pid/status" || fail "$1 runs without '$line'"
    done
    [ "$(stat -c %U "/proc/$pid")" = "$1" ] || fail "$1 does not run as its user"
    [[ $(findmnt --task "$pid" -no OPTIONS -T /etc | tail -1) == ro,* ]] || fail "$1 can write /etc"

    systemctl reload "$1"
    echo 'no-such-key: 1' >>"$2"
    ! systemctl reload "$1" 2>/dev/null || fail "$1 reloads a bad config"
    sed -i '$d' "$2"
    [ "$(main_pid "$1")" = "$pid" ] || fail "a reload has ended $1"

    systemctl kill --signal=KILL "$1"
    eventually "$1 to be restarted after a kill" has_new_process "$1" "$pid"

    mkdir "/run/systemd/system/$1.service.d"
    printf '[Service]\nWatchdogSec=10s\nTimeoutAbortSec=1s\n' >"/run/systemd/system/$1.service.d/soon.conf"
    systemctl daemon-reload
    systemctl restart "$1"
    pid=$(main_pid "$1")
    sleep 15
    [ "$(main_pid "$1")" = "$pid" ] || fail "the watchdog has ended $1 while it was well"
    systemctl kill --signal=STOP "$1"
    eventually "$1 to be restarted after a hang" has_new_process "$1" "$pid"
    rm -r "/run/systemd/system/$1.service.d"
    systemctl daemon-reload
}

try_postgresql() {
    systemctl start postgresql@15-main
    runuser -u postgres -- createuser cacheprint
    runuser -u postgres -- createdb --owner cacheprint cacheprint
    echo 'store: postgresql:///cacheprint' >>/etc/cacheprint/collector.yaml
    systemctl restart cacheprint
    send_and_expect 100
}

inside() {
    trap '[ $? = 0 ] || journalctl --no-pager -n 60 -u cacheprint -u cacheprint-agent' EXIT
    set_up /trial/old
    send_and_expect 100
    try_upgrade
    try_answers
    try_unit cacheprint /etc/cacheprint/collector.yaml
    try_unit cacheprint-agent /etc/cacheprint/agent.yaml
    logrotate --force /etc/logrotate.d/nginx
    send_and_expect 300
    try_postgresql
    dpkg --purge cacheprint cacheprint-agent >/dev/null
    ! pgrep '^cacheprint' || fail "a daemon outlives its package"
    ! compgen -G '/var/lib/cacheprint*' || fail "the purge has left data"
    touch /trial/passed
}

# ---- Outside ----

nspawn() {
    local own_unit=()
    [ -d /run/systemd/system ] || own_unit=(--keep-unit)
    systemd-nspawn --quiet --register=no "${own_unit[@]}" --console=pipe --directory="$root" \
        --bind="$scratch/trial:/trial" "$@" </dev/null
}

outside() {
    [ $# -gt 0 ] || fail "name the directory of the packages, such as build-packages/packages"
    [ "$(id -u)" = 0 ] || fail "run it as root"
    scratch=$(mktemp -d)
    trap 'rm -rf "$scratch"' EXIT
    root=$scratch/debian
    mkdir -p "$scratch"/trial/{new,old}
    cp "$1"/*.deb "$scratch/trial/new"
    cp "${2:-$1}"/*.deb "$scratch/trial/old"
    cp "$0" "$scratch/trial/run"

    local kept=${CACHEPRINT_TRIAL_CACHE:-}
    if [ -d "$kept" ]; then
        cp -a "$kept" "$root"
    else
        debootstrap --variant=minbase bookworm "$root" >/dev/null
    fi
    # The packages are installed for what they depend on, and taken out again.
    nspawn --setenv=DEBIAN_FRONTEND=noninteractive sh -ec '
        apt-get update -qq
        apt-get install -y -qq --no-install-recommends systemd dbus procps curl jq logrotate \
            nginx-light postgresql /trial/new/*.deb
        dpkg --purge cacheprint cacheprint-agent
        deluser cacheprint && deluser cacheprint-agent' >"$scratch/apt.out" 2>&1 ||
        fail "the packages could not be installed: $(tail "$scratch/apt.out")"
    [ -z "$kept" ] || [ -d "$kept" ] || cp -a "$root" "$kept"

    cat >"$root/etc/systemd/system/trial.service" <<'END'
[Unit]
Wants=dbus.service
SuccessAction=poweroff-force
FailureAction=poweroff-force
[Service]
ExecStart=/bin/bash /trial/run --inside
StandardOutput=file:/trial/out
END
    nspawn --private-network --boot systemd.unit=trial.service >"$scratch/boot.out" 2>&1 || true
    [ -e "$scratch/trial/passed" ] || fail "$(tail -n 80 "$scratch/boot.out" "$scratch/trial/out")"
    echo "The units work."
}

if [ "${1:-}" = --inside ]; then inside; else outside "$@"; fi
