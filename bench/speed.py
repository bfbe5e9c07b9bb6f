#!/usr/bin/env python3
"""How fast a synthetic day is read, beside wc -l, igzip, libCacheSim, GoAccess and DuckDB."""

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
from harness import BUILD, CACHEPRINT, TOOLS, cacheprint_json, fitting, run  # noqa: E402
from harness.figures import Figures, cpu_seconds, first_thread_seconds  # noqa: E402

RATES = {"web": 60, "image": 35, "video": 15, "download": 5}
EXTENSIONS = {"web": "html", "image": "jpg", "video": "m4s", "download": "bin"}
PEERS, PEER_CACHE_BYTES = ("libcachesim==0.3.5", "duckdb==1.4.4"), 100 * 10**9
ROTATED_FILES = 6
MANY_THREADS = 8

# The first is tests/data/logs/nginx-json.format. The second has the fewest bytes for wc -l to read.
NGINX_JSON = (
    '{{"msec":{0},"time":"2026-01-01T00:00:00+00:00","host":"www.example.com",'
    '"method":"GET","uri":"{1}","status":200,"body_bytes_sent":{2},"bytes_sent":{2},'
    '"request_time":0.036,"cache":"MISS","content_length":"{2}","content_range":"",'
    '"upstream_response_length":"{2}","upstream_content_length":"{2}",'
    '"user_agent":"Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Gecko/20100101 Firefox/128.0"}}\n'
)
TERSE_JSON = (
    '{{"time":{0},"host":"www.example.com","method":"GET","uri":"{1}","status":200,"bytes":{2}}}\n'
)
Rewrite = Callable[[str, str, int, str], bytes]


def classes(times: int = 1) -> list[str]:
    return [f"{name}:{times * rate}" for name, rate in RATES.items()]


def wall_seconds(*words: Any) -> float:
    start = time.monotonic()
    run(*words)
    return time.monotonic() - start


class Bench:
    """Makes each input when it is first needed, and keeps the best of several timings."""

    def __init__(self, directory: Path, hours: float, rounds: int) -> None:
        self.directory, self.hours, self.rounds = directory, hours, rounds
        self.snapshots = directory / "out.fd"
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

    def with_statuses(self) -> Path:
        """The combined log of an LRU cache of 10 GB."""
        log, model = self.traffic("nginx"), self.directory / "model.json"
        model.write_text('{"cache_bytes": "10GB"}')
        return self.made("statuses", lambda path: fitting.add_statuses(log, model, path))

    def part_of(self, log: Path, name: str, first: int, count: int) -> Path:
        def write(path: Path) -> None:
            with open(log, "rb") as lines, open(path, "wb") as out:
                out.writelines(itertools.islice(lines, first, first + count))

        return self.made(name, write)

    def rewritten(self, name: str, rewrite: Rewrite, most_lines: int | None = None) -> Path:
        trace = self.traffic("csv")

        def rows() -> Iterator[bytes]:
            with open(trace) as lines:
                for line in itertools.islice(lines, 1, most_lines):
                    when, key, size, kind = line[:-1].split(",")
                    yield rewrite(when, key, int(size), kind)

        def write(path: Path) -> None:
            with open(path, "wb") as out:
                out.writelines(rows())

        return self.made(name, write)

    def best(self, *timings: Callable[[], float], rounds: int = 0) -> list[float]:
        """They take turns, so that a slow spell of the machine falls on all of them."""
        turns = ([timing() for timing in timings] for _ in range(rounds or self.rounds))
        return [min(each) for each in zip(*turns)]

    def scan(self, *words: object) -> list[Any]:
        return [CACHEPRINT, "scan", "-o", self.snapshots, *words]

    def against_wc(self, name: str, log: Path, most: float | None, limit: float | None) -> None:
        floor_s, scan_s = self.best(
            lambda: cpu_seconds("wc", "-l", log), lambda: cpu_seconds(*self.scan(log))
        )
        curve = cacheprint_json("curve", self.snapshots)
        assert not curve["skipped"], curve["skipped"]
        self.out.show(f"{name}: CPU against wc -l", scan_s / floor_s, "times", most, limit=limit)
        self.out.show(f"{name}: lines", curve["lines"] / scan_s / 1e6, "M/s")

    def speed_up(self, *logs: Path) -> float:
        """Of two threads against one, by the clock."""
        one_s, two_s = self.best(
            lambda: wall_seconds(*self.scan(*logs)),
            lambda: wall_seconds(*self.scan(*logs, "--threads", 2)),
        )
        return one_s / two_s


