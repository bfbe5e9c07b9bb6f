#!/usr/bin/env python3
"""How fast logs are read, beside wc -l and libCacheSim, on a day of synthetic traffic."""

import argparse
import itertools
import json
import struct
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, Callable, Iterator

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "e2e"))

import harness  # noqa: E402
import pipeline  # noqa: E402
from harness import BUILD, CACHEPRINT, TOOLS, cacheprint_json, run  # noqa: E402
from harness.figures import Figures, cpu_seconds  # noqa: E402

RATES = {"web": 60, "image": 35, "video": 15, "download": 5}
EXTENSIONS = {"web": "html", "image": "jpg", "video": "m4s", "download": "bin"}
PEER, PEER_CACHE_BYTES = "libcachesim==0.3.5", 100 * 10**9

# The first is tests/data/logs/nginx-json.format. The second has the fewest bytes for wc -l to read.
JSON_LINES = {
    "nginx": '{{"msec":{0},"time":"2026-01-01T00:00:00+00:00","host":"www.example.com",'
    '"method":"GET","uri":"{1}","status":200,"body_bytes_sent":{2},"bytes_sent":{2},'
    '"request_time":0.036,"cache":"MISS","content_length":"{2}","content_range":"",'
    '"upstream_response_length":"{2}","upstream_content_length":"{2}",'
    '"user_agent":"Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Gecko/20100101 Firefox/128.0"}}\n',
    "terse": '{{"time":{0},"host":"www.example.com","method":"GET","uri":"{1}","status":200,'
    '"bytes":{2}}}\n',
}


def classes(times: int = 1) -> list[str]:
    return [f"{name}:{times * rate}" for name, rate in RATES.items()]


class Bench:
    """Makes each input when it is first needed, and keeps the best of several timings."""

    def __init__(self, directory: Path, hours: float, rounds: int) -> None:
        self.directory, self.hours, self.rounds = directory, hours, rounds
        self.out = Figures()

    def made(self, name: str, write: Callable[[Path], Any]) -> Path:
        path = self.directory / name
        if not path.exists():
            write(self.directory / "unfinished")
            (self.directory / "unfinished").rename(path)
        return path

    def traffic(self, layout: str) -> Path:
        return self.made(
            layout, lambda path: harness.workload(path, layout, 1, self.hours, *classes())
        )

    def rewritten(self, name: str, rewrite: Callable[[str, str, int, str], bytes]) -> Path:
        trace = self.traffic("csv")

        def rows() -> Iterator[bytes]:
            with open(trace) as lines:
                for line in itertools.islice(lines, 1, None):
                    when, key, size, kind = line[:-1].split(",")
                    yield rewrite(when, key, int(size), kind)

        def write(path: Path) -> None:
            with open(path, "wb") as out:
                out.writelines(rows())

        return self.made(name, write)

    def best(self, *timings: Callable[[], float]) -> list[float]:
        """They take turns, so that a slow spell of the machine falls on all of them."""
        return [min(each) for each in zip(*([t() for t in timings] for _ in range(self.rounds)))]

    def scan(self, log: Path | str, *flags: object) -> list[Any]:
        return [CACHEPRINT, "scan", log, "-o", self.directory / "out.fd", *flags]

    def against_wc(self, name: str, log: Path, most: float) -> None:
        floor_s, scan_s = self.best(
            lambda: cpu_seconds("wc", "-l", log), lambda: cpu_seconds(*self.scan(log))
        )
        curve = cacheprint_json("curve", self.directory / "out.fd")
        assert not curve["skipped"], curve["skipped"]
        self.out.show(f"{name}: CPU against wc -l", scan_s / floor_s, "times", most=most)
        self.out.show(f"{name}: lines", curve["lines"] / scan_s / 1e6, "M/s")


def combined(bench: Bench) -> None:
    bench.against_wc("combined", bench.traffic("nginx"), 4)


def json_lines(bench: Bench) -> None:
    for name, line in JSON_LINES.items():

        def rewrite(when: str, key: str, size: int, kind: str, line: str = line) -> bytes:
            return line.format(when, f"/{kind}/{key}.{EXTENSIONS[kind]}", size).encode()

        bench.against_wc(f"JSON, {name}", bench.rewritten(f"{name}.json", rewrite), 8)


