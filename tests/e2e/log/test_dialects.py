"""Logs of many servers and CDNs, each of which is easy to misread. The files of
tests/data/logs/dialects are synthetic, and EXPECTED.tsv has their true figures."""

import csv
import json
import random

import harness
from harness import DATA, cacheprint_json
from harness.logs import EPOCH, assert_same, combined, keys_of, read_log, records

DIALECTS = DATA / "logs" / "dialects"
MIB = 1 << 20
WHEN = "01/Jan/2026:00:00:05 +0000"
URL, QUERY = "a.example/a.jpg", "a.example/a.jpg?v=1"

# Each status as its server writes it, by the outcome that its documentation gives it.
STATUSES = {
    "hit": [
        *"HIT Hit TCP_MEM_HIT TCP_HIT_ABORTED TCP_MEM_HIT:HIER_NONE HIT-CLUSTER-WAIT".split(),
        *"REMOTE_HIT hit-fresh hit-front true 1".split(),
        "cache hit",
        "Hit from cloudfront",
        "HIT from miss",
        "MISS, HIT",
        "cp3050 hit/12",
        "pass-1 HIT",
        "bypass.example; hit; ttl=30",
        "pass; hit",
        "Origin; fwd=uri-miss; key=/a, Edge; hit; key=/miss,pass",
    ],
    "stale": "STALE UPDATING HIT-STALE-CLUSTER TCP_REFRESH_FAIL_OLD TCP_REF_FAIL_HIT".split(),
    "revalidated": [
        *"REVALIDATED RefreshHit TCP_REFRESH_UNMODIFIED TCP_REFRESH_HIT TCP_EXPIRED_HIT".split(),
        "REVALIDATE from a.example",
        "conditional cache hit: entity refreshed",
        "Edge; fwd=stale; fwd-status=304",
    ],
    "miss": [
        *"MISS TCP_IMS_MISS TCP_SWAPFAIL_MISS MISS-CLUSTER hitmiss PARTIAL_HIT false 0".split(),
        *"OriginShieldHit TCP_CLIENT_REFRESH_MISS".split(),
        "MISS from compass.example",
        "TCP_MISS from white-pipe-1 (AkamaiGHost/1)",
        "HIT, MISS",
        "cache miss: attempting entity save",
        "Souin; fwd=uri-miss; stored; key=GET-/passport,hit",
    ],
    "expired": ["EXPIRED", "TCP_REFRESH_MODIFIED", "TCP_REFRESH_MISS", "Edge; fwd=stale"],
    "bypass": "BYPASS pass pipe HITPASS hit-for-pass dynamic PRIVATE_NOSTORE TCP_TUNNEL".split(),
    "no_cache": "CACHE_NOCONFIG synth HIT-SYNTH none Redirect FunctionGeneratedResponse -".split(),
    "unknown_word": "WHITE compass MISSION hit.example SUPER_HIT".split(),
    "not_logged": ["Error"],
}

CLOUDFRONT = {
    "timestamp": "1767225605.000",
    "c-ip": "2001:db8::1",
    "s-ip": "192.0.2.9",
    "time-to-first-byte": "0.002",
    "sc-status": "200",
    "sc-bytes": "512",
    "cs-method": "GET",
    "cs-protocol": "https",
    "cs-host": "a.example",
    "cs-uri-stem": "/a.jpg?v=1",
    "cs-bytes": "131",
    "x-edge-location": "AMS1-C1",
    "x-edge-request-id": "abc==",
    "x-host-header": "d111.cloudfront.net",
    "time-taken": "0.004",
    "cs-protocol-version": "HTTP/2.0",
    "c-ip-version": "IPv6",
    "cs-user-agent": "curl/8",
    "cs-referer": "https://b.example/",
    "cs-cookie": "-",
    "cs-uri-query": "v=1",
    "x-edge-response-result-type": "Hit",
    "x-forwarded-for": "-",
    "ssl-protocol": "TLSv1.3",
    "ssl-cipher": "TLS_AES_128_GCM_SHA256",
    "x-edge-result-type": "Hit",
    "fle-encrypted-fields": "-",
    "fle-status": "-",
    "sc-content-type": "image/jpeg",
    "sc-content-len": "512",
    "sc-range-start": "-",
    "sc-range-end": "-",
    "c-port": "50000",
    "x-edge-detailed-result-type": "Hit",
    "c-country": "NL",
    "cs-accept-encoding": "gzip",
    "cs-accept": "*/*",
    "cache-behavior-path-pattern": "*",
    "cs-headers": "-",
    "cs-header-names": "-",
    "cs-headers-count": "4",
}
AKAMAI = (
    "1 123456 1239f220 1767225605 512 192.0.2.1 200 HTTPS a.example GET a.jpg 443 512 image/jpeg "
    "curl%2F8 0 TLSv1.3 512 512 232 744 v=1 - en-US - - - 192.0.2.2 3600 3 - 11 125 50 1 "
    "192.0.2.3 NL - AMSTERDAM NL 8 1 1 - - - -"
)
ENVOY = (
    '[2026-01-01T00:00:05.000Z] "GET /a.jpg?v=1 HTTP/2" 200 - {}7 512 12 - "-" '
    '"Agent "1" 2 3" "id" "a.example" "192.0.2.9:80"'
)
HAPROXY = (
    "::1:50000 [01/Jan/2026:00:00:05.000] www~ web/<CACHE> 0/0/0/-1/1 200 512 - - LR-- "
    '1/1/0/0/0 0/0 {}"GET {} HTTP/1.1"'
)
MANAGER = (
    f'[{WHEN}] {{}}200 - GET https a.example "/a.jpg?v=1" [Client 192.0.2.1] [Length 512] '
    '[Gzip -] "curl/8" "-"'
)

