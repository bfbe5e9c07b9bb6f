#!/usr/bin/env python3
"""Provisioning on synthetic traffic: plans replayed through LRU caches, and the planner's speed.

    bench/provision.py [replay] [subclasses] [limits] [speed] [scale]      by default, all
"""

import json
import random
import resource
import statistics
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Callable

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "e2e"))

import harness  # noqa: E402
from harness import provision as judge  # noqa: E402
from harness.figures import Figures  # noqa: E402

METRO = harness.DATA / "provision"
CAPACITY_BPS = 40_340_000
BASELINE_RUNS = 10
LIMIT_CASES = 20
PAPER_SECONDS = 40


def timed(*words: object) -> tuple[dict[str, Any], float]:
    """A plan's JSON, and the CPU seconds of the whole command."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    printed = harness.cacheprint("provision", *words, "--json").stdout
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return json.loads(printed), after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def metro(scratch: Path) -> tuple[Path, Path]:
    trace, snapshots = scratch / "metro.csv", scratch / "metro.fd"
    if not snapshots.exists():
        harness.workload(trace, "csv", 1, 24, *(METRO / "metro.args").read_text().split())
        harness.cacheprint("scan", trace, "-o", snapshots)
    return trace, snapshots


def replay(scratch: Path, figures: Figures) -> None:
    trace, snapshots = metro(scratch)
    sizes_gb = (100, 50, 25, 10, 5, 2)
    reports, plans = [], []
    for size_gb in sizes_gb:
        caches = {f"site{n}": size_gb * 10**9 for n in range(1, 11)}
        sites = {name: (size, CAPACITY_BPS) for name, size in caches.items()}
        words = (snapshots, "--sites", judge.write_sites(scratch / "sites.csv", sites))
        runs = [timed(*words)[0], timed(*words, "--method", "local")[0]]
        for seed in range(BASELINE_RUNS):
            runs.append(timed(*words, "--method", "baseline", "--seed", seed)[0])
        loads = {row["class"]: row["load_bps"] for row in runs[0]["classes"]}
        shares = [judge.shares_of(run["shares"]) for run in runs]
        assert not any(judge.faults(plan, sites, loads) for plan in shares)
        shares.append({(name, site): 0.1 for name in loads for site in caches})
        plans += [(plan, caches) for plan in shares]
        reports.append(runs[0])
        gain = 100 * (1 - runs[0]["midgress_bps"] / runs[1]["midgress_bps"])
        figures.show(f"{size_gb} GB: predicted saving on local search", gain, "%", least=-1e-3)
    missed = iter(rates["*"] for rates in judge.replay(trace, plans))
    print("25 classes on 10 sites: byte miss rates in a replay, and what the plan saves there")
    print("   cache    gap  predicted   plan  local   even  baseline  on even  on baseline")
    for size_gb, report in zip(sizes_gb, reports):
        plan, local = next(missed), next(missed)
        baseline = statistics.mean(next(missed) for _ in range(BASELINE_RUNS))
        even = next(missed)
        print(
            f"{size_gb:5} GB {report['gap']:6.2%} {report['miss_rate']:10.2%} {plan:6.2%} "
            f"{local:6.2%} {even:6.2%} {baseline:9.2%} {1 - plan / even:8.2%} "
            f"{1 - plan / baseline:12.2%}"
        )
        if size_gb == 25:
            error = abs(report["miss_rate"] - plan)
            figures.show("  gap to the lower bound", 100 * report["gap"], "%", most=0.5)
            figures.show("  error of the predicted miss rate", 100 * error, "points", most=0.5)
            figures.show("  saving on an even spread", 100 * (1 - plan / even), "%", least=0.8)
            figures.show("  saving on baseline fit", 100 * (1 - plan / baseline), "%", least=4)


def subclasses(scratch: Path, figures: Figures) -> None:
    """The metro's 25 classes are taken as the customers of three: web, video and download."""
    log, split_trace = scratch / "customers.csv", scratch / "split.csv"
    whole_trace = scratch / "whole.csv"
    with ExitStack() as stack:
        lines = stack.enter_context(metro(scratch)[0].open())
        outs = [stack.enter_context(path.open("w")) for path in (log, whole_trace, split_trace)]
        header = next(lines).rstrip()
        for out, more in zip(outs, (",customer", "", "")):
            out.write(f"{header}{more}\n")
        for line in lines:
            kind = line.rstrip("0123456789\n")
            for out, mark in zip(outs, (",", None, "#")):
                out.write(f"{kind}{mark}{line[len(kind):]}" if mark else f"{kind}\n")
    sizes_gb, rates = (50, 25, 10), []
    for trace, words in ((whole_trace, ()), (split_trace, ("--subclass", "*=customer"))):
        harness.cacheprint("scan", log, "-o", scratch / "customers.fd", *words)
        plans = []
        for size_gb in sizes_gb:
            caches = {f"site{n}": size_gb * 10**9 for n in range(1, 11)}
            sites = {name: (size, CAPACITY_BPS) for name, size in caches.items()}
            listed = judge.write_sites(scratch / "sites.csv", sites)
            report = timed(scratch / "customers.fd", "--sites", listed)[0]
            plans.append((judge.shares_of(report["shares"]), caches))
        rates.append([result["*"] for result in judge.replay(trace, plans)])
    for size_gb, whole, split in zip(sizes_gb, *rates):
        figures.show(f"{size_gb} GB a site: replayed miss rate of 3 classes", 100 * whole, "%")
        figures.show("  of their 25 subclasses", 100 * split, "%")
        figures.show("  midgress saved", 100 * (1 - split / whole), "%", least=0)


