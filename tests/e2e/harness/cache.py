"""A cache server in plain Python, which judges the cache model and writes logs for `fit`.

It shares no code and no method with the product. Its settings have the names of a model file.
"""

import heapq
import math
from collections import OrderedDict, namedtuple

# `op` is GET, RANGE (which asks for a tenth of the object) or PURGE.
Request = namedtuple("Request", "time key size cls op ttl", defaults=("GET", None))
Result = namedtuple("Result", "status cause fetched written")
HITS = ("HIT", "STALE", "REVALIDATED")
IDEAL = dict(
    policy="lru",
    cache_bytes=math.inf,
    max_keys=math.inf,
    max_object_bytes=math.inf,
    idle_expiry_s=math.inf,
    min_uses=1,
    use_counting="in_queue",
    overhead_bytes=0,
    block_bytes=1,
    ring=False,
    rewrite_bytes=0,
    ram_bytes=0,
    obeys_logged_ttl=False,
    class_ttls=(),
    grace_s=0,
    unchanged_share=0,  # 0 or 1
    drops_stale=False,
    obeys_purges=False,
    stores_ranges=True,
)


class Entry:
    """A copy on disk, or with no `fetched` time a key that only counts uses."""

    __slots__ = ("room", "used", "fetched", "uses")

    def __init__(self, room, used, fetched, uses=0):
        self.room, self.used, self.fetched, self.uses = room, used, fetched, uses


