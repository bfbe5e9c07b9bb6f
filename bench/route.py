#!/usr/bin/env python3
"""`route` in real balancers, before four real Varnish caches.

A synthetic day is planned by `provision`, and replayed through each balancer under an even spread
and under the plan. Shares, loads and misses are read from the caches' own logs. Then a cache is
killed. Other days and changed plans need no server, and follow the JSON.
"""

import argparse
import itertools
import json
import math
import os
import random
import re
import shutil
import signal
import sys
import tempfile
import threading
import unittest
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from typing import Any

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "e2e"))

from harness import cacheprint, cacheprint_json, wait_for  # noqa: E402
from harness.balancers import start_balancer  # noqa: E402
from harness.figures import Figures  # noqa: E402
from harness.routing import Checks, table  # noqa: E402
from harness.servers import Client, Request, Server, Servers, count_lines  # noqa: E402

DAY_S, START_S = 86400, 1767225600
CONNECTIONS, PIPELINED = 8, 4
# Each class's share of the requests, its objects, its Zipf skew and its median size.
CLASSES = {
    "web": (0.4, 4000, 1.0, 6e3),
    "video": (0.35, 20000, 0.9, 16e3),
    "download": (0.25, 40000, 0.6, 16e3),
}
# Each site's cache, and its capacity as a share of the load.
SITES = {
    "ams": (48e6, 0.35),
    "fra": (32e6, 0.3),
    "lon": (16e6, 0.3),
    "par": (8e6, 0.25),
}
RULE = ("--class-rule", r"$1=path~^/objects/(\w+)/")
LOGGED = re.compile(r"/objects/(\w+)/(\d+)\.bin.*\b(hit|miss)\b")

Shares = dict[tuple[str, str], float]


def day(count: int, seed: int, catalogue: str = "") -> list[Request]:
    """Days of one catalogue have the same objects and popularity."""
    chance, trace = random.Random(seed), []
    for name, (share, objects, skew, median) in CLASSES.items():
        sizing = random.Random(name + catalogue)
        ratios = (min(40, math.exp(sizing.gauss(0, 1))) for _ in range(objects))
        sizes = [max(100, int(float(f"{median * ratio:.2g}"))) for ratio in ratios]
        weights = list(itertools.accumulate(rank**-skew for rank in range(1, objects + 1)))
        picks = chance.choices(range(objects), cum_weights=weights, k=round(share * count))
        trace += [Request(f"{name}/{catalogue}{n}", sizes[n]) for n in picks]
    chance.shuffle(trace)
    return trace


def murmur2(key: bytes) -> int:
    m, mask, h = 0x5BD1E995, 2**32 - 1, len(key)
    for start in range(0, len(key), 4):
        word = int.from_bytes(key[start : start + 4], "little")
        if start + 4 <= len(key):
            word = word * m & mask
            h = (h * m ^ (word ^ word >> 24) * m) & mask
        else:
            h = (h ^ word) * m & mask
    h = (h ^ h >> 13) * m & mask
    return h ^ h >> 15


def follow(routing: dict[str, Any], trace: list[Request]) -> list[str]:
    """Each request's site, as docs/routing.md says to read the JSON."""
    chance, count, sites = random.Random(1), routing["buckets"], []
    ranges = {
        c["class"]: [r for r in c["ranges"] for _ in range(r["first"], r["last"] + 1)]
        for c in routing["classes"]
    }
    for r in trace:
        of_class = ranges[r.key.split("/")[0]]
        found = of_class[murmur2(f"cache.example/objects/{r.key}.bin".encode()) * count >> 32]
        sites.append((chance.choice(of_class) if found.get("hot") else found)["site"])
    return sites