def limits(scratch: Path, figures: Figures) -> None:
    """Five classes at a time must get part of what caches four times as large would give them."""
    words: list[object] = [metro(scratch)[1], "--time-limit", "2s", "--sites"]
    large = judge.write_sites(scratch / "large.csv", {"all": (10**12, 10 * CAPACITY_BPS)})
    usual, ample = (
        {row["class"]: 1 - row["byte_hit_rate"] for row in timed(*words, sites)[0]["classes"]}
        for sites in (METRO / "sites.csv", large)
    )
    words.append(METRO / "sites.csv")
    methods: dict[str, list[str]] = {"best": [], "milp": [], "local": ["--restarts", "1"]}
    met: dict[str, set[int]] = {method: set() for method in methods}
    draw = random.Random(1)
    for case in range(LIMIT_CASES):
        rules = []
        for name in draw.sample(sorted(usual), 5):
            limit = usual[name] + draw.uniform(0.3, 0.9) * (ample[name] - usual[name])
            rules += ["--max-miss-rate", f"{name}={limit:.4f}"]
        for method, flags in methods.items():
            command = [harness.CACHEPRINT, "provision", *words, *rules, "--method", method, *flags]
            if subprocess.run(list(map(str, command)), capture_output=True).returncode == 0:
                met[method].add(case)
    for method, cases in met.items():
        figures.show(f"of {LIMIT_CASES} sets of miss-rate limits, met by {method}", len(cases))
    figures.show("met by the MILP and not by best", len(met["milp"] - met["best"]), most=0)


def speed(scratch: Path, figures: Figures) -> None:
    snapshots, sites = metro(scratch)[1], METRO / "sites.csv"
    report, seconds = timed(snapshots, "--sites", sites)
    peer = harness.run(harness.TOOLS / "provision_fft", snapshots, sites, PAPER_SECONDS)
    read = {name: float(value) for name, value in map(str.split, peer.stdout.splitlines())}
    cut = "" if read["paper_finished"] else ", until it was stopped"
    figures.show("25 classes on 10 sites, the whole command", seconds, "s", most=1)
    figures.show("the planner alone", read["planner_s"], "s")
    figures.show(f"the paper's local search by FFT{cut}", read["paper_s"], "s")
    figures.show("their ratio", read["paper_s"] / read["planner_s"], "times", least=100)
    figures.show("the plan's miss rate as reported", 100 * report["miss_rate"], "%")
    figures.show("and by FFT, window by window", 100 * read["fft_miss_rate"], "%")


def scale(scratch: Path, figures: Figures) -> None:
    draw = random.Random(1)
    kinds = (("web", 0.2), ("image", 0.2), ("video", 0.03), ("download", 0.03))
    snapshots = scratch / "wide.fd"
    # The generator makes at most 256 classes, so two of its logs are read as one.
    traces = [scratch / f"wide{half}.csv" for half in range(2)]
    for half, trace in enumerate(traces):
        classes = []
        for number in range(250 * half, 250 * half + 250):
            kind, rate = draw.choice(kinds)
            rate *= draw.lognormvariate(-1, 1)
            classes.append(f"{kind}{number}:{rate:.4f}:{rate * draw.lognormvariate(-5, 1.5):.7f}")
        harness.workload(trace, "csv", 1, 24, *classes)
    scan = harness.cacheprint("scan", *traces, "-o", snapshots, "--max-classes", 500)
    probe = judge.write_sites(scratch / "sites.csv", {"all": (10**12, 10**12)})
    load_bps = timed(snapshots, "--sites", probe)[0]["load_bps"]
    print(scan.stderr.split(": ", 2)[-1].strip())
    for label, spread in (("equal", 0.0), ("unequal", 0.5)):
        caches = [round(5e8 * draw.lognormvariate(0, spread)) for _ in range(100)]
        weights = [draw.lognormvariate(0, spread) for _ in range(100)]
        sites = {
            f"site{n}": (caches[n], round(load_bps / 0.7 * weights[n] / sum(weights)))
            for n in range(100)
        }
        report, seconds = timed(snapshots, "--sites", judge.write_sites(probe, sites))
        loads = {row["class"]: row["load_bps"] for row in report["classes"]}
        assert not judge.faults(judge.shares_of(report["shares"]), sites, loads)
        figures.show(f"{len(loads)} classes on 100 {label} sites", seconds, "s", most=60)
        figures.show("  gap to the lower bound", 100 * report["gap"], "%")


def main() -> None:
    parts: dict[str, Callable[[Path, Figures], None]] = {
        part.__name__: part for part in (replay, subclasses, limits, speed, scale)
    }
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit(__doc__)
    figures = Figures()
    with tempfile.TemporaryDirectory(prefix="cacheprint-bench-") as scratch:
        for name in sys.argv[1:] or parts:
            parts[name](Path(scratch), figures)
    figures.finish()


if __name__ == "__main__":
    main()
