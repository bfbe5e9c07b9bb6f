"""How a benchmark prints its figures, and fails on a regression."""

import os
import resource
import subprocess
import sys


class Figures:
    def __init__(self):
        self.shortfalls, self.regressions = [], []

    def show(self, what, figure, unit="", most=None, least=None, limit=None):
        """`most` or `least` is the target. A figure that is worse than `limit` is a regression.

        The limit is the target, unless it is given: for a target that has not been reached, it is a
        little worse than the figure in the docs. A figure between the two is a shortfall."""
        sign = 1 if most is not None else -1
        target = most if most is not None else least
        limit = target if limit is None else limit
        text = "" if target is None else f"at {'most' if sign > 0 else 'least'} {target}"
        if target is not None and not sign * figure <= sign * limit:
            self.regressions.append(what)
            text += f"  REGRESSION: the limit is {limit}"
        elif target is not None and sign * figure > sign * target:
            self.shortfalls.append(what)
            text += f"  SHORTFALL, within its limit of {limit}"
        print(f"{what:<66}{figure:9.3f} {unit:<8}{text}", flush=True)

    def finish(self):
        for title, names in ("Short of a target", self.shortfalls), ("Regressed", self.regressions):
            for name in names:
                print(f"{title}: {name.strip()}")
        sys.exit(1 if self.regressions else 0)


def cpu_seconds(*words, **more):
    """Runs a program, and returns its user and system time."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    more.setdefault("stdout", subprocess.DEVNULL)
    subprocess.run([str(word) for word in words], check=True, stderr=subprocess.DEVNULL, **more)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def first_thread_seconds(*words):
    """Runs a program, and returns the CPU time of its first thread alone."""
    quiet = dict(stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    with subprocess.Popen([str(word) for word in words], **quiet) as process:
        os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOWAIT)
        with open(f"/proc/{process.pid}/schedstat") as times:
            nanoseconds = int(times.read().split()[0])
    assert process.returncode == 0, words
    return nanoseconds / 1e9
