#!/usr/bin/env python3
"""The fitted model's curves against exact replays, from a log and from an agent's snapshots.

    bench/fitted.py [PART]... [--cache NAME]

The parts are curves and mixes; by default, both. The traffic is synthetic. Each cache's log comes
from an exact replay, and starts empty. bench/pipeline.py has what the model costs an agent.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "e2e"))

import harness  # noqa: E402
from harness import fitting  # noqa: E402
from harness.figures import Figures  # noqa: E402

DAY = ("web:12", "image:7", "video:3", "download:1")
SIZE = 12 * 10**9
FACTORS = (0.25, 0.3, 0.42, 0.5, 0.6, 0.85, 1, 1.2, 1.7, 2, 2.4, 3.4, 4)
CACHES: dict[str, dict[str, Any]] = {
    "LRU": dict(policy="lru", cache_bytes=SIZE),
    "FIFO": dict(policy="fifo", cache_bytes=SIZE),
    "second use": dict(policy="lru", cache_bytes=SIZE // 2, min_uses=2),
    "third use, FIFO": dict(policy="fifo", cache_bytes=SIZE // 6, min_uses=3),
    "idle expiry": dict(policy="lru", idle_expiry_s=2400),
    "size and idle expiry": dict(policy="lru", cache_bytes=SIZE, idle_expiry_s=3600),
    "largest object": dict(policy="lru", cache_bytes=SIZE // 3, max_object_bytes=2**20),
    "TTL": dict(policy="lru", cache_bytes=SIZE, class_ttls=[{"class": "web", "ttl_s": 600}]),
}
RATES = ("request_hit_rate", "byte_hit_rate")
# An agent has no model until it has seen the cache fill, so its curves are judged after this.
LEARNING_H = 6


def write_model(path: Path, settings: dict[str, Any]) -> Path:
    path.write_text(json.dumps(settings))
    return path


def replay(trace: Path, model: Path, sizes: list[int], *words: object) -> dict[Any, Any]:
    listed = ",".join(map(str, sizes))
    done = harness.cacheprint(
        "simulate", trace, "--model", model, "--sizes", listed, "--csv", *words
    )
    return harness.by_size_and_class(done.stdout)


def show_errors(out: Figures, what: str, got: Any, truth: Any, most: float | None) -> None:
    for rate in RATES:
        worst = max(harness.errors_in_points(got, truth, rate))
        out.show(f"{what}: worst error, {rate.split('_')[0]}s", worst, "points", most=most)


def show_curve(out: Figures, what: str, truth: Any, *words: object) -> None:
    listed = ",".join(str(size) for size, name in truth if name == "*")
    text = harness.cacheprint("curve", *words, "--model", "auto", "--sizes", listed, "--csv").stdout
    show_errors(out, what, harness.by_size_and_class(text), truth, 0.5)
    covered = [
        abs(float(row[rate]) - truth[int(row["size"]), row["class"]][rate])
        <= float(row[rate.replace("hit_rate", "margin")] or 0)
        for row in harness.csv_rows(text)
        for rate in RATES
    ]
    out.show(f"{what}: within the error band", 100 * sum(covered) / len(covered), "%")


def ship(log: Path, directory: Path, *words: object) -> Path:
    how = ("--from-start", "--once", "--state-dir", directory / "state", *words)
    harness.run(harness.AGENT, "--input", log, "--output", directory / "out", *how)
    return directory / "out"


def bytes_in(directory: Path) -> int:
    return sum(path.stat().st_size for path in directory.iterdir())


def curves(out: Figures, scratch: Path, names: list[str]) -> None:
    trace = harness.workload(scratch / "day.csv", "csv", 3, 24, *DAY)
    for number, name in enumerate(names):
        settings = CACHES[name]
        model = write_model(scratch / "model.json", settings)
        log = fitting.add_statuses(trace, model, scratch / "access.csv")
        sizes = [round(factor * settings.get("cache_bytes", SIZE)) for factor in FACTORS]
        show_curve(out, f"{name}, from the log", replay(trace, model, sizes), log)

        shipped = ship(log, scratch / f"agent{number}")
        since = fitting.EPOCH + LEARNING_H * 3600
        truth = replay(trace, model, sizes, "--warm-up", f"{LEARNING_H}h")
        show_curve(out, f"{name}, from the agent", truth, shipped, "--since", since)
        wrong = fitting.differences(harness.cacheprint_json("fit", shipped), settings)
        out.show(f"{name}, from the agent: settings wrong {wrong or ''}", len(wrong), most=0)
        if number == min(2, len(names) - 1):
            plain = ship(log, scratch / "plain", "--model", "ideal")
            growth = 100 * (bytes_in(shipped) / bytes_in(plain) - 1)
            out.show(f"{name}: the snapshots grow by", growth, "%", most=25)


def mixes(out: Figures, scratch: Path, names: list[str]) -> None:
    """Each class has its own cache and log, and the truth is a replay of them all in one cache."""
    parts = [harness.workload(scratch / f"{i}.csv", "csv", i, 24, s) for i, s in enumerate(DAY)]
    together = scratch / "together.csv"
    bodies = " ".join(f"<(tail -n +2 {part})" for part in parts)
    merge = f"head -1 {parts[0]}; sort -m -s -n -t, -k1,1 {bodies}"
    with open(together, "w") as lines:
        subprocess.run(["bash", "-c", merge], stdout=lines, check=True)
    for name in names:
        settings = CACHES[name]
        size = settings.get("cache_bytes", SIZE)
        model = write_model(scratch / "model.json", settings)
        own = write_model(scratch / "own.json", {**settings, "cache_bytes": size // len(parts)})
        scans = [part.with_suffix(".fd") for part in parts]
        for part, scan in zip(parts, scans):
            harness.cacheprint("scan", part, "--model", own, "--server", part.stem, "-o", scan)
        sizes = [round(factor * size) for factor in FACTORS]
        truth = replay(together, model, sizes)
        for how in ("auto", "ideal"):
            got = harness.curve(sizes, *scans, "--model", how)
            show_errors(out, f"{name}, four classes mixed, {how}", got, truth, None)


def main() -> None:
    parts = {"curves": curves, "mixes": mixes}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", choices=[*parts, []])
    parser.add_argument("--cache", action="append", choices=CACHES)
    asked, out = parser.parse_args(), Figures()
    for name in asked.parts or parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](out, Path(scratch), asked.cache or list(CACHES))
    out.finish()


if __name__ == "__main__":
    main()
