#!/usr/bin/env python3
"""`fit` against real cache servers, with their defaults and with production settings.

Each setting runs at one size, at half of it and at twice it, on the same synthetic requests in real
time. The model is fitted, with no flag, on the start of the middle size's log. It is judged on the
rest of all three logs.
"""

import argparse
import json
import random
import shutil
import sys
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "e2e"))

from harness import cacheprint_json  # noqa: E402
from harness.figures import Figures  # noqa: E402
from harness.fitting import Replayed, hit_rates, replay  # noqa: E402
from harness.servers import NGINX_SLICES, Request, Servers, zipf_trace  # noqa: E402

REQUESTS, OBJECTS = 200_000, 100_000
# The objects are in proportion. Traffic Server cannot run with under 128 MiB.
CACHE_BYTES = dict(nginx=256 << 20, varnish=64 << 20, squid=64 << 20, trafficserver=256 << 20)
MEDIAN_BYTES_PER_CACHE_BYTE = 10e3 / (256 << 20)
FITTED_SHARE = 0.6
FACTORS = (1, 0.5, 2)
SWING = 0.6
LARGE_KEY, LARGE_BYTES = 300, 5_000_000


@dataclass
class Setting:
    server: str
    name: str
    config: dict[str, Any] = field(default_factory=dict)
    expires: str = "1d"  # the origin's max-age
    range_share: float = 0
    seeks: bool = False  # ranges start anywhere
    cache_scale: float = 1
    object_scale: float = 1
    seed: int = 1
    known_gap: float = 0  # in points, where it is known to miss the target

    @property
    def cache_bytes(self) -> int:
        return int(self.cache_scale * CACHE_BYTES[self.server])

    def trace(self) -> list[Request]:
        """Squid's has one object that is over its default limit."""
        chance, place = random.Random(2), random.Random(3)
        median = self.object_scale * CACHE_BYTES[self.server] * MEDIAN_BYTES_PER_CACHE_BYTE
        large = {LARGE_KEY: LARGE_BYTES} if self.server == "squid" else {}
        return [
            Request(
                key,
                large.get(key, size),
                chance.random() < self.range_share,
                self.expires,
                int(self.seeks * place.uniform(0, 0.89) * size),
            )
            for key, size, *_ in zipf_trace(REQUESTS, OBJECTS, median, self.seed)
        ]

    def log(self, directory: Path, factor: float) -> Path:
        return directory / f"{self.server}-{self.name}-{factor}x.log"


RAM_CACHE = "CONFIG proxy.config.cache.ram_cache.size INT 33554432"
SETTINGS = [
    Setting("nginx", "defaults"),
    Setting("nginx", "second-use", {"location": "proxy_cache_min_uses 2;"}, range_share=0.15),
    Setting("nginx", "inactive", {"path": "keys_zone=cache:10m inactive=50s"}),
    Setting("nginx", "key-zone", {"path": "keys_zone=cache:1m"}),
    Setting(
        "nginx",
        "second-use-inactive",
        {"path": "keys_zone=cache:10m inactive=90s", "location": "proxy_cache_min_uses 2;"},
        range_share=0.15,
        cache_scale=0.375,
        seed=2,
    ),
    Setting(
        "nginx",
        "slices",
        {"location": NGINX_SLICES.format(size="64k")},
        range_share=0.6,
        seeks=True,
        cache_scale=4,
        object_scale=4,
        seed=3,
    ),
    Setting("varnish", "defaults", expires="off"),
    Setting("varnish", "short-ttl", expires="45s"),
    Setting("varnish", "short-ttl-full", expires="45s", cache_scale=0.375, seed=2),
    Setting("varnish", "ranges", range_share=0.15),
    Setting("squid", "defaults"),
    Setting("squid", "short-ttl", expires="45s"),
    Setting(
        "squid",
        "ranges",
        {"settings": "maximum_object_size 32 KB"},
        range_share=0.15,
        known_gap=0.8,
    ),
    Setting("trafficserver", "defaults"),
    Setting("trafficserver", "short-ttl", expires="45s"),
    Setting("trafficserver", "ranges", {"settings": RAM_CACHE}, range_share=0.15),
]


def record(settings: list[Setting], minutes: float, logs: Path) -> None:
    """The settings are those of one kind of server."""
    with tempfile.TemporaryDirectory() as scratch:
        traces, kept = {}, {}
        with Servers(scratch) as servers:
            for setting in settings:
                trace = setting.trace()
                for factor in FACTORS:
                    size = int(factor * setting.cache_bytes)
                    server = servers.start(setting.server, size, **setting.config)
                    traces[server], kept[server.log] = trace, setting.log(logs, factor)
            servers.replay(traces, REQUESTS / 60 / minutes, SWING)
        for log, copy in kept.items():
            shutil.copy(log, copy)


def held_out(requests: list[Replayed]) -> list[Replayed]:
    return requests[int(FITTED_SHARE * len(requests)) :]


def judge(out: Figures, setting: Setting, logs: Path, scratch: Path) -> None:
    log, start, model_file = setting.log(logs, 1), scratch / "start.log", scratch / "model.json"
    lines = log.read_bytes().splitlines(keepends=True)
    start.write_bytes(b"".join(lines[: int(FITTED_SHARE * len(lines))]))
    model = cacheprint_json("fit", start)
    found = "; ".join(f"{row['setting']} {row['found']}" for row in model["findings"])
    print(f"{setting.server}, {setting.name}: {found}")
    out.show("  agreement", 100 * model["agreement"], "%")
    for factor in FACTORS:
        # A cache that never filled is taken to have the size that it was given.
        size = factor * (model["cache_bytes"] or setting.cache_bytes)
        model_file.write_text(json.dumps({**model, "cache_bytes": size}))
        predicted = hit_rates(held_out(replay(model_file, log)), "outcome")
        logged = hit_rates(held_out(replay(model_file, setting.log(logs, factor))), "logged")
        for weight, said, got in zip(("requests", "bytes"), predicted, logged):
            label = f"  {factor}x, {weight}: {100 * said:.2f}% predicted, {100 * got:.2f}% logged"
            target = 0.5 if factor == 1 else 1
            limit = max(target, setting.known_gap)
            out.show(label, 100 * abs(said - got), "points", target, limit=limit)


def main() -> None:
    names = list(CACHE_BYTES)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=names, action="append")
    parser.add_argument("--minutes", type=float, default=12, help="for each kind of server")
    parser.add_argument("--keep", type=Path, help="a directory for the logs, which are then reused")
    asked = parser.parse_args()
    out = Figures()
    with tempfile.TemporaryDirectory() as scratch:
        logs = asked.keep or Path(scratch)
        for name in asked.only or names:
            settings = [setting for setting in SETTINGS if setting.server == name]
            if missing := [setting for setting in settings if not setting.log(logs, 1).exists()]:
                record(missing, asked.minutes, logs)
            for setting in settings:
                judge(out, setting, logs, Path(scratch))
    out.finish()


if __name__ == "__main__":
    main()