class Cache:
    def __init__(self, **settings):
        assert settings.keys() <= IDEAL.keys(), settings
        self.__dict__.update(IDEAL, **settings)
        self.ttls = {row["class"]: row["ttl_s"] for row in self.class_ttls}
        self.queue, self.held = OrderedDict(), 0  # by serial number, oldest first
        self.serials, self.serial = {}, 0
        self.ram, self.ram_held = OrderedDict(), 0
        self.why, self.counts, self.deadlines = {}, {}, []

    def room_of(self, size):
        return -(-(size + self.overhead_bytes) // self.block_bytes) * self.block_bytes

    def ttl_of(self, r):
        if self.obeys_logged_ttl and r.ttl is not None:
            return r.ttl
        return self.ttls.get(r.cls, self.ttls.get("*", math.inf))

    def find(self, key):
        return self.queue[self.serials[key]][1] if key in self.serials else None

    def remove(self, key, why):
        self.why[key] = why
        serial = self.serials.pop(key)
        if not self.ring or not self.queue[serial][1].room:
            self.held -= self.queue.pop(serial)[1].room

    def insert(self, key, entry):
        self.serial += 1
        self.serials[key], self.queue[self.serial] = self.serial, (key, entry)
        self.held += entry.room
        while self.held > self.cache_bytes or len(self.queue) > self.max_keys:
            serial, (victim, old) = self.queue.popitem(last=False)
            self.held -= old.room
            if self.serials.get(victim) == serial:
                del self.serials[victim]
                self.why[victim] = "capacity"

    def touch(self, r, entry):
        entry.used = r.time
        if self.policy == "lru":
            self.queue.move_to_end(self.serials[r.key])

    def sweep(self, r):
        while self.deadlines and self.deadlines[0][0] <= r.time:
            _, key, fetched = heapq.heappop(self.deadlines)
            if key in self.serials and self.find(key).fetched == fetched:
                self.remove(key, "expired")
        while self.queue and not self.ring and self.idle_expiry_s < math.inf:
            key, oldest = next(iter(self.queue.values()))
            if r.time - oldest.used <= self.idle_expiry_s:
                break
            self.remove(key, "idle")
        if r.key in self.serials and r.time - self.find(r.key).used > self.idle_expiry_s:
            self.remove(r.key, "idle")
        if r.key in self.ram and r.time - self.ram[r.key].used > self.idle_expiry_s:
            self.leave_ram(r.key)
            self.why[r.key] = "idle"

    def refresh(self, r, entry):
        entry.fetched = r.time
        if self.drops_stale:
            deadline = r.time + self.ttl_of(r) + self.grace_s
            heapq.heappush(self.deadlines, (deadline, r.key, r.time))

    def count_use(self, r, entry):
        if self.use_counting == "in_queue":
            return entry.uses + 1 if entry else 1
        uses, last = self.counts.get(r.key, (0, r.time))
        if self.use_counting == "until_stored" and r.time - last > self.idle_expiry_s:
            uses = 0
        self.counts[r.key] = (uses + 1, r.time)
        return uses + 1

    def admit(self, r, entry):
        """Whether the object, of which there is no copy, is stored."""
        if self.ttl_of(r) == 0 or (r.op == "RANGE" and not self.stores_ranges):
            self.why[r.key] = "uncacheable"
        elif r.size > self.max_object_bytes or self.room_of(r.size) > self.cache_bytes:
            self.why[r.key] = "too_large"
        elif (uses := self.count_use(r, entry)) >= self.min_uses:
            if self.use_counting == "until_stored":
                del self.counts[r.key]
            return self.store(r)
        else:
            self.why[r.key] = "admission"
            if entry:
                entry.uses = uses
                self.touch(r, entry)
            elif self.use_counting == "in_queue":
                self.insert(r.key, Entry(0, r.time, None, uses))
        return False

    def store(self, r):
        if r.key in self.serials:
            self.remove(r.key, "expired")
        entry = Entry(self.room_of(r.size), r.time, r.time)
        self.refresh(r, entry)
        self.insert(r.key, entry)
        return True

    def fetch(self, r, entry):
        self.leave_ram(r.key)
        if entry is None or entry.fetched is None:
            stored = self.admit(r, entry)
        elif r.op == "RANGE" and not self.stores_ranges:
            stored = False
        elif self.ring:
            stored = self.store(r)
        else:
            stored = True
            self.refresh(r, entry)
            self.touch(r, entry)
        return r.size if stored else sent(r), self.room_of(r.size) if stored else 0

    def rewrite(self, r, entry):
        """Writes a small copy anew, or a large one's header, and returns the room that it took."""
        self.leave_ram(r.key)
        if r.size <= self.rewrite_bytes:
            self.store(r)
            return self.room_of(r.size)
        self.refresh(r, entry)
        self.touch(r, entry)
        self.insert(object(), Entry(self.rewrite_bytes, r.time, None))
        return self.rewrite_bytes

    def leave_ram(self, key):
        if key in self.ram:
            self.ram_held -= self.ram.pop(key).room

    def enter_ram(self, r, fetched):
        self.leave_ram(r.key)
        if r.size <= self.ram_bytes:
            self.ram[r.key] = Entry(r.size, r.time, fetched)
            self.ram_held += r.size
        while self.ram_held > self.ram_bytes:
            self.leave_ram(next(iter(self.ram)))

    def purge(self, key):
        self.leave_ram(key)
        if key in self.serials and self.find(key).fetched is not None:
            self.remove(key, "purged")

    def serve(self, r):
        """A Result, or None for a purge."""
        if r.op == "PURGE":
            return self.purge(r.key) if self.obeys_purges else None
        self.sweep(r)
        entry = self.find(r.key)
        on_disk = entry if entry and entry.fetched is not None else None
        copy = on_disk or self.ram.get(r.key)
        if not copy:
            cause = "admission" if entry else self.why.get(r.key, "first_use")
            return Result("MISS", cause, *self.fetch(r, entry))
        overdue = r.time - copy.fetched - self.ttl_of(r)
        status = "HIT" if overdue < 0 else "STALE" if overdue < self.grace_s else "REVALIDATED"
        if status == "STALE" and not self.unchanged_share:
            return Result(status, "none", *self.fetch(r, entry))
        if status == "REVALIDATED" and not self.unchanged_share:
            return Result("EXPIRED", "expired", *self.fetch(r, entry))
        if status == "REVALIDATED" and on_disk and self.ring and self.rewrite_bytes:
            return Result(status, "none", 0, self.rewrite(r, on_disk))
        if status != "HIT":
            self.refresh(r, copy)
        if on_disk:
            self.touch(r, on_disk)
        if self.ram_bytes:
            self.enter_ram(r, copy.fetched)
        return Result(status, "none", 0, 0)


def sent(r):
    return r.size // 10 + 1 if r.op == "RANGE" else r.size


def read(path):
    """The requests of a CSV trace from tests/tools/workload.c."""
    with open(path) as lines:
        rows = (line.rstrip().split(",") for line in list(lines)[1:])
        return [Request(float(time), key, int(size), cls) for time, key, size, cls in rows]


def log_lines(requests, cache, server="-", plain=False):
    """(time, line) pairs under HEADER. A `plain` server logs only HIT or MISS."""
    for r in requests:
        result = cache.serve(r)
        status = "-" if not result else result.status
        if plain and result:
            status = "HIT" if status in HITS else "MISS"
        method, code = ("PURGE", 200) if not result else ("GET", 206 if r.op == "RANGE" else 200)
        ttl = "-" if r.ttl is None else r.ttl
        fields = f"{method},{r.key},{code},{sent(r)},{r.size},{r.cls},{status},{ttl},{server}"
        yield r.time, f"{r.time:.3f},{fields}\n"


HEADER = "time,method,key,status,bytes,object_size,class,cache,ttl,server\n"


def write_log(path, lines, from_time=0):
    """Leaves out the lines before `from_time`, so that the log starts on a warm cache."""
    with open(path, "w") as out:
        out.write(HEADER)
        out.writelines(line for time, line in lines if time >= from_time)
    return path
