"""One request, written as each kind of log would have it. The lines follow their makers'
documentation; test_log_servers.py has those that real servers wrote."""

import json
import struct

import harness
from harness.logs import EPOCH, assert_same, keys_of, read_log, records

WHEN = "[01/Jan/2026:00:00:05 +0000]"
ISO = "2026-01-01T00:00:05Z"
ASKED = '"GET /a.jpg HTTP/1.1" 200 512'
COMMON = f"192.0.2.1 - - {WHEN} {ASKED}"
COMBINED = f'{COMMON} "-" "curl/8"'
ABSOLUTE = COMMON.replace("/a.jpg", "http://a.example/a.jpg")
SQUID = (
    "1767225605.000     14 192.0.2.1 {}/200 512 GET http://a.example/a.jpg - HIER_NONE/- image/jpeg"
)
PATH, URL, QUERY = "/a.jpg", "a.example/a.jpg", "a.example/a.jpg?v=1"


def compact(members):
    return json.dumps(members, separators=(",", ":"))


JSON = compact({"time": ISO, "uri": PATH, "status": 200, "bytes": 512})
CLOUDFRONT = {
    "date": "2026-01-01",
    "time": "00:00:05",
    "x-edge-location": "LAX1",
    "sc-bytes": "512",
    "cs-method": "GET",
    "cs(Host)": "d111.cloudfront.example",
    "cs-uri-stem": PATH,
    "sc-status": "200",
    "cs-uri-query": "v=1",
    "x-edge-result-type": "RefreshHit",
    "x-host-header": "a.example",
    "cs-bytes": "23",
    "time-taken": "0.001",
    "sc-content-len": "-",
}
CADDY = {
    "level": "info",
    "ts": 1767225605.0000001,
    "msg": "handled request",
    "request": {
        "method": "GET",
        "host": "a.example:443",
        "uri": PATH,
        "headers": {"User-Agent": ['a "b" {c}'], "Host": ["b.example"]},
        "tls": {"resumed": False, "server_name": "c.example"},
    },
    "bytes_read": 0,
    "size": 512,
    "status": 200,
    "resp_headers": {"Cache-Status": ["Souin; fwd=uri-miss; stored; key=GET-/passport,white"]},
}
CLOUDFLARE = {
    "CacheCacheStatus": "expired",
    "CacheResponseBytes": 900,
    "ClientRequestHost": "a.example",
    "ClientRequestURI": "/a.jpg?v=1",
    "EdgeEndTimestamp": 1767225609000000000,
    "EdgeResponseBytes": 512,
    "EdgeResponseStatus": 200,
    "EdgeStartTimestamp": 1767225605000000000,
}
AKAMAI = {
    "reqTimeSec": "1767225605",
    "bytes": "512",
    "statusCode": "206",
    "reqHost": "a.example",
    "reqMethod": "GET",
    "reqPath": "a.jpg",
    "objSize": "4840",
    "totalBytes": "0",
    "queryStr": "v=1",
    "maxAgeSec": "3600",
    "cacheStatus": "1",
}
GOOGLE = {
    "httpRequest": {"requestUrl": f"https://{URL}", "status": 200, "responseSize": "512"},
    "timestamp": ISO,
}
AZURE = {
    "time": ISO,
    "properties": {"requestUri": f"https://{URL}", "responseBytes": "512", "cacheStatus": "HIT"},
}

