"""Provisioning plans as data, judged by code that shares nothing with the planner."""

from collections import defaultdict

from . import TOOLS, run


def write_sites(path, sites):
    """`sites` is {name: (cache bytes, capacity bps[, parent])}."""
    rows = [",".join([name, *map(str, site), ""][:4]) for name, site in sites.items()]
    path.write_text("site,cache_bytes,capacity_bps,parent\n" + "\n".join(rows) + "\n")
    return path


def shares_of(rows):
    """{(class, site): share}, from the rows of the CSV or the JSON."""
    return {(row["class"], row["site"]): float(row["share"]) for row in rows}


def hourly_loads(trace):
    """{hour: {class: bits a second}}, from a CSV trace."""
    loads = defaultdict(lambda: defaultdict(float))
    with open(trace) as lines:
        next(lines)
        for line in lines:
            time, _, size, name = line.rstrip().split(",")
            loads[float(time) // 3600][name] += 8 * int(size) / 3600
    return loads


def mean_loads(hourly):
    names = {name for hour in hourly.values() for name in hour}
    return {name: sum(hour[name] for hour in hourly.values()) / len(hourly) for name in names}


def faults(shares, sites, loads):
    """What is wrong with a plan: shares that do not add up, and sites over their capacity."""
    found = [f"{pair} has {share}" for pair, share in shares.items() if not 0 < share <= 1]
    for name in loads:
        total = sum(share for (owner, _), share in shares.items() if owner == name)
        if abs(total - 1) > 1e-9:
            found.append(f"{name} adds up to {total}")
    carried = defaultdict(float)
    for (name, site), share in shares.items():
        carried[site] += share * loads.get(name, 0)
    return found + [
        f"{site} carries {load}" for site, load in carried.items() if load > sites[site][1]
    ]


def replay(trace, plans):
    """Each plan is (shares, {site: cache bytes}). Gives {class: byte miss rate} for each, with the
    whole under `*`."""
    script = []
    for shares, caches in plans:
        script += [f"cache {size}" for size in caches.values()]
        index = {site: number for number, site in enumerate(caches)}
        script += [f"share {name} {index[site]} {share}" for (name, site), share in shares.items()]
        script.append("run")
    printed = run(TOOLS / "provision_replay", trace, input="\n".join(script) + "\n").stdout
    results = []
    for block in printed.split("end\n")[:-1]:
        rows = [line.split() for line in block.splitlines()]
        rates = {name: float(missed) / float(size) for name, size, missed in rows if float(size)}
        rates["*"] = sum(float(row[2]) for row in rows) / sum(float(row[1]) for row in rows)
        results.append(rates)
    return results
