"""A synthetic web site with decoy parameters, the faults that can be planted in it, and an exact
replay of any advice on it. It judges `advise`, and shares no code with it."""

import itertools
import math
import random
import time
from collections import Counter, namedtuple
from dataclasses import dataclass, field, replace

from . import cache

EPOCH = 1_767_225_600
DAY = 86400
# `query` is a tuple of (name, value). A `ttl` of None is "no-store".
Visit = namedtuple("Visit", "time host path query size cls ttl agent")

# Each of these selects content, so advice to drop one is harmful.
DECOYS = {"id", "w", "v", "lang", "tile", "ref", "variant", "utm_content"}
TYPES = dict(web="text/html", image="image/jpeg", download="application/zip")


def size_of(*identity, median=20_000):
    return 200 + int(median * min(20, math.exp(random.Random(repr(identity)).gauss(0, 1))))


def page(chance, rank, share):
    """The path, query, size and class of an object. `share` is how far the log has got."""
    kind = rank % 8
    if kind == 0:
        width = chance.choice((200, 800))
        return f"/img/{rank}.jpg", (("w", width),), size_of(rank) * width // 400, "image"
    if kind == 1:
        return "/api/item", (("id", rank),), size_of(rank, median=2000), "web"
    if kind == 2:  # a release, which seldom changes a file's size
        return f"/static/{rank}.js", (("v", int(share * 3)),), size_of(rank), "web"
    if kind == 3:  # a translation, which has the same size for two pages in three
        lang = chance.choice(("en", "de"))
        return f"/docs/{rank}.html", (("lang", lang),), size_of(rank, rank % 3 or lang), "web"
    if kind == 4:  # every tile has one size
        return f"/map/{rank % 40}.png", (("tile", rank),), 16384, "image"
    if kind == 5 and rank % 5 == 0:  # `ref` and `utm_content` matter only here
        query = ((chance.choice(("ref", "utm_content")), chance.randrange(2)),)
        return f"/files/{rank}.zip", query, size_of(rank, query), "download"
    if kind == 5:
        query = (("variant", chance.randrange(2)), ("lang", "en"))
        return f"/shop/{rank}.html", query, size_of(rank) + query[0][1], "web"
    query = (("ref", chance.randrange(3)),) if chance.random() < 0.3 else ()
    return f"/photos/{rank}.jpg", query, size_of(rank), "image"


def visits(count, seed, objects=4000, seconds=DAY):
    chance = random.Random(seed)
    weights = list(itertools.accumulate(rank**-0.8 for rank in range(1, objects + 1)))
    ranks = chance.choices(
        range(seed * objects, (seed + 1) * objects), cum_weights=weights, k=count
    )
    times = sorted(round(EPOCH + chance.uniform(0, seconds), 3) for _ in ranks)
    return [
        Visit(at, "www.example.com", *page(chance, rank, i / count), 30 * DAY, "Browser/1")
        for i, (at, rank) in enumerate(zip(times, ranks))
    ]


def change_some(trace, share, change, seed=1):
    """Gives `change` a visit and a random generator, for this share of the visits."""
    chance = random.Random(f"{seed} {share}")
    return [change(v, chance) if chance.random() < share else v for v in trace]


def with_params(trace, share, *names, values=1 << 60):
    def add(v, chance):
        more = tuple((name, f"{chance.randrange(values):x}") for name in names)
        return v._replace(query=v.query + more, agent="Campaign/2")

    return change_some(trace, share, add, names)


def with_ttl(trace, cls, ttl):
    return [v._replace(ttl=ttl) if v.cls == cls else v for v in trace]


def unstored(trace, directory):
    return [v._replace(ttl=None) if v.path.startswith(directory) else v for v in trace]


def url_of(v):
    return v.path + "?" * bool(v.query) + "&".join(f"{name}={value}" for name, value in v.query)