# The text, the key that it means, and what it says of the cache.
RECOGNISED = [
    (COMMON, PATH, ""),
    (COMBINED, PATH, ""),
    (f"A.Example:443 {COMBINED}", URL, ""),
    (f"192.0.2.1 a.example - {WHEN} {ASKED}", URL, ""),
    (f'192.0.2.1 0.001 HIT {WHEN} "a.example" {ASKED}', URL, "hit"),
    (f"192.0.2.1 - MISS {WHEN}  {ASKED}", PATH, "miss"),
    (f"192.0.2.1 - pass {WHEN} {ASKED}", PATH, ""),
    (f"192.0.2.1 - Ann Smith {WHEN} {ASKED}", PATH, ""),
    (f"fe80::1%eth0 - - {WHEN} {ASKED}", PATH, ""),
    (f"unix: - - {WHEN} {ASKED}", PATH, ""),
    (f"unknown, 192.0.2.2 - - {WHEN} {ASKED}", PATH, ""),
    (f'client.example - - {WHEN} "GET /a.jpg" 200 512', PATH, ""),
    (f"192.0.2.1 - - [01/Jan/2026:05:30:05 +0530] {ASKED}", PATH, ""),
    (f"192.0.2.1 - - [2025-12-31T16:00:05-08:00] {ASKED}", PATH, ""),
    (f'{COMMON} "-" "Mozilla/5.0 (cut sho', PATH, ""),
    (f'{COMMON} "MISS" "HIT"', PATH, ""),
    (f'{COMBINED} "192.0.2.7, 192.0.2.8" 0.003 STALE', PATH, "hit"),
    (f"{COMBINED} [MISS]", PATH, "miss"),
    (f"{COMBINED} cache:HIT", PATH, "hit"),
    (f'{COMBINED} host=a.example us="502, 200" cs=HIT', URL, "hit"),
    (f"{COMBINED} 450 0.003 [default-web-80] [] 192.0.2.9:80 512 0.004 200 0123abcd", PATH, ""),
    (f"{ABSOLUTE} TCP_MEM_HIT:HIER_NONE", URL, "hit"),
    (SQUID.format("TCP_REFRESH_MODIFIED"), URL, "miss"),
    (SQUID.format("TCP_IMS_HIT") + " [Host: a\\r\\n] [HTTP/1.1 200 OK\\r\\n]", URL, "hit"),
    (f"HIT|200|1767225605000|512|390|192.0.2.1|-|https://{URL}|WA|Mozilla/5.0|322b|PL", URL, "hit"),
    ("#Fields: " + " ".join(CLOUDFRONT) + "\n" + "\t".join(CLOUDFRONT.values()), QUERY, "hit"),
    ("#Fields: date time cs-uri-stem sc-bytes\n2026-01-01 00:00:05 /a.jpg 512", PATH, ""),
    (compact(CLOUDFRONT), QUERY, "hit"),
    (compact(CADDY), URL, "miss"),
    (compact(CLOUDFLARE), QUERY, "miss"),
    (compact({**CLOUDFLARE, "EdgeStartTimestamp": ISO}), QUERY, "miss"),
    (compact(AKAMAI), QUERY, "hit"),
    (compact({**AKAMAI, "host": "shipper-1"}), QUERY, "hit"),
    (JSON.replace("{", '{"host":"192.0.2.9","http_host":"a.example",'), URL, ""),
    (JSON.replace("{", '{"http_host":"","server_name":"a.example",'), URL, ""),
    (JSON.replace("{", '{"host":"a.example","server_name":"_",'), URL, ""),
    (JSON.replace("{", '{"vhost":"a.example","request_query":"v=1",'), QUERY, ""),
    (compact({"date_access": ISO, "http.url": PATH, "network.bytes_written": 512}), PATH, ""),
    (compact({"date": ISO, "time": "0.012", "uri": PATH, "bytes": 512}), PATH, ""),
    (JSON.replace(PATH, f"GET {PATH} HTTP/2.0"), PATH, ""),
    (SQUID.format("TCP_REFRESH_IGNORED"), URL, "hit"),
    (compact(GOOGLE), URL, ""),
    (json.dumps(AZURE), URL, "hit"),
    (JSON.replace("/", "\\/"), PATH, ""),
    (f"[\n{JSON},\n]", PATH, ""),
    ("1767225605,/a.jpg,512", PATH, ""),
    ("1767225605000 /a.jpg 512 7", PATH, ""),
    ("Size (bytes),URL,Time (s)\n512,/a.jpg,1767225605", PATH, ""),
    ("# time, object, size, next_access_vtime\n1767225605, /a.jpg, 512, -1", PATH, ""),
    (
        "host\tlogname\ttime\turl\tresponse\tbytes\nclient\t-\t1767225605\t/a.jpg\t200\t512",
        PATH,
        "",
    ),
    (f"timestamp,host,path,bytes_sent,cache_status\n{ISO},a.example,/a.jpg,512,HIT", URL, "hit"),
    ('Edge report\n\nsep=;\n"time";"key";"size"\n;;\n"1767225605,0";"/a.jpg";"512"', PATH, ""),
]

