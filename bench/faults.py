#!/usr/bin/env python3
"""Three collectors, one PostgreSQL database and a Kafka broker, under seeded faults."""

import argparse
import random
import sys
import tempfile
import unittest
from contextlib import ExitStack
from pathlib import Path
from typing import Any

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "e2e"))

from harness.faults import Cluster, Fleet, expected_posts  # noqa: E402
from harness.figures import Figures  # noqa: E402
from harness.kafka import Broker  # noqa: E402
from harness.postgres import Postgres  # noqa: E402
from harness.webhook import Webhook  # noqa: E402

TAKEOVERS = (Cluster.kill_collector, Cluster.pause_collector, Cluster.rebalance)
FAULTS = (*TAKEOVERS, Cluster.restart_database, Cluster.restart_broker)
figures = Figures()
show = figures.show


def play(cluster: Any, fleet: Any, count: int, seed: int) -> None:
    """Each five faults have one of each kind, so every kind meets a short and a long history."""
    draw = random.Random(seed)
    faults = [fault for _ in range(count) for fault in draw.sample(FAULTS, len(FAULTS))][:count]
    cluster.send(fleet.messages(0))
    cluster.wait_until_stored(fleet.servers)
    cluster.wait_until_whole()
    seconds: dict[Any, list[float]] = {}
    for window, fault in enumerate(faults, 1):
        seconds.setdefault(fault, []).append(cluster.send_through(fault, fleet.messages(window)))
        print(f"  {window}: {fault.__name__}, {seconds[fault][-1]:.1f} s", flush=True)
    for fault, each in seconds.items():
        what = f"{fault.__name__}: longest until every POP is stored again"
        show(what, max(each), "s", 30 if fault in TAKEOVERS else None)


def judge(cluster: Any, fleet: Any, hours: int) -> None:
    cluster.settle()
    show("answers whose totals are not the logs'", len(cluster.totals() - {fleet.totals}), "", 0)
    outcomes = cluster.status()["snapshots"]
    show("snapshots stored", outcomes.pop("stored"), "", least=fleet.servers * hours)
    show("snapshots read twice, or set aside", sum(outcomes.values()), "", 0)
    expected, stored = fleet.alerts(hours), cluster.alerts()
    show("alerts that the drift command finds", len(expected))
    show("alerts that differ from those", len(set(expected) ^ set(stored)), "", 0)
    posts, wanted = cluster.posts(), expected_posts(expected)
    show("alerts posted twice", (posts - wanted).total(), "", 0)
    show("alerts never posted", (wanted - posts).total(), "", 0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--agents", type=int, default=1000)
    parser.add_argument("--faults", type=int, default=30)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--dir", type=Path, help="keep the collectors' logs here")
    given = parser.parse_args()
    with ExitStack() as stack:
        home = given.dir or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        fleet = Fleet(home, given.agents, max(given.agents // 50, 8), given.faults + 1)
        broker, postgres, case = Broker("num.partitions=6"), Postgres(), unittest.TestCase()
        for close in broker.close, postgres.close, case.doCleanups:
            stack.callback(close)
        cluster = Cluster(home, broker, postgres, Webhook(case), given.seed)
        stack.callback(cluster.close)
        play(cluster, fleet, given.faults, given.seed)
        judge(cluster, fleet, given.faults + 1)
    figures.finish()


if __name__ == "__main__":
    main()
