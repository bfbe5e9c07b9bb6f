#!/usr/bin/env python3
"""How the calculus and the replay of samples compare with an LRU cache that takes the real mix.

Errors are mean absolute points of hit rate, over ten sizes from 0.1% to 100% of the footprint.
"""

import argparse
import bisect
import pickle
import sys
import tempfile
from pathlib import Path
from typing import Any, Callable, Iterable

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "e2e"))

import harness  # noqa: E402
from harness import whatif  # noqa: E402
from harness.whatif import lines_of  # noqa: E402

MIXES = {
    "same peaks": ("web:14", "image:7", "video:5", "download:2"),
    "opposite peaks": ("web:14", "image:7:1:8", "video:5:1:8", "download:2"),
    "two sites": ("video:6", "video2:3:0.3"),
}
Curve = dict[tuple[int, str], dict[str, float]]


class Lab:
    """Makes each trace, scan and replay once, and prints the figures."""

    def __init__(self, home: Path, seed: int, hours: float) -> None:
        self.home, self.seed, self.hours, self.met = home, seed, hours, True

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

    def truth(self, trace: Path) -> Curve:
        def replay(path: Path) -> None:
            sizes = harness.spread_sizes(whatif.footprint(lines_of(trace)))
            path.write_bytes(pickle.dumps(harness.oracle(trace, sizes)))

        curve: Curve = pickle.loads(self.made(f"{trace.stem}.truth", replay).read_bytes())
        return curve

    def show(self, what: str, found: Curve, truth: Curve, limit: float, names: list[str]) -> None:
        """`limit` binds the byte error of the worst of `names`, unless it is 0."""
        requests, volume = (
            max(whatif.mean_error(found, truth, weight, name) for name in names)
            for weight in ("request", "byte")
        )
        self.met &= not limit or volume <= limit
        print(f"{what:<62}{requests:9.3f}{volume:9.3f}{limit or '':>9}", flush=True)

    def judge(self, what: str, real: Path, limit: float, *words: Any) -> Curve:
        truth = self.truth(real)
        found: Curve = harness.curve(sizes_of(truth), *words)
        self.show(what, found, truth, limit, ["*"])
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


def sums(lab: Lab) -> None:
    for mix in ("same peaks", "opposite peaks"):
        real, names = lab.traffic(*MIXES[mix]), [name_of(spec) for spec in MIXES[mix]]
        truth = lab.truth(real)
        for how, words in (("sampled", ()), ("exact", ("--exact",))):
            scans = [lab.scan(lab.traffic(spec), *words) for spec in MIXES[mix]]
            found = lab.judge(f"sum, {mix}, {how} scans: the whole", real, 0.1, *scans)
            lab.show(f"sum, {mix}, {how} scans: the worst class", found, truth, 0.1, names)
        lab.show(f"baseline mixer, {mix}", baseline(scans, sizes_of(truth)), truth, 0, ["*"])


def shards(lab: Lab) -> None:
    real = lab.traffic(*MIXES["opposite peaks"])
    scans = [lab.scan(real, "--shard", f"{k}/8") for k in range(1, 9)]
    lab.judge("8 shards", real, 0.15, *scans)


def differences(lab: Lab) -> None:
    for mix in ("opposite peaks", "two sites"):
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
    lab.judge("a quarter of the video URLs, with web", mixed, 0, lab.scan(real), *words)
    users = lab.trace("users", whatif.user_share(lines_of(real), 0.25))
    lab.judge("a quarter of the users", users, 0, lab.scan(real, "--window", "5m"), "--users", 0.25)


def servers(lab: Lab) -> None:
    real = lab.traffic(*MIXES["opposite peaks"])
    for count in (1, 2, 4):
        logs = [
            lab.trace(f"{i}-of-{count}", whatif.in_turn(lines_of(real), i, count))
            for i in range(count)
        ]
        scans = [lab.scan(log, "--window", "5m", "--server", log.stem) for log in logs]
        if count > 1:
            lab.judge(f"pooled, {count} round-robin servers", real, 0.5, *scans, "--pooled")
        for share in (0.003, 0.03):
            child = round(share * sizes_of(lab.truth(real))[-1])

            def passed() -> Iterable[str]:
                yield from whatif.interleave(*(whatif.missed(lines_of(log), child) for log in logs))

            parent = lab.trace(f"behind-{count}-{share}", passed())
            what = f"behind {count} of {share:.1%} of the footprint"
            lab.judge(what, parent, 0.5, *scans, "--behind", child)


def speed(lab: Lab) -> None:
    scans = [lab.scan(lab.traffic(spec)) for spec in MIXES["opposite peaks"]]
    print(harness.run(harness.TOOLS / "calculus-time", *scans).stdout, end="")


PARTS = {part.__name__: part for part in (sums, shards, differences, shares, servers, speed)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(PARTS), default=list(PARTS))
    parser.add_argument("--seed", type=int, default=11)
    parser.add_argument("--hours", type=float, default=24)
    parser.add_argument("--keep", type=Path, help="a directory that keeps the inputs between runs")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="cacheprint-bench-") as scratch:
        home = (options.keep or Path(scratch)) / f"{options.seed}-{options.hours:g}h"
        home.mkdir(parents=True, exist_ok=True)
        lab = Lab(home, options.seed, options.hours)
        print(f"{'':<62}{'requests':>9}{'bytes':>9}{'at most':>9}")
        for name in options.only:
            PARTS[name](lab)
    sys.exit(0 if lab.met else 1)


if __name__ == "__main__":
    main()