WRAPPERS = [
    lambda line: f"<190>Jan  1 00:00:09 edge1 nginx: {line}",
    lambda line: f"Jan 11 00:00:09 edge1 (squid-1)[12]: {line}",
    lambda line: f'<190>1 2026-01-01T00:00:09Z edge1 nginx 12 - [meta a="b\\]"] \ufeff{line}',
    lambda line: f"<190>1 - - - - - - {line}",
    lambda line: f"2026-01-01T00:00:09.123456+00:00 edge1 nginx: {line}",
    lambda line: f"2026-01-01T00:00:09.123456789Z stdout F {line}",
    lambda line: f"{ISO} stdout P {line[:30]}\n{ISO} stdout F {line[30:]}",
    lambda line: compact({"log": f"{line}\n", "stream": "stdout", "time": "2026-01-01T00:00:09Z"}),
    lambda line: json.dumps({"__REALTIME_TIMESTAMP": "1767225609000000", "MESSAGE": line}),
    lambda line: f"web-1  | {line}",
    lambda line: f"[pod/web-1/nginx] {line}",
    lambda line: f"web-1  | 2026-01-01T00:00:09.123456789Z {line}",
    lambda line: f"\x1b[36mweb-1  |\x1b[0m {line}",
    lambda line: f"{ISO} stdout F \x1b[0;33;1mnginx.1     | \x1b[0m{line}",
    lambda line: f"Jan 11 00:00:09 edge1 nginx: @cee: {line}",
    lambda line: compact({"log": f"<190>Jan  1 00:00:09 edge1 nginx: {line}\n"}),
]

# The flags, and a line that needs them.
DESCRIBED = [
    (
        ["--format", "$remote_addr|$time_iso8601|$host$uri$is_args$args|$status|$bytes_sent"],
        f"192.0.2.1|{ISO}|{QUERY}|200|512",
    ),
    (
        [
            "--format",
            "log_format a '$msec $upstream_status '\n'$scheme://$host$request_uri $bytes_sent';",
        ],
        f"1767225605.000 502, 504 : 200 https://{QUERY} 512",
    ),
    (
        ["--format", r'LogFormat "%V %{%Y-%m-%d %H:%M:%S}t \"%m %U%q\" %>s %O" mine'],
        'a.example 2026-01-01 00:00:05 "GET /a.jpg?v=1" 200 512',
    ),
    (
        ["--format", "%{msec}t\t%{Host}i\t%r\t%s\t%b\t%{Varnish:hitmiss}x"],
        "1767225605000\ta.example\tGET /a.jpg?v=1 HTTP/1.1\t200\t512\thit",
    ),
    (
        ["--format", "logformat mine %tl %6tr %>Hs %rm %ru %<st"],
        f"01/Jan/2026:01:00:05 +0100     12 200 GET http://{QUERY} 512",
    ),
    (
        ["--format", "varnishncsa -a -F '%{sec}t %r %b' -w a.log"],
        f"1767225605 GET http://{QUERY} HTTP/1.1 512",
    ),
    (["--format", "format: '%<cqts> %<cquuc> %<pscl>'"], f"1767225605 http://{QUERY} 512"),
    (["--format", "%<cqts> %<pssc> %<cquuc> %<pscl>"], f"1767225605 200 http://{QUERY} 512"),
    (
        ["--field", "time=when", "--field", "url=what", "--field", "bytes=How big"],
        f"How big,what,when\n512,http://{QUERY},{ISO}",
    ),
    (["--field", "time=3", "--field", "url=1", "--field", "bytes=2"], f"http://{QUERY} 512 {ISO}"),
    (["--field", "bytes=out.n"], compact({"ts": ISO, "url": f"http://{QUERY}", "out": {"n": 512}})),
    (["--time-zone", "-05:00"], f"time,key,size\n2025-12-31 19:00:05,{QUERY},512"),
    (["--time-format", "%m/%d/%Y %H:%M:%S"], f"time,key,size\n01/01/2026 00:00:05,{QUERY},512"),
]