def combined(bench: Bench) -> None:
    bench.against_wc("combined", bench.traffic("nginx"), 3.5, limit=6.2)


def accuracy(bench: Bench) -> None:
    trace = bench.traffic("csv")
    run(*bench.scan(trace))
    sizes = harness.spread_sizes(cacheprint_json("curve", bench.snapshots)["footprint_bytes"])
    got, truth = harness.curve(sizes, bench.snapshots), harness.oracle(trace, sizes)
    for weight in ("request", "byte"):
        worst = max(harness.errors_in_points(got, truth, f"{weight}_hit_rate"))
        bench.out.show(f"worst error against a replay, {weight}s", worst, "points", most=0.1)


def threads(bench: Bench) -> None:
    """With many threads, the first is left with what no other can do."""
    log, show = bench.traffic("nginx"), bench.out.show
    show("combined: two threads against one", bench.speed_up(log), "times", least=1.8, limit=1.3)
    alone_s, serial_s = bench.best(
        lambda: cpu_seconds(*bench.scan(log)),
        lambda: first_thread_seconds(*bench.scan(log, "--threads", MANY_THREADS)),
    )
    show("combined: serial share", 100 * serial_s / alone_s, "%", most=10, limit=70)
    curves = {
        run(CACHEPRINT, "curve", log, "--json", "--threads", count).stdout
        for count in (1, 2, MANY_THREADS)
    }
    show("combined: results that differ with the threads", len(curves) - 1, most=0)


def rotated(bench: Bench) -> None:
    """Inflating is what a scan of the .gz files takes beyond a scan of the plain ones."""
    log, lines = bench.traffic("nginx"), int(20_000 * bench.hours)
    plain = [
        bench.part_of(log, f"access.log.{ROTATED_FILES - i}", i * lines, lines)
        for i in range(ROTATED_FILES)
    ]
    packed = [Path(f"{path}.gz") for path in plain]
    if not all(path.exists() for path in packed):
        run("gzip", "--keep", "--force", *plain)
    igzip_s, packed_s, plain_s = bench.best(
        lambda: cpu_seconds("igzip", "-dc", *packed),
        lambda: cpu_seconds(*bench.scan(*packed)),
        lambda: cpu_seconds(*bench.scan(*plain)),
    )
    show = bench.out.show
    show(".gz: inflating against igzip", (packed_s - plain_s) / igzip_s, "times", 1, limit=1.2)
    show(".gz: two threads against one", bench.speed_up(*packed), "times")


def json_lines(bench: Bench) -> None:
    def rewrite(line: str) -> Rewrite:
        return lambda when, key, size, kind: line.format(
            when, f"/{kind}/{key}.{EXTENSIONS[kind]}", size
        ).encode()

    wide = bench.rewritten("nginx.json", rewrite(NGINX_JSON), 4_000_000)
    bench.against_wc("JSON, nginx", wide, 8, limit=9)
    bench.against_wc("JSON, terse", bench.rewritten("terse.json", rewrite(TERSE_JSON)), 8, limit=14)


def ask_peer(*words: object) -> dict[str, float]:
    python = BUILD / "peers" / "bin" / "python"
    installed = python.parents[1] / "+".join(PEERS)
    if not installed.exists():
        run(sys.executable, "-m", "venv", python.parents[1])
        run(python, "-m", "pip", "install", "--quiet", *PEERS)
        installed.touch()
    return dict(json.loads(run(python, Path(__file__).with_name("speed_peer.py"), *words).stdout))


