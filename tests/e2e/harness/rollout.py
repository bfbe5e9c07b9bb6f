"""A live collector whose provisioning plan is being carried out, server by server."""

import json
import random

from . import cacheprint
from .collector import start_collector

START_S, OBJECT_BYTES = 1767225600, 500_000
MBPS = {"web": 1, "video": 3}
SITES = [{"site": name, "cache_bytes": 50e6, "capacity_bps": 9e6} for name in "ab"]
EVEN = {(name, site): 0.5 for name in MBPS for site in "ab"}
APART = {("web", "a"): 1, ("video", "b"): 1}
PIN_APART = {"pin": ["web=a", "video=b"]}


class Rollout:
    """For a Case. A test calls begin(), and then send() for each further hour."""

    def configure(self, **provision):
        quiet = {"plan-every": 0, "plan-load-change": 0, "merge-delay": 0}
        config = {**quiet, "provision": {"sites": SITES, **provision}}
        return self.write("collector.yaml", json.dumps(config))

    def begin(self, shares=EVEN, **provision):
        self.collector = start_collector(self, "-c", self.configure(**provision))
        self.hour = 0
        self.send(shares)

    def send(self, shares, times=1, late=()):
        """An hour in which each server has these shares of each class, at `times` its load."""
        for server in sorted({server for _, server in shares} - set(late)):
            chance, rows = random.Random(self.hour), []
            for name, mbps in MBPS.items():
                count = round(900 * times * mbps * shares.get((name, server), 0))
                rows += [
                    (3600 * (self.hour + i / count), f"{server}{name}{chance.randrange(200)}", name)
                    for i in range(count)
                ]
            lines = (f"{START_S + s:.2f},{key},{OBJECT_BYTES},{c}\n" for s, key, c in sorted(rows))
            log = self.write("log.csv", "time,key,size,class\n" + "".join(lines))
            scan = self.dir / "scan.fd"
            cacheprint("scan", log, "-o", scan, "--pop", "ams", "--server", server)
            self.collector.post(scan)
        self.hour += 1
        self.collector.settle()

    def plan(self):
        return self.collector.get("/v1/plans/provision", method="POST")

    def progress(self):
        return self.collector.get("/v1/plans/provision/progress")

    def reconfigure(self, **provision):
        self.configure(**provision)
        self.assertTrue(self.collector.reload())
