"""Holds a build's answers to those that a release gave, which tests/data/released keeps.

An answer may gain fields, columns and warnings, and a number may differ by rounding. A sentence may
be reworded, but keeps its figures. corrections.py lists each other difference, with its reason.

To add a case, or to move on to a newer release, build that release and record from it:

    CACHEPRINT_BUILD=release/build CACHEPRINT_RECORD=1 PYTHONPATH=tests/e2e \\
        python3 tests/e2e/released/test_commands.py

Never record from the build under test.
"""

import csv
import io
import json
import lzma
import math
import os
import re
import tempfile
import unittest
from pathlib import Path

from corrections import CORRECTIONS, GONE, VARIES, Near
from harness import DATA
from inputs import write_inputs

RECORDING = bool(os.environ.get("CACHEPRINT_RECORD"))
RELATIVE_TOLERANCE = 1e-6
LAST_DIGIT = 1.5e-6
DIFFERENCES_SHOWN = 8


def number_or_text(cell):
    for kind in (int, float):
        try:
            return kind(cell) if math.isfinite(kind(cell)) else cell
        except ValueError:
            pass
    return cell


def parse_csv(text):
    """A new column must come last, as a script may pick columns by their place."""
    header, *rows = list(csv.reader(io.StringIO(text))) or [[]]
    return {
        "columns": {str(place): name for place, name in enumerate(header)},
        "rows": [dict(zip(header, map(number_or_text, row))) for row in rows],
    }


def is_number(value):
    return isinstance(value, (int, float)) and not isinstance(value, bool)


def is_sentence(value):
    return isinstance(value, str) and len(value.split()) > 4


def figures(sentence):
    return sorted(re.findall(r"\d+(?:[.,:]\d+)*", sentence))


def same_value(released, now):
    if released == VARIES:
        return True
    if isinstance(released, Near):
        return is_number(now) and abs(now - released.value) <= released.within
    if isinstance(released, int) and isinstance(now, int):
        return released == now and type(released) is type(now)
    if is_number(released) and is_number(now):
        return math.isclose(released, now, rel_tol=RELATIVE_TOLERANCE, abs_tol=LAST_DIGIT)
    if is_sentence(released) and is_sentence(now):
        return figures(released) == figures(now)
    return released == now


def differences(released, now, field=""):
    """Yields (field, released value, value now). A field is a path, such as /json/rows/0/size."""
    if isinstance(released, dict) and isinstance(now, dict):
        for key, value in released.items():
            if key in now:
                yield from differences(value, now[key], f"{field}/{key}")
            else:
                yield f"{field}/{key}", value, GONE
    elif isinstance(released, list) and isinstance(now, list):
        if field.endswith("/warnings"):
            for place, warning in enumerate(released):
                if not any(same_value(warning, other) for other in now):
                    yield f"{field}/{place}", warning, now
            return
        if len(released) != len(now):
            yield f"{field}/length", len(released), len(now)
        for place, pair in enumerate(zip(released, now)):
            yield from differences(*pair, f"{field}/{place}")
    elif not same_value(released, now):
        yield field, released, now


def masked(value, fields, field=""):
    """`value`, with VARIES in each field that the pattern `fields` ends. The field must stay."""
    if re.search(f"/({fields})$", field):
        return VARIES
    if isinstance(value, dict):
        return {key: masked(item, fields, f"{field}/{key}") for key, item in value.items()}
    if isinstance(value, list):
        return [masked(item, fields, f"{field}/{place}") for place, item in enumerate(value)]
    return value


def correct(answer, field, right_value):
    *parents, last = field.strip("/").split("/")
    for key in parents:
        answer = answer[int(key) if isinstance(answer, list) else key]
    key = int(last) if isinstance(answer, list) else last
    if callable(right_value):
        right_value = right_value(answer[key])
    if answer[key] == right_value:
        raise AssertionError(f"the correction of {field} changes nothing")
    if right_value is GONE:
        del answer[key]
    else:
        answer[key] = right_value


def record_path(name):
    return DATA / "released" / f"{name}.json.xz"


def read_record(name):
    return json.loads(lzma.decompress(record_path(name).read_bytes()))


class Recorded(unittest.TestCase):
    """Its tests share the inputs, in `dir`, and the record that `record_name` names."""

    record_name = None
    varying_fields = None

    @classmethod
    def setUpClass(cls):
        scratch = tempfile.TemporaryDirectory(prefix="cacheprint-test-")
        cls.addClassCleanup(scratch.cleanup)
        cls.dir = Path(scratch.name)
        write_inputs(cls.dir)
        cls.record = {} if RECORDING else read_record(cls.record_name)
        for case, field, right_value, _reason in CORRECTIONS:
            if case in cls.record:
                correct(cls.record[case], field, right_value)

    @classmethod
    def tearDownClass(cls):
        if RECORDING:
            text = json.dumps(cls.record, indent=0, sort_keys=True)
            record_path(cls.record_name).write_bytes(lzma.compress(text.encode()))

    def check(self, case, answer):
        with self.subTest(case):
            if RECORDING:
                self.assertNotIn(case, self.record)
                self.record[case] = masked(answer, self.varying_fields)
                return
            self.assertTrue(case in self.record, "not recorded: see record.py")
            found = list(differences(self.record[case], answer))
            lines = [f"  {at}: was {was!r:.300}, is {now!r:.300}" for at, was, now in found]
            if found:
                shown = "\n".join(lines[:DIFFERENCES_SHOWN])
                self.fail(f"{len(found)} differences from the release in {case!r}\n{shown}")
