"""Every route of a collector answers as the release's did."""

import json
import re

from harness import cacheprint, main, wait_for
from harness.collector import Collector
from inputs import START_S
from record import Recorded

CONFIG = {
    "merge-delay": 0,
    "plan-every": 0,
    "plan-load-change": 0,
    "plan-cooldown": "1h",
    "keep-windows": "10d",
    "alert-patience": 0,
}
PLANNERS = {
    "provision": {"sites": "sites.csv", "today": "today.csv", "pop": "sea", "peak": True},
    "place": {
        "pops": "pops.csv",
        "ingress": [{"class": "*", "ingress": "nyc", "transit": "provider"}],
        "server-cost": 0.5,
        "server-mbps": 4,
        "server-disk": "200MB",
    },
}
SIZES = "sizes=10MB,100MB,1GB"
PRICES = "storage-cost=2&miss-cost=0.02"
FLEET_ROUTES = [
    "/healthz",
    "/v1/set-aside",
    "/v1/set-aside/1",
    "/v1/set-aside/99",
    "/v1/pops",
    "/v1/pops?pop=sea&last=3h",
    "/v1/servers",
    f"/v1/servers?server=edge3&since={START_S}&until={START_S + 7200}",
    "/v1/series",
    "/v1/series?pop=sea&step=2h",
    "/v1/series?server=edge1&last=2h",
    "/v1/curve",
    f"/v1/curve?{SIZES}&pop=sea&pooled=true",
    f"/v1/curve?{SIZES}&server=edge3&last=2h&cache-size=20MB",
    f"/v1/curve?{SIZES}&since={START_S + 3600}&until=2026-01-01T04:00:00Z&settled=true",
    f"/v1/curve?{SIZES}&mix=web*2%2Bshare(video,25%25)",
    f"/v1/curve?{SIZES}&pop=sea&behind=20MB",
    f"/v1/curve?{SIZES}&pop=sfo&users=0.5&align",
    f"/v1/curve?{SIZES}&resolution=hours",
    "/v1/curve?as-deployed=true",
    "/v1/curve?fine&pop=sfo",
    "/v1/depth?pop=sea",
    "/v1/depth?depths=10MB,100MB&policy=lru&unit=bytes",
    "/v1/heatmap?top=1",
    f"/v1/hierarchy?pop=sea&{PRICES}&child-miss-cost=0.002",
    f"/v1/hierarchy?zipf=0.8&objects=1e5&children=4&{PRICES}&child-miss-cost=0.002",
    f"/v1/mix?mix=web*2%2Bvideo&{SIZES}",
    "/v1/mix?pop=sea&pooled",
    "/v1/overlap",
    "/v1/overlap?by=pop",
    "/v1/partition?size=200MB&target=video=0.1&request-target=web=0.2",
    "/v1/popularity?pop=sea",
    f"/v1/popularity?show=curve&{SIZES}",
    "/v1/size?byte-hit-rate=0.3",
    f"/v1/size?{PRICES}&class-miss-cost=video=0.1&hour-factor=2-4=3",
    "/v1/plans",
    "/v1/plans/provision",
    "POST /v1/plans/provision",
    "POST /v1/plans/place",
    "POST /v1/plans",
    "/v1/plans?",
    "/v1/plans/provision?",
    "/v1/plans/place",
    "/v1/plans/1",
    "/v1/plans/99",
    "/v1/plans/place/latest",
    "/v1/plans/provision/history",
    "/v1/plans/place/history?before=4&limit=1",
    # Refusals
    "/v1/absent",
    "DELETE /v1/curve",
    "/v1/curve?nonsense=1",
    "/v1/curve?sizes=large",
    "/v1/curve?pop=absent",
    "/v1/curve?mix=absent",
    "/v1/curve?since=2030-01-01T00:00:00Z",
    "/v1/depth?policy=lfu",
    "/v1/depth?each=each.csv",
    "/v1/mix?output=mix.fd",
    "/v1/size?costs=costs.yaml",
    "/v1/size?byte-hit-rate=0.999",
    "/v1/partition",
    "/v1/series?step=never",
    "/v1/provision",
]
DOWNLOADS = [
    "",
    "?pop=sea&by-server=true",
    "?server=edge3&last=2h",
    "?resolution=hours&settled=true",
]
DRIFT_ROUTES = [
    "/v1/alerts",
    "/v1/alerts?state=resolved&kind=traffic&class=web&pop=nyc&limit=1",
    "/v1/alerts?state=firing",
    f"/v1/alerts?since={START_S}&until={START_S + 3600}",
    "/v1/alerts?state=nonsense",
    "/v1/drift",
    "/v1/drift?size=200MB&alert-drop=0.05&server=edge4",
    "/v1/pops?last=12h",
    "/v1/servers?last=12h",
    "/v1/series?step=6h",
]

