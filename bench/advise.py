#!/usr/bin/env python3
"""`advise` against real servers, its accuracy on a sample of a long log, and its time and memory.

Each fault is planted in a real nginx or Varnish, which serves a synthetic site in real time. The
lines of the first action are pasted into a new server, which serves the same requests.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Callable

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "e2e"))

from harness import AGENT, CACHEPRINT, TOOLS, cacheprint, cacheprint_json  # noqa: E402
from harness import csv_rows, fitting, run, sites, workload  # noqa: E402
from harness.figures import Figures  # noqa: E402
from harness.pasting import Pasted, hits_in  # noqa: E402

REQUESTS, OBJECTS, SECONDS = 12_000, 1500, 120
ROOMY_BYTES, SMALL_BYTES = 256 << 20, 8 << 20
Trace = list[sites.Visit]


@dataclass
class Fault:
    server: str
    kind: str  # of the action that must rank first
    change: Callable[[Trace], Trace] = list
    cache_bytes: int = ROOMY_BYTES
    lines: str = ""  # the action's take their place
    settings: dict[str, Any] = field(default_factory=dict)


def mirrored(trace: Trace) -> Trace:
    return sites.change_some(trace, 0.5, lambda v, _: v._replace(host="cdn.example.com"))


def reordered(trace: Trace) -> Trace:
    return sites.change_some(trace, 0.5, lambda v, _: v._replace(query=v.query[::-1]))


FAULTS = [
    Fault(server, kind, change)
    for server in ("nginx", "varnish")
    for kind, change in (
        ("drop_param", lambda trace: sites.with_params(trace, 0.3, "fbclid")),
        ("ttl", lambda trace: sites.with_ttl(trace, "image", 2)),
        ("cacheable", lambda trace: sites.unstored(trace, "/photos/")),
    )
] + [
    Fault("nginx", "normalise_key", reordered),
    Fault("nginx", "idle_expiry", settings=dict(path=dict(inactive="10s"))),
    Fault("nginx", "admission", lines="proxy_cache_min_uses 3;"),
    Fault("varnish", "normalise_key", mirrored),
    Fault("varnish", "size", cache_bytes=SMALL_BYTES),
]


def serve(
    directory: Path, faults: list[Fault], traces: list[Trace], lines: list[str]
) -> list[Path]:
    directory.mkdir()
    with Pasted(directory) as servers:
        running = [
            servers.start(fault.server, fault.cache_bytes, lines=text, **fault.settings)
            for fault, text in zip(faults, lines)
        ]
        start = time.monotonic()
        servers.visit(dict(zip(running, traces)))
        # A machine that cannot keep up makes the gaps longer, and then more copies expire.
        print(f"{directory.name}: {SECONDS} s of requests took {time.monotonic() - start:.0f} s")
    return [server.log for server in running]


def planted(out: Figures, scratch: Path, faults: list[Fault]) -> None:
    site = sites.visits(REQUESTS, 1, OBJECTS, SECONDS)
    traces = [fault.change(site) for fault in faults]
    logs = serve(scratch / "before", faults, traces, [fault.lines for fault in faults])
    answers = [cacheprint_json("advise", log) for log in logs]
    firsts = [(answer["actions"] or [dict(kind=None, config="")])[0] for answer in answers]
    logs = serve(scratch / "after", faults, traces, [first["config"] for first in firsts])
    for fault, trace, answer, first, log in zip(faults, traces, answers, firsts, logs):
        out.show(f"{fault.server}: {fault.kind} ranks first", first["kind"] == fault.kind, least=1)
        hits = [v.size for v, hit in zip(trace, hits_in(log)) if hit]
        got = dict(request=len(hits) / len(trace), byte=sum(hits) / sum(v.size for v in trace))
        for weight, rate in got.items():
            before, said = answer[f"{weight}_hit_rate"], first.get(f"{weight}_hit_rate", 0)
            label = f"  {weight}s: {before:.2%} before, {said:.2%} promised, {rate:.2%} logged"
            out.show(label, 100 * abs(said - rate), "points", 1)


def usage(*words: Any) -> tuple[float, float]:
    """The CPU seconds and the peak MiB of a run."""
    process = subprocess.Popen([CACHEPRINT, *words], stdout=subprocess.DEVNULL)
    _, status, used = os.wait4(process.pid, 0)
    assert status == 0, words
    return used.ru_utime + used.ru_stime, used.ru_maxrss / 1024


# Gives a fifth of the lines a parameter, and each a cache status from a direct-mapped cache.
WITH_FAULT = """{ if (NR % 5 == 0) $7 = $7 "?fbclid=" NR; slot = length($7) % 7 "-" $10 % 150000
print $0, held[slot] == $7 ? "HIT" : "MISS"; held[slot] = $7 }"""


def cost(out: Figures, scratch: Path, millions: list[int]) -> None:
    for count in millions:
        log = scratch / "long.log.zst" if count > 10 else scratch / "long.log"
        words = f"nginx 1 {count * 1e6 / 3600 / 1000 * 2} web:500 image:400 video:100"
        pack = "| zstd -1" * (log.suffix == ".zst")
        command = (
            f"{TOOLS}/workload {words} | head -n {count}000000 | awk '{WITH_FAULT}' {pack} >{log}"
        )
        subprocess.run(command, shell=True, check=True)
        scan_s, _ = usage("scan", log, "-o", scratch / "scan.cps")
        advise_s, mib = usage("advise", log)
        label = f"{count} million lines: {advise_s:.1f} s, against {scan_s:.1f} s for a scan"
        out.show(label, advise_s / scan_s, "times")
        out.show("  peak memory", mib, "MiB", 512)
        log.unlink()


# Gives a fifth of the rows a parameter that is new each time.
WITH_PARAM = 'BEGIN { FS = OFS = "," } NR % 5 == 0 { $2 = $2 "?fbclid=" NR } { print }'
SAMPLED_CACHE = dict(policy="lru", cache_bytes=8e9, idle_expiry_s=1200)
SETTINGS = dict(idle_expiry="idle_expiry_s", admission="min_uses", size="cache_bytes")


def replayed(trace: Path, settings: dict[str, Any]) -> dict[str, Any]:
    """The hit rates of an exact replay of every request."""
    model = trace.with_suffix(".json")
    model.write_text(json.dumps(settings))
    rows = csv_rows(cacheprint("simulate", trace, "--model", model, "--csv").stdout)
    return next(row for row in rows if row["class"] == "*")


def sampled(out: Figures, scratch: Path) -> None:
    """A log with too many objects for `advise` or an agent to keep them all."""
    plain = workload(scratch / "plain.csv", "csv", 1, 24, "web:20", "image:15")
    with open(scratch / "trace.csv", "w") as rows:
        subprocess.run(["awk", WITH_PARAM, plain], stdout=rows, check=True)
    trace, model = scratch / "trace.csv", scratch / "model.json"
    model.write_text(json.dumps(SAMPLED_CACHE))
    log = fitting.add_statuses(trace, model, scratch / "access.csv")
    size = "--cache-size", SAMPLED_CACHE["cache_bytes"]  # it never fills, so the log cannot tell
    where = "--input", log, "--state-dir", scratch / "state", "--output", scratch / "shipped"
    run(AGENT, *where, "--from-start", "--once", "--share-names", *size)
    cacheprint("scan", log, "-o", scratch / "scan.fd", *size)
    truths: dict[tuple[str, Any], dict[str, Any]] = {}
    for name, source in dict(log=log, agent=scratch / "shipped", scan=scratch / "scan.fd").items():
        answer = cacheprint_json("advise", source, *(size if source == log else ()))
        kinds = [action["kind"] for action in answer["actions"]]
        out.show(f"{name}: faults found", len({"drop_param", "idle_expiry"} & {*kinds}), least=2)
        for action in answer["actions"]:
            kind, value = action["kind"], action["value"]
            if (kind, value) not in truths:
                change = {SETTINGS[kind]: value} if kind in SETTINGS else {}
                truths[kind, value] = replayed(trace if change else plain, SAMPLED_CACHE | change)
            for weight in ("request", "byte"):
                said, real = action[f"{weight}_hit_rate"], truths[kind, value][f"{weight}_hit_rate"]
                label = f"  {action['title']}, {weight}s: {said:.2%} for {float(real):.2%}"
                out.show(label, 100 * abs(said - float(real)), "points", 1 if name == "log" else 3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("servers", "sampled", "cost"))
    parser.add_argument("--fault", choices=sorted({fault.kind for fault in FAULTS}))
    parser.add_argument("--millions", type=int, nargs="+", default=[10, 100], help="of lines")
    parser.add_argument("--keep", type=Path, help="a new directory for the servers' logs")
    asked = parser.parse_args()
    out = Figures()
    with tempfile.TemporaryDirectory() as name:
        scratch = asked.keep or Path(name)
        scratch.mkdir(exist_ok=True)
        scratch.chmod(0o755)
        if asked.only in (None, "servers"):
            planted(out, scratch, [f for f in FAULTS if asked.fault in (None, f.kind)])
        if asked.only in (None, "sampled"):
            sampled(out, scratch)
        if asked.only in (None, "cost"):
            cost(out, scratch, asked.millions)
    out.finish()


if __name__ == "__main__":
    main()
