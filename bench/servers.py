#!/usr/bin/env python3
"""Predictions against real cache servers, at one size and at twice that.

Each server gets the same synthetic requests in real time, once at each size. Both predictions come
from the smaller cache's log alone.
"""

import argparse
import http.client
import itertools
import math
import random
import shutil
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "e2e"))

from caches import STARTERS  # noqa: E402
from harness import cacheprint_json, wait_for  # noqa: E402
from harness.figures import Figures  # noqa: E402
from harness.nginx import Nginx  # noqa: E402

CACHE_BYTES, REQUESTS_PER_S, OBJECTS, SKEW = 256 << 20, 100, 100_000, 0.9
Trace = list[tuple[str, int]]


def make_trace(count: int) -> Trace:
    """Zipf popularity, and lognormal sizes from 200 bytes to 2 MB around a median of 30 kB."""
    chance = random.Random(1)
    sizes = [30e3 * math.exp(1.4 * chance.gauss(0, 1)) for _ in range(OBJECTS)]
    weights = list(itertools.accumulate(rank**-SKEW for rank in range(1, OBJECTS + 1)))
    picks = chance.choices(range(OBJECTS), cum_weights=weights, k=count)
    return [(f"/{i}.bin", int(float(f"{min(2e6, max(200, sizes[i])):.3g}"))) for i in picks]


def replay(port: int, trace: Trace) -> None:
    start = time.monotonic()
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=120)) as client:
        for i, (path, size) in enumerate(trace):
            time.sleep(max(0, start + i / REQUESTS_PER_S - time.monotonic()))
            client.request("GET", path, headers={"Host": "bench.example", "X-Size": str(size)})
            answer = client.getresponse()
            if (answer.status, len(answer.read())) != (200, size):
                raise SystemExit(f"port {port}: {path} gave {answer.status}")


def run_servers(scratch: Path, names: list[str], trace: Trace) -> dict[tuple[str, int], Path]:
    logs, ports = {}, []
    with ExitStack() as stack:
        origin = Nginx(scratch / "origin", CACHE_BYTES)
        stack.callback(origin.close)
        for size in {size for _, size in trace}:
            origin.stock(size)
        for name, times in itertools.product(names, (1, 2)):
            home = scratch / f"{name}{times}"
            home.mkdir()
            port, log = STARTERS[name](stack, home, times * CACHE_BYTES, origin.origin_port)
            logs[name, times] = log
            ports.append(port)
        with ThreadPoolExecutor(len(ports)) as pool:
            list(pool.map(replay, ports, itertools.repeat(trace)))
        for log in logs.values():
            wait_for(lambda: log.read_bytes().count(b"\n") >= len(trace), f"all of {log}")
    return logs


def compare(out: Figures, name: str, log: Path, doubled_log: Path) -> None:
    sizes = f"{CACHE_BYTES},{2 * CACHE_BYTES}"
    flags = ("--class-by", "none", "--server-model", name, "--sizes", sizes)
    answer = cacheprint_json("curve", log, *flags)
    rows = [row for row in answer["rows"] if row["class"] == "*"]
    logged = (answer["observed"], cacheprint_json("curve", doubled_log)["observed"])
    out.show(f"{name}: eviction age", rows[0]["eviction_age_s"], "s")
    for what, row, real in zip(("as it is", "doubled"), rows, logged):
        for weight in ("request", "byte"):
            said, got = (100 * rates[f"{weight}_hit_rate"] for rates in (row, real))
            label = f"{name}, {what}, {weight}s: {said:.2f}% predicted, {got:.2f}% logged"
            out.show(label, abs(said - got), "points", None if name == "trafficserver" else 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=list(STARTERS), action="append")
    parser.add_argument("--minutes", type=float, default=8)
    parser.add_argument("--keep", type=Path, help="a directory that gets a copy of each log")
    asked = parser.parse_args()
    names, out = asked.only or list(STARTERS), Figures()
    with tempfile.TemporaryDirectory() as directory:
        scratch = Path(directory)
        scratch.chmod(0o755)
        logs = run_servers(scratch, names, make_trace(int(asked.minutes * 60 * REQUESTS_PER_S)))
        for (name, times), log in logs.items() if asked.keep else ():
            shutil.copy(log, asked.keep / f"{name}-{times}x.log")
        for name in names:
            compare(out, name, logs[name, 1], logs[name, 2])
    out.finish()


if __name__ == "__main__":
    main()
