#!/usr/bin/env python3
"""What a live agent costs, and how well a collector merges two agents that split a day's URLs."""

import argparse
import os
import random
import re
import sys
import tempfile
import time
import unittest
import zlib
from contextlib import ExitStack
from pathlib import Path
from statistics import mean

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "e2e"))

import harness  # noqa: E402
from harness import fitting  # noqa: E402
from harness.agent import EPOCH_S, Agent, totals  # noqa: E402
from harness.collector import Collector, split_frames  # noqa: E402
from harness.figures import Figures, cpu_seconds  # noqa: E402
from harness.kafka import Broker  # noqa: E402

DAY = ("web:60", "image:35", "video:15", "download:5")
BUSY = ("web:40000", "image:23500", "video:10000", "download:3500")  # 100,000 a second at midnight
LINES_PER_S, WRITES_PER_S = 100_000, 100
LIVE_S = 130  # two checkpoints and two windows of a minute


def write_paced(source: Path, log: Path, lines: int) -> float:
    """Copies at LINES_PER_S, and returns how long that took."""
    write_bytes = source.stat().st_size * LINES_PER_S // (lines * WRITES_PER_S)
    began = time.monotonic()
    with open(source, "rb") as text, open(log, "ab") as out:
        for i, chunk in enumerate(iter(lambda: text.read(write_bytes), b"")):
            time.sleep(max(0, began + i / WRITES_PER_S - time.monotonic()))
            out.write(chunk)
            out.flush()
    return time.monotonic() - began


def busy_log(scratch: Path) -> Path:
    """Combined lines, with the statuses of a cache that stores on the second use."""
    plain = harness.workload(scratch / "plain.log", "nginx", 1, LIVE_S / 3600, *BUSY)
    (scratch / "model.json").write_text('{"cache_bytes": "20GB", "min_uses": 2}')
    log = fitting.add_statuses(plain, scratch / "model.json", scratch / "busy.log")
    plain.unlink()
    return log


def live(out: Figures, scratch: Path) -> None:
    source = busy_log(scratch)
    lines = int(harness.run("wc", "-l", source).stdout.split()[0])
    floor_s = cpu_seconds("wc", "-l", source)
    for kind, limit in ("file", 5), ("FIFO", 7.5):
        log, shipped = scratch / f"{kind}.log", scratch / f"{kind}.out"
        if kind == "FIFO":
            os.mkfifo(log)
        how = ("--window", "1m")
        agent = Agent(scratch / kind, "--input", log, "--output", shipped, *how)
        try:
            took_s = write_paced(source, log, lines)
            agent.wait_for_lines(lines)
            metrics = agent.metrics()
            status = Path(f"/proc/{agent.process.pid}/status").read_text()
        finally:
            agent.stop()
        log.unlink()
        cpu_s = metrics["process_cpu_seconds_total"]
        peak_kib = int(re.findall(r"VmHWM:\s*(\d+)", status)[0])
        out.show(f"live {kind}: pace", lines / took_s / 1000, "k/s", least=99)
        out.show(f"live {kind}: CPU", 100 * cpu_s * LINES_PER_S / lines, "% core", 5, limit=limit)
        out.show(f"live {kind}: CPU against wc -l", cpu_s / floor_s, "times")
        out.show(f"live {kind}: peak memory", peak_kib / 1024, "MiB", most=96)
        out.show(
            f"live {kind}: outcomes fitted", 100 * metrics["model_agreement_ratio"], "%", least=99
        )
        out.show(f"live {kind}: a checkpoint", metrics["checkpoint_duration_seconds"], "s")
        out.show(f"live {kind}: lines not counted", abs(totals(shipped)["lines"] - lines), most=0)
    source.unlink()


def split_by_url(trace: Path, halves: list[Path]) -> dict[str, int]:
    """Returns the totals that a merge must have."""
    count = sent = 0
    with open(trace, "rb") as lines, open(halves[0], "wb") as even, open(halves[1], "wb") as odd:
        next(lines)
        for count, line in enumerate(lines, 1):
            _, key, size, _ = line.split(b",")
            (odd if zlib.crc32(key) % 2 else even).write(line)
            sent += int(size)
    return {"lines": count, "requests": count, "bytes": sent}


