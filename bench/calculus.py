#!/usr/bin/env python3
"""How the calculus and the replay of samples compare with an LRU cache that takes the real mix.

Errors are mean absolute points of hit rate, over ten sizes from 0.1% to 100% of the footprint.
"""

import argparse
import bisect
import pickle
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any, Callable, Iterable

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "e2e"))

import harness  # noqa: E402
from harness import whatif  # noqa: E402
from harness.figures import Figures  # noqa: E402
from harness.whatif import lines_of  # noqa: E402

MIXES = {
    "same peaks": ("web:14", "image:7", "video:5", "download:2"),
    "opposite peaks": ("web:14", "image:7:1:8", "video:5:1:8", "download:2"),
    "two sites": ("video:6", "video2:3:0.3"),
    "web and video": ("web:14", "video:5:1:8"),
}
Curve = dict[tuple[int, str], dict[str, float]]


class Lab:
    """Makes each trace, scan and replay once, and prints the figures."""

    def __init__(self, home: Path, seed: int, hours: float) -> None:
        self.home, self.seed, self.hours, self.figures = home, seed, hours, Figures()

    def made(self, name: str, make: Callable[[Path], Any]) -> Path:
        path = self.home / name.replace(" ", "-")
        if not path.exists():
            make(draft := path.with_name("draft"))
            draft.rename(path)
        return path

    def traffic(self, *classes: str) -> Path:
        words = ("csv", self.seed, self.hours, *classes)
        return self.made("+".join(classes) + ".csv", lambda path: harness.workload(path, *words))

    def trace(self, name: str, lines: Iterable[str]) -> Path:
        return self.made(f"{name}.csv", lambda path: whatif.save(path, lines))

    def scan(self, trace: Path, *words: str) -> Path:
        name = "".join((trace.stem, *words)).replace("/", "of")
        return self.made(f"{name}.fd", lambda path: whatif.scan(trace, path, *words))

    def truth(self, trace: Path, sizes: list[int] | None = None) -> Curve:
        def replay(path: Path) -> None:
            chosen = sizes or harness.spread_sizes(whatif.footprint(lines_of(trace)))
            path.write_bytes(pickle.dumps(harness.oracle(trace, chosen)))

        curve: Curve = pickle.loads(self.made(f"{trace.stem}.truth", replay).read_bytes())
        return curve

    def show(
        self, what: str, found: Curve, truth: Curve, most: float | None, names: Iterable[str] = "*"
    ) -> None:
        for weight in ("byte", "request"):
            error = max(whatif.mean_error(found, truth, weight, name) for name in names)
            self.figures.show(f"{what}, {weight}s", error, "points", most)

    def judge(self, what: str, real: Path, most: float | None, *words: Any) -> Curve:
        truth = self.truth(real)
        found: Curve = harness.curve(sizes_of(truth), *words)
        self.show(what, found, truth, most)
        return found


def sizes_of(curve: Curve) -> list[int]:
    return sorted({size for size, _ in curve})


def name_of(spec: str) -> str:
    return spec.split(":")[0]


def baseline(scans: list[Path], sizes: list[int]) -> Curve:
    """The mixer of the paper's section 4.5: a hit rate takes the sum of the sizes at which each
    class has it alone. A class that never has it takes the size of its best."""
    grid = [round(sizes[-1] * 0.97**i) for i in range(600, -1, -1)]
    alone = [harness.curve(grid, scan) for scan in scans]
    mixed: Curve = {(size, "*"): {} for size in sizes}
    for column in ("request_hit_rate", "byte_hit_rate"):
        curves = [[curve[size, "*"][column] for size in grid] for curve in alone]
        rates = [i / 10000 * max(curve[-1] for curve in curves) for i in range(10001)]
        needs = [sum(grid[bisect.bisect_left(c, min(r, c[-1]))] for c in curves) for r in rates]
        for size in sizes:
            mixed[size, "*"][column] = rates[max(0, bisect.bisect_right(needs, size) - 1)]
    return mixed


def simplify(scan: Path, path: Path) -> None:
    harness.cacheprint("mix", scan, "--simplified", "-o", path)


def sums(lab: Lab) -> None:
    for mix in ("same peaks", "opposite peaks"):
        real, names = lab.traffic(*MIXES[mix]), [name_of(spec) for spec in MIXES[mix]]
        truth = lab.truth(real)
        scans = [lab.scan(lab.traffic(spec)) for spec in MIXES[mix]]
        found = lab.judge(f"sum, {mix}: the whole", real, 0.1, *scans)
        lab.show(f"sum, {mix}: the worst class", found, truth, 0.1, names)
        small = [lab.scan(lab.traffic(spec), "--memory", "2MiB") for spec in MIXES[mix]]
        lab.judge(f"sum, {mix}: scans sampled in 2 MiB", real, None, *small)
        simple = [lab.made(f"simple-{scan.name}", partial(simplify, scan)) for scan in scans]
        lab.judge(f"sum, {mix}: simplified descriptors", real, None, *simple)
        lab.show(f"baseline mixer, {mix}", baseline(scans, sizes_of(truth)), truth, None)


def shards(lab: Lab) -> None:
    real = lab.traffic(*MIXES["opposite peaks"])
    scans = [lab.scan(real, "--shard", f"{k}/8") for k in range(1, 9)]
    lab.judge("8 shards", real, 0.15, *scans)


