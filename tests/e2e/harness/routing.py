"""The checks that every balancer must pass with what `cacheprint route` wrote for it."""

import csv
import http.client
import io
from collections import Counter

from . import Case, cacheprint, free_port, free_ports
from .balancers import start_balancer
from .servers import Servers

SITE = """server {{
    listen 127.0.0.1:{port};
    return 200 "{number}\\n$http_x_cacheprint_site\\n$http_host\\n$request_uri";
}}"""
SITES = [
    "ams",
    "AMS",
    "default",
    'a "b"} $host; #c',
    "x\\y 'z' %[src] ${1}",
    "São Paulo,  (2)",
    "}",
    "long" * 60,
]
RULES = [
    'q "$ {x}; #\\=http_x_tenant~^a "b"}, [$#\']\\\\$',
    "api-$2 $1%=path~^/api/(v[0-9]{1,2})/(?:(beta)/)?",
    "bots=user_agent~(?i)bot",
    "unsigned=http_x_signed~^$",
    "Head=url~[?&]head=",
]
# A class, a URL in it, and that request's other headers. The classes take the sites in turn.
CLASSES = [
    ('q "$ {x}; #\\', "/video/a", {"X-Tenant": 'a "b"}, $\\'}),
    ("api- v1%", "/api/v1/a", {}),
    ("api-beta v12%", "/api/v12/beta/a?head=1", {"User-Agent": "bot"}),
    ("bots", "/video/a", {"User-Agent": "a, RoBot"}),
    ("unsigned", "/video/a", {"X-Signed": None}),
    ("Head", "/video/a?x=1&head=2", {}),
    ("head", "/head/a", {}),
    ("video", "/video/a.jpg?next=/b/", {}),
    ("Video", "/Video/a", {}),
    ("/", "/index.html?a/b/", {}),
    ("a.b", "/a.b/c", {}),
    ("a+b", "/a+b/c", {}),
    ("a%20b", "/a%20b/c", {}),
    ("$1(x)", "/$1(x)/c", {}),
    ("'=sum", "/=sum/c", {}),
    ("\\x2A", "/*/c", {}),
    ("default", "/default/c", {}),
    ("include", "/include/c", {}),
    ("~^v", "/~^v/c", {}),
    ("n" * 255, f"/{'n' * 300}/c", {}),
    ("other", "/axb/c", {}),
]


def table(header, rows):
    text = io.StringIO()
    csv.writer(text).writerows([header.split(","), *rows])
    return text.getvalue()


def access_log(requests):
    """Of (url, bytes), one a second."""
    rows = ((1767225600 + i, "cache.example", *request) for i, request in enumerate(requests))
    return table("time,host,url,bytes", rows)


