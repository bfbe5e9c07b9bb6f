#!/usr/bin/env python3
"""The exact and the sampled stack against a replay, and how often the error band holds."""

import sys
import tempfile
from pathlib import Path
from statistics import mean

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "e2e"))

import harness  # noqa: E402
from harness.figures import Figures  # noqa: E402

CLASSES = ("web:60", "image:35", "video:15", "download:5")
BAND_CLASSES, BAND_SEEDS = ("web:12", "image:7", "video:3", "download:1"), 8
WEIGHTS = ("request", "byte")
Curve = dict[tuple[int, str], dict[str, float]]


def sizes_for(log: Path) -> list[int]:
    return harness.spread_sizes(harness.cacheprint_json("curve", log)["footprint_bytes"])


def hit_rates(
    out: Figures, name: str, got: Curve, truth: Curve, limits: tuple[float, float]
) -> None:
    classes = sorted({key[1] for key in truth} - {"*"})
    for weight in WEIGHTS:
        for what, names in (("whole cache", ["*"]), ("worst class", classes)):
            errors = [harness.errors_in_points(got, truth, f"{weight}_hit_rate", n) for n in names]
            label = f"{name}, {what}, {weight}s"
            out.show(f"{label}: mean error", max(map(mean, errors)), "points", limits[0])
            out.show(f"{label}: worst error", max(map(max, errors)), "points", limits[1])


def ages_and_occupancy(out: Figures, name: str, got: Curve, truth: Curve) -> None:
    full = [key for key in truth if truth[key]["eviction_age_s"] > 0]
    ages = [abs(got[key]["eviction_age_s"] / truth[key]["eviction_age_s"] - 1) for key in full]
    held = [
        abs(got[key]["occupancy_bytes"] - truth[key]["occupancy_bytes"]) / key[0] for key in full
    ]
    out.show(f"{name}: worst eviction age", 100 * max(ages), "%", 10)
    out.show(f"{name}: worst occupancy", 100 * max(held), "% of it", 3)


def against_a_replay(out: Figures, scratch: Path) -> None:
    log = harness.workload(scratch / "day.csv", "csv", 7, 24, *CLASSES)
    sizes = sizes_for(log)
    truth = harness.oracle(log, sizes)
    for name, flags, limits in (
        ("exact", ("--exact",), (0.1, 0.8)),
        ("8 MiB", ("--memory", "8MiB"), (0.2, 0.8)),
        ("32 MiB", ("--memory", "32MiB"), (0.2, 0.8)),
    ):
        got = harness.curve(sizes, log, *flags)
        hit_rates(out, name, got, truth, limits)
        ages_and_occupancy(out, name, got, truth)


def band(out: Figures, scratch: Path) -> None:
    """The exact stack is the truth here, as the replay above has checked it."""
    inside: dict[str, list[bool]] = {weight: [] for weight in WEIGHTS}
    for seed in range(1, BAND_SEEDS + 1):
        log = harness.workload(scratch / "band.csv", "csv", seed, 24, *BAND_CLASSES)
        sizes = ",".join(map(str, sizes_for(log)))
        truth = harness.cacheprint_json("curve", log, "--sizes", sizes, "--exact")["rows"]
        for memory in ("1MiB", "8MiB"):
            got = harness.cacheprint_json("curve", log, "--sizes", sizes, "--memory", memory)[
                "rows"
            ]
            for row, true in zip(got, truth):
                for weight in WEIGHTS:
                    error = abs(row[f"{weight}_hit_rate"] - true[f"{weight}_hit_rate"])
                    inside[weight].append(error <= row[f"{weight}_margin"])
    for weight in WEIGHTS:
        out.show(f"band covers the {weight} hit rate", 100 * mean(inside[weight]), "%", least=90)


def main() -> None:
    out = Figures()
    with tempfile.TemporaryDirectory() as scratch:
        against_a_replay(out, Path(scratch))
        band(out, Path(scratch))
    out.finish()


if __name__ == "__main__":
    main()
