#!/usr/bin/env bash
# Runs the formatters' checks, the linters and the type checker.
#   scripts/lint.sh BUILD_DIR [FILE]...    by default, on every file that git tracks
set -euo pipefail
cd "$(dirname "$0")/.."
build=$1
shift
files=("$@")
[ ${#files[@]} -gt 0 ] || mapfile -t files < <(git ls-files)
failed=0

# each PATTERN [XARGS_OPTION]... COMMAND...: runs the command on the files that match.
each() {
    local pattern=$1
    shift
    printf '%s\n' "${files[@]}" | { grep -E "$pattern" || true; } | xargs -r -d '\n' "$@" || failed=1
}

each '\.([ch]|js|ts)$' clang-format --dry-run --Werror
each '^(core|agent|collector|tools)/' python3 scripts/check_includes.py "$build/folders.txt"
each '\.sh$|^\.ci/run$' shellcheck
each '\.py$' black --quiet --check --diff --line-length 100
each '\.py$' flake8
each '^(bench|scripts)/.*\.py$' mypy --no-error-summary
# Debian's eslint looks for its modules where only Debian's own Node.js would find them.
each '\.js$' env NODE_PATH=/usr/share/nodejs eslint --format unix
if [[ " ${files[*]} " =~ \.[jt]s\  ]]; then tsc --project collector/web || failed=1; fi
each '\.c$' -P "$(nproc)" -n 4 clang-tidy --quiet -p "$build" \
    --extra-arg=-Wno-unknown-warning-option --extra-arg=-fno-caret-diagnostics
exit $failed
