"""Runs a peer for speed.py: speed_peer.py libcachesim TRACE CACHE_BYTES, or duckdb LOG

The time is that of the work alone, without Python's start or the library's import."""

import importlib
import json
import sys
import time
from typing import Any

# In a combined line that is split at spaces, column 5 is the request and column 10 the status.
TOP_MISSES = """
    SELECT column05, count(*) AS misses
    FROM read_csv(?, delim = ' ', quote = '"', header = false, all_varchar = true)
    WHERE column10 = 'MISS' GROUP BY column05 ORDER BY misses DESC LIMIT 20"""


def libcachesim(peer: Any, path: str, cache_bytes: str) -> dict[str, float]:
    """LRU at one size."""
    settings, kind = peer.ReaderInitParam(), peer.TraceType.ORACLE_GENERAL_TRACE
    if path.endswith("csv"):
        settings = peer.ReaderInitParam(
            has_header=True, has_header_set=True, obj_id_is_num=False, obj_id_is_num_set=True
        )
        settings.time_field, settings.obj_id_field, settings.obj_size_field = 1, 2, 3
        kind = peer.TraceType.CSV_TRACE
    cache = peer.LRU(int(cache_bytes))
    _, byte_miss_rate = cache.process_trace(peer.TraceReader(path, kind, settings))
    return {"byte_hit_rate": 1 - byte_miss_rate}


def duckdb(peer: Any, path: str) -> dict[str, float]:
    rows = peer.execute(TOP_MISSES, [path]).fetchall()
    assert rows[0][0].startswith("GET /"), rows[0]
    return {"most_misses": rows[0][1]}


def main() -> None:
    name, *words = sys.argv[1:]
    peer = importlib.import_module(name)
    start_s = time.process_time()
    answer = libcachesim(peer, *words) if name == "libcachesim" else duckdb(peer, *words)
    print(json.dumps({"cpu_s": time.process_time() - start_s, **answer}))


if __name__ == "__main__":
    main()
