"""How a benchmark prints its figures, and fails if one misses its target."""

import resource
import subprocess
import sys


class Figures:
    def __init__(self):
        self.missed = []

    def show(self, what, figure, unit="", most=None, least=None):
        target = f"at most {most}" if most is not None else f"at least {least}" if least else ""
        met = (most is None or figure <= most) and (least is None or figure >= least)
        print(f"{what:<66}{figure:9.3f} {unit:<8}{target}{'' if met else '  MISSED'}", flush=True)
        if not met:
            self.missed.append(what)

    def finish(self):
        sys.exit(1 if self.missed else 0)


def cpu_seconds(*words, **more):
    """Runs a program, and returns its user and system time."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    more.setdefault("stdout", subprocess.DEVNULL)
    subprocess.run([str(word) for word in words], check=True, stderr=subprocess.DEVNULL, **more)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
