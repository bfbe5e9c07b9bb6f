#!/usr/bin/env python3
"""What drift detection costs a collector with 1,000 servers, and whether it blames a real nginx
that restarts with a quarter of its cache. The second takes five minutes by the wall clock."""

import argparse
import random
import sqlite3
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path
from subprocess import check_output

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "e2e"))

from harness import TOOLS, cacheprint_json  # noqa: E402
from harness.collector import Collector  # noqa: E402
from harness.figures import Figures  # noqa: E402
from harness.incidents import make  # noqa: E402
from harness.nginx import LOG_FORMAT, Nginx  # noqa: E402

SERVERS, POPS, WINDOWS, FIVE_MINUTES_S = 1000, 20, 3, 300
CLASSES = ("web:0.05", "image:0.03", "video:0.01", "download:0.01")
CACHE_BYTES, PER_SECOND, WINDOW_S = 48 << 20, 60, 20


def fleet(figures: Figures, directory: Path) -> None:
    """Windows of a day each take a round of their own, as live ones do, and soon a baseline."""
    scan = ["--window", "1d", "--cache-size", "100MB", "--sample-size", 300]
    template = make(directory / "template.fd", 1, 24 * WINDOWS, CLASSES, 0, scan=scan)
    collector = Collector(directory / "collector")
    try:
        for window in range(WINDOWS):
            words = TOOLS / "fleet-frames", template, SERVERS, POPS, window, 1
            collector.post(check_output([str(word) for word in words]))
        collector.settle(3600)
        collector.stop()
        # The detector alone then reads them all again.
        (database,) = collector.data_dir.glob("*.db")
        with closing(sqlite3.connect(database)) as db:
            db.executescript("DELETE FROM drift_layout")
        collector.start()
        while not collector.status()["drift"]["settled"]:
            time.sleep(1)  # seldom, as answering costs CPU too
        metrics = collector.metrics()
    finally:
        collector.kill()
    compared = metrics['cacheprint_drift_windows_total{verdict="compared"}']
    figures.show("windows held against an earlier day", compared, least=SERVERS)
    round_s = metrics["process_cpu_seconds_total"] / WINDOWS
    figures.show("CPU for one window of 1,000 servers", round_s, "s")
    figures.show("of a core, with 5-minute windows", 100 * round_s / FIVE_MINUTES_S, "%", most=5)
    figures.show("the collector's memory", metrics["process_resident_memory_bytes"] / 1e6, "MB")


def nginx(figures: Figures, directory: Path) -> None:
    log, rng = directory / "access.log", random.Random(1)
    for name, cache_bytes, seconds in ("all", CACHE_BYTES, 220), ("part", CACHE_BYTES // 4, 80):
        server, began_s = Nginx(directory / name, cache_bytes, log), time.time()
        try:
            for i in range(seconds * PER_SECOND):
                time.sleep(max(0, began_s + i / PER_SECOND - time.time()))
                number = int(50000 ** rng.random())
                server.get(f"/{number}.jpg", 8000 + number % 50 * 1000)
        finally:
            server.close()
    words = "--format", LOG_FORMAT, "--window", WINDOW_S, "--size", CACHE_BYTES
    alerts = cacheprint_json("drift", log, *words)["alerts"]
    blamed = [alert for alert in alerts if alert["kind"] == "cache" and alert["time"] > began_s]
    figures.show("nginx: alerts that blame the cache", len(blamed), least=1)
    figures.show("nginx: other alerts", len(alerts) - len(blamed), most=0)
    for alert in blamed:
        figures.show(
            "nginx: it fired after", (alert["time"] - began_s) / WINDOW_S, "windows", most=3
        )
        figures.show(
            "nginx: it acts as this share of its size", alert["acting_bytes"] / CACHE_BYTES
        )
        print(alert["summary"])


def main() -> None:
    parts = {"fleet": fleet, "nginx": nginx}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    only, figures = parser.parse_args().only, Figures()
    for name in [only] if only else parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](figures, Path(scratch))
    figures.finish()


if __name__ == "__main__":
    main()
