"""Makes a what-if come true in a CSV trace, so that a replay can judge the answer to it."""

import heapq
import random
import statistics
import zlib

from . import cacheprint, errors_in_points, lru

HEADER = "time,key,size,class\n"


def lines_of(trace):
    with open(trace) as lines:
        next(lines)
        yield from lines


def save(path, lines):
    with open(path, "w") as out:
        out.write(HEADER)
        out.writelines(lines)
    return path


def time_of(line):
    return float(line[: line.index(",")])


def interleave(*traces):
    return heapq.merge(*traces, key=time_of)


def of_classes(lines, *names):
    endings = tuple(f",{name}\n" for name in names)
    return (line for line in lines if line.endswith(endings))


def url_share(lines, share):
    return (line for line in lines if zlib.crc32(line.split(",")[1].encode()) < share * 2**32)


def audience(lines, number, audiences):
    """The requests of one of several equal groups of users, who all want the same."""
    draw = random.Random(1)
    return (line for line in lines if int(draw.random() * audiences) == number)


def mean_of(curves):
    return {
        key: {column: statistics.mean(curve[key][column] for curve in curves) for column in row}
        for key, row in curves[0].items()
    }


def in_turn(lines, server, servers):
    """What one of several servers gets from a round-robin balancer."""
    return (line for i, line in enumerate(lines) if i % servers == server)


def retimed(lines, move):
    return (f"{move(time_of(line)):.3f}{line[line.index(','):]}" for line in lines)


def missed(lines, capacity):
    """The lines that an LRU cache passes on to its parent."""
    fields = ((line, line.split(",")) for line in lines)
    requests = (lru.Request(line, key, int(size), name) for line, (_, key, size, name) in fields)
    return (q.time for q in lru.misses(requests, capacity))


def footprint(lines):
    return sum(dict((key, int(size)) for _, key, size, _ in (s.split(",") for s in lines)).values())


def scan(trace, path, *words):
    cacheprint("scan", trace, "-o", path, *words)
    return path


def mean_error(predicted, truth, weight, name="*"):
    """In points, over the sizes of `truth`. `weight` is byte or request."""
    return statistics.mean(errors_in_points(predicted, truth, f"{weight}_hit_rate", name))