# Lines that ask for QUERY and are sent 512 bytes: the flags, the line and its outcome.
LINES = [
    ([], "\t".join(CLOUDFRONT.values()), "hit"),
    ([], "\t".join(CLOUDFRONT.values()) + "\t-\t-\t-\t-\t64496\tnew\t7", "hit"),
    (["--format", "cloudfront-realtime"], "\t".join(CLOUDFRONT.values()), "hit"),
    ([], json.dumps(CLOUDFRONT), "hit"),
    ([], AKAMAI, "hit"),
    ([], AKAMAI.replace(" ", "\t"), "hit"),
    ([], AKAMAI.replace("1 123456", "1 77 123456"), "hit"),
    ([], ENVOY.format(""), "not_logged"),
    ([], "ACCESS " + ENVOY.format(""), "not_logged"),
    ([], ENVOY.format('via_upstream - "-" ') + " outbound|80||web 192.0.2.7:1 - -", "not_logged"),
    ([], ENVOY.format('"-" '), "not_logged"),
    (
        ["--format", "%START_TIME% %BYTES_SENT% %REQ(:AUTHORITY)%%REQ(X-A?:PATH)% %RESP(X-CACHE)%"],
        f"2026-01-01T00:00:05.000Z 512 {QUERY} HIT",
        "hit",
    ),
    ([], HAPROXY.format("", f"https://{QUERY}"), "hit"),
    ([], HAPROXY.format("{curl/8 (x)|a.example} ", "/a.jpg?v=1"), "hit"),
    (
        [],
        HAPROXY.format("{a.example:443} {MISS|} ", "/a.jpg?v=1") + " 0/0/0/0/0 -/TLSv1.3/A",
        "hit",
    ),
    (
        ["--format", r"%ci\ %Ts.%ms\ %{+Q}[var(txn.host)]\ %HPO%HQ\ %B\ %[res.cache_hit]"],
        '192.0.2.1 1767225605.000 "a.example" /a.jpg?v=1 512 1',
        "hit",
    ),
    (
        ["--format", 'log-format "%{+Q}o %{-Q}ci  [%T] %s %ST %B %HM %HU"'],
        f'192.0.2.1 ["{WHEN}"] "<CACHE>" 200 512 "GET" "http://{QUERY}"',
        "hit",
    ),
    (
        ["--format", 'log-format "${HAPROXY_HTTP_LOG_FMT} %[req.hdr(host),lower]"'],
        HAPROXY.format("", "/a.jpg?v=1") + " a.example",
        "hit",
    ),
    (
        ["--format", "%ci [%tr] %b/%s %ST %B %HU"],
        f"- [{WHEN}] b/<CACHE> 200 512 http://{QUERY}",
        "hit",
    ),
    ([], MANAGER.format("EXPIRED 502, 200 "), "expired"),
    (["--format", "nginx-proxy-manager"], MANAGER.format(""), "not_logged"),
    (
        [],
        "TimeGenerated [UTC],requestUri_s,responseBytes_s,cacheStatus_s,isReceivedFromClient_b\n"
        f"2026-01-01T00:00:05Z,https://{QUERY},512,HIT,true",
        "hit",
    ),
]

