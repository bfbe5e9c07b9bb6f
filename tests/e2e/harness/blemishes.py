"""Synthetic servers with a cache status in their logs, and the ways that they reach a collector."""

import random
import time
from collections import namedtuple

from . import AGENT, Case, cacheprint, cacheprint_json, lru, run
from .collector import split_frames, start_collector
from .fleet import HOUR

Line = namedtuple("Line", "time key size class_name hit")
CACHE_BYTES = 200_000
YEAR = 365 * 24 * HOUR


def this_hour():
    """The start of the hour, which is where a live fleet's logs end here."""
    return int(time.time()) // HOUR * HOUR


def traffic(seed, start, seconds, every_s=10, cache_bytes=CACHE_BYTES):
    """Steady requests of 1 kB, with the status that an LRU cache of that size logs."""
    draw, requests = random.Random(seed), []
    for i in range(int(seconds / every_s)):
        name, objects = draw.choice((("web", 100), ("video", 2000)))
        key = f"/{seed}/{name}/{draw.randrange(objects)}"
        requests.append(lru.Request(start + i * every_s + 0.5, key, 1000, name))
    return replayed(requests, cache_bytes)


def replayed(lines, cache_bytes=CACHE_BYTES):
    """With the status that an LRU cache logs, which starts empty."""
    requests = [lru.Request(*q[:4]) for q in lines]
    missed = set(map(id, lru.misses(requests, cache_bytes)))
    return [Line(*q, id(q) not in missed) for q in requests]


def moved(lines, seconds):
    return [q._replace(time=q.time + seconds) for q in lines]


def hit_rate(lines):
    return sum(q.hit for q in lines) / len(lines)


def as_log(lines):
    rows = (
        f"{t:.3f},{key},{size},{c},{'HIT' if hit else 'MISS'}\n" for t, key, size, c, hit in lines
    )
    return "time,url,bytes,class,cache_status\n" + "".join(rows)


class BlemishCase(Case):
    def collect(self, *words, name="collector"):
        quick = ("--merge-delay", "0s", "--grace", "0s", "--alert-patience", "0s")
        self.collector = start_collector(self, *quick, *words, name=name)
        return self.collector

    @staticmethod
    def flags(server, pop="ams", window="5m", size=CACHE_BYTES):
        sized = ("--cache-size", size) if size else ()
        return ("--server", server, "--pop", pop, "--window", window, "--memory", "4MiB", *sized)

    def frames(self, lines, server, **more):
        path = self.dir / "scan.fd"
        cacheprint("scan", "-", "-o", path, *self.flags(server, **more), input=as_log(lines))
        return split_frames(path.read_bytes())

    def send(self, lines, server, **more):
        return self.collector.post(b"".join(self.frames(lines, server, **more)))

    def run_agent(self, lines, server, state, **more):
        """Reads the log from its start, or from where `state` left off."""
        log = self.dir / f"{server}.csv"
        with open(log, "r+" if log.exists() else "w") as file:
            file.write(as_log(lines))
        words = ("--input", log, "--state-dir", self.dir / state, "--output", self.collector.url)
        run(AGENT, *words, "--from-start", "--once", *self.flags(server, **more))

    def server(self, name, **more):
        [entry] = self.collector.get("/v1/servers", server=name, **more)["servers"]
        self.assertIn(entry, self.collector.get("/v1/servers", **more)["servers"])
        return entry

    def warnings(self, name, **more):
        return {w["kind"]: w["text"] for w in self.server(name, **more)["warnings"]}

    def assert_counters(self, lines, pops=("ams", "fra")):
        metrics, hits = self.collector.metrics(), sum(q.hit for q in lines)
        for outcome, count in ("hit", hits), ("miss", len(lines) - hits):
            for weight, each in ("requests", 1), ("bytes", 1000):
                name = f"cacheprint_pop_{outcome}_{weight}_total"
                total = sum(metrics.get(f'{name}{{pop="{pop}"}}', 0) for pop in pops)
                self.assertEqual(total, count * each, name)

    def doubted_requests(self):
        return sum(g["requests"] for g in self.collector.get("/v1/set-aside")["doubted"])

    def assert_surfaces(self, lines, by_class=True, **when):
        """Every route and command has just these lines, in all time or in the time given."""
        self.collector.settle()
        get, url = self.collector.get, self.collector.url
        flags = [f"--{name}={value}" for name, value in when.items()]
        span = when or {"since": 1}
        surfaces = {
            "pops": get("/v1/pops", **span)["pops"],
            "servers": get("/v1/servers", **span)["servers"],
            "series": get("/v1/series", **span)["points"],
            **({"classes": get("/v1/series", **span)["classes"]} if by_class else {}),
            "curve": [get("/v1/curve", sizes=1, **when)],
            "pooled": [get("/v1/curve", sizes=1, pooled=1, **when)],
            "command": [cacheprint_json("curve", url, "--sizes=1", *flags)],
            **({} if when else {"status": [self.collector.status()]}),
        }
        expected = (len(lines), sum(q.size for q in lines))
        for name, entries in surfaces.items():
            got = tuple(sum(entry[key] for entry in entries) for key in ("requests", "bytes"))
            self.assertEqual(got, expected, name)