WALL_CLOCK = [
    r"(body|place|provision|(runs|messages)/\d+)/time",
    "last_heard",
    "samples/cacheprint_plan_(duration|last_run_timestamp)_seconds.*",
]
# How often a test polls decides the counts of answers and connections.
THE_PROCESS = ["samples/(process_.*|cacheprint_http_connections|cacheprint_http_answers.*200.*)"]
THE_BUILD = ["store_bytes", "samples/cacheprint_collector_store_bytes"]


def settle(collector):
    collector.settle()
    wait_for(lambda: collector.status()["drift"]["settled"], "the drift detector")


class Routes(Recorded):
    record_name = "routes"
    varying_fields = "|".join(WALL_CLOCK + THE_PROCESS + THE_BUILD)

    def start(self, name, **config):
        path = self.dir / f"{name}.yaml"
        path.write_text(json.dumps({**CONFIG, **config}))
        collector = Collector(self.dir / name, "-c", path, cwd=self.dir)
        self.addCleanup(collector.kill)
        return collector

    def check_route(self, collector, route, body=None, case=None):
        method, _, path = route.rpartition(" ")
        status, media_type, answer = collector.exchange(path, body, method=method or "GET")
        if media_type == "application/json":
            answer = json.loads(answer)
            if status >= 400:
                answer = {key: type(value).__name__ for key, value in answer.items()}
        else:
            answer = answer.hex()
        self.check(case or route, {"status": status, "type": media_type, "body": answer})

    def check_status(self, collector, case):
        """Any write wakes the collector's upkeep for a moment, so this waits for it to rest."""

        def at_rest():
            status = collector.status()
            return status["upkeep"]["settled"] and status["drift"]["settled"] and status

        status = wait_for(at_rest, "the collector to settle")
        self.check(case, {"body": {**status, "version": type(status["version"]).__name__}})

    def check_metrics(self, collector, case):
        """Each metric's type, and each sample's labels and value."""
        types = dict(re.findall(r"^# TYPE (\S+) (\S+)", collector.call("/metrics").decode(), re.M))
        samples = {
            re.sub('version="[^"]*"', "version", k): v for k, v in collector.metrics().items()
        }
        self.check(case, {"types": types, "samples": samples})

    def check_curve(self, source, case):
        answer = cacheprint("curve", source, "--sizes=10MB,100MB", "--json", cwd=self.dir).stdout
        self.check(case, json.loads(answer))

    def test_a_fleet(self):
        collector = self.start("fleet", **PLANNERS)
        self.check_route(collector, "/v1/curve", case="/v1/curve of an empty store")
        scans = [(self.dir / f"edge{n}.fd").read_bytes() for n in (1, 2, 3)]
        posts = {"a fleet": b"".join(scans), "a repeat": scans[0], "a bad snapshot": b"\n\x03bad"}
        for name, body in posts.items():
            self.check_route(collector, "POST /v1/snapshots", body, f"post {name}")
            settle(collector)
        self.check_status(collector, "/v1/status of a fleet")
        for route in FLEET_ROUTES:
            self.check_route(collector, route)
        self.check_metrics(collector, "/metrics of a fleet")
        for query in DOWNLOADS:
            (self.dir / "got.fd").write_bytes(collector.call(f"/v1/snapshots{query}"))
            self.check_curve("got.fd", f"curve of /v1/snapshots{query}")
        self.check_curve(collector.url, "curve of a collector's URL")
        self.check("/", {"type": collector.exchange("/")[1]})

        (self.dir / "copy" / "data").mkdir(parents=True)
        copy = self.dir / "copy" / "data" / "cacheprint.db"
        cacheprint("backup", "--data-dir", collector.data_dir, "-o", copy)
        collector.stop()
        restored = self.start("copy", **PLANNERS)
        restored.settle()
        for route in (f"/v1/curve?{SIZES}", "/v1/plans/place/history"):
            self.check_route(restored, route, case=f"{route} after a backup")
        restored.stop()

    def test_drift(self):
        collector = self.start("drift")
        collector.post(self.dir / "bust.fd")
        settle(collector)
        self.check_status(collector, "/v1/status after drift")
        for route in DRIFT_ROUTES:
            self.check_route(collector, route)
        self.check_metrics(collector, "/metrics after drift")
        collector.stop()


if __name__ == "__main__":
    main()
