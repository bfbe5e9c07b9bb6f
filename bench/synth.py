#!/usr/bin/env python3
"""Synthetic traces against their originals, the simulator against libCacheSim, and their speed.

    bench/synth.py [PART]... [--published DIRECTORY]

The parts are fidelity, policies, published, peer, provisioning and speed; by default, all.
`published` needs a directory with Tragen's tragen/tc-0/{fd,bfd}.txt and JEDI's jedi/d-2/pfd.txt.gz.
`peer` needs `pip install libcachesim`. Without them, those parts are passed over.
"""

import argparse
import statistics
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Callable

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "e2e"))

import harness  # noqa: E402
from harness import traces  # noqa: E402
from harness.figures import Figures, cpu_seconds  # noqa: E402

ORIGINALS = {
    "web": ["web:4:0.1"],
    "video": ["video:4:0.04"],
    "download": ["download:4:0.1"],
    "mix": ["web:2:0.1", "image:1:0.1:14", "video:1:0.02", "download:0.5:0.1:8"],
}
DAY = ["web:30", "image:15", "video:10", "download:3"]
MOST_DISTANCES = {"sizes": 0.002, "popularities": 0.005, "request_sizes": 0.011}
PUBLISHED_SIZES = [5 * 10**9, 25 * 10**9, 100 * 10**9]
# The sums of the files' shares below each size, by requests and by bytes.
PUBLISHED = {
    "tragen/tc-0": [(0.9330, 0.9806), (0.9506, 0.9887), (0.9593, 0.9916)],
    "jedi/d-2": [(0.7106, 0.5068), (0.7737, 0.6234), (0.8626, 0.7724)],
}
PLAN_POLICIES = "lru,lru+nth-hit=2,slru,gdsf"
BASELINE_RUNS = 5


@dataclass
class Bench:
    scratch: Path
    figures: Figures
    published: Path | None

    def original(self, name: str, classes: list[str]) -> Path:
        trace = self.scratch / f"{name}.csv"
        return trace if trace.exists() else harness.workload(trace, "csv", 1, 24, *classes)

    def scan(self, trace: Path, *words: str) -> Path:
        snapshots = trace.with_suffix(".fd")
        harness.cacheprint("scan", trace, "-o", snapshots, *words)
        return snapshots

    def generate(self, *words: object, name: str = "synthetic.csv") -> Path:
        harness.cacheprint("generate", *words, "-o", self.scratch / name)
        return self.scratch / name

    def show_errors(self, what: str, errors: list[float], most: tuple[Any, Any]) -> None:
        for weight, error, limit in zip(("requests", "bytes"), errors, most):
            self.figures.show(f"{what}: {weight}", error, "points", most=limit)


def fidelity(b: Bench) -> None:
    for name, classes in ORIGINALS.items():
        trace = b.original(name, classes)
        requests, footprint = traces.length_and_footprint(trace)
        sizes = harness.spread_sizes(footprint)
        truth, counts = harness.oracle(trace, sizes), traces.histograms(trace)
        cases: tuple[tuple[str, list[str], int, float], ...] = (
            ("exact, 1x", ["--exact", "--popularity"], 1, 1),
            ("exact, 20x", ["--exact", "--popularity"], 20, 0.3),
            ("sampled in 4 MiB, 1x", ["--memory", "4MiB", "--popularity"], 1, 1),
            ("no popularity, 1x", [], 1, 1),
        )
        for what, words, length, most in cases:
            synthetic = b.generate(b.scan(trace, *words), "--requests", length * requests)
            curve = harness.curve(sizes, synthetic, "--exact", "--window", "1d")
            b.show_errors(f"{name}, {what}, LRU", traces.mean_errors(curve, truth), (most, most))
            made = traces.histograms(synthetic) if words else {}
            for measure in made:
                distance = traces.total_variation(made[measure], counts[measure])
                limit = 1000 * MOST_DISTANCES[measure] if length > 1 else None
                b.figures.show(f"  total variation of {measure}", 1000 * distance, "/1000", limit)