# The flags, the text, the exit status, and what the message must say.
REFUSED = [
    ([], f"192.0.2.1|{ISO}|/a.jpg|200|5120", 1, ["bad.log:1:", "192.0.2.1|", "--field url=3"]),
    ([], "time,url,size_kb\n5,/a.jpg,512", 1, ["bad.log:1:", "size_kb", "--field bytes=NAME"]),
    ([], "#Fields: date time cs-uri-stem\n2026-01-01 00:00:05 /a", 1, ["--field bytes=NAME"]),
    ([], compact({"when": ISO, "url": PATH, "bytes": 1}), 1, ["--field time=when"]),
    (
        [],
        "time,key,size\n01/02/2026 00:00:05,a,5",
        1,
        ["bad.log:2:", "01/02/2026", "--time-format"],
    ),
    ([], "time,key,size\n5,a,-5", 1, ["bad.log:2:", "'-5'", "size"]),
    (["--follow"], json.dumps(json.loads(JSON), indent=1), 1, ["one object on each line"]),
    (["--follow"], f"[{JSON},{JSON}]", 1, ["one object on each line"]),
    (["--format", "squid"], COMBINED, 1, ["does not fit --format"]),
    (["--class-by", "customer"], JSON, 1, ["no field 'customer' for --class-by"]),
    (["--format", "sqid"], COMBINED, 2, ["'sqid'", " squid "]),
    (["--format", "$msec $uri"], COMBINED, 2, ["no field for the bytes"]),
    (["--format", "$msec$status $uri $bytes_sent"], COMBINED, 2, ["nothing separates"]),
    (["--format", "%t %r %b %{Host"], COMBINED, 2, ["is not complete"]),
    (["--field", "wen=time"], COMBINED, 2, ["ROLE=NAME", " cache-control"]),
    (["--time-zone", "Mars"], COMBINED, 2, ["--time-zone", "+02:00"]),
    (["--class-rule", "a=path~("], COMBINED, 2, ["--class-rule", "parenthesis"]),
    (["--ttl", "web=soon"], COMBINED, 2, ["--ttl", "CLASS=DURATION"]),
    (["--slice", "1"], COMBINED, 2, ["--slice", "1KiB"]),
]


