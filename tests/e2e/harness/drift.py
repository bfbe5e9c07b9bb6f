"""Small synthetic logs for the tests of drift alerts."""

from . import Case, cacheprint_json
from .incidents import Incident, make

CLASSES = ("web:0.35:0.01", "video:0.15:0.05:8")
SIZE = 300_000_000
BUST = Incident("bust", 44, 50, "web", 0.3)
SHRINK = Incident("shrink", 44, 50, "*", 0.1)


def told(alerts, *keys):
    return [tuple(alert[key] for key in keys or ("class", "kind", "cause")) for alert in alerts]


class Drift(Case):
    def log(self, *incidents, name="log.csv", hours=58, classes=CLASSES, seed=1, **more):
        return make(self.dir / name, seed, hours, classes, SIZE, incidents, **more)

    def server(self, name, *incidents, pop="fra", size=SIZE, **more):
        scan = ["--server", name, "--pop", pop, "--cache-size", size, "--exact"]
        seed = sum(name.encode())
        return self.log(*incidents, name=f"{name}.fd", seed=seed, status=True, scan=scan, **more)

    def alerts(self, *words, size=SIZE):
        return cacheprint_json("drift", *words, *(["--size", size] if size else []))["alerts"]
