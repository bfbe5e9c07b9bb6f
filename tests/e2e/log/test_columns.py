"""A seeded property test: however columns are shuffled, dropped and renamed, the figures are right
or the log is refused. If flags are proposed, the figures are right with them."""

import json
import random
import shlex
import subprocess

import harness
from harness import CACHEPRINT
from harness.logs import EPOCH

CASES = 100
NEEDED = ("time", "url", "bytes")
# Other names that are known, and names that say nothing.
SYNONYMS = {
    "time": ["timestamp", "TS"],
    "url": ["request_uri", "Path"],
    "bytes": ["body_bytes_sent", "sc-bytes"],
    "host": ["vhost", "http_host"],
    "status": ["status_code"],
    "method": ["verb"],
    "cache": ["cache_status", "x-cache"],
    "client": ["remote_addr"],
    "latency": ["request_time"],
    "took_ms": ["duration"],
}
UNKNOWN = "alpha bravo charlie delta echo foxtrot golf hotel india juliett".split()


def traffic(rng):
    sizes = [rng.randrange(2000, 900000) for _ in range(8)]
    for i in range(80):
        item, site = rng.randrange(8), rng.randrange(2)
        yield {
            "time": EPOCH + 5 * i,
            "url": f"/img/{item}.jpg",
            "bytes": sizes[item],
            "host": f"site{site}.example",
            "status": rng.choice([200] * 7 + [404]),
            "method": rng.choice(["GET"] * 9 + ["POST"]),
            "cache": rng.choice(["HIT", "MISS"]),
            "client": f"192.0.2.{rng.randrange(200)}",
            "latency": round(rng.uniform(0.001, 2), 3),
            "took_ms": rng.randrange(1, 900),
        }


def truth(rows, kept):
    """Requests, bytes, objects and hits, as far as the columns that are kept can show them."""
    if not all(name in kept for name in NEEDED):
        return None
    rows = [{name: row[name] for name in kept} for row in rows]
    used = [r for r in rows if r.get("status", 200) == 200 and r.get("method", "GET") == "GET"]
    objects = len({(r.get("host"), r["url"]) for r in used})
    hits = sum(r["cache"] == "HIT" for r in used) if "cache" in kept else None
    return len(used), sum(r["bytes"] for r in used), objects, hits


def write(rng, rows, kept):
    unknown = rng.sample(UNKNOWN, len(UNKNOWN))
    names = [rng.choice([name, name, rng.choice(SYNONYMS[name]), unknown.pop()]) for name in kept]
    cells = [[row[name] for name in kept] for row in rows]
    style = rng.choice(["header", "header", "no header", "JSON", "LTSV"])
    if style == "JSON":
        return [json.dumps(dict(zip(names, row))) for row in cells]
    if style == "LTSV":
        return ["\t".join(f"{name}:{cell}" for name, cell in zip(names, row)) for row in cells]
    delimiter = rng.choice(",\t;| ")
    return [delimiter.join(map(str, row)) for row in [names] * (style == "header") + cells]


class Columns(harness.Case):
    def figures(self, path, flags):
        """The figures, or None and the flags that the refusal proposes."""
        words = [path, *flags, "--json"]
        curve = subprocess.run([CACHEPRINT, "curve", *words], capture_output=True, text=True)
        self.assertIn(curve.returncode, (0, 1), curve.stderr)
        if curve.returncode:
            last = curve.stderr.splitlines()[-1].strip()
            return None, shlex.split(last) if last.startswith("--") else []
        seen, totals = harness.cacheprint_json("inspect", path, *flags), json.loads(curve.stdout)
        return (totals["requests"], totals["bytes"], seen["objects"], seen["observed_hits"]), []

    def test_the_figures_are_right_or_the_log_is_refused(self):
        outcomes = {"read": 0, "read with the proposed flags": 0, "refused": 0}
        for seed in range(CASES):
            rng = random.Random(seed)
            rows = list(traffic(rng))
            kept = [name for name in SYNONYMS if rng.random() < (0.93 if name in NEEDED else 0.6)]
            rng.shuffle(kept)
            lines = write(rng, rows, kept)
            path, flags = self.write("a.log", "\n".join(lines) + "\n"), []
            with self.subTest(seed=seed, lines=lines[:2]):
                got, proposed = self.figures(path, flags)
                while proposed and proposed[1] not in flags:
                    flags += proposed
                    got, proposed = self.figures(path, flags)
                right = truth(rows, kept)
                if got and (right or not flags):
                    self.assertIsNotNone(right)
                    # A cache status that is not found gives no figure, and not a wrong one.
                    self.assertIn(got, (right, (*right[:3], None)), flags)
                outcomes[
                    "refused" if not got else "read with the proposed flags" if flags else "read"
                ] += 1
        self.assertGreater(min(outcomes.values()), CASES / 20)


if __name__ == "__main__":
    harness.main()
