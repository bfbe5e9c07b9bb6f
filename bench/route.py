#!/usr/bin/env python3
"""`route` in real balancers, before four real Varnish caches.

A synthetic day is planned by `provision`, and replayed through each balancer under an even spread,
under the plan with its hot objects spread, and under the plan of --headroom with no log. Shares,
loads and misses are read from the caches' own logs. Then a cache is killed.
Other days and changed plans need no server, and follow the JSON.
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
from typing import Any, NamedTuple

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "e2e"))

from harness import cacheprint, cacheprint_json, csv_rows, wait_for  # noqa: E402
from harness.balancers import start_balancer  # noqa: E402
from harness.figures import Figures  # noqa: E402
from harness.provision import shares_of  # noqa: E402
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

STATED = re.compile(r"cacheprint_(\w+) has .* of ([\d.]+) (k?)bps, .* ([\d.]+) (k?)bps")

Shares = dict[tuple[str, str], float]
Sent = Counter[tuple[str, str]]


class Plan(NamedTuple):
    name: str
    csv: str
    promise: float = math.nan

    def share_error(self, sent: Sent) -> float:
        """The worst of any class at any site, in points of the class's bytes."""
        shares = shares_of(csv_rows(self.csv))
        totals = {name: sum(sent[name, site] for site in SITES) for name in CLASSES}
        pairs = itertools.product(CLASSES, SITES)
        return float(100 * max(abs(sent[p] / totals[p[0]] - shares.get(p, 0)) for p in pairs))


def plan_of(name: str, shares: Shares) -> Plan:
    return Plan(name, table("class,site,share", [(*pair, x) for pair, x in shares.items()]))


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
        self.plan, self.roomy = self.provision("the plan"), self.provision("headroom", "--headroom")
        total = sum(cache for cache, _ in SITES.values())
        even = {(name, site): SITES[site][0] / total for name in CLASSES for site in SITES}
        self.even = plan_of("an even spread", even)

    def provision(self, name: str, *more: str) -> Plan:
        words = (self.log, "--sites", self.sites, "--exact", "--server-model", "varnish", *RULE)
        report = cacheprint_json("provision", *words, *more)
        promises = (f"{r['assignment']} {100 * r['miss_rate']:.2f}%" for r in report["comparison"])
        print(f"Promised midgress with {name}:", ", ".join(promises), *report["warnings"])
        printed = cacheprint("provision", *words, *more, "--csv").stdout
        return Plan(name, printed, report["miss_rate"])

    def list_sites(self, ports: list[int]) -> None:
        rows = [
            (site, cache, round(share * 8 * self.bytes / DAY_S), f"127.0.0.1:{port}")
            for (site, (cache, share)), port in zip(SITES.items(), ports)
        ]
        self.sites.write_text(table("site,cache_bytes,capacity_bps,address", rows))

    def route(self, plan: Plan, to: str, *words: Any) -> str:
        path = self.dir / "plan.csv"
        path.write_text(plan.csv)
        done = cacheprint("route", path, "--sites", self.sites, "--to", to, *RULE, *words)
        return str(done.stdout)

    def fullest(self, sent: Sent) -> float:
        """The highest load of a site, as a percentage of its capacity."""
        load = 8 * self.bytes / DAY_S
        return 100 * max(load_bps(sent, site) / (part * load) for site, (_, part) in SITES.items())


def bps(number: str, prefix: str) -> float:
    return float(number) * (1e3 if prefix else 1)


def load_bps(sent: Sent, site: str) -> float:
    return 8 * sum(sent[name, site] for name in CLASSES) / DAY_S


def margin_used(routing: dict[str, Any], sent: Sent, margin: str) -> float:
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


