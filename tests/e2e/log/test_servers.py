"""The same requests as four real servers logged them. What each must be read as follows from the
request that was sent, which tests/data/logs/cases.tsv names."""

import collections
import re

import harness
from harness import DATA, cacheprint_json
from harness.logs import assert_same, keys_of, read_log, records

LOGS = DATA / "logs"
NAMES = sorted(path.stem for path in LOGS.glob("*.log"))
VARNISH = ("varnishncsa-default", "varnishncsa-handling")
WITH_HOST = ("nginx-cache", "nginx-json", *VARNISH, "squid-native")
WITH_CACHE_CONTROL = ("nginx-cache", "varnishncsa-handling")
IN_ORDER = 57  # after this case, each server logs in an order of its own
CASES = [line.split("\t")[1] for line in (LOGS / "cases.tsv").read_text().splitlines()[1:]]

# The method, the status and the bytes, by a reading that shares nothing with the product's.
PATTERNS = {
    "json": rb'"method":"(?P<method>\w*)".*"status":(?P<status>\d+),"body_bytes_sent":(?P<n>\d+)',
    "squid": rb"/(?P<status>\d{3}) (?P<n>\d+) (?P<method>\S+)",
    "": rb'\] "(?P<method>[^ "]*)(?:[^"\\]|\\.)*" (?P<status>\d{3}) (?P<n>\d+|-)',
}


def plainly(name):
    pattern = next(PATTERNS[part] for part in PATTERNS if part in name)
    for line in (LOGS / f"{name}.log").read_bytes().split(b"\n")[:-1]:
        found = re.search(pattern, line)
        yield found["method"].decode("latin-1"), int(found["status"]), int(
            found["n"].strip(b"-") or 0
        )


class Servers(harness.Case):
    @classmethod
    def setUpClass(cls):
        cls.read = {name: records(LOGS / f"{name}.log") for name in NAMES}
        cls.case = {name: dict(zip(CASES[:IN_ORDER], cls.read[name])) for name in NAMES}

    def each(self, names, case, **expected):
        for name in names:
            record = self.case[name][case]._asdict()
            self.assertEqual({field: record[field] for field in expected}, expected, (name, case))

    def test_every_line_is_read_and_counted(self):
        self.assertEqual(len(NAMES), 7)
        for name in NAMES:
            with self.subTest(name):
                lines, read = list(plainly(name)), self.read[name]
                self.assertEqual([r.bytes for r in read], [n for _, _, n in lines])
                self.assertEqual(
                    [r.skip in ("", "bypass", "no_store") for r in read],
                    [m in ("GET", "HEAD") and s in (200, 206, 301, 304) for m, s, _ in lines],
                )
                self.assertNotIn("malformed", [r.skip for r in read])
                self.assertEqual({r.time_us // 10**8 for r in read}, {17978324})
                curve = cacheprint_json("curve", LOGS / f"{name}.log")
                self.assertEqual(curve["lines"], len(lines))
                self.assertEqual(curve["bytes"], sum(r.bytes for r in read if not r.skip))
                self.assertEqual(
                    curve["skipped"], collections.Counter(r.skip for r in read if r.skip)
                )

    def test_its_own_format_string_and_every_way_of_reading_agree(self):
        for name in NAMES:
            statement = (LOGS / f"{name}.format").read_text()
            for flags in (["--format", statement], ["--portable"], ["--follow"]):
                with self.subTest(name, flags=flags):
                    assert_same(records(LOGS / f"{name}.log", *flags), self.read[name])

    def test_lines_that_use_no_object_say_why(self):
        self.each(NAMES, "POST to cached URL", skip="method")
        self.each(NAMES, "PURGE", skip="purge")
        for case in ("/missing 1", "raw UTF-8", "latin-1 byte", "malformed", "binary"):
            self.each(NAMES, case, skip="status")
        self.each(WITH_CACHE_CONTROL, "/nostore 2", skip="no_store")
        self.each(["varnishncsa-handling"], "request cookie", skip="bypass")

    def test_one_url_is_one_key_however_it_is_escaped(self):
        urls = {
            "miss": "a.example/a.html",
            "HEAD cached": "a.example/a.html",
            "conditional cached": "a.example/a.html",
            "UA with quote": "a.example/a.html",
            "basic user with space": "a.example/a.html",
            "host b": "b.example/same",
            "host a upper case": "a.example/same",
            "absolute-form": "a.example/same",
            "percent-encoded": "a.example/a%20b%22c%C3%A9",
            "raw quote, backslash": "a.example/a%22b%5Cc.html",
        }
        for case, key in zip(urls, keys_of(*urls.values())):
            self.each(WITH_HOST, case, key=key)

    def test_the_query_is_part_of_the_key(self):
        for name in set(NAMES) - {"squid-native"}:
            first, again, other = (self.case[name][f"query {n}"].key for n in (1, "1 again", 2))
            self.assertEqual(first, again)
            self.assertNotEqual(first, other)

    def test_the_whole_size_is_taken_where_it_is_logged(self):
        with_length = ("nginx-json", "varnishncsa-handling")
        self.each(with_length, "HEAD uncached", size=1000, known=True, bytes=0)
        self.each(with_length, "abort uncached 32 MiB", size=32 << 20, known=True)
        self.each((*with_length, "nginx-cache"), "range uncached", size=100000, bytes=100)
        self.each(["nginx-json"], "conditional uncached", size=1000, known=True)
        self.each(["nginx-combined"], "range uncached", size=100, known=False)

    def test_each_servers_words_for_hit_and_miss(self):
        telling = set(NAMES) - {"nginx-combined", "varnishncsa-default"}
        self.each(telling, "miss", cache="miss")
        for case in ("hit", "HEAD cached", "conditional cached", "range cached", "expired 2 s"):
            self.each(telling, case, cache="hit")
        self.each(telling - {"varnishncsa-handling"}, "expired 2 s no validator", cache="miss")

    def test_classes_and_ttls(self):
        self.each(NAMES, "miss", name="web")
        self.each(NAMES, "range cached", name="video")
        self.each(NAMES, "GET after abort", name="download")
        self.each(WITH_CACHE_CONTROL, "miss", ttl=86400)
        self.each(WITH_CACHE_CONTROL, "short ttl", ttl=2)

    def test_the_advised_formats_hide_nothing(self):
        # Objects of 5,000 bytes that last 600 s: GET, GET, HEAD; GET, a range; and a no-store.
        keys = keys_of(*["a.example/a?x=1"] * 3, *["a.example/v.mp4"] * 2)
        outcomes = ["miss", "hit", "hit", "miss", "hit"]
        for server in ("squid", "trafficserver"):
            *used, last = records(LOGS / "advised" / f"{server}.log")
            self.assertEqual([(r.key, r.cache) for r in used], list(zip(keys, outcomes)))
            self.assertEqual({(r.size, r.known, r.ttl) for r in used}, {(5000, True, 600)})
            self.assertEqual(last.skip, "no_store")

    def test_what_a_format_hides_is_said_once_with_its_cure(self):
        for name, cure in (
            ("nginx-combined", "log_format cache "),
            ("varnishncsa-default", "varnishncsa -F "),
            ("varnishncsa-handling", "vsl_reclen"),
            ("squid-native", "strip_query_terms off"),
            ("trafficserver-squid", "%<{Content-Range}psh>"),
        ):
            self.assertEqual(read_log(LOGS / f"{name}.log").stderr.count(cure), 1, name)
        for name in ("nginx-cache", "nginx-json"):
            self.assertEqual(read_log(LOGS / f"{name}.log").stderr, "")


if __name__ == "__main__":
    harness.main()
