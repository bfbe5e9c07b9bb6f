#!/usr/bin/env bash
# Runs one PostgreSQL server on loopback, for trying Cacheprint and for its tests.
set -euo pipefail

usage() {
    cat <<END
Usage: $0 installed             exit 0 if PostgreSQL's server is installed
       $0 start DIR [PORT [KEY=VALUE]...]
                                start a server in the background, with its data in DIR
       $0 stop DIR
       $0 run DIR [PORT [KEY=VALUE]...]
                                the same as start, in the foreground

PORT is 5432 by default. Each KEY=VALUE is a server setting. The server has the user cacheprint,
with a random password, and the database cacheprint. Their URL, for --store, is written to DIR/url.
Started by root, it runs as the user postgres, who must be able to reach DIR.
END
}

fail() {
    echo "postgres.sh: $*" >&2
    exit 1
}

# Debian keeps the server's programs off the PATH, in a directory for each version.
newest=$(printf '%s\n' /usr/lib/postgresql/*/bin | sort -V | tail -1)
PATH=$newest:$PATH

# The server refuses to run as root.
as_owner=()
[ "$(id -u)" != 0 ] || as_owner=(setpriv --reuid postgres --regid postgres --clear-groups
    --pdeathsig keep)

installed() {
    command -v initdb >/dev/null
}

# Under another name until it is whole, so that an interrupted run is made again.
initialize() {
    local dir=$1 password
    password=$(od -An -N16 -tx1 /dev/urandom | tr -d ' \n')
    rm -rf "$dir/draft"
    mkdir "$dir/draft"
    if [ "$(id -u)" = 0 ]; then
        chmod o+x "$dir"
        chown postgres: "$dir/draft"
    fi
    "${as_owner[@]}" test -w "$dir/draft" ||
        fail "the user postgres cannot reach $dir. Give a directory such as /var/tmp/pg"
    "${as_owner[@]}" initdb --no-sync --locale C --encoding UTF8 --auth-host scram-sha-256 \
        --auth-local reject -D "$dir/draft" >/dev/null
    "${as_owner[@]}" postgres --single -F -c exit_on_error=on -c log_checkpoints=off \
        -D "$dir/draft" postgres >/dev/null <<END
CREATE ROLE cacheprint LOGIN CREATEDB CREATEROLE PASSWORD '$password'
CREATE DATABASE cacheprint OWNER cacheprint
END
    (umask 077 && echo "$password" >"$dir/password")
    mv -T "$dir/draft" "$dir/data"
}

run() {
    installed || fail "PostgreSQL's server is not installed. Install postgresql"
    mkdir -p "$1"
    local dir port=${2:-5432} setting settings=()
    dir=$(cd "$1" && pwd)
    cd /
    [ -d "$dir/data" ] || initialize "$dir"
    (umask 077 &&
        echo "postgresql://cacheprint:$(cat "$dir/password")@127.0.0.1:$port/cacheprint" >"$dir/url")
    for setting in listen_addresses=127.0.0.1 "port=$port" unix_socket_directories= "${@:3}"; do
        settings+=(-c "$setting")
    done
    exec "${as_owner[@]}" postgres -D "$dir/data" "${settings[@]}"
}

# running DIR: whether the process in its pid file is still that directory's server.
running() {
    local pid
    pid=$(head -1 "$1/data/postmaster.pid" 2>/dev/null) &&
        grep -qsFz "$(cd "$1" && pwd)/data" "/proc/$pid/cmdline"
}

start() {
    local dir=$1 port=${2:-5432}
    ! running "$dir" || fail "a server already runs in $dir. Stop it with: $0 stop $dir"
    ! (exec 3<>"/dev/tcp/127.0.0.1/$port") 2>/dev/null ||
        fail "port $port is taken. Name another: $0 start $dir PORT"
    mkdir -p "$dir"
    nohup setsid "$BASH" "$0" run "$dir" "$port" "${@:3}" >>"$dir/server.log" 2>&1 </dev/null &
    local pid=$!
    until running "$dir" && grep -qs '^ready' "$dir/data/postmaster.pid"; do
        kill -0 $pid 2>/dev/null || fail "the server did not start: $(tail -1 "$dir/server.log")"
        sleep 0.1
    done
    echo "PostgreSQL is ready for --store \"\$(cat $dir/url)\". Stop it with: $0 stop $dir"
}

stop() {
    running "$1" || fail "no server runs in $1"
    kill -INT "$(head -1 "$1/data/postmaster.pid")"
    while running "$1"; do sleep 0.1; done
}

case ${1:-}:$# in
installed:1 | stop:2) "$@" ;;
start:1 | run:1) usage >&2 && exit 2 ;;
start:* | run:*) "$@" ;;
-h:* | --help:*) usage ;;
*) usage >&2 && exit 2 ;;
esac
