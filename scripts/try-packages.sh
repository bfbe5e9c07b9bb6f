#!/usr/bin/env bash
# Builds the Debian packages, unpacks them away from the checkout, and runs the main job with their
# programs and configs: log, agent, collector, curve. It installs neither of them.
#   scripts/try-packages.sh [DIR]    DIR has packages that are already built
set -euo pipefail

scratch=$(mktemp -d)
collector=
trap '[ -z "$collector" ] || kill "$collector"; rm -rf "$scratch"' EXIT

fail() {
    echo "try-packages.sh: $*" >&2
    exit 1
}

if [ $# -gt 0 ]; then
    cp "$1"/*.deb "$scratch"
else
    make -C "$(dirname "$0")/.." packages BUILD="$scratch/build" WERROR=ON >/dev/null
    cp "$scratch"/build/packages/*.deb "$scratch"
    rm -rf "$scratch/build"
fi
cd "$scratch"

# check PACKAGE CONFIG: unpacks it, and looks for what each package must have.
check() {
    local deb=("$1"_*.deb) path
    dpkg-deb --extract "${deb[0]}" root
    for path in "bin/$1" "lib/systemd/system/$1.service" "share/man/man1/$1.1.gz" \
        "share/bash-completion/completions/$1" "share/zsh/vendor-completions/_$1"; do
        [ -s "root/usr/$path" ] || fail "$1 lacks /usr/$path"
    done
    [ "$("root/usr/bin/$1" --version)" = "$1 $(dpkg-deb --field "${deb[0]}" Version)" ] ||
        fail "$1 and its package have different versions"
    [ "$(dpkg-deb --info "${deb[0]}" conffiles)" = "$2" ] || fail "$2 is not a conffile of $1"
}

check cacheprint-agent /etc/cacheprint/agent.yaml
needs=$(dpkg-deb --field cacheprint-agent_*.deb Depends)
[[ $needs == *librdkafka* && ! $needs =~ fftw|glpk|sqlite ]] || fail "the agent depends on $needs"
check cacheprint /etc/cacheprint/collector.yaml
PATH=$scratch/root/usr/bin:$PATH

# Ten rounds of 100 objects of 1 kB. A cache that holds them all hits 90%, and half that size none.
for ((i = 0; i < 1000; i++)); do
    printf '192.0.2.1 - - [01/Jan/2026:00:%02d:%02d +0000] "GET http://a.example/%d HTTP/1.1" %s\n' \
        $((i / 60)) $((i % 60)) $((i % 100)) '200 1000 "-" "-"'
done >access.log

cacheprint collect -c root/etc/cacheprint/collector.yaml --data-dir data --listen 127.0.0.1:0 \
    2>collector.out &
collector=$!
until url=$(grep -so 'http://127.0.0.1:[0-9]*' collector.out); do
    kill -0 "$collector" || fail "the collector did not start: $(cat collector.out)"
    sleep 0.1
done
timeout 300 cacheprint-agent -c root/etc/cacheprint/agent.yaml --state-dir state --listen off \
    --input access.log --output "$url" --from-start --once
rates=$(cacheprint curve "$url" --sizes 50kB,200kB --csv | awk -F, '$2 == "*" { printf "%g ", $4 }')
[ "$rates" = "0 0.9 " ] || fail "the byte hit rates are $rates, not 0 and 0.9"
kill "$collector"
wait "$collector"
collector=

cacheprint demo
echo "The packages work."
