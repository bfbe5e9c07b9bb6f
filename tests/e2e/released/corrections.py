"""The results that the release got wrong, and what they should be.

Each entry is (case, field, right value, reason). A failing test prints the case and the field. The
value replaces the field whole, be it a number, a row or a table, and GONE removes it. Take the
value from outside the program, as from a replay, and say in the reason where it came from.
"""

import json

from harness import DATA


class Gone:
    def __repr__(self):
        return "absent"


GONE = Gone()

CORRECTIONS = []

NO_CACHE_ASKED = (
    "Line 55 of nginx-json.log has no cache status, as its key was too long for nginx to ask the "
    "cache. The values are the release's own for that log with BYPASS as that line's status."
)
for case, values in json.loads((DATA / "released" / "no-cache-asked.json").read_text()).items():
    CORRECTIONS += [(case, field, value, NO_CACHE_ASKED) for field, value in values.items()]