def replay(metro: Metro, balancer: str, plan: Plan, figures: Figures) -> None:
    with tempfile.TemporaryDirectory() as directory, Servers(directory) as servers:
        # Varnish reorders an object only every 2 s by default, and a day takes about a minute here.
        caches = [
            servers.start("varnish", int(cache), parameters=["lru_interval=0"])
            for cache, _ in SITES.values()
        ]
        servers.stock_origin({r.size for r in metro.trace})
        metro.list_sites([cache.port for cache in caches])
        logs = [metro.log] if plan is metro.plan else []
        port = start_balancer(servers, balancer, config := metro.route(plan, balancer, *logs))
        send(port, metro.trace)
        wait_for(
            lambda: sum(count_lines(c.log) for c in caches) >= len(metro.trace),
            "the logs",
        )
        sizes, missed = {r.key: r.size for r in metro.trace}, 0
        sent: Sent = Counter()
        for site, cache in zip(SITES, caches):
            for name, number, outcome in LOGGED.findall(cache.log.read_text()):
                sent[name, site] += sizes[f"{name}/{number}"]
                missed += sizes[f"{name}/{number}"] * (outcome == "miss")
        what = f"{balancer}, {plan.name}"
        figures.show(f"{what}: midgress", 100 * missed / metro.bytes, "%")
        if plan is metro.even:
            return
        error = 100 * abs(missed / metro.bytes - plan.promise)
        figures.show(f"{what}: from the promise", error, "points", most=1)
        used = [
            (load_bps(sent, site) - bps(load, load_prefix)) / bps(margin, margin_prefix)
            for site, load, load_prefix, margin, margin_prefix in STATED.findall(config)
            if float(margin)
        ]
        figures.show(f"{what}: most of a site's margin used", max(used), most=1)
        if not logs:
            figures.show(f"{what}: worst share", plan.share_error(sent), "points")
            figures.show(f"{what}: fullest site", metro.fullest(sent), "%", most=100)
            return
        figures.show(f"{what}: worst share", plan.share_error(sent), "points", most=1)
        figures.show(f"{what}: fullest site", metro.fullest(sent), "%")
        lost = count_lost(port, metro.trace[:2000], caches[0])
        figures.show(f"{what}: requests lost to a killed site, of 2,000", lost, most=0)


def class_bytes(trace: list[Request]) -> dict[str, int]:
    return {name: sum(r.size for r in trace if r.key.startswith(name)) for name in CLASSES}


def other_days(metro: Metro, figures: Figures) -> None:
    def sent_by(routing: dict[str, Any], trace: list[Request]) -> Sent:
        """Each class is scaled to its logged bytes, as a margin does not cover growth."""
        sent: Sent = Counter()
        logged, total = class_bytes(metro.trace), class_bytes(trace)
        for r, site in zip(trace, follow(routing, trace)):
            name = r.key.split("/")[0]
            sent[name, site] += round(r.size * logged[name] / total[name])
        return sent

    count = len(metro.trace)
    same = [day(count, seed) for seed in range(2, 7)]
    new = [day(count, seed, f"{seed}-") for seed in range(2, 7)]
    cases: list[tuple[str, Plan, list[Path], list[list[Request]], str]] = [
        ("a log, 5 days of the same objects", metro.plan, [metro.log], same, "margin_bps"),
        ("a log, 5 days of new objects", metro.plan, [metro.log], new, "full_margin_bps"),
        ("no log, the same day", metro.plan, [], [metro.trace], "margin_bps"),
        ("no log, 5 days of new objects", metro.plan, [], new, "margin_bps"),
        ("headroom, 5 days of new objects", metro.roomy, [], new, "margin_bps"),
    ]
    for what, plan, logs, days, margin in cases:
        routing = json.loads(metro.route(plan, "json", *logs))
        sents = [sent_by(routing, trace) for trace in days]
        figures.show(f"{what}: worst share", max(map(plan.share_error, sents)), "points")
        used = max(margin_used(routing, sent, margin) for sent in sents)
        figures.show(f"{what}: most of {margin} used", used, most=1)
        figures.show(f"{what}: fullest site", max(map(metro.fullest, sents)), "%")


def changed_plans(metro: Metro, figures: Figures) -> None:
    chance, urls = random.Random(1), [Request(f"web/{n}", 1) for n in range(50000)]
    weights, ratios = dict.fromkeys(SITES, 1.0), []
    old: Shares = {}
    before: list[str] = []
    for _ in range(10):
        weights[chance.choice(list(SITES))] *= chance.choice((0.5, 0.7, 1.5, 2))
        new = {("web", site): weight / sum(weights.values()) for site, weight in weights.items()}
        routing = metro.route(
            plan_of("changed", new), "json", "--buckets", metro.dir / "buckets.json"
        )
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
        for balancer in given.balancers:
            for plan in (metro.plan, metro.roomy, metro.even):
                replay(metro, balancer, plan, figures)
        other_days(metro, figures)
        changed_plans(metro, figures)
    check_envoy(figures)
    figures.finish()


if __name__ == "__main__":
    main()