class Metro:
    def __init__(self, directory: Path, count: int) -> None:
        self.dir, self.trace = directory, day(count, 1)
        self.log, self.sites = directory / "day.csv", directory / "sites.csv"
        rows = (
            (
                f"{START_S + DAY_S * i / count:.3f}",
                "cache.example",
                f"/objects/{r.key}.bin",
                r.size,
            )
            for i, r in enumerate(self.trace)
        )
        self.log.write_text(table("time,host,url,bytes", rows))
        self.bytes = sum(r.size for r in self.trace)
        self.list_sites([80] * len(SITES))
        words = ("--sites", self.sites, "--exact", "--server-model", "varnish", *RULE)
        plan = cacheprint_json("provision", self.log, *words)
        self.plan = {(row["class"], row["site"]): row["share"] for row in plan["shares"]}
        self.promises = {row["assignment"]: row["miss_rate"] for row in plan["comparison"]}
        total = sum(cache for cache, _ in SITES.values())
        self.even = {(name, s): SITES[s][0] / total for name in CLASSES for s in SITES}

    def list_sites(self, ports: list[int]) -> None:
        rows = [
            (site, cache, round(share * 8 * self.bytes / DAY_S), f"127.0.0.1:{port}")
            for (site, (cache, share)), port in zip(SITES.items(), ports)
        ]
        self.sites.write_text(table("site,cache_bytes,capacity_bps,address", rows))

    def route(self, shares: Shares, to: str, *words: Any) -> str:
        plan = self.dir / "plan.csv"
        plan.write_text(table("class,site,share", [(*pair, x) for pair, x in shares.items()]))
        done = cacheprint("route", plan, "--sites", self.sites, "--to", to, *RULE, *words)
        return str(done.stdout)

    def share_error(self, sent: Counter[tuple[str, str]]) -> float:
        """The worst of any class at any site, in points of the class's bytes."""
        totals = {name: sum(sent[name, site] for site in SITES) for name in CLASSES}
        pairs = itertools.product(CLASSES, SITES)
        return 100 * max(abs(sent[p] / totals[p[0]] - self.plan.get(p, 0)) for p in pairs)


def load_bps(sent: Counter[tuple[str, str]], site: str) -> float:
    return 8 * sum(sent[name, site] for name in CLASSES) / DAY_S


def margin_used(routing: dict[str, Any], sent: Counter[tuple[str, str]], margin: str) -> float:
    """By the site that used most of its margin."""
    sites = (site for site in routing["sites"] if site[margin])
    return float(max((load_bps(sent, s["site"]) - s["load_bps"]) / s[margin] for s in sites))


def send(port: int, trace: list[Request]) -> None:
    """No request gets more than CONNECTIONS * PIPELINED places out of order."""
    with ExitStack() as stack:
        clients = [stack.enter_context(Client(port)) for _ in range(CONNECTIONS)]
        for first in range(0, len(trace), CONNECTIONS * PIPELINED):
            batch = trace[first : first + CONNECTIONS * PIPELINED]
            for i, client in enumerate(clients):
                client.send(batch[i::CONNECTIONS])
            for i, client in enumerate(clients):
                client.receive(batch[i::CONNECTIONS])


def count_lost(port: int, trace: list[Request], cache: Server) -> int:
    """Kills the cache while the trace is being sent."""
    pid, lost = int((cache.log.parent / "_.pid").read_text()), 0
    killer, client = threading.Thread(target=os.kill, args=(pid, signal.SIGKILL)), Client(port)
    for i, r in enumerate(trace):
        try:
            client.send([r])
            if i == len(trace) // 10:
                killer.start()
            client.receive([r])
        except (AssertionError, OSError):
            lost += 1
            client.close()
            client = Client(port)
    client.close()
    return lost


def replay(metro: Metro, balancer: str, is_plan: bool, figures: Figures) -> None:
    with tempfile.TemporaryDirectory() as directory, Servers(directory) as servers:
        # Varnish reorders an object only every 2 s by default, and a day takes about a minute here.
        caches = [
            servers.start("varnish", int(cache), parameters=["lru_interval=0"])
            for cache, _ in SITES.values()
        ]
        servers.stock_origin({r.size for r in metro.trace})
        metro.list_sites([cache.port for cache in caches])
        shares, logs = (metro.plan, [metro.log]) if is_plan else (metro.even, [])
        port = start_balancer(servers, balancer, config := metro.route(shares, balancer, *logs))
        send(port, metro.trace)
        wait_for(
            lambda: sum(count_lines(c.log) for c in caches) >= len(metro.trace),
            "the logs",
        )
        sizes, missed = {r.key: r.size for r in metro.trace}, 0
        sent: Counter[tuple[str, str]] = Counter()
        for site, cache in zip(SITES, caches):
            for name, number, outcome in LOGGED.findall(cache.log.read_text()):
                sent[name, site] += sizes[f"{name}/{number}"]
                missed += sizes[f"{name}/{number}"] * (outcome == "miss")
        what = f"{balancer}, {'the plan' if is_plan else 'an even spread'}"
        figures.show(f"{what}: midgress", 100 * missed / metro.bytes, "%")
        if not is_plan:
            return
        error = 100 * abs(missed / metro.bytes - metro.promises["plan"])
        figures.show(f"{what}: from the promise", error, "points", most=1)
        figures.show(f"{what}: worst share", metro.share_error(sent), "points", most=1)
        stated = re.findall(r"cacheprint_(\w+) had .* of ([\d.]+) kbps .* ([\d.]+) (k?)bps", config)
        used = [
            (load_bps(sent, site) - 1e3 * float(load)) / (float(margin) * (1e3 if k else 1))
            for site, load, margin, k in stated
            if float(margin)
        ]
        figures.show(f"{what}: most of a site's margin used", max(used), most=1)
        lost = count_lost(port, metro.trace[:2000], caches[0])
        figures.show(f"{what}: requests lost to a killed site, of 2,000", lost, most=0)


