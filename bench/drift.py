#!/usr/bin/env python3
"""How often `cacheprint drift` is quiet on steady synthetic fortnights, and right on incidents.

What an incident cost is measured by replaying the log with it and without it. Its first three
windows count if they cost some class 5 points of its request hit rate.
"""

import argparse
import random
import sys
import tempfile
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "e2e"))

from harness import cacheprint_json  # noqa: E402
from harness.figures import Figures  # noqa: E402
from harness.incidents import Incident, costs, hour_of, make  # noqa: E402

CLASSES = ("web:1.5", "image:1:0.02", "video:0.4:0.1:8", "download:0.3")
LIGHT_CLASSES = ("web:0.3", "image:0.2:0.02", "video:0.08:0.1:8", "download:0.06")
SIZES = (2e9, 5e9, 15e9, 60e9)
INCIDENT_H, WINDOWS, COST = 8, 3, 0.05
Alert = dict[str, Any]


@dataclass(frozen=True)
class Kind:
    """How to make such an incident, and the alert's `kind` and `cause` that are right for it."""

    tool: str
    choices: tuple[tuple[str, Any], ...]
    kind: str
    cause: str


KINDS = {
    "larger catalogue": Kind(
        "swap", (("web", "web:1.5:5"), ("image", "image:1:0.05")), "traffic", "less_reuse"
    ),
    "cache busting": Kind("bust", (("web", 0.14), ("download", 0.14)), "traffic", "less_reuse"),
    "cannot be stored": Kind("nostore", (("web", 0.16), ("image", 0.25)), "traffic", "unstorable"),
    "neighbour grows": Kind("swap", (("video", "video:3:0.1:8"),), "neighbour", "squeezed"),
    "smaller cache": Kind("shrink", (("*", 0.25), ("*", 0.4)), "cache", "shortfall"),
    "silent agent": Kind("gap", (("*", 1),), "agent", "silent"),
    "unreadable lines": Kind("garble", (("*", 0.1), ("*", 0.5)), "agent", "skipping"),
}


def alerts_of(
    directory: Path, seed: int, hours: int, incidents: list[Incident], model: str
) -> list[Alert]:
    """Every other log has a cache status, as has each that needs one to show its incident."""
    path, size = directory / f"{seed}.fd", SIZES[seed // 2 % len(SIZES)]
    status = seed % 2 == 0 or model == "auto" or [i.kind for i in incidents] == ["shrink"]
    # Light traffic is the noisier, so most steady logs have that.
    classes = LIGHT_CLASSES if not incidents and seed % 20 >= 8 else CLASSES
    if not path.exists():
        make(path, seed, hours, classes, size, incidents, status, scan=["--model", model])
    return list(cacheprint_json("drift", path, "--size", size, "--model", model)["alerts"])


def plan(seed: int, names: list[str], starts: list[int]) -> list[tuple[str, Incident]]:
    rng = random.Random(seed)
    planned = []
    for name, start in zip(rng.sample(names, len(starts)), starts):
        start += rng.randrange(12)
        kind = KINDS[name]
        incident = Incident(kind.tool, start, start + INCIDENT_H, *rng.choice(kind.choices))
        planned.append((name, incident))
    return planned


def is_right(alert: Alert, kind: Kind, incident: Incident, lost: dict[str, float]) -> bool:
    if kind.kind in ("neighbour", "cache"):
        named = lost.get(alert["class"], 0) > COST / 3
        named &= kind.kind == "cache" or alert["culprit"] == incident.class_name
    else:
        named = alert["class"] == incident.class_name
    return named and (alert["kind"], alert["cause"]) == (kind.kind, kind.cause)


class Score:
    def __init__(self, model: str) -> None:
        self.model = model
        self.rows: dict[str, list[tuple[bool, float]]] = defaultdict(list)
        self.alerts = self.wrong = self.unresolved = 0

    def add(
        self, directory: Path, seed: int, hours: int, planned: list[tuple[str, Incident]]
    ) -> None:
        alerts = alerts_of(
            directory, seed, hours, [incident for _, incident in planned], self.model
        )
        self.alerts += len(alerts)
        self.unresolved += sum(alert["state"] != "resolved" for alert in alerts)
        for name, incident in planned:
            kind, start = KINDS[name], incident.start_h
            lost = costs(directory / f"{seed}.fd", start, start + WINDOWS)
            later = costs(directory / f"{seed}.fd", start, incident.end_h)
            during = [a for a in alerts if start < hour_of(a["time"]) <= incident.end_h + WINDOWS]
            right = [a for a in during if is_right(a, kind, incident, later)]
            alerts = [a for a in alerts if a not in right]
            soon = [a for a in during if hour_of(a["time"]) <= start + WINDOWS]
            found = any(a in right for a in soon)
            cost = max(lost.values())
            if cost >= COST or kind.kind == "agent":
                self.rows[name].append((found, cost))
                if not found:
                    print(f"  missed: seed {seed}, {incident}, {100 * cost:.1f} points")
        self.wrong += len(alerts)
        for alert in alerts:
            print(f"  stray: seed {seed}, hour {hour_of(alert['time']):.0f}: {alert['summary']}")

    def show(self, figures: Figures, title: str) -> None:
        for name, rows in sorted(self.rows.items()):
            costs_of = sorted(100 * cost for _, cost in rows)
            span = f", {costs_of[0]:.1f} to {costs_of[-1]:.1f} points" * (costs_of[0] >= 100 * COST)
            right = sum(found for found, _ in rows) / len(rows)
            figures.show(f"{title}: {name}, {len(rows)}{span}", right, "right", least=0.9)
        figures.show(f"{title}: stray alerts, of {self.alerts}", self.wrong)
        figures.show(f"{title}: alerts unresolved at the end", self.unresolved)


def measure(figures: Figures, directory: Path, options: argparse.Namespace) -> None:
    first, names = options.first_seed, list(KINDS)
    fortnights, short, quiet = Score(options.model), Score(options.model), 0
    for seed in range(first + 1000, first + 1000 + options.troubled):
        shown = [name for name in names if seed % 2 == 0 or name != "smaller cache"]
        starts = [48 + 41 * i for i in range(len(shown))]
        fortnights.add(directory, seed, 14 * 24, plan(seed, shown, starts))
    fortnights.show(figures, "fortnights")
    for seed in range(first + 2000, first + 2000 + options.short):
        short.add(directory, seed, 80, plan(seed, [names[seed % 5]], [48]))
    short.show(figures, "after two days")
    for seed in range(first, first + options.steady):
        steady = Score(options.model)
        steady.add(directory, seed, 14 * 24, [])
        quiet += not steady.alerts
    if options.steady:
        what = f"steady fortnights with no alert, of {options.steady}"
        figures.show(what, quiet / options.steady, least=0.95)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steady", type=int, default=20, help="fortnights with no incident")
    parser.add_argument("--troubled", type=int, default=12, help="those with one of each kind")
    parser.add_argument("--short", type=int, default=20, help="logs with one on the third day")
    parser.add_argument("--first-seed", type=int, default=100, help="0 gives those tuned on")
    parser.add_argument("--model", choices=("ideal", "auto"), default="ideal")
    parser.add_argument("--keep", type=Path, help="keep the snapshots here, and use those there")
    options, figures = parser.parse_args(), Figures()
    with tempfile.TemporaryDirectory() as scratch:
        directory = options.keep or Path(scratch)
        directory.mkdir(parents=True, exist_ok=True)
        measure(figures, directory, options)
    figures.finish()


if __name__ == "__main__":
    main()
