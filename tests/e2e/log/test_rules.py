"""HTTP as caches see it: keys, classes, sizes, slices, directives and the server's own room."""

import json

import harness
from harness import cacheprint_json
from harness.logs import EPOCH, combined, keys_of, read_log, records

MIB = 1 << 20


class Rules(harness.Case):
    def log(self, *lines):
        """JSON lines a second apart, each a GET of 1,000 bytes but for what is given."""
        usual = {"host": "a.example", "method": "GET", "uri": "/a", "status": 200, "bytes": 1000}
        text = "".join(
            json.dumps({"time": EPOCH + i, **usual, **line}) + "\n" for i, line in enumerate(lines)
        )
        return self.write("a.log", text)

    def column(self, field, *words):
        return [getattr(record, field) for record in records(*words)]

    def hits(self, path, size, *flags):
        curve = cacheprint_json("curve", path, "--exact", "--sizes", size, *flags)
        return round(curve["rows"][0]["request_hit_rate"] * curve["requests"], 2)

    def test_key_rules(self):
        path = self.log({"uri": "/a?utm_x=1&id=2&v=3&utm"}, {"uri": "/a?utm_y=1"})
        for flags, keys in (
            ([], ["a.example/a?utm_x=1&id=2&v=3&utm", "a.example/a?utm_y=1"]),
            (["--ignore-host"], ["/a?utm_x=1&id=2&v=3&utm", "/a?utm_y=1"]),
            (["--ignore-query"], ["a.example/a", "a.example/a"]),
            (["--drop-param", "utm_*,v"], ["a.example/a?id=2&utm", "a.example/a"]),
            (["--keep-param", "v", "--keep-param", "id"], ["a.example/a?id=2&v=3", "a.example/a"]),
        ):
            self.assertEqual(self.column("key", path, *flags), keys_of(*keys), flags)

    def test_a_logged_cache_key_is_the_key(self):
        path = self.log({"cache_key": "k", "uri": "/a.jpg"}, {"cache_key": "k", "uri": "/b.jpg"})
        self.assertEqual(self.column("key", path), keys_of("k", "k"))

    def test_classes(self):
        path = self.log(
            {"uri": "/v1/a.JPG?x.mp4", "tenant": "x"},
            {"uri": "/v2/b", "host": "B.example:80", "content_type": "video/mp4", "tenant": "y"},
            {"uri": "/c.zip", "tenant": "x"},
        )
        for flags, names in (
            ([], ["image", "video", "download"]),
            (["--class-by", "host"], ["a.example", "b.example", "a.example"]),
            (["--class-by", "path"], ["v1", "v2", "/"]),
            (["--class-by", "none"], ["default"] * 3),
            (["--class-by", "tenant"], ["x", "y", "x"]),
            (["--class-by", "path", "--max-classes", 1], ["v1", "other", "other"]),
            (["--class-rule", r"api$1=path~^/v(\d)/"], ["api1", "api2", "download"]),
            (["--class-rule", "y=tenant~y", "--class-rule", r"q=url~\?|b"], ["q", "y", "download"]),
        ):
            self.assertEqual(self.column("name", path, *flags), names, flags)

    def test_a_304_keeps_the_class_of_its_object(self):
        path = self.log({"content_type": "image/png"}, {"status": 304, "bytes": 0})
        self.assertEqual(self.column("name", path), ["image", "image"])

    def test_probes_use_up_no_class(self):
        path = self.log({"host": "probe.example", "status": 404}, {})
        self.assertEqual(
            self.column("name", path, "--class-by", "host", "--max-classes", 1), ["", "a.example"]
        )

    def test_upstreams_are_named_by_their_longest_prefix(self):
        rows = (
            'Peers\r\nname;prefix\r\nwide;10.0.0.0/8\r\n"a;b";10.1.0.0/17\r\nsix;2001:db8::/32\r\n'
        )
        prefixes = self.write("prefixes.csv", rows.encode("utf-16"))
        addresses = [
            "10.1.127.1:80",
            "10.1.128.1",
            "[2001:db8::1]:443",
            "10.0.0.1:80, 192.0.2.1:80",
        ]
        # A hit has no upstream, and belongs where its object came from.
        lines = [{"uri": f"/{i}", "upstream_addr": a} for i, a in enumerate(addresses)]
        path = self.log(*lines, {"uri": "/0", "upstream_addr": ""})
        self.assertEqual(
            self.column("name", path, "--class-by", "upstream", "--prefixes", prefixes),
            ["a;b", "wide", "six", "other", "a;b"],
        )
        self.assertEqual(
            self.column("name", path, "--class-by", "upstream")[2:4], ["2001:db8::1", "192.0.2.1"]
        )
        for text, said in (
            ("10.0.0.0/8,a\n10.0.0.0/33,b\n", "bad.csv:2:"),
            ("10.0.0.0/8,a\n10.1.0.0/8,b\n", "another name"),
        ):
            bad = self.write("bad.csv", text)
            self.assertIn(said, read_log(path, "--prefixes", bad, status=1).stderr)

    def test_what_is_stored(self):
        path = self.log(
            {"method": "HEAD"},
            {"status": 404},
            {"method": "BAN"},
            {"method": "PUT"},
            {"cache": "BYPASS"},
            {"cache_control": "private"},
            {"cache_control": 'private="Set-Cookie", max-age=5, s-maxage=9'},
        )
        usual = ["", "status", "purge", "method", "bypass", "no_store", ""]
        self.assertEqual(self.column("skip", path), usual)
        self.assertEqual(self.column("ttl", path)[-1], 9)
        self.assertEqual(self.column("skip", path, "--statuses", "200,404")[1], "")
        self.assertEqual(self.column("skip", path, "--directives", "ignore")[5], "")

    def test_an_empty_request_is_not_malformed(self):
        text = combined(0, "/a", 5).replace("GET /a HTTP/1.1", "").replace("200 5", "400 0")
        self.assertEqual(self.column("skip", self.write("a.log", text)), ["status"])

    def test_sizes_are_learned(self):
        # Between the uses of /b lies /a, which only once shows that it has 9,000 bytes.
        uses = [("/a", 9000), ("/b", 1000), ("/a", 0, 304), ("/b", 1000), ("/a", 0, 200, "HEAD")]
        uses += [("/b", 1000), ("/a", 100, 206), ("/b", 1000), ("/a", 300), ("/b", 1000)]
        path = self.write("a.log", "".join(combined(i, *use) for i, use in enumerate(uses)))
        self.assertEqual(self.hits(path, 8000), 0)
        self.assertEqual(self.hits(path, 12000), 8)

    def test_slices(self):
        total = 2 * MIB + 500
        across = {
            "status": 206,
            "bytes": 300,
            "content_range": f"bytes {MIB - 100}-{MIB + 199}/{total}",
        }
        suffix = {"status": 206, "bytes": 10, "range": "bytes=-10", "object_size": total}
        path = self.log({"bytes": total, "content_length": total}, across, suffix)
        self.assertEqual(self.column("size", path), [total] * 3)
        read = records(path, "--slice", "1MiB")
        self.assertEqual(
            [(r.size, r.bytes) for r in read],
            [(MIB, MIB), (MIB, MIB), (500, 500), (MIB, 100), (MIB, 200), (500, 10)],
        )
        self.assertEqual([r.key for r in read[3:]], [r.key for r in read[:3]])
        self.assertEqual(len({r.key for r in read}), 3)

    def test_server_models(self):
        path = self.log({"bytes": 1000}, {"bytes": 3600})
        for flags, sizes in (
            (["--server-model", "nginx"], [4096, 8192]),
            (["--server-model", "varnish"], [1400, 4000]),
            (["--server-model", "squid"], [4096, 4096]),
            (["--server-model", "trafficserver"], [2048, 5120]),
            (["--server-model", "nginx", "--block-size", 1], [1640, 4240]),
            (["--object-overhead", "1kB"], [2000, 4600]),
        ):
            self.assertEqual(
                [(r.size, r.bytes) for r in records(path, *flags)], list(zip(sizes, (1000, 3600)))
            )

    def test_ttls_and_idle_expiry(self):
        # Fetched at 0, 200 and 1,000 s if a copy lasts 150 s. The longest idle spell is 700 s.
        lines = [{"time": EPOCH + seconds} for seconds in (0, 100, 200, 300, 1000)]
        logged = [{**line, "cache_control": "max-age=150"} for line in lines]
        self.assertEqual(self.hits(self.log(*logged), "1MB"), 4)
        self.assertEqual(self.hits(self.log(*logged), "1MB", "--directives", "ttl"), 2)
        self.assertEqual(
            self.hits(self.log(*logged), "1MB", "--directives", "ttl", "--ttl", "*=1d"), 2
        )
        path = self.log(*lines)
        self.assertEqual(
            self.hits(path, "1MB", "--directives", "ttl", "--ttl", "web=150s", "--ttl", "*=1s"), 2
        )
        self.assertEqual(self.hits(path, "1MB", "--directives", "ttl", "--ttl", "video=150s"), 4)
        self.assertEqual(self.hits(path, "1MB", "--idle-expiry", "10m"), 3)
        self.assertIn("no TTLs", read_log(path, "--directives", "ttl").stderr)

    def test_a_cost_field_stands_for_the_bytes(self):
        path = self.log({"wait": 0.25}, {"wait": "0.5, 1.5 : 1"}, {"wait": "-"})
        self.assertEqual(self.column("bytes", path, "--cost-field", "wait"), [250000, 3000000, 0])
        self.assertEqual(self.column("size", path, "--cost-field", "wait"), [1000] * 3)


if __name__ == "__main__":
    harness.main()
