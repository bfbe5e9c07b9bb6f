#!/usr/bin/env bash
# Builds the targets in tests/fuzz with clang's libFuzzer and the sanitizers, and runs each.
#   scripts/fuzz.sh [SECONDS [NAME]...]    by default 60 seconds each, for every fuzz_NAME.c
# What they learn is kept in build-fuzz/corpus, and an input that fails in build-fuzz/NAME-crash-*.
set -euo pipefail
cd "$(dirname "$0")/.."
seconds=${1:-60}
names=("${@:2}")
[ ${#names[@]} -gt 0 ] || mapfile -t names < <(basename -s .c tests/fuzz/fuzz_*.c | cut -c 6-)

scripts/packages.sh build fuzz
cmake -S . -B build-fuzz --log-level=WARNING -DCMAKE_C_COMPILER=clang -DCACHEPRINT_SANITIZE=ON \
    -DCMAKE_C_FLAGS=-fsanitize=fuzzer-no-link
cmake --build build-fuzz -j "$(nproc)" --target "${names[@]/#/fuzz_}"
for name in "${names[@]}"; do
    echo "== $name"
    directories=("build-fuzz/corpus/$name")
    mkdir -p "${directories[0]}"
    [ ! -d "tests/fuzz/seeds/$name" ] || directories+=("tests/fuzz/seeds/$name")
    "build-fuzz/fuzz/fuzz_$name" -max_total_time="$seconds" -max_len=4096 -timeout=20 -verbosity=0 \
        -print_funcs=0 -print_final_stats=1 -artifact_prefix="build-fuzz/$name-" "${directories[@]}"
done
