"""Synthetic logs with incidents, and what each really cost; see tests/tools/incidents.c."""

import subprocess
from dataclasses import dataclass
from pathlib import Path

from . import CACHEPRINT, TOOLS, csv_rows, workload

EPOCH = 1767225600


@dataclass(frozen=True)
class Incident:
    """`argument` is a share or, for a swap, the class as workload.c takes it."""

    kind: str
    start_h: float
    end_h: float
    class_name: str
    argument: object

    def word(self, seed, stem):
        argument = self.argument
        if self.kind == "swap":
            argument = workload(f"{stem}.{self.start_h}.swap", "csv", seed, self.end_h, argument)
        return f"{self.kind}:{self.start_h}:{self.end_h}:{self.class_name}:{argument}"


def make(path, seed, hours, classes, cache_bytes, incidents=(), status=False, scan=None):
    """Writes the log or, if `scan` lists flags, only its snapshots. The truth goes beside it."""
    path = Path(path)
    words = [TOOLS / "incidents", cache_bytes, "status" if status else "plain", f"{path}.truth"]
    stages = [
        [TOOLS / "workload", "csv", seed, hours, *classes],
        words + [incident.word(seed, path) for incident in incidents],
    ]
    if not incidents and not status:
        del stages[1]
    if scan is not None:
        stages.append([CACHEPRINT, "scan", "-", "-o", "-", *scan])
    running = []
    with open(f"{path}.part", "wb") as out, open(f"{path}.err", "w+") as said:
        for stage in stages:
            source = running[-1].stdout if running else subprocess.DEVNULL
            sink = out if stage is stages[-1] else subprocess.PIPE
            running.append(
                subprocess.Popen(map(str, stage), stdin=source, stdout=sink, stderr=said)
            )
            if len(running) > 1:
                source.close()
        if any([process.wait() for process in running]):
            raise AssertionError(f"making {path} failed:\n{Path(said.name).read_text()}")
    for swap in path.parent.glob(f"{path.name}.*.swap"):
        swap.unlink()
    return Path(f"{path}.part").rename(path)


def costs(path, start_h, end_h):
    """What each class lost of its request hit rate over those hours, by the replay."""
    sums = {}
    for row in csv_rows(Path(f"{path}.truth").read_text()):
        if start_h <= int(row["hour"]) < end_h:
            numbers = [
                int(row[key]) for key in ("usual_hits", "usual_requests", "hits", "requests")
            ]
            for name in (row["class"], "*"):
                sums[name] = [a + b for a, b in zip(sums.get(name, [0] * 4), numbers)]
    return {name: s[0] / s[1] - s[2] / s[3] for name, s in sums.items() if s[1] and s[3]}


def hour_of(epoch_s):
    return (float(epoch_s) - EPOCH) / 3600
