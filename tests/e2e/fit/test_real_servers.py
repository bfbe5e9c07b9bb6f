"""`fit`, with no flag, on seconds of each real server's log. bench/servers.py has long runs."""

import random

from harness import Case, cacheprint_json, fitting, main
from harness.servers import NGINX_SLICES, Servers, zipf_trace

MIB = 1 << 20


class RealServers(Case):
    def fit(self, name, cache_bytes, trace, **settings):
        with Servers(self.dir) as servers:
            server = servers.start(name, cache_bytes, **settings)
            servers.replay({server: trace})
        model = cacheprint_json("fit", server.log)
        self.assertEqual(model["server_model"], name)
        self.assertGreater(model["agreement"], 0.97)
        self.assertLess(max(fitting.gaps_in_points(model)), 1.5)
        self.words = {row["setting"]: row["config"] for row in model["findings"]}
        return model

    def test_nginx_on_the_second_use_with_a_small_key_zone(self):
        settings = dict(path="keys_zone=cache:128k", location="proxy_cache_min_uses 2;")
        model = self.fit("nginx", 1024 * MIB, zipf_trace(12000, 20000, 2000), **settings)
        self.assertEqual((model["policy"], model["cache_bytes"]), ("lru", None))
        self.assertEqual(self.words["min_uses"], "proxy_cache_min_uses 2")
        self.assertTrue(750 < model["max_keys"] < 1000, model["max_keys"])

    def test_nginx_with_slices(self):
        place = random.Random(1)
        trace = [
            r._replace(is_range=i % 2, first=int(place.uniform(0, 0.8) * r.size))
            for i, r in enumerate(zipf_trace(3000, 1000, 40000))
        ]
        model = self.fit("nginx", 1024 * MIB, trace, location=NGINX_SLICES.format(size="64k"))
        self.assertEqual(self.words["stores_ranges"], "slice 64k")
        self.assertGreater(model["agreement"], 0.999)

    def test_varnish(self):
        trace = zipf_trace(6000, 10000, 8000)
        model = self.fit("varnish", 8 * MIB, trace, parameters=["lru_interval=0"])
        self.assertEqual((model["policy"], model["min_uses"]), ("lru", 1))
        self.assertAlmostEqual(model["cache_bytes"] / MIB, 8, delta=0.4)

    def test_squid_stores_no_large_object_and_no_range_miss(self):
        trace = zipf_trace(4000, 3000, 2000)
        large = {20: 3_500_000, 21: 4_500_000}
        trace = [r._replace(size=large.get(r.key, r.size)) for r in trace]
        trace = [r._replace(is_range=i % 5 == 0) for i, r in enumerate(trace)]
        model = self.fit("squid", 256 * MIB, trace)
        self.assertEqual(self.words["max_object_bytes"], "maximum_object_size 4 MB")
        self.assertEqual((model["stores_ranges"], model["cache_bytes"]), (False, None))

    def test_traffic_server_is_a_ring(self):
        model = self.fit("trafficserver", 136 * MIB, zipf_trace(8000, 10000, 70000))
        self.assertEqual((model["policy"], model["min_uses"]), ("fifo", 1))
        self.assertAlmostEqual(model["cache_bytes"] / MIB, 130, delta=12)


if __name__ == "__main__":
    main()