def differences(lab: Lab) -> None:
    for mix in ("opposite peaks", "two sites", "web and video"):
        whole = lab.scan(lab.traffic(*MIXES[mix]), "--class-by", "none")
        for spec in MIXES[mix]:
            rest = lab.traffic(*(other for other in MIXES[mix] if other != spec))
            words = (whole, lab.scan(lab.traffic(spec)), "--mix", f"default - {name_of(spec)}")
            lab.judge(f"difference, {mix}: without {name_of(spec)}", rest, 0.15, *words)


def shares(lab: Lab) -> None:
    real = lab.traffic(*MIXES["opposite peaks"])
    video, rest = whatif.of_classes(lines_of(real), "video"), lab.traffic("web:14")
    mixed = lab.trace("urls", whatif.interleave(whatif.url_share(video, 0.25), lines_of(rest)))
    words = ("--mix", "web + share(video, 25%)")
    lab.judge("a quarter of the video URLs, with web", mixed, None, lab.scan(real), *words)
    # One draw of the users is off by a point or two, as a few large objects fall in it or not.
    quarters = [lab.trace(f"users-{i}", whatif.audience(lines_of(real), i, 4)) for i in range(4)]
    sizes = sizes_of(lab.truth(quarters[0]))
    truth = whatif.mean_of([lab.truth(quarter, sizes) for quarter in quarters])
    found = harness.curve(sizes, lab.scan(real, "--window", "5m"), "--users", 0.25)
    lab.show("a quarter of the users", found, truth, None)


def in_band(truth: Curve, *words: Any) -> list[bool]:
    sizes = ",".join(map(str, sizes_of(truth)))
    return [
        abs(row[f"{weight}_hit_rate"] - truth[row["size"], row["class"]][f"{weight}_hit_rate"])
        <= row[f"{weight}_margin"] + 1e-6
        for row in harness.cacheprint_json("curve", *words, "--sizes", sizes)["rows"]
        for weight in ("request", "byte")
    ]


def servers(lab: Lab) -> None:
    covered: dict[str, list[bool]] = {"pooled": [], "behind": []}
    real = lab.traffic(*MIXES["opposite peaks"])
    for count in (1, 2, 4):
        logs = [
            lab.trace(f"{i}-of-{count}", whatif.in_turn(lines_of(real), i, count))
            for i in range(count)
        ]
        scans = [lab.scan(log, "--window", "5m", "--server", log.stem) for log in logs]
        if count > 1:
            hourly = [lab.scan(log, "--server", log.stem) for log in logs]
            lab.judge(f"pooled, {count} servers, hourly snapshots", real, None, *hourly)
            lab.judge(f"pooled, {count} round-robin servers", real, 0.5, *scans, "--pooled")
            covered["pooled"] += in_band(lab.truth(real), *scans, "--pooled")
        for share in (0.003, 0.03):
            child = round(share * sizes_of(lab.truth(real))[-1])

            def passed() -> Iterable[str]:
                yield from whatif.interleave(*(whatif.missed(lines_of(log), child) for log in logs))

            parent = lab.trace(f"behind-{count}-{share}", passed())
            what = f"behind {count} caches of {share:.1%} of the footprint"
            lab.judge(what, parent, 0.5, *scans, "--behind", child)
            covered["behind"] += in_band(lab.truth(parent), *scans, "--behind", child)
    for name, points in covered.items():
        lab.figures.show(f"{name}: the band covers", 100 * sum(points) / len(points), "%", least=90)


def recorded(lab: Lab, path: Path) -> None:
    real = lab.trace("recorded", lines_of(path))
    names = sorted({name for _, name in lab.truth(real)} - {"*"})
    logs = [
        lab.trace(f"class{i}", whatif.of_classes(lines_of(real), n)) for i, n in enumerate(names)
    ]
    lab.judge(f"{path.name}: sum of its classes", real, None, *map(lab.scan, logs))
    logs = [lab.trace(f"server{i}", whatif.in_turn(lines_of(real), i, 2)) for i in range(2)]
    scans = [lab.scan(log, "--window", "5m", "--server", log.stem) for log in logs]
    lab.judge(f"{path.name}: pooled, 2 servers", real, None, *scans, "--pooled")


def speed(lab: Lab) -> None:
    scans = [lab.scan(lab.traffic(spec)) for spec in MIXES["opposite peaks"]]
    table = harness.run(harness.TOOLS / "calculus-time", *scans).stdout
    print(table, end="")
    times = {
        int(row["classes"]): max(float(row["sum_ms"]), float(row["each_class_ms"]))
        for row in harness.csv_rows(table)
    }
    lab.figures.show("sum of two class-hours", times[2], "ms", 5)
    growth = (times[256] / 256) / (times[16] / 16)
    lab.figures.show("time for a class among 256, over that among 16", growth, "x", 2)


PARTS = {part.__name__: part for part in (sums, shards, differences, shares, servers, speed)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(PARTS), default=list(PARTS))
    parser.add_argument("--seed", type=int, default=11)
    parser.add_argument("--hours", type=float, default=24)
    parser.add_argument("--keep", type=Path, help="a directory that keeps the inputs between runs")
    parser.add_argument("--trace", type=Path, help="a time,key,size,class CSV to use instead")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="cacheprint-bench-") as scratch:
        home = (options.keep or Path(scratch)) / f"{options.seed}-{options.hours:g}h"
        home.mkdir(parents=True, exist_ok=True)
        lab = Lab(home, options.seed, options.hours)
        if options.trace:
            recorded(lab, options.trace)
        for name in () if options.trace else options.only:
            PARTS[name](lab)
    lab.figures.finish()


if __name__ == "__main__":
    main()