class Formats(harness.Case):
    @classmethod
    def setUpClass(cls):
        cls.keys = dict(zip((PATH, URL, QUERY), keys_of(PATH, URL, QUERY)))

    def check(self, text, key, *flags, cache=None, count=1):
        with self.subTest(text, flags=flags):
            read = records(self.write("one.log", text + "\n"), *flags)
            expected = ((EPOCH + 5) * 10**6, self.keys[key], 512, "image", "")
            self.assertEqual(
                [(r.time_us, r.key, r.bytes, r.name, r.skip) for r in read], [expected] * count
            )
            if cache is not None:
                self.assertEqual({r.cache for r in read}, {cache})

    def test_formats_are_recognised(self):
        for text, key, cache in RECOGNISED:
            # Lines after the first few take the short cuts.
            self.check(
                "\n".join([text] * 20) if "\n" not in text else text,
                key,
                cache=cache,
                count=1 if "\n" in text else 20,
            )

    def test_wrappers_come_off_in_a_scan_and_in_the_agent(self):
        for line, key in (
            (COMBINED, PATH),
            (f"a.example {COMBINED}", URL),
            (JSON, PATH),
            (SQUID.format("TCP_HIT"), URL),
        ):
            text = "\n".join(wrap(line) for wrap in WRAPPERS * 3)
            for flags in ([], ["--follow"]):
                self.check(text, key, *flags, count=3 * len(WRAPPERS))
        flags, line = DESCRIBED[0]
        self.check("\n".join(wrap(line) for wrap in WRAPPERS), QUERY, *flags, count=len(WRAPPERS))

    def test_formats_are_described_by_flags(self):
        for flags, text in DESCRIBED:
            self.check(text, QUERY, *flags)

    def test_a_time_may_be_written_in_parts(self):
        for parts, time in (
            ("%{%Y-%m-%d}t %{%T}t", "2026-01-01 00:00:05"),
            ("%{%m/%d/%Y}t|%{%T}t %{%z}t", "01/01/2026|01:00:05 +0100"),
            ("[%{%d/%b/%Y %T}t.%{msec_frac}t %{%z}t]", "[01/Jan/2026 01:00:05.000 +0100]"),
            ("%{%FT%T}t.%{usec_frac}t%{%z}t", "2026-01-01T01:00:05.000000+0100"),
            ("%{%F %T}t %{end:%T}t", "2026-01-01 00:00:05 00:00:09"),
            ("%{sec}t%{msec_frac}t", "1767225605000"),
        ):
            self.check(f"{time} {PATH} 512", PATH, "--format", f"{parts} %U %b")
        line = f"{WHEN[1:-1]}.000 http://{URL} 512"
        self.check(line, URL, "--format", "logformat mine %tl.%03tu %ru %<st")

    def test_every_value_of_a_repeated_cache_control_counts(self):
        headers = [["max-age=5"], ["public", "max-age=60"], ["max-age=9", "private"]] * 20
        lines = [compact({**CADDY, "resp_headers": {"Cache-Control": h}}) for h in headers]
        read = records(self.write("a.log", "\n".join(lines)))
        self.assertEqual([(r.ttl, r.skip) for r in read], [(5, ""), (60, ""), (9, "no_store")] * 20)

    def test_cloudflare_tells_what_never_reached_its_cache(self):
        lines = [compact({**CLOUDFLARE, "CacheCacheStatus": w}) for w in ("unknown", "none")]
        read = records(self.write("a.log", "\n".join(lines)))
        self.assertEqual([r.skip for r in read], ["bypass"] * 2)

    def test_a_log_may_change_its_format(self):
        w3c = "#Fields: sc-bytes cs-uri-stem date time\n512 /a.jpg 2026-01-01 00:00:05"
        again = "#Fields: date time cs-uri-stem sc-bytes\n2026-01-01 00:00:05 /a.jpg 512"
        self.check("\n".join([COMBINED] * 20 + [JSON, w3c, again, COMMON]), PATH, count=24)

    def test_a_piece_of_a_json_line_is_no_header(self):
        read = records(self.write("a.log", f"{JSON[:-9]}{JSON}\n" * 2 + f"{JSON}\n"))
        self.assertEqual([r.skip for r in read], ["malformed", "malformed", ""])

    def test_a_quoted_cell_may_hold_commas_quotes_and_lines(self):
        text = 'time,class,key,size\n1,"a, ""b""",k,5\n2,c,"k\r\nl",6\n3,d,"open,7\n4,e,k,8\n'
        read = records(self.write("a.csv", text))
        self.assertEqual(
            [(r.name, r.size) for r in read], [('a, "b"', 5), ("c", 6), ("", 0), ("e", 8)]
        )

    def test_a_size_is_told_from_the_bytes_sent(self):
        header = "timestamp,cacheKey,OpType,objectSize,responseSize,rangeStart,rangeEnd,TTL\n"
        (meta,) = records(self.write("a.csv", header + "5,cdn:v/a.mp4,1,9000,700,10,709,60\n"))
        self.assertEqual((meta.size, meta.bytes, meta.ttl, meta.name), (9000, 700, 60, "video"))
        (akamai,) = records(self.write("a.json", compact(AKAMAI)))
        self.assertEqual((akamai.size, akamai.known, akamai.ttl), (4840, True, 3600))

    def test_oracle_general_reads_as_its_csv(self):
        rows = [(i, (7**i) % 2**64 if i % 5 else i, 2**32 - 1 - i) for i in range(7000)]
        binary = b"".join(struct.pack("<IQIq", *row, -1 if row[0] % 2 else 9) for row in rows)
        text = "".join("{},{},{}\n".format(*row) for row in rows)
        assert_same(records(self.write("trace", binary)), records(self.write("a.csv", text)))
        self.assertEqual(records(self.write("cut", binary[:-1]))[-1].skip, "malformed")

    def test_what_cannot_be_read_is_refused_with_a_cure(self):
        for flags, text, status, parts in REFUSED:
            with self.subTest(text, flags=flags):
                message = read_log(self.write("bad.log", text + "\n"), *flags, status=status).stderr
                for part in parts:
                    self.assertIn(part, message)


if __name__ == "__main__":
    harness.main()