# Rows with no header that are no trace of time, key and size.
NO_TRACES = [
    "1767225605,192.0.2.1,200,512,/a.jpg",
    "1767225605\t2001:db8::1\t12\t/a.jpg",
    "1767225605 GET 512 /a.jpg",
    "1767225605,/a.jpg,0.002,512",
    "1767225605,/a.jpg,200,100",
    "1767225605,/a.jpg,12,6300",
    "1767225605,/a.jpg,900,200,512",
    "1767225605,edge-1,512,/a.jpg",
    "1767225605|O|512",
    "1767225605,192.0.2.1:50000,12,6300",
    "1767225605,a.example,200,6300",
    '[2026-01-01T00:00:05Z] "GET /a.jpg HTTP/1.1" 200 - 0 512 12',
    '[2026-01-01T00:00:05Z] "GET /a.jpg HTTP/1.1" 200 - 0 512 12 11 9 "-" "-" "-" "a" "-"',
    "1767225605,user:1,12,512,7,get,0",
    "1 123456 12345678 1767225605 a.example GET 200 512 a.jpg",
]
TRACES = [
    "1767225605,/a.jpg,512.0,image",
    "1767225605,/a.jpg,512,image,tenant",
    "1767225605 17 512 3 900000 0.5",
    "1767225605,17,512,9000",
]


def figures(read):
    used = [r for r in read if not r.skip]
    hits = sum(r.cache == "hit" for r in used) if any(r.cache for r in used) else "-"
    return len(used), sum(r.bytes for r in used), len({r.key for r in used}), hits


