"""The cache engine against a cache in plain Python, request by request."""

import collections
import json
import random
import zlib

from harness import Case, cache, fitting, main, workload


def draw_model(draw, footprint):
    """Each setting is drawn apart from the others, so that the seeds cover their pairs."""

    def sometimes(**settings):
        return settings if draw.random() < 0.4 else {}

    model = dict(policy=draw.choice(("lru", "fifo")), cache_bytes=footprint // draw.choice((8, 40)))
    counting = draw.choice(("in_queue", "until_stored", "forever"))
    model |= sometimes(min_uses=draw.choice((2, 3)), use_counting=counting)
    model |= sometimes(idle_expiry_s=draw.choice((60, 400)))
    model |= sometimes(max_keys=draw.choice((100, 400)))
    model |= sometimes(max_object_bytes=60000)
    model |= sometimes(overhead_bytes=640, block_bytes=4096)
    model |= sometimes(class_ttls=[{"class": "web", "ttl_s": draw.choice((0, 45, 200))}])
    model |= sometimes(obeys_logged_ttl=True)
    model |= sometimes(grace_s=30)
    model |= sometimes(unchanged_share=1)
    model |= sometimes(drops_stale=True)
    model |= sometimes(obeys_purges=True)
    model |= sometimes(stores_ranges=False)
    if model["policy"] == "fifo":
        model |= sometimes(ring=True, rewrite_bytes=4096)
        model |= sometimes(ram_bytes=model["cache_bytes"] // 4)
    return model


def with_ttl(r):
    return r._replace(ttl=(None, 30, 300)[zlib.crc32(r.key.encode()) % 3])


class Engine(Case):
    def test_every_outcome_cause_and_cost(self):
        trace = workload(self.dir / "trace.csv", "csv", 1, 1, "web:1:0.0005", "image:1:0.0002")
        # Times that are exact in binary, so that both sides agree on what is past a limit.
        requests = [r._replace(time=round(r.time * 8) / 8 + 0.125) for r in cache.read(trace)]
        requests = [with_ttl(r) for r in requests if r.time % 1]
        requests = fitting.with_share(requests, 0.1, lambda r: r._replace(op="RANGE"))
        requests = fitting.with_share(requests, 0.02, lambda r: r._replace(op="PURGE"), "purge")
        log = cache.write_log(self.dir / "log.csv", cache.log_lines(requests, cache.Cache()))
        footprint = sum({r.key: r.size for r in requests}.values())
        seen = collections.Counter()
        for seed in range(60):
            model = draw_model(random.Random(seed), footprint)
            expected = [result for result in map(cache.Cache(**model).serve, requests) if result]
            got = fitting.replay(self.write("model.json", json.dumps(model)), log)
            self.assertEqual(len(got), len(expected))
            for i, (ours, theirs) in enumerate(zip(got, expected)):
                if (ours.outcome.upper(), *ours[1:4]) != theirs:
                    self.fail(f"seed {seed}, {model}, request {i}: {ours}, not {theirs}")
            seen.update(word for result in expected for word in result[:2])
        self.assertEqual(len(seen), 5 + 9, seen)  # every outcome, and every cause


if __name__ == "__main__":
    main()
