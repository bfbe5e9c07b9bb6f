"""Small synthetic fleets for the collector's tests: their requests, snapshots and true totals."""

import random
import tempfile
import zlib
from pathlib import Path

from . import Case, cacheprint, curve, errors_in_points, lru, workload
from .collector import split_frames

EPOCH = 1767225600  # where the workload starts
HOUR, DAY = 3600, 86400
SIZES = [10**7, 10**8, 3 * 10**8, 10**9]
RATES = ("request_hit_rate", "byte_hit_rate")
EDGE_BYTES = (16_000_000, 32_000_000)


def by_url(requests, count):
    return [[q for q in requests if zlib.crc32(q.key.encode()) % count == i] for i in range(count)]


def at_random(requests, count):
    draw, logs = random.Random(1), [[] for _ in range(count)]
    for q in requests:
        draw.choice(logs).append(q)
    return logs


def edge_logs():
    """Two hours of a small synthetic catalogue, as a round-robin balancer gives it to two edges."""
    draw, ranks = random.Random(1), range(8000)
    sizes = [draw.randrange(2000, 40000) for _ in ranks]
    drawn = draw.choices(ranks, [(rank + 1) ** -0.8 for rank in ranks], k=36000)
    log = [
        lru.Request(EPOCH + i / 5, f"/{rank}", sizes[rank], "web" if rank % 3 else "image")
        for i, rank in enumerate(drawn)
    ]
    return [log[::2], log[1::2]]


def replayed_rate(logs, total_bytes, parts=EDGE_BYTES):
    """The byte hit rate of an LRU cache for each log, when they divide a total as `parts` do."""
    missed = [lru.misses(log, total_bytes * part / sum(parts)) for log, part in zip(logs, parts)]
    return 1 - totals(*missed)[1] / totals(*logs)[1]


def shifted(requests, seconds):
    return [q._replace(time=q.time + seconds) for q in requests]


def totals(*logs):
    return sum(map(len, logs)), sum(q.size for log in logs for q in log)


def scan(requests, server, pop="ams", window="10m", *words):
    """The frames of a new stream."""
    with tempfile.TemporaryDirectory() as directory:
        path = Path(directory) / "scan.fd"
        names = ("--server", server, "--pop", pop, "--window", window, "--memory", "4MiB")
        cacheprint("scan", "-", "-o", path, *names, *words, input=lru.as_csv(requests))
        return split_frames(path.read_bytes())


def spoiled(frame):
    return frame[:-9] + bytes([frame[-9] ^ 1]) + frame[-8:]


def of_next_version(frame):
    return frame.replace(b"CPFD\x10\x01", b"CPFD\x10\x02", 1)


class FleetCase(Case):
    """`requests` is one catalogue's traffic, in `trace` too. `logs` has it split by URL between
    the servers a and b of one POP, and `frames` has their snapshots."""

    TRAFFIC = (2, "web:1.5", "video:0.3")  # hours, and classes
    WINDOW = "10m"

    @classmethod
    def setUpClass(cls):
        home = tempfile.TemporaryDirectory(prefix="cacheprint-fleet-")
        cls.addClassCleanup(home.cleanup)
        cls.trace = workload(Path(home.name) / "all.csv", "csv", 5, *map(str, cls.TRAFFIC))
        cls.requests = lru.read(cls.trace)
        cls.logs = by_url(cls.requests, 2)
        cls.frames = [scan(log, name, "ams", cls.WINDOW) for log, name in zip(cls.logs, "ab")]
        cls.everything = b"".join(cls.frames[0] + cls.frames[1])

    def assert_holds(self, collector, *logs):
        """The summaries, the merges and the servers' own snapshots each have just these."""
        for answer in (
            collector.status(),
            collector.get("/v1/curve", sizes=1),
            collector.get("/v1/curve", sizes=1, pooled=1),
        ):
            self.assertEqual((answer["requests"], answer["bytes"]), totals(*logs))

    def assert_curve(self, collector, expected, points, *words):
        """No hit rate of the whole cache is further than that from `expected`."""
        got = curve(sorted({size for size, _ in expected}), collector.url, *words)
        for rate in RATES:
            self.assertLessEqual(max(errors_in_points(got, expected, rate)), points, rate)
