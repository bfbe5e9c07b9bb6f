#!/usr/bin/env python3
"""Forward-cache placement: the sample's figures, and 100 POPs by 5,000 sources.

CACHEPRINT_BUILD=build bench/place.py
"""

import json
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "e2e"))

from harness import CACHEPRINT, DATA, cacheprint_json, placement  # noqa: E402
from harness.figures import Figures, cpu_seconds  # noqa: E402

Pairs = dict[tuple[str, str], list[float]]


def outside_bound(pairs: Pairs, server_usd: float, most_servers: int) -> float:
    """A bound computed without the planner. Servers are at least any blend of load and disk,
    so charge each pair for such a blend, at no less than a server's real price, and take every pair
    that still pays. What is charged over the real price is refunded for the budget's servers."""
    by_pop = defaultdict(list)
    for (pop, _), (saving, mbps, disk) in pairs.items():
        load, room = mbps / placement.SERVER_MBPS, disk / placement.SERVER_BYTES
        if saving > server_usd * min(load, room):
            by_pop[pop].append((saving - server_usd * room, server_usd * (load - room)))
    bound = (server_usd - placement.SERVER_USD) * most_servers
    for rows in by_pop.values():
        low, high = 0.0, 1.0
        for _ in range(12):
            blend = (low + high) / 2
            falling = sum(slope for profit, slope in rows if profit > blend * slope) > 0
            low, high = (blend, high) if falling else (low, blend)
        bound += sum(max(0, profit - low * slope) for profit, slope in rows)
    return bound


def least_outside_bound(pairs: Pairs, most_servers: int) -> float:
    """Over the price, in which it is convex."""
    price, step = float(placement.SERVER_USD), 2000.0
    least = outside_bound(pairs, price, most_servers)
    while most_servers and step > 10:
        for trial in (price + step, max(price - step, placement.SERVER_USD)):
            if trial != price and (bound := outside_bound(pairs, trial, most_servers)) < least:
                least, price = bound, trial
                break
        step /= 2
    return least


def sample(figures: Figures) -> None:
    files = ("--pops", DATA / "place" / "pops.csv", "--flows", DATA / "place" / "flows.csv")
    for name, words, target in [
        ("no budget", (), 66002),
        ("30 servers", ("--budget", 16650), 44837),
    ]:
        answer = cacheprint_json("place", *files, *words)
        for row in answer["comparison"][:3]:
            least = target if row["plan"] == "exact" else None
            usd = round(row["net_benefit_usd"])
            figures.show(f"sample, {name}: {row['plan']}", usd, "USD", least=least)


def large(figures: Figures, name: str, pops: Path, flows: Path, pairs: Pairs, most: int) -> None:
    budget = ("--max-servers", most) if most else ()
    with tempfile.TemporaryFile() as out:
        words = ("place", "--pops", pops, "--flows", flows, *budget, "--json")
        cpu_s = cpu_seconds(CACHEPRINT, *words, stdout=out)
        out.seek(0)
        answer = json.load(out)
    cached = [(row["pop"], row["source"]) for row in answer["placement"]]
    net_usd, servers = placement.judge(pairs, cached)
    name += ", a budget" if most else ", no budget"
    figures.show(f"{name}: servers", servers, most=most or None)
    figures.show(f"{name}: CPU", cpu_s, "s", most=10)
    figures.show(f"{name}: gap", 100 * (1 - net_usd / answer["bound_usd"]), "%", 0.1, least=0)
    outside_gap = 1 - net_usd / least_outside_bound(pairs, most)
    figures.show(f"{name}: gap to an outside bound", 100 * outside_gap, "%", least=0)
    gain = net_usd / answer["comparison"][1]["net_benefit_usd"] - 1
    figures.show(f"{name}: gain on the greedy", 100 * gain, "%")


def main() -> None:
    figures = Figures()
    sample(figures)
    with tempfile.TemporaryDirectory(prefix="cacheprint-bench-") as scratch:
        for seed, mean_mbps, most_servers in [(1, 80, 10000), (2, 2, 300)]:
            pops, flows = placement.write_problem(Path(scratch), seed, 100, 5000, mean_mbps)
            pairs = placement.read_pairs(pops, flows)
            for most in (0, most_servers):
                large(figures, f"100 by 5,000 at {mean_mbps} Mbps", pops, flows, pairs, most)
    figures.finish()


if __name__ == "__main__":
    main()
