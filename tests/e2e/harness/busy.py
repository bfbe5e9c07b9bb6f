"""A collector with some of everything: traffic, alerts, plans, an input and a refused message."""

import json
import tempfile
import unittest
from pathlib import Path

from . import wait_for
from .collector import Collector, split_frames
from .drift import CLASSES, SIZE
from .fleet import spoiled
from .incidents import Incident, make

INCIDENTS = {
    "sea": [Incident("bust", 27, 32, "web", 0.3)],
    "nyc": [Incident("shrink", 10, 14, "*", 0.1)],
}
CONFIG = {
    "merge-delay": 0,
    "alert-patience": 0,
    "plan-every": 0,
    "plan-load-change": 0,
    "provision": {
        "sites": [{"site": name, "cache_bytes": SIZE, "capacity_bps": "1Gbps"} for name in "ab"],
        "method": "local",
    },
    "place": {
        "pops": [
            {"pop": "sea", "latitude": 47.6, "longitude": -122.3},
            {"pop": "nyc", "latitude": 40.7, "longitude": -74.0},
        ],
        "ingress": [{"class": "*", "ingress": "nyc", "transit": "provider"}],
        "server-cost": 0.1,
        "server-mbps": 4,
        "server-disk": "100MB",
    },
}


def snapshots(directory, pop):
    scan = ["--server", f"{pop}1", "--pop", pop, "--cache-size", SIZE, "--exact", "--popularity"]
    path = directory / f"{pop}.fd"
    return make(path, sum(pop.encode()), 32, CLASSES, SIZE, INCIDENTS[pop], True, scan).read_bytes()


class BusyCase(unittest.TestCase):
    """All the tests of a class share `collector`. `frames` are the snapshots of its POP `sea`."""

    @classmethod
    def setUpClass(cls):
        home = tempfile.TemporaryDirectory(prefix="cacheprint-busy-")
        cls.addClassCleanup(home.cleanup)
        cls.dir = Path(home.name)
        (cls.dir / "inbox").mkdir()
        config = cls.dir / "collector.yaml"
        config.write_text(json.dumps({**CONFIG, "input": str(cls.dir / "inbox")}))
        cls.collector = collector = Collector(cls.dir / "collector", "-c", config)
        cls.addClassCleanup(collector.stop)
        cls.frames = split_frames(snapshots(cls.dir, "sea"))
        collector.post(b"".join(cls.frames) + snapshots(cls.dir, "nyc"))
        collector.post(spoiled(cls.frames[0]), status=400)
        collector.settle()
        wait_for(lambda: collector.get("/v1/alerts")["total"] >= len(INCIDENTS), "the alerts")
        for _ in "first", "held against it":
            collector.get("/v1/plans", method="POST")
