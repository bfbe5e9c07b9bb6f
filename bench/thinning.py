#!/usr/bin/env python3
"""What thinning saves of the store's disk, and how far it moves the answers: two collectors side by
side, one of which keeps everything whole."""

import sqlite3
import sys
import tempfile
import time
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any, Iterator

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "e2e"))

from fleet import CLASSES, NOON, PATIENCE_S, WINDOWS_A_DAY  # noqa: E402
from fleet import Fleet, figures, run_parts, template  # noqa: E402
from harness import wait_for  # noqa: E402
from harness.collector import Collector  # noqa: E402

# How many of each the default retention keeps, and how many days on they are all that is left.
TIERS = {"window": (576, 1), "hour": (312, 4), "day": (385, 18)}
WHOLE_WINDOWS, DRIFT_HOURS = 12, 192
SIZES = ",".join(str(round(2e8 * 1.31**i)) for i in range(30))
QUESTIONS: dict[str, tuple[dict[str, str], float | None]] = {
    "a server's curve": ({"server": "edge0001"}, 0.1),
    "a server's mix": ({"server": "edge0001", "mix": "* + web*2 + share(video, 50%)"}, 0.1),
    "a POP as deployed": ({"as_deployed": "true"}, 0.1),
    "a POP's curve": ({}, 0.1),
    "a POP's mix": ({"mix": "web*2 + image + download"}, 0.1),
    "a POP with --pooled": ({"pooled": "true"}, None),
    "a parent cache": ({"behind": "2GB"}, None),
    "half the users": ({"users": "50%"}, None),
}


@contextmanager
def whole_and_thinned(home: Path) -> Iterator[list[Any]]:
    with ExitStack() as stack:
        pair = []
        for words in (("--keep-whole", "400d"), ()):
            directory = stack.enter_context(tempfile.TemporaryDirectory(dir=home))
            pair.append(Collector(directory, "--grace", "0s", *words))
            stack.callback(pair[-1].kill)
        yield pair


def post(pair: list[Any], frames: bytes) -> None:
    for collector in pair:
        collector.post(frames)
    for collector in pair:
        wait_for(lambda: collector.status()["drift"]["settled"], "the drift watch", PATIENCE_S)
    time.sleep(1.5)  # thinning waits for the drift watch, and looks again each second
    for collector in pair:
        collector.settle(PATIENCE_S)


def move_clock(pair: list[Any], home: Path, days: int) -> None:
    """Quiet servers of the same names report from that day."""
    post(pair, Fleet(template(home, "quiet", ["web:0.2"]), 2, 1).frames(days * WINDOWS_A_DAY, 1))


def table_bytes(collector: Any) -> tuple[float, float]:
    """The pages of the drift watch's hours, and those of all that grows with the retention."""
    with closing(sqlite3.connect(collector.data_dir / "cacheprint.db")) as db:
        sizes = dict(db.execute("SELECT name, sum(pgsize) - min(pgsize) FROM dbstat GROUP BY 1"))
    rest = sum(size for name, size in sizes.items() if "drift_" not in name)
    return sizes["drift_hours"], rest


def disk(home: Path) -> None:
    servers, hours = 50, 3
    fleet = Fleet(template(home, "busy", CLASSES), servers, 1)
    with whole_and_thinned(home) as pair:
        for hour in range(hours):
            post(pair, fleet.frames(NOON + 12 * hour, 12))
        totals = [0.0, 0.0]
        for (tier, (kept, days)), count in zip(TIERS.items(), (12 * hours, hours, 1)):
            move_clock(pair, home, days)
            each = [table_bytes(collector)[1] / servers / count for collector in pair]
            if tier == "window":
                drift = DRIFT_HOURS * table_bytes(pair[0])[0] / servers / hours
                figures.show("a server's hours in the drift watch", drift / 1e6, "MB")
                totals = [drift, drift + WHOLE_WINDOWS * (each[0] - each[1])]
            figures.show(f"a server's {tier}, whole", each[0] / 1e3, "kB")
            figures.show(f"a server's {tier}, thinned", each[1] / 1e3, "kB")
            totals = [total + kept * size for total, size in zip(totals, each)]
    figures.show("a server at the default retention, whole", totals[0] / 1e6, "MB")
    figures.show("a server at the default retention, thinned", totals[1] / 1e6, "MB", 28, limit=31)
    figures.show("thinned, over whole", totals[1] / totals[0], "x", 0.25)


def largest_gap(pair: list[Any], **question: Any) -> tuple[float, float]:
    """In points, over both hit rates of the whole cache at every size; and the margin that the
    thinned store gives there."""
    whole, thinned = (c.get("/v1/curve", pop="pop000", sizes=SIZES, **question) for c in pair)
    return max(
        (100 * abs(a[f"{by}_hit_rate"] - b[f"{by}_hit_rate"]), 100 * (b[f"{by}_margin"] or 0))
        for a, b in zip(whole["rows"], thinned["rows"], strict=True)
        for by in ("request", "byte")
        if a["class"] == "*"
    )


def answers(home: Path) -> None:
    fleet = Fleet(template(home, "busy", CLASSES), 3, 1)
    with whole_and_thinned(home) as pair:
        for first in range(0, WINDOWS_A_DAY, 72):
            post(pair, fleet.frames(first, 72))
        end = pair[0].status()["newest"]
        noon = end - 43200
        for tier, (_, days) in TIERS.items():
            move_clock(pair, home, days + 1)
            spans = {"a day": (end - 86400, end), "an hour": (noon, noon + 3600)}
            for span, (since, until) in list(spans.items())[: 1 if tier == "day" else 2]:
                for name, (question, most) in QUESTIONS.items():
                    gap, margin = largest_gap(pair, since=since, until=until, **question)
                    what = f"{name}, over {span} in {tier}s (margin {margin:.2f})"
                    limit = 0.25 if most and tier == "day" else None
                    figures.show(what, gap, "points", most, limit=limit)


if __name__ == "__main__":
    run_parts(__doc__, disk, answers)
