#!/usr/bin/env bash
# Installs, on Debian or Ubuntu, the packages that a task needs and that are missing.
#   scripts/packages.sh build|test|package|lint|bench|fuzz...
set -euo pipefail

declare -A needs=(
    [build]="build-essential cmake pkg-config protobuf-c-compiler libprotobuf-c-dev libuv1-dev
        librdkafka-dev libfftw3-dev libxxhash-dev zlib1g-dev libzstd-dev libyaml-dev libjansson-dev
        libpcre2-dev libmicrohttpd-dev libcurl4-openssl-dev libsqlite3-dev libglpk-dev
        libgnutls28-dev libisal-dev libpq-dev libjs-chart.js"
    [test]="libcmocka-dev python3 default-jre-headless maven nginx-light logrotate openssl zstd
        glpk-utils prometheus prometheus-alertmanager varnish chromium chromium-driver
        python3-jsonschema python3-yaml openapi-specification mandoc zsh systemd squid trafficserver
        haproxy caddy tzdata python3-websocket postgresql firefox-esr"
    [package]="dpkg-dev file"
    [lint]="git libcmocka-dev clang-format clang-tidy shellcheck black flake8 mypy eslint
        node-typescript"
    [bench]="libcmocka-dev python3 python3-venv time isal goaccess"
    [fuzz]="clang libclang-rt-dev libcmocka-dev python3"
)

# A program that stands for a package, so that one from another source will do.
declare -A programs=(
    [cmake]=cmake [default-jre-headless]=java [maven]=mvn [nginx-light]=nginx [python3]=python3
    [prometheus]=promtool
)

# Packages that would start a service. The tests run their own copies on loopback.
services=" nginx-light prometheus prometheus-alertmanager varnish squid trafficserver haproxy caddy "
services+="postgresql "

installed() {
    if [ -n "${programs[$1]:-}" ] && PATH=$PATH:/usr/sbin command -v "${programs[$1]}" >/dev/null
    then
        return 0
    fi
    [ "$(dpkg-query -W -f '${db:Status-Status}\n' "$1" 2>/dev/null | sort -u)" = installed ]
}

as_root() {
    if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

# Debian starts a service as it installs it, unless a policy script says no.
install_without_starting() (
    policy=/usr/sbin/policy-rc.d
    if [ ! -e $policy ]; then
        trap 'as_root rm -f $policy' EXIT
        printf '#!/bin/sh\nexit 101\n' | as_root install -m 755 /dev/stdin $policy
    fi
    # On a fresh machine the first automatic upgrade may still hold dpkg's lock.
    as_root env DEBIAN_FRONTEND=noninteractive apt-get -o DPkg::Lock::Timeout=600 \
        install -y -qq --no-install-recommends "$@" >/dev/null
    for package; do
        if [[ $services == *" $package "* && -d /run/systemd/system ]]; then
            echo "${package%-light} is only for the tests, so its service is left disabled." >&2
            as_root systemctl disable --quiet "${package%-light}" || true
        fi
    done
)

missing=()
for task; do
    if [ -z "${needs[$task]:-}" ]; then
        echo "packages.sh: unknown task '$task'. Give any of: ${!needs[*]}" >&2
        exit 2
    fi
    for package in ${needs[$task]}; do
        installed "$package" || missing+=("$package")
    done
done
[ ${#missing[@]} -gt 0 ] || exit 0

if ! command -v apt-get >/dev/null; then
    echo "This is not Debian or Ubuntu. If a step fails, install the like of: ${missing[*]}" >&2
    exit 0
fi
if [ "$(id -u)" != 0 ] && ! command -v sudo >/dev/null; then
    echo "Packages are missing. As root, run: apt-get install ${missing[*]}" >&2
    exit 1
fi
echo "Installing missing packages: ${missing[*]}" >&2
as_root apt-get update -qq || echo "The package lists could not be updated; trying with these." >&2
# Not every release has every package, and one that is unknown would stop them all.
available=()
known=$(apt-cache madison "${missing[@]}" | awk '{print $1}')
for package in "${missing[@]}"; do
    if grep -qxF "$package" <<<"$known"; then
        available+=("$package")
    else
        echo "$package cannot be installed here, so what needs it will skip or fail." >&2
    fi
done
[ ${#available[@]} -eq 0 ] || install_without_starting "${available[@]}"
