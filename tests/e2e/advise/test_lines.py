"""The configuration lines of `advise`, in the real servers."""

import json

from harness import Case, cache, cacheprint_json, main, sites
from harness.pasting import Pasted, hits_in
from harness.sites import Setup

CACHE_BYTES = 256 << 20
# Text that ends a string, a statement or a pattern in some server's syntax.
AWKWARD = "a'b;{$x}(|*[,"


def faulty_site():
    """Each fault of keys and lifetimes at once."""
    trace = sites.unstored(sites.with_ttl(sites.visits(12_000, 1, 500), "image", 60), "/docs/")
    trace = sites.with_params(sites.with_params(trace, 0.1, "utm_source"), 0.12, AWKWARD)
    trace = sites.change_some(trace, 0.5, lambda v, _: v._replace(query=v.query[::-1]))
    return sites.change_some(trace, 0.3, lambda v, _: v._replace(host="cdn.example.com"))


class Lines(Case):
    def advice(self, server):
        log = sites.write_log(self.dir / "access.log", faulty_site(), Setup())
        answer = cacheprint_json("advise", log, "--server-model", server)
        self.assertLessEqual(
            {"drop_param", "normalise_key", "ttl", "cacheable"},
            {a["kind"] for a in answer["actions"]},
        )
        return answer

    def other_actions(self, server):
        """Those for the limits of three small servers, which get large objects and ranges."""
        requests = [
            cache.Request(v.time, sites.url_of(v), v.size * 10, v.cls)
            for v in sites.visits(9000, 1, 500)
        ]
        for limits in (
            dict(cache_bytes=20e6),
            dict(
                cache_bytes=1e9, max_keys=150, max_object_bytes=3e5, min_uses=2, idle_expiry_s=3600
            ),
        ):
            lines = []
            for i in range(3):
                lines += cache.log_lines(requests[i::3], cache.Cache(**limits), f"edge{i}")
            log = self.write("pop.csv", cache.HEADER + "".join(line for _, line in sorted(lines)))
            model = self.write("model.json", json.dumps(dict(limits, server_model="none")))
            yield from cacheprint_json("advise", log, "--server-model", server, "--model", model)[
                "actions"
            ]

    def check(self, server):
        answer = self.advice(server)
        with Pasted(self.dir, only_check=True) as servers:
            configs = [a["config"] for a in (*answer["actions"], *self.other_actions(server))]
            for lines in dict.fromkeys(configs):
                with self.subTest(lines):
                    servers.start(server, CACHE_BYTES, lines=lines)
            servers.only_check = False
            running = servers.start(server, CACHE_BYTES, lines=answer["together"]["config"])
            visits, hits = zip(*self.probes())
            servers.visit({running: visits})
            self.assertEqual(list(zip(visits, hits_in(running.log))), list(zip(visits, hits)))

    def probes(self):
        """Visits, and whether each must hit."""
        a, b, utm = ("variant", 1), ("lang", "en"), ("utm_source", "x")
        rows = [
            (0.0, "www.example.com", "/shop/1.html", (a, b), 600, False),
            (0.0, "www.example.com", "/photos/1.jpg", (), 1, False),
            (0.5, "www.example.com", "/shop/1.html", (utm, b, (AWKWARD, 2), a), 600, True),
            (0.5, "cdn.example.com", "/shop/1.html", (a, b, utm), 600, True),
            (0.5, "other.example", "/shop/1.html", (a, b), 600, False),
            (0.5, "www.example.com", "/shop/1.html", (("variant", 2), b), 600, False),
            (0.5, "www.example.com", "/shop/1.html", (a, b, ("not_utm_source", 1)), 600, False),
            (2.5, "www.example.com", "/photos/1.jpg", (utm,), 1, True),
        ]
        return [(sites.Visit(*row[:4], 1000, "web", row[4], "-"), row[5]) for row in rows]

    def test_nginx(self):
        self.check("nginx")

    def test_varnish(self):
        self.check("varnish")

    def test_squid(self):
        self.check("squid")

    def test_traffic_server(self):
        self.check("trafficserver")


if __name__ == "__main__":
    main()
