"""A plain LRU cache, for replays that need more than hit rates: which requests missed."""

import collections
import csv

Request = collections.namedtuple("Request", "time key size name")


def read(path):
    with open(path) as lines:
        rows = csv.reader(lines)
        next(rows)
        return [Request(float(time), key, int(size), name) for time, key, size, name in rows]


def as_csv(requests):
    lines = (f"{q.time},{q.key},{q.size},{q.name}\n" for q in requests)
    return "time,key,size,class\n" + "".join(lines)


def misses(requests, capacity):
    cache, held, missed = collections.OrderedDict(), 0, []
    for q in requests:
        if q.key in cache:
            cache.move_to_end(q.key)
            continue
        missed.append(q)
        cache[q.key] = q.size
        held += q.size
        while held > capacity:
            held -= cache.popitem(last=False)[1]
    return missed


def monthly(requests):
    """How many such logs make a month. One in whole seconds covers its last second too."""
    return 30 * 86400 / (requests[-1].time + 1 - requests[0].time)


def monthly_gb(requests, log):
    return sum(q.size for q in requests) / 1e9 * monthly(log)


def two_level_cost(logs, child_size, parent_size, storage, child_miss, miss):
    """What a month costs with a child for each log and one parent, at these prices for a GB."""
    passed = sorted(q for log in logs for q in misses(log, child_size))
    return (
        storage * (len(logs) * child_size + parent_size) / 1e9
        + child_miss * monthly_gb(passed, logs[0])
        + miss * monthly_gb(misses(passed, parent_size), logs[0])
    )
