"""Placement problems, and their arithmetic done again with none of the product's code."""

import csv
import math
import random
from collections import defaultdict

SERVER_USD, SERVER_MBPS, SERVER_BYTES = 555, 400, 4e12


def air_miles(a, b):
    """By the spherical law of cosines."""
    (north_a, east_a), (north_b, east_b) = ([math.radians(x) for x in point] for point in (a, b))
    cosine = math.sin(north_a) * math.sin(north_b)
    cosine += math.cos(north_a) * math.cos(north_b) * math.cos(east_a - east_b)
    return 0 if a == b else 3958.8 * math.acos(min(1, cosine))


def read_pairs(pops_path, flows_path, backbone_usd=4, transit_usd=4):
    """{(pop, source): [saving, mbps, disk bytes]}"""
    with open(pops_path) as lines:
        points = {name: (float(n), float(e)) for name, n, e in list(csv.reader(lines))[1:]}
    miles = {(a, b): air_miles(points[a], points[b]) for a in points for b in points}
    pairs = defaultdict(lambda: [0.0, 0.0, 0.0])
    with open(flows_path) as lines:
        next(lines)
        for pop, ingress, source, transit, mbps, miss_mbps, disk in csv.reader(lines):
            price = backbone_usd * miles[pop, ingress] / 1000 + transit_usd * int(transit)
            pair = pairs[pop, source]
            pair[0] += (float(mbps) - float(miss_mbps)) * price
            pair[1] += float(mbps)
            pair[2] += float(disk)
    return dict(pairs)


def judge(pairs, cached, server_usd=SERVER_USD):
    """The net benefit and the servers of caching these (pop, source) pairs."""
    needs = defaultdict(lambda: [0.0, 0.0])
    for pop, source in cached:
        needs[pop][0] += pairs[pop, source][1] / SERVER_MBPS
        needs[pop][1] += pairs[pop, source][2] / SERVER_BYTES
    servers = sum(math.ceil(max(need) - 1e-11) for need in needs.values())
    return sum(pairs[key][0] for key in cached) - server_usd * servers, servers


def write_problem(directory, seed, pop_count, source_count, mean_mbps):
    """Synthetic POPs across the United States, and Zipf-sized sources that reach them all."""
    rng = random.Random(seed)
    points = [(rng.uniform(26, 48), rng.uniform(-122, -71)) for _ in range(pop_count)]
    pop_scales = [rng.lognormvariate(-0.18, 0.6) for _ in points]
    pops, flows = directory / "pops.csv", directory / "flows.csv"
    rows = (f"p{i},{north:.2f},{east:.2f}\n" for i, (north, east) in enumerate(points))
    pops.write_text("pop,latitude,longitude\n" + "".join(rows))
    weights = [(rank + 1) ** -0.8 for rank in range(source_count)]
    unit_mbps = mean_mbps * source_count / sum(weights)
    with open(flows, "w") as out:
        out.write("pop,ingress,source,transit,mbps,miss_mbps,disk_bytes\n")
        for source, weight in enumerate(weights):
            entries = rng.sample(range(pop_count), min(pop_count, rng.randint(1, 4)))
            transit, miss = rng.choice((1, 1, 1, 0, 0, 0, -1)), rng.uniform(0.15, 0.85)
            bytes_per_mbps = 1e10 * rng.lognormvariate(0, 0.7)
            for pop, scale in enumerate(pop_scales):
                mbps = unit_mbps * weight * scale * rng.uniform(0.5, 1.5)
                disk = round(bytes_per_mbps * mbps * (mbps / mean_mbps) ** -0.15)
                ingress = rng.choice(entries)
                out.write(
                    f"p{pop},p{ingress},AS{source},{transit},{mbps:.4f},{mbps * miss:.4f},{disk}\n"
                )
    return pops, flows
