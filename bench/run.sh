#!/usr/bin/env bash
# Runs the named benchmarks, or all of them, one at a time. Fails if a figure has regressed.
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
[ ${#failed[@]} -eq 0 ] || { echo "Regressed or failed: ${failed[*]}" >&2 && exit 1; }