def class_bytes(trace: list[Request]) -> dict[str, int]:
    return {name: sum(r.size for r in trace if r.key.startswith(name)) for name in CLASSES}


def other_days(metro: Metro, figures: Figures) -> None:
    def sent_by(routing: dict[str, Any], trace: list[Request]) -> Counter[tuple[str, str]]:
        """Each class is scaled to its logged bytes, as a margin does not cover growth."""
        sent: Counter[tuple[str, str]] = Counter()
        logged, total = class_bytes(metro.trace), class_bytes(trace)
        for r, site in zip(trace, follow(routing, trace)):
            name = r.key.split("/")[0]
            sent[name, site] += round(r.size * logged[name] / total[name])
        return sent

    blind = json.loads(metro.route(metro.plan, "json"))
    figures.show(
        "with no log: worst share",
        metro.share_error(sent_by(blind, metro.trace)),
        "points",
    )
    routing = json.loads(metro.route(metro.plan, "json", metro.log))
    count = len(metro.trace)
    same = [sent_by(routing, day(count, seed)) for seed in range(2, 7)]
    new = [sent_by(routing, day(count, seed, f"{seed}-")) for seed in range(2, 7)]
    for what, days, margin in (
        ("same", same, "margin_bps"),
        ("new", new, "full_margin_bps"),
    ):
        what = f"5 other days, {what} objects"
        figures.show(f"{what}: worst share", max(map(metro.share_error, days)), "points")
        used = max(margin_used(routing, sent, margin) for sent in days)
        figures.show(f"{what}: most of {margin} used", used, most=1)


def changed_plans(metro: Metro, figures: Figures) -> None:
    chance, urls = random.Random(1), [Request(f"web/{n}", 1) for n in range(50000)]
    weights, ratios = dict.fromkeys(SITES, 1.0), []
    old: Shares = {}
    before: list[str] = []
    for _ in range(10):
        weights[chance.choice(list(SITES))] *= chance.choice((0.5, 0.7, 1.5, 2))
        new = {("web", site): weight / sum(weights.values()) for site, weight in weights.items()}
        routing = metro.route(new, "json", "--buckets", metro.dir / "buckets.json")
        after = follow(json.loads(routing), urls)
        if old:
            least = sum(max(0, new[pair] - old[pair]) for pair in new)
            ratios.append(sum(a != b for a, b in zip(before, after)) / len(urls) / least)
        old, before = new, after
    figures.show("9 changed plans: URLs moved over the least, at worst", max(ratios), most=1.1)


def check_envoy(figures: Figures) -> None:
    class Envoy(Checks.Balancer):
        name = "envoy"

    if not shutil.which("envoy"):
        print("Envoy is not installed, so its file is not checked.")
        return
    result = unittest.TextTestRunner().run(unittest.defaultTestLoader.loadTestsFromTestCase(Envoy))
    figures.show("Envoy: checks that fail", len(result.failures + result.errors), most=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--requests", type=int, default=60000)
    parser.add_argument("--balancers", nargs="*", default=["nginx", "haproxy", "varnish"])
    given, figures = parser.parse_args(), Figures()
    with tempfile.TemporaryDirectory() as directory:
        metro = Metro(Path(directory), given.requests)
        for name, miss_rate in metro.promises.items():
            figures.show(f"promised midgress: {name}", 100 * miss_rate, "%")
        for balancer, is_plan in itertools.product(given.balancers, (True, False)):
            replay(metro, balancer, is_plan, figures)
        other_days(metro, figures)
        changed_plans(metro, figures)
    check_envoy(figures)
    figures.finish()


if __name__ == "__main__":
    main()
