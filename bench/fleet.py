#!/usr/bin/env python3
"""What one collector costs, for a synthetic fleet made of copies of one real agent's snapshots."""

import argparse
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Callable, Iterator, NamedTuple

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "e2e"))

from harness import AGENT, TOOLS, cacheprint, run, wait_for, workload  # noqa: E402
from harness.collector import Collector, split_frames  # noqa: E402
from harness.figures import Figures  # noqa: E402
from harness.kafka import Broker  # noqa: E402

CLASSES = (
    "web:14 web2:6:0.3:4 web3:2:0.1 image:9 image2:4:0.3:16 image3:1:0.1 "
    "video:5:1:8 video2:2:0.3 download:2 download2:1:0.3:20"
).split()
WINDOW_S, WINDOWS_A_DAY = 300, 288
NOON = WINDOWS_A_DAY // 2
MIB = 2**20
PATIENCE_S = 3600
figures = Figures()
show = figures.show


def template(home: Path, name: str, classes: list[str]) -> Path:
    """A day of one agent's snapshots."""
    path = home / f"{name}.fd"
    if not path.exists():
        log, out = workload(home / "day.csv", "csv", 3, 24, *classes), home / f"{name}-out"
        words = ("--output", out, "--state-dir", home / f"{name}-state", "--cache-size", "20GB")
        run(AGENT, "--input", log, *words, "--from-start", "--once", "--listen", "off")
        path.write_bytes(b"".join(part.read_bytes() for part in sorted(out.glob("*.fd"))))
        log.unlink()
    assert len(split_frames(path.read_bytes())) == WINDOWS_A_DAY
    return path


class Fleet(NamedTuple):
    day: Path
    servers: int
    pops: int

    def frames(self, first: int, count: int = 1) -> bytes:
        words = (TOOLS / "fleet-frames", self.day, self.servers, self.pops, first, count)
        return subprocess.run(list(map(str, words)), stdout=subprocess.PIPE, check=True).stdout


@contextmanager
def on_one_core(home: Path, *words: Any) -> Iterator[Any]:
    core = {max(os.sched_getaffinity(0))}
    with tempfile.TemporaryDirectory(dir=home) as directory:
        collector = Collector(directory, *words, preexec_fn=lambda: os.sched_setaffinity(0, core))
        try:
            yield collector
            collector.stop()
        finally:
            collector.kill()


def cpu_s(collector: Any) -> float:
    return float(collector.metrics()["process_cpu_seconds_total"])


def memory_mib(collector: Any, field: str) -> float:
    status = Path(f"/proc/{collector.daemon.process.pid}/status").read_text()
    return int(re.findall(rf"{field}:\s*(\d+)", status)[0]) / 1024


def show_latency(collector: Any, what: str, ask: Callable[[], Any], most_s: float) -> None:
    """Wall time is the figure. CPU time beside it shows how much of that was a busy machine."""
    before_s, seconds = cpu_s(collector) + os.times().children_user, []
    for _ in range(5):
        start = time.monotonic()
        ask()
        seconds.append(time.monotonic() - start)
    used_s = (cpu_s(collector) + os.times().children_user - before_s) / len(seconds)
    show(f"{what} ({used_s:.2f} s of CPU)", statistics.median(seconds), "s", most_s)


def measure_load(home: Path, fleet: Fleet, broker: Any = None) -> float:
    """The CPU seconds of one window: storing it, merging it, and later rolling it up."""
    windows, topic = 4, f"load{fleet.servers}"
    inputs = ("--input", broker.url(topic)) if broker else ()
    with on_one_core(home, "--keep-windows", "0s", "--grace", "0s", *inputs) as collector:
        for window in range(windows):
            frames = split_frames(fleet.frames(NOON + window))
            if broker:
                broker.produce(topic, [(str(i % fleet.pops), f) for i, f in enumerate(frames)])
            else:
                with ThreadPoolExecutor(16) as agents:
                    list(agents.map(collector.post, frames))
            sent = fleet.servers * (window + 1)
            wait_for(lambda: collector.status()["snapshots"]["stored"] == sent, "Kafka", PATIENCE_S)
            collector.settle(PATIENCE_S)
            if not window:
                first_s = cpu_s(collector)
        merged_s, stored_bytes = cpu_s(collector), collector.status()["store_bytes"]
        # Two servers move the fleet's clock on, so that the hour is rolled up.
        collector.post(Fleet(fleet.day, 2, 1).frames(NOON + 24))
        collector.settle(PATIENCE_S)
        assert collector.status()["upkeep"]["rollups"] == fleet.pops
        window_s = (merged_s - first_s) / (windows - 1) + (cpu_s(collector) - merged_s) / windows
        name = f"{fleet.servers} agents in {fleet.pops} POPs, by {'Kafka' if broker else 'HTTP'}"
        show(f"{name}: share of one core", 100 * window_s / WINDOW_S, "%", 100)
        show(f"{name}: peak memory", memory_mib(collector, "VmHWM"), "MiB", 512)
        for what, size in (
            ("window", stored_bytes / windows),
            ("rolled-up hour", collector.status()["store_bytes"]),
        ):
            show(f"{name}: disk for each agent's {what}", size / fleet.servers / 1e3, "kB")
        return window_s


