"""The reader's records, one by one, from tests/tools/log-records.c."""

import collections
import itertools
import tempfile
import time

from . import TOOLS, run

EPOCH = 1767225600  # 2026-01-01T00:00:00Z
Record = collections.namedtuple(
    "Record", "time_us key size known bytes name cache ttl skip outcome upstream_bytes"
)
TYPES = (int, str, int, lambda text: text == "1", int, str, str, int, str, str, int)


def read_log(*words, **more):
    return run(TOOLS / "log-records", *words, **more)


def records(*words, **more):
    rows = (line.split("\t") for line in read_log(*words, **more).stdout.split("\n")[:-1])
    return [Record(*(kind(cell) for kind, cell in zip(TYPES, row))) for row in rows]


def assert_same(read, expected):
    """Names the first difference. unittest's own diff of long lists takes minutes."""
    for place, (got, wanted) in enumerate(itertools.zip_longest(read, expected), 1):
        if got != wanted:
            raise AssertionError(f"item {place} is {got}, not {wanted}")


def keys_of(*texts):
    """The keys that these texts have in a plain trace, where no rule of HTTP applies."""
    with tempfile.NamedTemporaryFile("w") as trace:
        trace.write("time\tkey\tsize\n" + "".join(f"0\t{text}\t1\n" for text in texts))
        trace.flush()
        return [record.key for record in records(trace.name)]


def combined(seconds, url, size, status=200, method="GET", more=""):
    """A line of the combined format, at this many seconds after EPOCH."""
    when = time.strftime("%d/%b/%Y:%H:%M:%S +0000", time.gmtime(EPOCH + seconds))
    return f'192.0.2.1 - - [{when}] "{method} {url} HTTP/1.1" {status} {size} "-" "test/1"{more}\n'
