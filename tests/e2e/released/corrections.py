"""The results that the release got wrong, and what they should be.

Each entry is (case, field, right value, reason). A failing test prints the case and the field. The
value replaces the field whole, be it a number, a row or a table, and GONE removes it. Take the
value from outside the program, as from a replay, and say in the reason where it came from.
"""


class Gone:
    def __repr__(self):
        return "absent"


GONE = Gone()

CORRECTIONS = []
