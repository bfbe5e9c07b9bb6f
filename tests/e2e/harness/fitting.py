"""Seeded caches of known settings, and the comparison of `fit`'s answer with them."""

import random
import subprocess
import zlib
from collections import namedtuple

from . import TOOLS, cache, run

EPOCH = 1767225600  # where the workload starts
# The relative error that each setting may have. Others must be equal.
TOLERANCES = dict(cache_bytes=0.05, idle_expiry_s=0.1, max_keys=0.05, max_object_bytes=0.15)
TOP_LEVEL = dict(min_uses=1, **dict.fromkeys(TOLERANCES))

Replayed = namedtuple("Replayed", "outcome cause fetched written logged bytes")


def replay(model_file, log):
    """What the product's cache makes of each request; see tests/tools/cache-replay.c."""
    rows = map(str.split, run(TOOLS / "cache-replay", model_file, log).stdout.splitlines())
    return [Replayed(a, b, int(c), int(d), e, int(f)) for a, b, c, d, e, f in rows]


def hit_rates(requests, field):
    """Of requests and of bytes, by the "outcome" or by what was "logged"."""
    requests = [r for r in requests if r.logged != "not_logged"]  # the slices after the first
    hits = [r.bytes for r in requests if getattr(r, field).upper() in cache.HITS]
    return len(hits) / len(requests), sum(hits) / sum(r.bytes for r in requests)


def bytes_in(requests, seconds):
    """The distinct bytes that a span of this length asks for, on average."""
    seen = {(r.time // seconds, r.key): r.size for r in requests}
    return sum(seen.values()) * seconds / (requests[-1].time - requests[0].time)


def draw_settings(seed, requests):
    """A policy, an admission and one or two limits, each of which causes misses in this traffic."""
    draw = random.Random(seed)
    age_s = (requests[-1].time - requests[0].time) * 2 ** draw.uniform(-7, -4.3)
    settings = dict(policy=draw.choice(("lru", "lru", "fifo")), min_uses=draw.choice((1, 1, 2, 3)))
    settings["cache_bytes"] = round(bytes_in(requests, age_s) / settings["min_uses"] ** 1.7)
    if settings["min_uses"] > 1:
        settings["use_counting"] = draw.choice(("in_queue", "in_queue", "until_stored"))
    kind = draw.choice(("size", "size", "size", "idle", "object"))
    if kind == "idle":
        settings.update(policy="lru", idle_expiry_s=round(age_s))
        del settings["cache_bytes"]
    if kind == "object":
        sizes = sorted(r.size for r in requests)
        settings["max_object_bytes"] = sizes[int(len(sizes) * draw.uniform(0.9, 0.98))]
        small = [r for r in requests if r.size <= settings["max_object_bytes"]]
        settings["cache_bytes"] = round(bytes_in(small, age_s) / settings["min_uses"] ** 1.7)
    return settings


def with_share(requests, share, change, salt=""):
    """Applies `change` to a share of the requests, picked by their times."""

    def is_picked(r):
        return zlib.crc32(f"{salt}{r.time}".encode()) < share * 2**32

    return [change(r) if is_picked(r) else r for r in requests]


def write_log(path, requests, settings, warm=0.0, plain=False):
    """The log of such a cache, without the first `warm` of its time."""
    start = requests[0].time + warm * (requests[-1].time - requests[0].time)
    lines = cache.log_lines(requests, cache.Cache(**settings), plain=plain)
    return cache.write_log(path, lines, start)


def add_statuses(trace, model, path):
    """Copies a CSV trace or a combined log, and adds the statuses of a model file's cache."""
    replay = subprocess.Popen([TOOLS / "cache-replay", model, trace], stdout=subprocess.PIPE)
    with replay, open(trace, "rb") as lines, open(path, "wb") as out:
        is_csv = str(trace).endswith(".csv")
        if is_csv:
            out.write(next(lines).rstrip() + b",cache\n")
        form = b"%s,%s\n" if is_csv else b"%s %s\n"
        out.writelines(
            form % (line[:-1], result[: result.index(b" ")].upper())
            for line, result in zip(lines, replay.stdout, strict=True)
        )
    return path


def differences(model, settings):
    """{setting: (found, true)} for those that `fit` got wrong, or found and should not have."""
    wrong = {}
    for name, true in {**TOP_LEVEL, "class_ttls": [], **settings}.items():
        found = model[name]
        if name == "class_ttls":
            found, true = ({row["class"]: row["ttl_s"] for row in rows} for rows in (found, true))
            close = found.keys() == true.keys() and all(
                abs(found[key] - true[key]) <= 0.1 * true[key] for key in true
            )
        elif found and true and name in (*TOLERANCES, "grace_s", "ram_bytes"):
            close = abs(found / true - 1) <= TOLERANCES.get(name, 0.1)
        else:
            close = found == true
        if not close:
            wrong[name] = (found, true)
    return wrong


def gaps_in_points(model):
    """How far the model's two hit rates are from the logged ones."""
    return [
        100 * abs(model["predicted"][rate] - logged) for rate, logged in model["observed"].items()
    ]