def traces(bench: Bench) -> None:
    trace, record = bench.traffic("csv"), struct.Struct("<IQIq")
    binary = bench.rewritten(
        "oracleGeneral",
        lambda when, key, size, _: record.pack(int(float(when)), int(key, 16), size, -1),
    )
    answers = []

    def theirs(path: Path) -> float:
        answers.append(ask_peer("libcachesim", path, PEER_CACHE_BYTES))
        return answers[-1]["cpu_s"]

    their_csv_s, their_binary_s, exact_s = bench.best(
        lambda: theirs(trace),
        lambda: theirs(binary),
        lambda: cpu_seconds(CACHEPRINT, "curve", binary, "--exact"),
        rounds=2,
    )
    [csv_s] = bench.best(lambda: cpu_seconds(CACHEPRINT, "curve", trace))
    show = bench.out.show
    show("CSV: against libCacheSim from CSV", their_csv_s / csv_s, "times", least=10, limit=8)
    show("CSV: against libCacheSim from binary", their_binary_s / csv_s, "times")
    show("exact from binary, against libCacheSim", their_binary_s / exact_s, "times", least=1)
    ours = cacheprint_json("curve", binary, "--exact", "--sizes", PEER_CACHE_BYTES)["rows"][0]
    gap = max(abs(answer["byte_hit_rate"] - ours["byte_hit_rate"]) for answer in answers)
    show("byte hit rate, from libCacheSim's", 100 * gap, "points", most=0.1)


def fit_and_advise(bench: Bench) -> None:
    log, show = bench.with_statuses(), bench.out.show
    bench.against_wc("combined with a status", log, None, None)
    scan_s, fit_s = bench.best(
        lambda: cpu_seconds(*bench.scan(log)), lambda: cpu_seconds(CACHEPRINT, "fit", log)
    )
    show("fit against a scan", fit_s / scan_s, "times", most=3)
    advise_s = cpu_seconds(CACHEPRINT, "advise", log)
    show("advise against a scan", advise_s / scan_s, "times", most=6, limit=9)


def analysers(bench: Bench) -> None:
    """GoAccess makes its report, and DuckDB lists the URLs that missed most."""
    log = bench.part_of(bench.with_statuses(), "million", 0, 10**6)
    layout = ('--log-format=%h %^[%d:%t %^] "%r" %s %b "%R" "%u" %C', "--date-format=%d/%b/%Y")
    report = ("--time-format=%T", "--no-global-config", "-o", bench.directory / "report.json")
    goaccess_s = cpu_seconds("goaccess", log, *layout, *report, stdin=subprocess.DEVNULL)
    advise_s, duckdb_s = bench.best(
        lambda: cpu_seconds(CACHEPRINT, "advise", log),
        lambda: ask_peer("duckdb", log)["cpu_s"],
        rounds=2,
    )
    show = bench.out.show
    show("advise on a million lines: CPU", advise_s, "s")
    show("advise on a million lines, against GoAccess", advise_s / goaccess_s, "times", most=1)
    show("advise on a million lines, against DuckDB", advise_s / duckdb_s, "times", 1, limit=8)


def memory(bench: Bench) -> None:
    """A quarter of the hours fills the stack."""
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


PARTS = (
    combined,
    threads,
    rotated,
    fit_and_advise,
    analysers,
    json_lines,
    traces,
    accuracy,
    memory,
)


def main() -> None:
    parts = {part.__name__: part for part in PARTS}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, nargs="+", default=list(parts))
    parser.add_argument("--hours", type=float, default=24, help="24 make 10 million requests")
    parser.add_argument("--rounds", type=int, default=5, help="of which the best counts")
    parser.add_argument("--keep", type=Path, help="a directory for the inputs, 9 GB for 24 hours")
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