def threads(bench: Bench) -> None:
    log = bench.traffic("nginx")

    def wall_seconds(count: int) -> float:
        start = time.monotonic()
        run(*bench.scan(log, "--threads", count))
        return time.monotonic() - start

    one_s, two_s = bench.best(lambda: wall_seconds(1), lambda: wall_seconds(2))
    bench.out.show("combined: two threads against one", one_s / two_s, "times", least=1.5)


def peer_python() -> Path:
    python = BUILD / "libcachesim" / "bin" / "python"
    if not python.exists():
        run(sys.executable, "-m", "venv", python.parents[1])
    run(python, "-m", "pip", "install", "--quiet", PEER)
    return python


def peer(bench: Bench) -> None:
    python, trace, record = peer_python(), bench.traffic("csv"), struct.Struct("<IQIq")
    binary = bench.rewritten(
        "oracleGeneral",
        lambda when, key, size, _: record.pack(int(float(when)), int(key, 16), size, -1),
    )
    answers = []

    def theirs(path: Path) -> float:
        script = Path(__file__).with_name("speed_peer.py")
        answers.append(json.loads(run(python, script, path, PEER_CACHE_BYTES).stdout))
        return float(answers[-1]["cpu_s"])

    their_csv_s, their_binary_s, sampled_s, exact_s = bench.best(
        lambda: theirs(trace),
        lambda: theirs(binary),
        lambda: cpu_seconds(CACHEPRINT, "curve", trace),
        lambda: cpu_seconds(CACHEPRINT, "curve", binary, "--exact"),
    )
    show = bench.out.show
    show(
        "sampled from CSV, against libCacheSim from CSV", their_csv_s / sampled_s, "times", least=10
    )
    show("sampled from CSV, against libCacheSim from binary", their_binary_s / sampled_s, "times")
    show(
        "exact from binary, against libCacheSim from binary",
        their_binary_s / exact_s,
        "times",
        least=1,
    )
    ours = cacheprint_json("curve", binary, "--exact", "--sizes", PEER_CACHE_BYTES)["rows"][0]
    gap = max(abs(answer["byte_hit_rate"] - ours["byte_hit_rate"]) for answer in answers)
    show("byte hit rate, from libCacheSim's", 100 * gap, "points", most=0.1)


def memory(bench: Bench) -> None:
    """A quarter of the hours fills the stack, and ten times that takes a minute to make."""
    peaks_mib = []
    for times in (1, 10):
        words = [
            str(word) for word in (TOOLS / "workload", "csv", 1, bench.hours / 4, *classes(times))
        ]
        with subprocess.Popen(words, stdout=subprocess.PIPE) as traffic:
            timed = run("/usr/bin/time", "-f", "%M", *bench.scan("-"), stdin=traffic.stdout)
        peaks_mib.append(int(timed.stderr.split()[-1]) / 1024)
        bench.out.show(f"peak memory at {times} times the traffic", peaks_mib[-1], "MiB", most=64)
    bench.out.show(
        "peak memory, the second against the first", peaks_mib[1] / peaks_mib[0], "times", most=1.1
    )


def agent(bench: Bench) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        pipeline.live(bench.out, Path(scratch))


def main() -> None:
    parts = {part.__name__: part for part in (combined, json_lines, threads, peer, memory, agent)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, nargs="+", default=list(parts))
    parser.add_argument("--hours", type=float, default=24, help="24 make 10 million requests")
    parser.add_argument("--rounds", type=int, default=3, help="of which the best counts")
    parser.add_argument("--keep", type=Path, help="a directory for the inputs, 8 GB for 24 hours")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        directory = (given.keep or Path(scratch)) / f"{given.hours:g}h"
        directory.mkdir(parents=True, exist_ok=True)
        bench = Bench(directory, given.hours, given.rounds)
        for name in given.only:
            parts[name](bench)
    bench.out.finish()


if __name__ == "__main__":
    main()
