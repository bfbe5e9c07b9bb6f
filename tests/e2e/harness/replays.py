"""Logs of known caches, and their true hit rates at other sizes, from the cache in cache.py."""

from . import AGENT, cache, run, workload

RATES = ("request_hit_rate", "byte_hit_rate")
FACTORS = (0.25, 0.5, 0.7, 1, 2, 4)


def day(directory, seed=1, classes=("web:0.5", "image:0.3")):
    """About 70,000 synthetic requests."""
    return cache.read(workload(directory / f"day{seed}.csv", "csv", seed, 24, *classes))


def true_rates(requests, settings, size, from_time=0):
    """A replay from an empty cache, counted from a time on."""
    server = cache.Cache(**{**settings, "cache_bytes": size})
    count = sent = hits = hit_bytes = fetched = 0
    for r in requests:
        result = server.serve(r)
        if result and r.time >= from_time:
            hit = result.status in cache.HITS
            count, sent, fetched = count + 1, sent + cache.sent(r), fetched + result.fetched
            hits, hit_bytes = hits + hit, hit_bytes + hit * cache.sent(r)
    return dict(zip(RATES, (hits / count, hit_bytes / sent)), origin_offload=1 - fetched / sent)


def sizes_around(size):
    return [round(factor * size) for factor in FACTORS]


def listed(sizes):
    return ",".join(map(str, sizes))


def worst_error(answer, requests, settings, from_time=0):
    """In points, over the rows for all the traffic in a command's JSON."""
    return max(
        100 * abs(row[rate] - truth[rate])
        for row in answer["rows"]
        if row["class"] == "*"
        for truth in [true_rates(requests, settings, row["size"], from_time)]
        for rate in RATES
    )


def ship(log, output, state, *words):
    """Has an agent read what the log has that its state does not."""
    how = ("--from-start", "--once", "--window", "1h", "--state-dir", state, *words)
    run(AGENT, "--input", log, "--output", output, *how)
    return output


def lines_with_change(requests, settings, at_time, **changes):
    """The log lines of a cache whose settings change at a time."""
    server = cache.Cache(**settings)
    yield from cache.log_lines((r for r in requests if r.time < at_time), server)
    vars(server).update(changes)
    yield from cache.log_lines((r for r in requests if r.time >= at_time), server)