@dataclass(frozen=True)
class Setup:
    """A cache's settings, as harness/cache.py names them, and its rules for keys and TTLs."""

    settings: dict = field(default_factory=dict)
    dropped: frozenset = frozenset()
    sorts: bool = False
    folds_case: bool = True
    mirrors: frozenset = frozenset()
    ttls: dict = field(default_factory=dict)  # by class, or by the start of an unstored path

    def key_of(self, v):
        host = v.host.lower() if self.folds_case else v.host
        query = [param for param in v.query if param[0] not in self.dropped]
        return host in self.mirrors or host, v.path, tuple(sorted(query) if self.sorts else query)

    def ttl_of(self, v):
        if v.ttl is None:
            return next((ttl for start, ttl in self.ttls.items() if v.path.startswith(start)), 0)
        return self.ttls.get(v.cls, self.ttls.get("*", v.ttl))

    def after(self, action):
        """The setup once a row of `actions` is followed."""
        kind, subject, value = action["kind"], action["subject"], action["value"]
        if kind == "drop_param":
            return replace(self, dropped=self.dropped | set(subject.split(",")))
        if subject in ("parameter_order", "host_case"):
            return replace(
                self, **{"sorts" if subject == "parameter_order" else "folds_case": True}
            )
        if kind == "normalise_key":
            return replace(self, mirrors=frozenset(("www.example.com", *subject.split(","))))
        if kind in ("ttl", "cacheable"):
            return replace(self, ttls={**self.ttls, subject or action["class"]: value})
        names = dict(idle_expiry="idle_expiry_s", admission="min_uses", size="cache_bytes")
        names.update(max_object="max_object_bytes", keys="max_keys")
        return replace(self, settings={**self.settings, names[kind]: value})

    def serve(self, trace):
        """A cache.Result for each visit."""
        server = cache.Cache(obeys_logged_ttl=True, **self.settings)
        for v in trace:
            if ttl := self.ttl_of(v):
                yield server.serve(cache.Request(v.time, self.key_of(v), v.size, v.cls, ttl=ttl))
            else:
                yield cache.Result("MISS", "uncacheable", v.size, 0)

    def hit_rates(self, trace, start=0):
        results = list(zip(trace, self.serve(trace)))[start:]
        hits = [v.size for v, result in results if result.status in cache.HITS]
        return len(hits) / len(results), sum(hits) / sum(v.size for v, _ in results)

    def causes(self, trace):
        return Counter(result.cause for result in self.serve(trace))


def moved(trace, seconds):
    return [v._replace(time=v.time + seconds) for v in trace]


def changed_at(trace, time_s, before, after):
    """A cache.Result for each visit, from a cache whose setup changes then. It has at once what it
    would hold had it always had the new one."""
    return [
        new if v.time >= time_s else old
        for v, old, new in zip(trace, before.serve(trace), after.serve(trace))
    ]


def write_log(path, trace, setup, start=0, has_headers=True, results=None):
    """nginx's combined format with the time, host and cache status after it."""
    with open(path, "w") as log:
        for v, result in itertools.islice(zip(trace, results or setup.serve(trace)), start, None):
            date = time.strftime("%d/%b/%Y:%H:%M:%S +0000", time.gmtime(v.time))
            control = "no-store" if v.ttl is None else f"max-age={v.ttl}"
            log.write(
                f'192.0.2.1 - - [{date}] "GET {url_of(v)} HTTP/1.1" 200 {v.size} "-" "{v.agent}" '
                f'{v.time:.3f} {v.host} {result.status} "{TYPES[v.cls]}" "-" '
                f'"{control if has_headers else "-"}"\n'
            )
    return path


def kinds(answer):
    return [(a["kind"], a["subject"] or a["class"]) for a in answer["actions"]]


def rates(row):
    return row["request_hit_rate"], row["byte_hit_rate"]


def causes(answer, name="*", weight="requests"):
    return {c["cause"]: c[weight] for c in answer["causes"] if c["class"] == name and c[weight]}