def size(home: Path) -> None:
    total = template(home, "busy", CLASSES).stat().st_size
    show("a snapshot, for each class", total / WINDOWS_A_DAY / len(CLASSES) / 1e3, "kB", 16)


def load(home: Path) -> None:
    day = template(home, "busy", CLASSES)
    few_s, many_s = (measure_load(home, Fleet(day, n, n // 50)) for n in (100, 1000))
    show("CPU for each of 1000 agents, over that for each of 100", many_s / few_s / 10, "x", 1.25)


def shapes(home: Path) -> None:
    for pops in (1, 250):
        measure_load(home, Fleet(template(home, "busy", CLASSES), 1000, pops))


def kafka(home: Path) -> None:
    broker = Broker()
    try:
        measure_load(home, Fleet(template(home, "busy", CLASSES), 1000, 20), broker)
    finally:
        broker.close()


def play(collector: Any, fleet: Fleet, days: int) -> Iterator[int]:
    """Posts the fleet's days, and stops at every sixth hour with the day's number, from 1."""
    for first in range(0, days * WINDOWS_A_DAY, WINDOWS_A_DAY // 4):
        collector.post(fleet.frames(first, WINDOWS_A_DAY // 4))
        collector.settle(PATIENCE_S)
        yield first // WINDOWS_A_DAY + 1


def month(home: Path) -> None:
    """One POP whose servers share their catalogue, with retention at work from the 20th day."""
    fleet, disk = Fleet(template(home, "pair", ["web:5", "video:2"]), 2, 1), {}
    memory: list[tuple[int, float]] = []
    with on_one_core(home, "--grace", "0s", "--retention", "20d") as collector:
        for day in play(collector, fleet, 30):
            memory.append((day, memory_mib(collector, "VmRSS")))
            disk[day] = collector.status()["store_bytes"]
        early, late = (
            statistics.mean(mib for day, mib in memory if n <= day < n + 7) for n in (3, 24)
        )
        show("memory, days 3 to 9", early, "MiB")
        show("memory, days 24 to 30, over that", late / early, "x", 1.1)
        show("the database on day 30, over day 23", disk[30] / disk[23], "x", 1.02)


def week(home: Path) -> None:
    fleet = Fleet(template(home, "busy", CLASSES), 2, 1)
    with on_one_core(home, "--grace", "0s") as collector:
        for _ in play(collector, fleet, 7):
            pass
        wait_for(lambda: collector.status()["drift"]["settled"], "the drift watch", PATIENCE_S)
        seven = {"pop": "pop000", "last": "7d"}
        mix = {"pop": "pop000", "last": "1d", "mix": "* + web*2 + share(video, 50%)"}
        since = ("--pop", "pop000", "--since", collector.status()["newest"] - 7 * 86400)
        for what, ask, most_s in (
            ("a POP's curve over a week", lambda: collector.get("/v1/curve", **seven), 1),
            ("the same by `curve URL`", lambda: cacheprint("curve", collector.url, *since), 1),
            ("a new mix over a day", lambda: collector.get("/v1/curve", **mix), 2),
        ):
            show_latency(collector, what, ask, most_s)


def summaries(home: Path) -> None:
    """These routes decode no snapshot, so small ones serve."""
    fleet = Fleet(template(home, "quiet", ["web:0.2"]), 1000, 20)
    with on_one_core(home) as collector:
        for first in range(0, WINDOWS_A_DAY, 12):
            collector.post(fleet.frames(first, 12))
        collector.settle(PATIENCE_S)
        for path in (
            "/metrics",
            "/v1/status",
            "/v1/pops",
            "/v1/servers",
            "/v1/servers?last=1d",
            "/v1/series",
            "/v1/series?pop=pop007",
            "/v1/series?server=edge0007",
        ):
            show_latency(collector, f"1000 servers: {path}", lambda: collector.call(path), 1)


def run_parts(description: str, *parts: Callable[[Path], None]) -> None:
    named = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--only", action="append", choices=named, help="run just this part")
    parser.add_argument("--dir", type=Path, help="work here, and keep the agent's snapshots")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="cacheprint-bench-") as scratch:
        for name in arguments.only or named:
            named[name](arguments.dir or Path(scratch))
    figures.finish()


if __name__ == "__main__":
    run_parts(__doc__, size, load, shapes, kafka, week, month, summaries)
