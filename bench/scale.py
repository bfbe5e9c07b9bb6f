#!/usr/bin/env python3
"""Ingest and the fleet's pages at 1,000 and at 10,000 synthetic agents, on each store."""

import argparse
import os
import sqlite3
import statistics
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "e2e"))

from fleet import CLASSES, NOON, WINDOW_S, Fleet, cpu_s, template  # noqa: E402
from harness.collector import Collector, split_frames  # noqa: E402
from harness.figures import Figures  # noqa: E402
from harness.postgres import Postgres, sql  # noqa: E402

POP_SERVERS, HISTORY_WINDOWS = 50, 288
ID_STEP = 10**8
HEALTH = ("/v1/alerts?state=firing&kind=agent&limit=10000", "/v1/status")
# What each page asks for.
PAGES = {
    "the fleet page": ("/v1/series", "/v1/servers?brief=true&last=15m", "/v1/models?brief=true")
    + ("/v1/pops", "/v1/alerts", *HEALTH),
    "a POP's page": ("/v1/pops", "/v1/status")
    + tuple(f"/v1/{route}?pop=pop007" for route in ("servers", "alerts"))
    + tuple(f"/v1/{route}?pop=pop007&last=1d" for route in ("series", "models")),
    "the agents page": ("/v1/servers", *HEALTH),
    "/metrics": ("/metrics",),
}
figures = Figures()


class Trial:
    """A collector, with its PostgreSQL server if it has one."""

    def __init__(self, stack: ExitStack, home: Path, store: str) -> None:
        self.server: Any = None
        words: tuple[str, ...] = ()
        if store == "postgres":
            self.server = Postgres("shared_buffers=1GB", "max_wal_size=8GB")
            stack.callback(self.server.close)
            self.url = self.server.database()
            words = ("--store", self.url)
        directory = stack.enter_context(tempfile.TemporaryDirectory(dir=home))
        self.collector: Any = Collector(directory, *words)
        stack.callback(self.collector.kill)

    def cpu_s(self) -> float:
        """The collector's and the database server's."""
        ticks = 0
        if self.server:
            pid = int(next(self.server.dir.glob("**/postmaster.pid")).read_text().split()[0])
            children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
            for process in (pid, *children):
                fields = Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()
                ticks += sum(map(int, fields[11:15]))
        return cpu_s(self.collector) + ticks / os.sysconf("SC_CLK_TCK")

    def sql(self, text: str) -> list[dict[str, Any]]:
        if self.server:
            return list(sql(self.url, f"SET search_path = cacheprint_store; {text}"))
        with closing(sqlite3.connect(self.collector.data_dir / "cacheprint.db", 600)) as db, db:
            db.row_factory = sqlite3.Row
            return [dict(row) for row in db.execute(text)]

    def ingest(self, frames: list[bytes]) -> float:
        """Each agent posts its own. Returns the CPU seconds until all is merged and watched."""
        before_s, collector = self.cpu_s(), self.collector
        with ThreadPoolExecutor(16) as agents:
            list(agents.map(collector.post, frames))
        while collector.metrics()["cacheprint_collector_pending_windows"]:
            time.sleep(1)
        while not collector.status()["drift"]["settled"]:
            time.sleep(1)
        return self.cpu_s() - before_s

    def copy_back_in_time(self, table: str, start_s: int, steps: range, classes: str) -> None:
        """Copies the rows of one window to earlier ones. They share its frames."""
        names = list(self.sql(f"SELECT * FROM {table} LIMIT 1")[0])
        changes = {name: f"{name} + {ID_STEP} * back" for name in ("id", "window_id")}
        for name in ("start_s", "from_s", "until_s", "ages_from_s", "expires_from_s"):
            changes[name] = f"{name} - {WINDOW_S} * back"
        changes |= {"classes": classes, "kept_whole": "0"}
        backs = " UNION ALL ".join(f"SELECT CAST({step} AS BIGINT) AS back" for step in steps)
        self.sql(
            f"INSERT INTO {table} ({', '.join(names)})"
            f" SELECT {', '.join(changes.get(name, name) for name in names)}"
            f" FROM ({backs}) AS steps CROSS JOIN {table} WHERE id < {ID_STEP}"
            f" AND start_s = {start_s}"
        )


def window_of(home: Path, agents: int, number: int) -> list[bytes]:
    """One server is busy. The others' snapshots are small, so that the store's own work
    shows, and not the calculus, which is the same for every POP."""
    pops = agents // POP_SERVERS
    busy = Fleet(template(home, "busy", CLASSES), agents, pops)
    quiet = Fleet(template(home, "quiet", ["web:0.2"]), agents, pops)
    frames = split_frames(quiet.frames(number))
    frames[0] = busy._replace(servers=1).frames(number)
    return frames


def add_history(trial: Trial) -> None:
    """A day of summaries, each with ten classes, without the hours that posting them would take."""
    start_s = int(trial.sql("SELECT min(start_s) AS first FROM windows")[0]["first"])
    classes = "(SELECT classes FROM snapshots WHERE id = (SELECT id FROM snapshots WHERE id <" + (
        f" {ID_STEP} ORDER BY frame_bytes DESC LIMIT 1))"
    )
    for last in range(HISTORY_WINDOWS, 0, -12):
        for table in ("windows", "snapshots"):
            trial.copy_back_in_time(table, start_s, range(last, last - 12, -1), classes)
    if trial.server:
        sql(trial.url, "VACUUM ANALYZE")


def time_page(trial: Trial, paths: tuple[str, ...]) -> tuple[float, float]:
    """The median wall time and the mean CPU time of five."""
    walls_s, before_s = [], trial.cpu_s()
    with ThreadPoolExecutor(6) as browser:
        for _ in range(5):
            start = time.monotonic()
            list(browser.map(trial.collector.call, paths))
            walls_s.append(time.monotonic() - start)
    return statistics.median(walls_s), (trial.cpu_s() - before_s) / len(walls_s)


def measure(home: Path, store: str, agents: int) -> tuple[float, float]:
    """The CPU seconds of a window's ingest, and of the slowest page."""
    with ExitStack() as stack:
        trial, name = Trial(stack, home, store), f"{store}, {agents} agents"
        for number in range(2):
            trial.ingest(window_of(home, agents, NOON + number))
        add_history(trial)
        window_s = trial.ingest(window_of(home, agents, NOON + 2))
        figures.show(f"{name}: CPU for each snapshot", 1000 * window_s / agents, "ms")
        slowest_s = 0.0
        for page, paths in PAGES.items():
            wall_s, used_s = time_page(trial, paths)
            most = 1 if page == "the fleet page" else None
            limit = 2 if most and trial.server else None
            figures.show(f"{name}: {page} ({used_s:.2f} s of CPU)", wall_s, "s", most, limit=limit)
            slowest_s = max(slowest_s, used_s)
    return window_s, slowest_s


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--store", action="append", choices=("sqlite", "postgres"))
    parser.add_argument("--agents", type=int, default=10000, help="in the larger fleet")
    parser.add_argument("--dir", type=Path, help="work here, and keep the agent's snapshots")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="cacheprint-bench-") as scratch:
        for store in arguments.store or ("sqlite", "postgres"):
            few, many = (
                measure(arguments.dir or Path(scratch), store, agents)
                for agents in (arguments.agents // 10, arguments.agents)
            )
            for what, before, after in zip(("ingest", "the slowest page"), few, many):
                figures.show(
                    f"{store}: CPU of {what}, at ten times the agents",
                    after / before,
                    "x",
                    12.5,
                    limit=14,
                )
    figures.finish()


if __name__ == "__main__":
    main()
