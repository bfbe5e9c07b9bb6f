"""Compares a synthetic trace with its original."""

from collections import Counter

from harness import TOOLS, cacheprint, csv_rows, errors_in_points, run

RATES = ("request_hit_rate", "byte_hit_rate")
MEASURES = ("sizes", "popularities", "request_sizes")


def histograms(trace):
    """{measure: Counter} of a CSV trace; see tests/tools/trace-stats.c."""
    counts = {measure: Counter() for measure in MEASURES}
    with open(trace) as lines:
        for row in csv_rows(run(TOOLS / "trace-stats", stdin=lines).stdout):
            counts[row["measure"]][int(row["value"])] = int(row["count"])
    return counts


def total_variation(a, b):
    total_a, total_b = sum(a.values()), sum(b.values())
    return sum(abs(a[key] / total_a - b[key] / total_b) for key in a.keys() | b.keys()) / 2


def mean_errors(predicted, truth, name="*"):
    """The mean absolute errors in points, of the request and of the byte hit rate."""
    errors = [errors_in_points(predicted, truth, column, name) for column in RATES]
    return [sum(points) / len(points) for points in errors]


def simulate(trace, sizes, *words):
    """{policy: curve}, each as by_size_and_class() gives it."""
    listed = ",".join(str(size) for size in sizes)
    return by_policy(cacheprint("simulate", trace, "--sizes", listed, "--csv", *words).stdout)


def by_policy(text):
    curves = {}
    for row in csv_rows(text):
        rates = {column: float(row[column]) for column in RATES}
        curves.setdefault(row["policy"], {})[int(row["size"]), row["class"]] = rates
    return curves


def policy_errors(predicted, truth):
    """mean_errors() of each policy but plain LRU, and their means."""
    each = {name: mean_errors(predicted[name], truth[name]) for name in truth if name != "lru"}
    return each, [sum(pair[i] for pair in each.values()) / len(each) for i in (0, 1)]


def length_and_footprint(trace):
    sizes, requests = {}, 0
    with open(trace) as lines:
        next(lines)
        for requests, line in enumerate(lines, 1):
            _, key, size = line.split(",")[:3]
            sizes[key] = int(size)
    return requests, sum(sizes.values())
