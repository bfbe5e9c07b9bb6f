"""libCacheSim's LRU at one size, for speed.py: speed_peer.py TRACE CACHE_BYTES

The time is that of the simulation alone, without Python's start or the library's import."""

import json
import sys
import time

import libcachesim as peer  # type: ignore[import]


def main() -> None:
    path, cache_bytes = sys.argv[1], int(sys.argv[2])
    settings, kind = peer.ReaderInitParam(), peer.TraceType.ORACLE_GENERAL_TRACE
    if path.endswith("csv"):
        settings = peer.ReaderInitParam(
            has_header=True, has_header_set=True, obj_id_is_num=False, obj_id_is_num_set=True
        )
        settings.time_field, settings.obj_id_field, settings.obj_size_field = 1, 2, 3
        kind = peer.TraceType.CSV_TRACE
    start_s = time.process_time()
    cache = peer.LRU(cache_bytes)
    _, byte_miss_rate = cache.process_trace(peer.TraceReader(path, kind, settings))
    print(json.dumps({"cpu_s": time.process_time() - start_s, "byte_hit_rate": 1 - byte_miss_rate}))


if __name__ == "__main__":
    main()