class Dialects(harness.Case):
    def log(self, *lines, name="a.log"):
        """JSON lines, each a GET of /a.jpg but for what is given."""
        usual = {"time": EPOCH, "uri": "/a.jpg", "status": 200, "bytes": 512}
        return self.write(name, "".join(json.dumps({**usual, **line}) + "\n" for line in lines))

    def outcomes(self, *words):
        return [r.outcome for r in records(*words)]

    def skips(self, *words):
        return [r.skip for r in records(*words)]

    def test_each_file_gives_its_figures(self):
        with open(DIALECTS / "EXPECTED.tsv") as table:
            rows = list(csv.reader(table, delimiter="\t"))[1:]
        self.assertEqual(len(rows), len(list(DIALECTS.iterdir())) - 1)
        for name, *expected in rows:
            with self.subTest(name):
                read = records(DIALECTS / name)
                self.assertEqual([str(figure) for figure in figures(read)], expected)
                self.assertNotIn("malformed", [r.skip for r in read])
                assert_same(records(DIALECTS / name, "--portable"), read)
                curve = cacheprint_json("curve", DIALECTS / name, "--exact")
                self.assertEqual([str(curve["requests"]), str(curve["bytes"])], expected[:2])

    def test_formats_and_their_variants(self):
        (key,) = keys_of(QUERY)
        for flags, text, outcome in LINES:
            with self.subTest(text):
                *header, line = text.split("\n")
                read = records(self.write("a.log", "\n".join(header + [line] * 20)), *flags)
                self.assertEqual(
                    [(r.time_us, r.key, r.size, r.bytes, r.outcome, r.skip) for r in read],
                    [((EPOCH + 5) * 10**6, key, 512, 512, outcome, "")] * 20,
                )

    def test_any_of_cloudfronts_fields_may_be_left_out(self):
        needed = "timestamp sc-status sc-bytes cs-host cs-uri-stem x-edge-result-type".split()
        (key,) = keys_of(QUERY)
        draw = random.Random(1)
        for share in [0, *(draw.random() for _ in range(60))]:
            names = [name for name in CLOUDFRONT if name in needed or draw.random() < share]
            with self.subTest(names):
                (r,) = records(self.write("a.log", "\t".join(CLOUDFRONT[name] for name in names)))
                self.assertEqual((r.key, r.size, r.bytes, r.outcome), (key, 512, 512, "hit"))

    def test_a_column_that_cannot_be_told_is_named(self):
        path = self.write("a.log", "1767225605 512 200 a.example GET a.jpg 1\n")
        self.assertEqual(figures(records(path)), (1, 512, 1, "-"))
        self.assertIn("--field", read_log(path).stderr)
        self.assertEqual(figures(records(path, "--field", "cache=7")), (1, 512, 1, 1))

    def test_columns_are_guessed_only_where_the_values_agree(self):
        for row in NO_TRACES:
            with self.subTest(row):
                # Nor may a later row that happens to look like a trace's start the guessing.
                read_log(self.write("a.log", f"{row}\n1767225606,k,5\n"), status=1)
        for row in TRACES:
            self.assertEqual([r.size for r in records(self.write("a.log", row))], [512], row)

    def test_a_status_is_read_by_whole_words(self):
        cases = [(word, outcome) for outcome, words in STATUSES.items() for word in words]
        path = self.log(*({"x_cache": word} for word, _ in cases))
        read = records(path)
        self.assertEqual([(word, r.outcome) for (word, _), r in zip(cases, read)], cases)
        self.assertEqual({r.outcome for r in read if r.skip}, {"bypass", "no_cache"})
        self.assertIn("5 of its lines", read_log(path).stderr)
        for flags in ([], ["--follow"]):
            self.assertEqual(read_log(path, *flags).stderr.count("'WHITE'"), 1)

    def test_a_flag_that_is_left_out_is_false(self):
        self.assertEqual(self.outcomes(self.log({}, {"cached": True})), ["miss", "hit"])
        text = "time,url,bytes,httpRequest.cacheHit\n1,/a,5,\n2,/a,5,true\n"
        self.assertEqual(self.outcomes(self.write("a.csv", text)), ["miss", "hit"])
        hit = {"cacheLookup": True, "cacheHit": True}
        google = [
            {},
            {"cacheLookup": True, "cacheFillBytes": "900"},
            hit,
            {**hit, "cacheValidatedWithOriginServer": True},
        ]
        read = records(self.log(*({"httpRequest": line} for line in google)))
        self.assertEqual([r.outcome for r in read], ["no_cache", "miss", "hit", "revalidated"])
        self.assertEqual([r.upstream_bytes for r in read], [0, 900, 0, 0])

    def test_a_dash_among_statuses_means_that_no_cache_was_asked(self):
        for place in (" {}", ' "{}"', " cs={} 0.1", ' "-" [{}]', " upstream_cache_status={}"):
            with self.subTest(place):
                words = ["-", "MISS", "HIT", "-"] * 10
                text = "".join(combined(0, "/a", 5, more=place.format(word)) for word in words)
                self.assertEqual(
                    self.outcomes(self.write("a.log", text)),
                    ["no_cache", "miss", "hit", "no_cache"] * 10,
                )
                text = combined(0, "/a", 5, more=place.format("-")) * 3
                self.assertEqual(self.skips(self.write("a.log", text)), [""] * 3)

    def test_a_word_that_a_client_sent_changes_no_other_line(self):
        text = "".join(combined(0, "/a", 5, more=f' "{word}"') for word in ("-", "HIT", "-"))
        self.assertEqual(self.skips(self.write("a.log", text)), [""] * 3)

    def test_later_lines_show_how_to_read_the_first(self):
        blank, browsers = {"cache": "-"}, {"cache": "MISS", "cache_control": "private"}
        for first, skip in ((blank, "bypass"), (browsers, "")):
            last = {**browsers, "cache": "HIT"}
            path = self.log(*[first] * 5000, last)
            for flags in ([], ["--threads", 3]):
                self.assertEqual(set(self.skips(path, *flags)[:-1]), {skip})
            self.assertNotIn("earlier lines", read_log(path).stderr)
            self.assertIn("earlier lines", read_log(path, "--follow").stderr)
            files = self.log(first), self.log({**last, "time": EPOCH + 1}, name="b.log")
            self.assertEqual(self.skips(*files), [skip, ""])

    def test_a_logged_hit_outranks_a_header(self):
        path = self.log(
            {"cache": "MISS", "cache_control": "no-cache, max-age=0"},
            {"cache": "MISS", "cache_control": "no-store"},
            {"cache": "HIT", "cache_control": "max-age=0, no-cache"},
            {"cache": "HIT", "cacheable": "0"},
            {"cache": "HIT", "cache_control": "max-age=0"},
        )
        read = records(path)
        self.assertEqual([r.skip for r in read], ["", "no_store", "", "", ""])
        self.assertEqual({r.ttl for r in read}, {-1})
        self.assertIn("meant for browsers", read_log(path).stderr)

    def test_one_tier_is_read(self):
        for name, edge, shield in (
            ("fastly_is_edge", True, False),
            ("fastly_is_shield", "false", "true"),
            ("isMidgress", "0", "1"),
            ("fastly.ff.visits_this_service", 0, 2),
            ("varnish_side", "c", "b"),
        ):
            path = self.log({name: edge}, {name: shield})
            self.assertEqual(self.skips(path), ["", "other_tier"], name)
            self.assertEqual(self.skips(path, "--tier", "shield"), ["other_tier", ""], name)
            self.assertEqual(self.skips(path, "--tier", "all"), ["", ""], name)
            self.assertIn("--tier shield", read_log(path).stderr)
        path = self.log({"outer": 1}, {"outer": 0})
        self.assertEqual(self.skips(path, "--field", "is-edge=outer"), ["", "other_tier"])
        self.assertIn("is-edge", read_log(path, "--tier", "shield", status=1).stderr)

    def test_the_site_is_not_the_machine_or_the_client(self):
        sites = [
            {"host": "edge-1", "domain": "a.example"},
            {"host": "edge-1.dc.example", "vhost": "a.example"},
            {"hostname": "edge-1", "domain": "a.example"},
            {"host": "edge-1", "server_name": "a.example"},
            {"host": "192.0.2.1", "server_name": "a.example"},
            {"host": "a.example", "server_name": "default.example"},
            {"host": "a.example", "domain": "shop"},
            {"host": "d111.cloudfront.net", "host_header": "a.example"},
        ]
        self.assertEqual([r.key for r in records(self.log(*sites))], keys_of(URL) * len(sites))
        path = self.log({"host": "192.0.2.1"}, {"host": "2001:db8::f"})
        self.assertEqual([r.key for r in records(path)], keys_of("/a.jpg") * 2)
        self.assertIn("--field host=host", read_log(path).stderr)
        self.assertEqual(figures(records(path, "--field", "host=host"))[2], 2)

    def test_haproxys_server_is_no_site(self):
        path = self.log(*({"server_name": name} for name in ("web1", "web2", "<CACHE>", "<NOSRV>")))
        self.assertEqual(self.outcomes(path), ["miss", "miss", "hit", "no_cache"])
        self.assertEqual(figures(records(path)), (3, 1536, 1, 1))

    def test_haproxys_lines_without_an_answer(self):
        line = HAPROXY.format("", "/a") + "\n"
        text = line + line.replace(" 200 ", " -1 ") + line.replace(" 512 ", " +212 ")
        self.assertEqual(self.skips(self.write("a.log", text)), ["", "status", "malformed"])

    def test_lancache_stores_slices_under_its_own_key(self):
        line = f'[steam] 192.0.2.1 / - - - [{WHEN}] "GET {{}} HTTP/1.1" {{}} "-" "a" "HIT" {{}}\n'
        text = line.format("/d/1?token=a", f"200 {2 * MIB + 5}", '"a.example" "-"')
        text += line.format("/d/1?token=b", "206 10", f'"b.example" "bytes={MIB}-{MIB + 9}"')
        path = self.write("a.log", text)
        *whole, part = records(path)
        self.assertEqual([r.size for r in whole], [MIB, MIB, 5])
        self.assertEqual((part.key, part.bytes), (whole[1].key, 10))
        self.assertEqual(len(records(path, "--slice", "4MiB")), 2)

    def test_apt_cacher_counts_what_was_sent(self):
        text = "".join(f"1767225605|{kind}|512|192.0.2.1|debrep/a.deb\n" for kind in "IOEO")
        self.assertEqual(self.skips(self.write("a.log", text)), ["", "status", ""])

    def test_the_managers_two_formats_may_share_a_file(self):
        lines = [MANAGER.format("")] * 20 + [MANAGER.format("HIT - ")]
        self.assertEqual(self.outcomes(self.write("a.log", "\n".join(lines)))[-1], "hit")

    def test_a_reload_may_lengthen_the_advised_format(self):
        shorter = ' 1767225600.000 a.example MISS "text/html" "-" "-"'
        longer = f'{shorter} sent_length=- origin_length=- fetched="0, 9000" cache_key="{{}}"'
        lines = [shorter] * 20 + [longer.format("httpweb/a"), longer.format("http-/a")]
        path = self.write("a.log", "".join(combined(0, "/a", 5, more=more) for more in lines))
        by_host, by_key = keys_of("a.example/a", "httpweb/a")
        for flags in ([], ["--format", "nginx-cache"]):
            self.assertEqual(
                [(r.key, r.size, r.upstream_bytes) for r in records(path, *flags)[-3:]],
                [(by_host, 5, 0), (by_key, 9000, 9000), (by_host, 9000, 9000)],
            )


if __name__ == "__main__":
    harness.main()
