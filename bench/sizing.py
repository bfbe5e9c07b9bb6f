#!/usr/bin/env python3
"""How size, partition and hierarchy compare with replays, on a day of synthetic traffic."""

import random
import sys
import tempfile
from pathlib import Path
from typing import Any

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "e2e"))

import harness  # noqa: E402
from harness import cacheprint, cacheprint_json, lru, oracle  # noqa: E402
from harness.figures import Figures, cpu_seconds  # noqa: E402

CLASSES = ("web:14", "image:7", "video:5:1:8", "download:2")
TARGETS = [("byte", rate) for rate in (0.15, 0.3, 0.42)] + [
    ("request", rate) for rate in (0.2, 0.33, 0.45)
]
MISS_COST, STORAGE_COSTS = 0.01, (0.5, 2, 10)
Sources = dict[str, tuple[Any, ...]]
figures = Figures()


def targets(log: Path, sources: Sources) -> None:
    sizes = {
        name: [
            cacheprint_json("size", *words, f"--{weight}-hit-rate", rate)["size"]
            for weight, rate in TARGETS
        ]
        for name, words in sources.items()
    }
    truth = oracle(log, sum(sizes.values(), []))
    for name, found in sizes.items():
        errors = [
            100 * abs(truth[size, "*"][f"{weight}_hit_rate"] - rate)
            for size, (weight, rate) in zip(found, TARGETS)
        ]
        figures.show(f"target, {name}: mean error", sum(errors) / len(errors), "points", 0.2)
        figures.show(f"target, {name}: worst error", max(errors), "points")


def cheapest(log: Path, sources: Sources, monthly_gb: float) -> None:
    sizes = {
        (name, price): cacheprint_json(
            "size", *words, "--storage-cost", price, "--miss-cost", MISS_COST
        )["size"]
        for name, words in sources.items()
        for price in STORAGE_COSTS
    }
    grid = [round(1e9 * 1.3**i) for i in range(22)]
    truth = oracle(log, grid + list(sizes.values()))

    def cost(size: int, price: float) -> float:
        missed = 1 - truth[size, "*"]["byte_hit_rate"]
        return price * size / 1e9 + MISS_COST * monthly_gb * missed

    for name in sources:
        excess = max(
            cost(sizes[name, price], price) / min(cost(size, price) for size, _ in truth) - 1
            for price in STORAGE_COSTS
        )
        figures.show(f"cheapest, {name}: worst cost over the best replay", 100 * excess, "%", 0.5)


def partition(snapshots: Path, requests: list[Any]) -> None:
    words = ("--size", "60GB", "--target", "web=0.5", "--request-target", "image=0.15")
    errors = []
    for row in cacheprint_json("partition", snapshots, *words)["rows"][1:]:
        own = [q for q in requests if q.name == row["class"]]
        missed = sum(q.size for q in lru.misses(own, row["size"])) / sum(q.size for q in own)
        errors.append(100 * abs(1 - missed - row["byte_hit_rate"]))
    figures.show(
        "partition, sampled: worst error in a class's byte hit rate", max(errors), "points"
    )


def hierarchy(home: Path, requests: list[Any]) -> None:
    draw = random.Random(1)
    logs: list[list[Any]] = [[] for _ in range(4)]
    for q in requests:
        draw.choice(logs).append(q)
    scans = [home / f"child{i}.fd" for i in range(len(logs))]
    for log, scan in zip(logs, scans):
        words = ("-o", scan, "--server", scan.stem, "--window", "5m")
        cacheprint("scan", "-", *words, input=lru.as_csv(log))
    prices = ("--storage-cost", 1, "--child-miss-cost", 0.003, "--miss-cost", MISS_COST)
    for row in cacheprint_json("hierarchy", *scans, *prices)["rows"]:
        if row["way"] == "centralised":
            usd = lru.two_level_cost(logs, row["child_size"], row["parent_size"], *prices[1::2])
            error = 100 * (row["total_usd_per_month"] / usd - 1)
            figures.show(f"hierarchy, {row['method']}: cost over a replay's ${usd:.2f}", error, "%")


def speed(log: Path) -> None:
    with open(log) as lines:
        replay = cpu_seconds(harness.TOOLS / "lru-oracle", 30 * 10**9, stdin=lines)
    for policy in ("lru", "lfu"):
        exact = cpu_seconds(harness.CACHEPRINT, "depth", log, "--exact", "--policy", policy)
        figures.show(
            f"exact {policy} depths at all sizes: CPU of a replay at one", exact / replay, "x"
        )


def main() -> None:
    with tempfile.TemporaryDirectory(prefix="cacheprint-bench-") as scratch:
        home = Path(scratch)
        log = harness.workload(home / "mix.csv", "csv", 11, 24, *CLASSES)
        sources: Sources = {}
        for memory in ("32MiB", "8MiB"):
            cacheprint("scan", log, "-o", home / f"{memory}.fd", "--memory", memory)
            sources[f"sampled in {memory}"] = (home / f"{memory}.fd",)
        requests = lru.read(log)
        print(f"{len(requests):,} requests")
        targets(log, sources)
        cheapest(log, sources, lru.monthly_gb(requests, requests))
        partition(home / "32MiB.fd", requests)
        hierarchy(home, requests)
        speed(log)
    figures.finish()


if __name__ == "__main__":
    main()
