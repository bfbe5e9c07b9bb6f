#!/usr/bin/env python3
"""`fit` against caches of known settings.

Each log is an exact replay of a synthetic day, in nginx's format with whole seconds and only HIT or
MISS. It starts a quarter of the way in, on a warm cache. bench/servers.py has real servers.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "e2e"))

from harness import TOOLS, cacheprint_json, fitting, workload  # noqa: E402
from harness.figures import Figures  # noqa: E402

REQUESTS_PER_S = {"web": 4, "image": 3, "video": 2, "download": 1}
GB = 10**9


def caches(scale: float) -> dict[str, dict[str, Any]]:
    def sized(gigabytes: float, policy: str = "lru", **more: Any) -> dict[str, Any]:
        return dict(policy=policy, cache_bytes=round(gigabytes * scale * GB), **more)

    return {
        "LRU": sized(7),
        "second use": sized(2, min_uses=2),
        "third use": sized(0.7, min_uses=3),
        "FIFO": sized(6, "fifo"),
        "FIFO, second use": sized(2, "fifo", min_uses=2),
        "idle expiry, second use": dict(idle_expiry_s=2400, min_uses=2),
        "size and idle expiry": sized(7, idle_expiry_s=1200),
        "largest object": sized(2, max_object_bytes=1 << 20),
        "TTL": sized(7, class_ttls=[{"class": "*", "ttl_s": 1800}]),
    }


def write_log(trace: Path, model: Path, log: Path) -> None:
    with open(trace, "rb") as lines:
        warm_up = sum(1 for _ in lines) // 4
    words = [TOOLS / "cache-replay", model, trace]
    replay = subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    with replay, open(trace, "rb") as lines, open(log, "wb") as out:
        assert replay.stdout
        for i, (line, result) in enumerate(zip(lines, replay.stdout, strict=True)):
            if i >= warm_up:
                out.write(line[:-1] + (b" HIT\n" if result.startswith(b"hit") else b" MISS\n"))


def judge(out: Figures, name: str, settings: dict[str, Any], log: Path) -> None:
    model = cacheprint_json("fit", log)
    wrong = fitting.differences(model, settings)
    print(f"{name}: {model['requests']:,} requests{f'; found and true: {wrong}' if wrong else ''}")
    out.show("  settings that are wrong", len(wrong), most=0)
    for field, most in (("cache_bytes", 5), ("idle_expiry_s", 10)):
        if field in settings:
            error = 100 * abs((model[field] or 0) / settings[field] - 1)
            out.show(f"  error of {field}", error, "%", most)
    out.show("  agreement", 100 * model["agreement"], "%")
    out.show("  gap to a logged hit rate", max(fitting.gaps_in_points(model)), "points", 0.5)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1, help="of the traffic and of the sizes")
    asked = parser.parse_args()
    out = Figures()
    with tempfile.TemporaryDirectory() as directory:
        trace, model, log = (Path(directory) / name for name in ("trace", "model.json", "log"))
        classes = (f"{name}:{rate * asked.scale}" for name, rate in REQUESTS_PER_S.items())
        workload(trace, "nginx", 1, 24, *classes)
        for name, settings in caches(asked.scale).items():
            model.write_text(json.dumps(settings))
            write_log(trace, model, log)
            judge(out, name, settings, log)
    out.finish()


if __name__ == "__main__":
    main()
