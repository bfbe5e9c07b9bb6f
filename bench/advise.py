#!/usr/bin/env python3
"""`advise` against real servers, and its time and memory.

Each fault is planted in a real nginx or Varnish, which serves a synthetic site in real time. The
lines of the first action are pasted into a new server, which serves the same requests.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Callable

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "e2e"))

from harness import CACHEPRINT, TOOLS, cacheprint_json, sites  # noqa: E402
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
        out.show(label, advise_s / scan_s, "times", 10)
        out.show("  peak memory", mib, "MiB", 512)
        log.unlink()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("servers", "cost"))
    parser.add_argument("--fault", choices=sorted({fault.kind for fault in FAULTS}))
    parser.add_argument("--millions", type=int, nargs="+", default=[10, 100], help="of lines")
    parser.add_argument("--keep", type=Path, help="a new directory for the servers' logs")
    asked = parser.parse_args()
    out = Figures()
    with tempfile.TemporaryDirectory() as name:
        scratch = asked.keep or Path(name)
        scratch.mkdir(exist_ok=True)
        scratch.chmod(0o755)
        if asked.only != "cost":
            planted(out, scratch, [f for f in FAULTS if asked.fault in (None, f.kind)])
        if asked.only != "servers":
            cost(out, scratch, asked.millions)
    out.finish()


if __name__ == "__main__":
    main()
