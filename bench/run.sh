#!/usr/bin/env bash
# Runs the named benchmarks, or all of them, one at a time. Fails if any misses a target.
#   bench/run.sh [NAME]...
set -euo pipefail
here=$(dirname "$0")
scripts=()
for name; do scripts+=("$here/$name.py"); done
[ $# -gt 0 ] || mapfile -t scripts < <(find "$here" -maxdepth 1 -name '*.py' -executable | sort)
failed=()
for script in "${scripts[@]}"; do
    echo "== $script"
    python3 -B "$script" || failed+=("$script")
done
[ ${#failed[@]} -eq 0 ] || { echo "Short of a target: ${failed[*]}" >&2 && exit 1; }