def ship(log: Path, output: object, state: Path) -> None:
    words = ("--server", log.stem, "--from-start", "--once", "--stop-timeout", "5m")
    harness.run(harness.AGENT, "--input", log, "--output", output, "--state-dir", state, *words)


def snapshot_sizes(out: Figures, trace: Path, scratch: Path) -> None:
    ship(trace, scratch / "files", scratch / "files.state")
    files = (scratch / "files").iterdir()
    sizes = [len(frame) / len(DAY) for path in files for frame in split_frames(path.read_bytes())]
    out.show("snapshot: mean size of a class", mean(sizes) / 1000, "kB", most=16)
    out.show("snapshot: the same, in the busiest window", max(sizes) / 1000, "kB", most=16)


def two_agents(out: Figures, scratch: Path) -> None:
    trace = harness.workload(scratch / "day.csv", "csv", 7, 24, *DAY)
    snapshot_sizes(out, trace, scratch)
    halves = [scratch / "even.csv", scratch / "odd.csv"]
    wanted = split_by_url(trace, halves)
    footprint = harness.cacheprint_json("curve", scratch / "files")["footprint_bytes"]
    truth = harness.oracle(trace, sizes := harness.spread_sizes(footprint))
    for way in ("HTTP", "Kafka"):
        with ExitStack() as running:
            topic = None
            if way == "Kafka":
                running.callback((broker := Broker()).close)
                topic = broker.url("snapshots")
            collector = Collector(scratch / way, *(("--input", topic) if topic else ()))
            running.callback(collector.kill)
            for half in halves:
                ship(half, topic or collector.url, scratch / way / half.stem)
            collector.wait_for_lines(wanted["lines"], 600)
            collector.settle(600)
            got, counted = harness.curve(sizes, collector.url), totals(collector.url)
        name = f"two agents over {way}"
        for weight in ("request", "byte"):
            errors = harness.errors_in_points(got, truth, f"{weight}_hit_rate")
            out.show(f"{name}, {weight}s: mean error", mean(errors), "points", most=0.3)
            out.show(f"{name}, {weight}s: worst error", max(errors), "points")
            astray = abs(counted[f"{weight}s"] - wanted[f"{weight}s"])
            out.show(f"{name}, {weight}s: lost or doubled", astray, most=0)


def class_cost_s(scratch: Path, classes: int, lines: int) -> float:
    """The least CPU time of three runs over a quarter of an hour, in three windows."""
    log, rng = scratch / f"{classes}-{lines}.csv", random.Random(1)
    with open(log, "w") as out:
        out.write("time,key,size,class\n")
        for i in range(lines):
            site, number = rng.randrange(classes), int(1000 ** rng.random())
            size = 1000 + number * 7919 % 50000
            out.write(f"{EPOCH_S + 900 * i / lines:.3f},/{site}/{number},{size},site{site}\n")
    words = (
        "--input",
        log,
        "--from-start",
        "--once",
        "--max-classes",
        4096,
        "--cache-size",
        "100MB",
    )
    return min(
        cpu_seconds(harness.AGENT, *words, "--output", f"{log}.out{i}", "--state-dir", f"{log}.{i}")
        for i in range(3)
    )


def many_classes(out: Figures, scratch: Path) -> None:
    many_s = class_cost_s(scratch, 4096, 409_600)
    out.show("4,096 classes: CPU", many_s, "s")
    for name, lines in ("as many lines a class", 41_000), ("as many lines in all", 409_600):
        ratio = many_s / class_cost_s(scratch, 410, lines)
        out.show(f"4,096 classes against 410, with {name}", ratio, "times", most=12)


def main() -> None:
    parts = {"live": live, "classes": many_classes, "two-agents": two_agents}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    only, out = parser.parse_args().only, Figures()
    for name in [only] if only else parts:
        with tempfile.TemporaryDirectory() as scratch:
            try:
                parts[name](out, Path(scratch))
            except unittest.SkipTest as reason:
                sys.exit(f"{name}: {reason}")
    out.finish()


if __name__ == "__main__":
    main()