class Checks:
    class Balancer(Case):
        name = ""

        def route(self, shares, *words, sites=SITES, down=()):
            """Starts the sites, but for those that are down, and the balancer."""
            servers = Servers(self.dir)
            self.addCleanup(servers.close)
            ports = dict(zip(sites, free_ports(len(sites))))
            up = [(n, port) for n, (site, port) in enumerate(ports.items()) if site not in down]
            home = self.dir / f"sites-{free_port()}"
            home.mkdir()
            blocks = (SITE.format(port=port, number=n) for n, port in up)
            servers.run_nginx(home, up[0][1], "\n".join(blocks))
            rows = [(site, "1GB", "1Gbps", f"127.0.0.1:{port}") for site, port in ports.items()]
            self.write("sites.csv", table("site,cache_bytes,capacity_bps,address", rows))
            self.write("plan.csv", table("class,site,share", shares))
            words = ("plan.csv", "--sites", "sites.csv", "--to", self.name, *words)
            port = start_balancer(
                servers, self.name, cacheprint("route", *words, cwd=self.dir).stdout
            )
            self.sites = sites
            self.client = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
            self.addCleanup(self.client.close)

        def ask(self, url, headers={}):
            """The site that answered, and the one that the balancer named."""
            headers = {"Host": "cache.example", "X-Signed": "1", **headers}
            self.client.request("GET", url, headers={k: v for k, v in headers.items() if v})
            answer = self.client.getresponse()
            body = answer.read().decode()
            self.assertEqual(answer.status, 200, body)
            number, named, host, asked = body.split("\n")
            self.assertEqual(asked, url)
            self.assertEqual(host.lower().split(":")[0], headers["Host"].lower().split(":")[0])
            return self.sites[int(number)], named

        def site(self, url, headers={}):
            answered, named = self.ask(url, headers)
            self.assertEqual(answered, named)
            return named

        def test_awkward_classes_reach_awkward_sites(self):
            shares = [(row[0], SITES[i % len(SITES)], 1) for i, row in enumerate(CLASSES)]
            self.route(shares, "--class-by", "path", *(f"--class-rule={rule}" for rule in RULES))
            for (name, url, headers), (_, site, _) in zip(CLASSES, shares):
                with self.subTest(name):
                    self.assertEqual(self.site(url, headers), site)

        def test_subclasses_and_what_is_left_of_their_class(self):
            cases = [
                ("video#live", "/video/live/a", {}),
                ("video#Live", "/video/Live/a", {}),
                ("video#gold", "/video/live/a", {"X-Tenant": "gold"}),
                ("video", "/video/new/a", {}),
                ("web#live", "/web/live/a", {"X-Tenant": "gold"}),
                ("other", "/web/a", {}),
            ]
            shares = [(case[0], site, 1) for case, site in zip(cases, "abcdef")]
            rules = ("--subclass", "video=http_x_tenant", "--subclass", "*=path")
            self.route(shares, "--class-by", "path", *rules, sites="abcdef")
            self.assertEqual([self.site(url, headers) for _, url, headers in cases], list("abcdef"))
            self.assertEqual(self.site("/video/a"), "d")

        def test_hosts_and_the_parameters_of_a_key(self):
            shares = [("a.example", "a", 1), ("a.example:81", "b", 1), ("other", "c", 1)]
            shares += [("split.example", site, 0.25) for site in "abcd"]
            self.route(shares, "--class-by", "host", "--drop-param", "utm_*,s", sites="abcd")
            hosts = ["a.example", "A.Example:443", "a.example:81", "axexample"]
            self.assertEqual([self.site("/", {"Host": host}) for host in hosts], list("aabc"))
            for same in (
                ["/p?id={}", "/p?utm_a=1&id={}", "/p?id={}&s=2&utm_b"],
                ["/p?a=1&sx={}", "/p?s&a=1&utm_=3&sx={}"],
                ["/{}", "/{}?s=9"],
            ):
                host = {"Host": "split.example"}
                found = [{self.site(url.format(n), host) for url in same} for n in range(60)]
                self.assertEqual({len(sites) for sites in found}, {1}, same)
                self.assertEqual(set.union(*found), set("abcd"))

        def test_a_logs_bytes_are_shared_as_planned_and_a_hot_object_is_spread(self):
            # The hash alone gives these 150 objects' bytes a deviation of 4 points.
            objects = [(f"/v/{n}.MP4?r={n}", 1000 + n * 37 % 500) for n in range(150)]
            log = self.write("log.csv", access_log(objects * 2 + [("/hot.ts", 1000)] * 200))
            shares = [("video", "a", 0.24), ("video", "b", 0.76), ("web", "c", 1)]
            self.route(shares, log, "--drop-param", "utm", sites="abc")
            at_a = sum(size for url, size in objects if self.site(url) == "a")
            self.assertAlmostEqual(at_a / sum(size for _, size in objects), 0.24, delta=0.005)
            hot = Counter(self.site("/hot.ts") for _ in range(400))
            self.assertEqual(set(hot), {"a", "b"})
            self.assertAlmostEqual(hot["a"] / 400, 0.24, delta=0.11)
            self.assertEqual(self.site("/v/1.css"), "c")

        def test_the_others_take_the_requests_of_a_site_that_is_down(self):
            shares = [("default", "a", 0.6), ("default", "b", 0.2), ("default", "c", 0.2)]
            self.route(shares, "--class-by", "none", sites="abc", down="a")
            answers = {self.ask(f"/{n}") for n in range(60)}
            self.assertEqual(answers, {("b", "a"), ("c", "a"), ("b", "b"), ("c", "c")})