def policies(b: Bench) -> None:
    """The mix is generated from scans of each class alone, and judged by the real mix."""
    for name, classes in ORIGINALS.items():
        trace = b.original(name, classes)
        requests, footprint = traces.length_and_footprint(trace)
        sizes = [footprint // 100, footprint // 20, footprint // 4]
        truth = traces.simulate(trace, sizes, "--policy", "all")
        parts = [b.original(spec.replace(":", "_"), [spec]) for spec in classes]
        scans = [b.scan(part, "--exact", "--popularity") for part in parts]
        for length in (1, 3) if len(classes) > 1 else (1,):
            synthetic = b.generate(*scans, "--requests", length * requests)
            each, means = traces.policy_errors(
                traces.simulate(synthetic, sizes, "--policy", "all"), truth
            )
            most = (1.2, 0.6) if length == 1 else (None, None)
            b.show_errors(f"{name}, {length}x, {len(each)} other policies", means, most)
            worst = max(each, key=lambda policy: max(each[policy]))
            b.figures.show(f"  the worst, {worst}", max(each[worst]), "points")


def published(b: Bench) -> None:
    if not b.published:
        print("published: passed over, as there is no --published")
        return
    for name, rates in PUBLISHED.items():
        truth = {
            (size, "*"): dict(zip(traces.RATES, pair)) for size, pair in zip(PUBLISHED_SIZES, rates)
        }
        read = harness.curve(PUBLISHED_SIZES, b.published / name)
        replayed = harness.oracle(b.generate(b.published / name), PUBLISHED_SIZES)
        for what, curve, most in (("read", read, 0.3), ("generated and replayed", replayed, 1)):
            worst = [max(harness.errors_in_points(curve, truth, rate)) for rate in traces.RATES]
            b.show_errors(f"{name}, {what}, worst", worst, (most, most))


def peer_caches(lib: Any) -> dict[str, Callable[[int], Any]]:
    def lru_with(admission: Callable[[], Any]) -> Callable[[int], Any]:
        return lambda size: lib.LRU(size, admissioner=admission())

    return {
        "lru": lib.LRU,
        "fifo": lib.FIFO,
        "random": lib.Random,
        "s4lru": lib.SLRU,
        "lfu": lib.LFU,
        "gdsf": lib.GDSF,
        "arc-unit": lib.ARC,
        "arc": lib.ARC,
        "2q": lib.TwoQ,
        "s3-fifo": lib.S3FIFO,
        "sieve": lib.Sieve,
        "lru+nth-hit=2": lru_with(lib.BloomFilterAdmissioner),
        "lru+size=1MB": lru_with(lambda: lib.SizeAdmissioner(10**6)),
        "lru+probability=1MB": lru_with(lambda: lib.SizeProbabilisticAdmissioner(1e-6)),
        "lru+adaptsize": lru_with(lib.AdaptSizeAdmissioner),
    }


def peer(b: Bench) -> None:
    try:
        import libcachesim as lib
    except ImportError:
        print("peer: passed over, as libcachesim is not installed")
        return
    scan = b.scan(b.original("peer", ["web:7:0.2", "image:3:0.2", "video:2:0.05"]), "--popularity")
    trace = b.generate(scan, "--output-format", "oracleGeneral", name="trace.oracleGeneral")
    sizes = [10**9, 10**10]
    for name, make in peer_caches(lib).items():
        theirs, their_seconds = {}, 0.0
        for size in sizes:
            cache = make(size)
            reader = lib.TraceReader(str(trace), lib.TraceType.ORACLE_GENERAL_TRACE)
            start = time.process_time()
            missed = cache.process_trace(reader)
            their_seconds += time.process_time() - start
            theirs[size, "*"] = dict(zip(traces.RATES, (1 - rate for rate in missed)))
        ours = traces.simulate(trace, sizes, "--policy", name)[name]
        worst = max(max(harness.errors_in_points(ours, theirs, rate)) for rate in traces.RATES)
        same_rule = name not in ("arc", "random", "lru+adaptsize", "lru+probability=1MB")
        b.figures.show(
            f"{name}: worst gap to libCacheSim", worst, "points", 0.2 if same_rule else None
        )
        words = (harness.CACHEPRINT, "simulate", trace, "--policy", name, "--threads", 1)
        seconds = sum(cpu_seconds(*words, "--sizes", size) for size in sizes)
        b.figures.show("  CPU time against libCacheSim's", seconds / their_seconds, "x", most=1)


def provisioning(b: Bench) -> None:
    metro = harness.DATA / "provision"
    trace = b.original("metro", (metro / "metro.args").read_text().split())
    scan, plan, sites = b.scan(trace), b.scratch / "plan.csv", metro / "sites.csv"

    def miss_rates(*words: object) -> dict[str, float]:
        made = harness.cacheprint("provision", scan, "--sites", sites, "--csv", *words)
        plan.write_text(made.stdout)
        replay = ("simulate", trace, "--plan", plan, "--sites", sites, "--policy", PLAN_POLICIES)
        ranking = harness.cacheprint_json(*replay)["ranking"]
        return {row["policy"]: 1 - row["byte_hit_rate"] for row in ranking}

    best = miss_rates()
    baselines = [miss_rates("--method", "baseline", "--seed", n) for n in range(BASELINE_RUNS)]
    for policy in PLAN_POLICIES.split(","):
        baseline = statistics.mean(rates[policy] for rates in baselines)
        what = f"{policy}: baseline fit misses {baseline:.2%}, the plan {best[policy]:.2%}; gain"
        b.figures.show(what, 100 * (1 - best[policy] / baseline), "%", least=0)


def speed(b: Bench) -> None:
    trace = b.original("day", DAY)
    program, synthetic = harness.CACHEPRINT, b.scratch / "synthetic.csv"
    for what, words in (("sampled", ()), ("exact", ("--exact",))):
        scan = trace.with_suffix(".fd")
        plain = cpu_seconds(program, "scan", trace, "-o", scan, *words)
        seconds = cpu_seconds(program, "scan", trace, "-o", scan, "--popularity", *words)
        b.figures.show(
            f"{what}: CPU of a scan with --popularity against without", seconds / plain, "x"
        )
        b.figures.show("  the snapshot file", scan.stat().st_size / 1e6, "MB")
        b.generate(scan, "--requests", 10**7)
        made = min(cpu_seconds(program, "generate", scan, "--requests", 10**7) for _ in range(2))
        back = (program, "scan", synthetic, "--exact", "-o", b.scratch / "back.fd")
        read = min(cpu_seconds(*back) for _ in range(2))
        b.figures.show("  requests generated a second", 10 / made, "million", least=2)
        b.figures.show("  CPU of generating against scan --exact of the trace", made / read, "x", 1)
        mix = (program, "popularity", scan, "--mix", "web*2 + video")
        b.figures.show("  a mix of two popularity descriptors", cpu_seconds(*mix), "s", most=2)
    if b.published:
        mix = (program, "popularity", b.published / "jedi/d-2", "--mix", "'d-2'*2 + 'd-2'")
        b.figures.show("d-2 mixed with itself at twice the rate", cpu_seconds(*mix), "s", most=2)


def main() -> None:
    every = (fidelity, policies, published, peer, provisioning, speed)
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--published", type=Path)
    arguments = parser.parse_args()
    if not set(arguments.parts) <= set(parts):
        sys.exit(__doc__)
    figures = Figures()
    with tempfile.TemporaryDirectory(prefix="cacheprint-bench-") as scratch:
        for name in arguments.parts or parts:
            parts[name](Bench(Path(scratch), figures, arguments.published))
    figures.finish()


if __name__ == "__main__":
    main()
