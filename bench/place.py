"""Forward-cache placement: the sample's figures, and 100 POPs by 5,000 sources.

CACHEPRINT_BUILD=build python3 -B bench/place.py
"""

import resource
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "e2e"))

from harness import DATA, cacheprint_json, placement  # noqa: E402

Pairs = dict[tuple[str, str], list[float]]
TARGET_S, TARGET_GAP = 10, 0.001


def child_cpu_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def outside_bound(pairs: Pairs, server_usd: float, most_servers: int) -> float:
    """A bound that owes nothing to the planner. Servers are at least any blend of load and disk,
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


def sample() -> bool:
    files = ("--pops", DATA / "place" / "pops.csv", "--flows", DATA / "place" / "flows.csv")
    met = True
    print("The sample, in USD a month")
    for name, words, target in [
        ("no budget", (), 66002),
        ("30 servers", ("--budget", 16650), 44837),
    ]:
        answer = cacheprint_json("place", *files, *words)
        exact, greedy, everywhere = (row["net_benefit_usd"] for row in answer["comparison"][:3])
        print(
            f"  {name:10} exact {exact:,.0f} (target {target:,})  greedy {greedy:,.0f}"
            f"  everywhere {everywhere:,.0f}"
        )
        met &= round(exact) == target
    return met


def large(pops: Path, flows: Path, pairs: Pairs, most_servers: int) -> bool:
    budget = ("--max-servers", most_servers) if most_servers else ()
    before = child_cpu_s()
    answer = cacheprint_json("place", "--pops", pops, "--flows", flows, *budget)
    cpu_s = child_cpu_s() - before
    cached = [(row["pop"], row["source"]) for row in answer["placement"]]
    net_usd, servers = placement.judge(pairs, cached)
    gap = 1 - net_usd / answer["bound_usd"]
    outside_gap = 1 - net_usd / least_outside_bound(pairs, most_servers)
    greedy = answer["comparison"][1]["net_benefit_usd"]
    print(
        f"  {'budget' if most_servers else 'none':6} {servers:6,} servers: {cpu_s:.1f} s of CPU"
        f" (target {TARGET_S}), {gap:.3%} from its bound (target {TARGET_GAP:.1%}),"
        f" {outside_gap:.3%} from an outside one, {net_usd / greedy - 1:+.1%} on the greedy"
    )
    feasible = not most_servers or servers <= most_servers
    return feasible and cpu_s <= TARGET_S and 0 <= gap <= TARGET_GAP


def main() -> int:
    met = sample()
    with tempfile.TemporaryDirectory(prefix="cacheprint-bench-") as scratch:
        for seed, mean_mbps, most_servers in [(1, 80, 10000), (2, 2, 300)]:
            pops, flows = placement.write_problem(Path(scratch), seed, 100, 5000, mean_mbps)
            pairs = placement.read_pairs(pops, flows)
            print(f"100 POPs by 5,000 synthetic sources, {mean_mbps} Mbps a pair")
            met &= large(pops, flows, pairs, 0)
            met &= large(pops, flows, pairs, most_servers)
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
