"""Fails on an include that cmake/Folders.cmake does not allow, and on a folder with too many files.

    check_includes.py BUILD_DIR/folders.txt FILE...
"""

import re
import sys
from collections import Counter
from pathlib import Path

INCLUDE = re.compile(r'\s*#\s*include\s*([<"])([^>"]+)')
MOST_FILES = 26


def folder_of(path: str, folders: dict[str, set[str]]) -> str | None:
    return next((str(parent) for parent in Path(path).parents if str(parent) in folders), None)


def wrong_includes(path: str, allowed: dict[str, set[str]], owners: dict[str, str]) -> list[str]:
    folder = folder_of(path, allowed)
    if not folder or not path.endswith((".c", ".h")):
        return []
    faults = []
    for number, line in enumerate(Path(path).read_text().splitlines(), 1):
        if not (found := INCLUDE.match(line)):
            continue
        quoted, header = found[1] == '"', found[2]
        used = folder_of(header, allowed)
        if quoted and not used and not header.endswith(".inc"):
            faults.append(f"{path}:{number}: name {header} by its path from the project's root")
        elif used and used not in allowed[folder]:
            faults.append(f"{path}:{number}: {folder} may not include {header}")
        elif owners.get(header, folder) != folder:
            faults.append(f"{path}:{number}: only {owners[header]} may include <{header}>")
    return faults


def main(rules: str, *paths: str) -> int:
    rows = [line.split(":") for line in Path(rules).read_text().splitlines()]
    allowed = {folder: set(uses.split()) for folder, uses, _ in rows}
    owners = {header: folder for folder, _, owned in rows for header in owned.split()}
    faults = [fault for path in paths for fault in wrong_includes(path, allowed, owners)]
    sizes = Counter(Path(path).parent for path in paths)
    faults += [f"{d}: {n} files. Split the folder" for d, n in sizes.items() if n > MOST_FILES]
    for fault in faults:
        print(fault, file=sys.stderr)
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
