"""Compares a synthetic trace with its original."""

from collections import Counter

from harness import TOOLS, csv_rows, errors_in_points, run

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
