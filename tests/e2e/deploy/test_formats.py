"""Each snippet of deploy/log-formats in its real server, and the usual logs of HAProxy and Caddy:
the log must say what was asked for."""

import http.client
import json
import os
import re
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from harness import (
    ROOT,
    Case,
    Daemon,
    cacheprint_json,
    debian,
    free_port,
    listening,
    main,
    wait_for,
)
from harness.logs import keys_of, read_log, records

SNIPPETS = ROOT / "deploy" / "log-formats"
NGINX_KEY = "$scheme$proxy_host$request_uri"
SIZE, TTL_S, PAGE_SIZE = 5000, 3600, 512000
# The host, the path and more headers; then the record's cache status and why it is skipped.
REQUESTS = [
    ("a.example", "/a?v=1", {}, "miss", ""),
    ("a.example", "/a?v=1", {}, "hit", ""),
    ("a.example", "/a?v=2", {}, "miss", ""),
    ("b.example", "/a?v=1", {}, "miss", ""),
    ("a.example", "/a?v=1", {"Range": "bytes=0-99"}, "hit", ""),
    ("a.example", "/private", {}, "miss", "no_store"),
]


class Origin(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_GET(self):
        if self.path.startswith("/page"):
            return self.send_page()
        self.send_response(200)
        self.send_header("Content-Type", "video/mp4")
        self.send_header("Content-Length", SIZE)
        self.send_header("Accept-Ranges", "bytes")
        private = self.path == "/private"
        self.send_header("Cache-Control", "no-store" if private else f"public, max-age={TTL_S}")
        self.end_headers()
        self.wfile.write(bytes(SIZE))

    def send_page(self):
        """Text that compresses well, with a length or in chunks."""
        chunked = self.path.endswith("chunked")
        self.send_response(200)
        self.send_header("Content-Type", "text/html")
        self.send_header("Cache-Control", f"max-age={TTL_S}")
        self.send_header(
            *(("Transfer-Encoding", "chunked") if chunked else ("Content-Length", PAGE_SIZE))
        )
        self.end_headers()
        body = b"a" * PAGE_SIZE
        self.wfile.write(b"%x\r\n%s\r\n0\r\n\r\n" % (PAGE_SIZE, body) if chunked else body)

    def log_message(self, *_):
        pass


class Snippets(Case):
    def setUp(self):
        super().setUp()
        self.dir.chmod(0o777)  # nginx and Squid will not work as root
        origin = ThreadingHTTPServer(("127.0.0.1", 0), Origin)
        origin.handle_error = lambda *_: None  # HAProxy resets its idle connections
        threading.Thread(target=origin.serve_forever, args=(0.05,), daemon=True).start()
        self.addCleanup(origin.server_close)
        self.addCleanup(origin.shutdown)
        self.origin_port, self.port = origin.server_port, free_port()
        self.log = self.dir / "cacheprint.log"
        self.sent, self.mark = 0, ".example"  # which each request's line has

    def snippet(self, name, log_directory, key=NGINX_KEY):
        text = (SNIPPETS / name).read_text().replace(NGINX_KEY, key)
        return self.write(name, text.replace(log_directory, str(self.dir)))

    def serve(self, name, *words, **more):
        """SIGKILL would leave a server's children running."""
        self.server = Daemon(self.dir / "server.out", debian.program(name), *words, **more)
        self.addCleanup(self.server.process.wait, 120)
        self.addCleanup(self.server.process.terminate)
        ended = self.server.process.poll
        wait_for(lambda: ended() is not None or listening(self.port), name)
        self.assertIsNone(ended(), self.server.output())

    def logged(self):
        """Less the lines that waiting for the server leaves."""
        return [r for r in records(self.log) if r.skip in ("", "no_store")]

    def get(self, host, path, headers):
        """Returns the body, once the request has its line."""
        client = http.client.HTTPConnection("127.0.0.1", self.port, timeout=120)
        client.request("GET", path, headers={"Host": host, **headers})
        body = client.getresponse().read()
        client.close()
        self.sent += 1
        wait_for(
            lambda: self.log.exists()
            and sum(self.mark in line for line in self.log.read_text().split("\n")) >= self.sent,
            "the log",
        )
        return body

    def assert_logs_are_read(self):
        for host, path, headers, _, _ in REQUESTS:
            self.assertEqual(len(self.get(host, path, headers)), 100 if headers else SIZE)
        read = self.logged()
        self.assertEqual([(r.cache, r.skip) for r in read], [r[3:] for r in REQUESTS])
        keys = keys_of(*(host + path for host, path, *_ in REQUESTS))
        for record, key in zip(read[:-1], keys):
            self.assertEqual(
                (record.key, record.size, record.name, record.ttl), (key, SIZE, "video", TTL_S)
            )
        self.assertEqual(read_log(self.log).stderr, "", "the format hides nothing")

    def serve_nginx(self, key, settings):
        temporary = " ".join(
            f"{kind}_temp_path temp;"
            for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        )
        config = f"""
            daemon off; pid nginx.pid; events {{}}
            http {{
                {temporary}
                include {self.snippet("nginx.conf", "/var/log/nginx", key)};
                proxy_cache_path cache keys_zone=cache:1m;
                server {{
                    listen 127.0.0.1:{self.port};
                    proxy_cache cache;
                    {settings}
                    location / {{ proxy_pass http://127.0.0.1:{self.origin_port}; }}
                }}
            }}"""
        self.serve("nginx", "-p", self.dir, "-c", self.write("main.conf", config), "-e", "stderr")

    def test_nginx(self):
        self.serve_nginx("$host$request_uri", "proxy_cache_key $host$request_uri;")
        self.assert_logs_are_read()

    def test_nginx_with_gzip_and_its_default_key(self):
        settings = """
            gzip on;
            proxy_http_version 1.1;
            proxy_hide_header Cache-Control;
            add_header Cache-Control no-cache;
            location /health { return 200 ok; }"""
        self.serve_nginx(NGINX_KEY, settings)
        self.get("a.example", "/health", {})
        for path in ("/page", "/page-chunked"):
            for host in ("a.example", "b.example"):
                self.assertLess(len(self.get(host, path, {"Accept-Encoding": "gzip"})), 5000)
        statement = re.search(
            r"^log_format.*?;", (SNIPPETS / "nginx.conf").read_text(), re.S | re.M
        )
        for flags in ([], ["--format", statement[0]]):
            health, *pages = records(self.log, *flags)
            self.assertEqual((health.outcome, health.skip), ("no_cache", "bypass"))
            self.assertEqual(
                [(r.outcome, r.skip, r.upstream_bytes >= PAGE_SIZE) for r in pages],
                [("miss", "", True), ("hit", "", False)] * 2,
            )
        files = list((self.dir / "cache").iterdir())
        self.assertEqual(len({r.key for r in pages}), len(files))
        curve = cacheprint_json("curve", self.log, "--exact")
        stored = sum(file.stat().st_size for file in files)
        self.assertAlmostEqual(curve["footprint_bytes"] / stored, 1, delta=0.01)

    def serve_haproxy(self, logging):
        config = f"""
            global
                maxconn 50
                nbthread 1
                log stdout format rfc3164 local0
            defaults
                mode http
                log global
                option dontlognull
                timeout client 2m
                timeout server 2m
                timeout connect 2m
            cache pages
                total-max-size 4
                max-age {TTL_S}
            frontend www
                bind 127.0.0.1:{self.port}
                {logging}
                default_backend origin
            backend origin
                http-request cache-use pages
                http-response cache-store pages
                server web1 127.0.0.1:{self.origin_port}\n"""
        self.serve("haproxy", "-db", "-f", self.write("haproxy.cfg", config))
        self.log, self.mark = self.server.log_path, "GET"

    def assert_haproxy_is_read(self, *flags, host=""):
        """It answers no range from its cache, and its bytes include the headers."""
        paths = ["/a?v=1", "/a?v=1", "/a?v=2", "/a?v=1"]
        for path in paths:
            self.get("a.example", path, {})
        read = records(self.log, *flags)
        self.assertEqual([r.outcome for r in read], ["miss", "hit", "miss", "hit"])
        self.assertEqual([r.key for r in read], keys_of(*(host + path for path in paths)))
        self.assertTrue(all(SIZE < r.bytes < SIZE + 400 for r in read), read)
        self.assertTrue(all(abs(r.time_us / 1e6 - time.time()) < 86400 for r in read), read)
        return read

    def test_haproxy(self):
        self.serve_haproxy((SNIPPETS / "haproxy.cfg").read_text())
        read = self.assert_haproxy_is_read(host="a.example")
        self.assertEqual({(r.name, r.ttl) for r in read}, {("video", TTL_S)})
        self.assertEqual(read_log(self.log).stderr, "")

    def test_haproxys_httplog(self):
        self.serve_haproxy("option httplog")
        self.assert_haproxy_is_read()
        self.assertIn("capture request header Host", read_log(self.log).stderr)

    def test_haproxys_common_log_format(self):
        self.serve_haproxy("option httplog clf")
        self.assert_haproxy_is_read()

    def test_haproxys_own_format(self):
        statement = 'log-format "%{+Q}o %ci %Ts.%ms %[var(txn.host)] %HM %HU %hr %ST %B %b %s"'
        self.serve_haproxy(f"http-request set-var(txn.host) req.hdr(host)\n{statement}")
        self.assert_haproxy_is_read("--format", statement, host="a.example")

    def assert_caddy_is_read(self, encoder):
        config = f"""{{
            admin off
            auto_https off
        }}
        http://:{self.port} {{
            bind 127.0.0.1
            reverse_proxy 127.0.0.1:{self.origin_port}
            log {{
                output file {self.log}
                format {encoder}
            }}
        }}"""
        homes = dict.fromkeys(("HOME", "XDG_DATA_HOME", "XDG_CONFIG_HOME"), str(self.dir))
        words = ("run", "--config", self.write("Caddyfile", config))
        self.serve("caddy", *words, env={**os.environ, **homes})
        asked = [(host, path) for host, path, headers, *_ in REQUESTS if not headers]
        for host, path in asked:
            self.get(host, path, {})
        *used, private = records(self.log)
        self.assertEqual(
            [(r.key, r.size, r.bytes, r.name, r.ttl, r.skip) for r in used],
            [(key, SIZE, SIZE, "video", TTL_S, "") for key in keys_of(*map("".join, asked[:-1]))],
        )
        self.assertEqual(private.skip, "no_store")
        self.assertLess(abs(private.time_us / 1e6 - time.time()), 86400)

    def test_caddy(self):
        self.assert_caddy_is_read("json")

    def test_caddys_console_format(self):
        self.assert_caddy_is_read("console")

    def test_varnish(self):
        words = ["-F", "-j", "none", "-T", "none", "-n", self.dir, "-s", "malloc,10m"]
        words += ["-a", f"127.0.0.1:{self.port}", "-b", f"127.0.0.1:{self.origin_port}"]
        self.serve("varnishd", *words, "-p", "thread_pool_min=10", "-p", "cli_timeout=600")
        # varnishncsa logs only what comes after it has attached.
        words = ("-n", self.dir, "-t", 120, "-f", SNIPPETS / "varnishncsa.format", "-w", self.log)
        self.start("varnishncsa", "varnishncsa", *words)
        wait_for(lambda: self.knock() and self.log.exists() and self.log.stat().st_size, "a line")
        self.assert_logs_are_read()

    def knock(self):
        """A request that no cache answers from its store."""
        client = http.client.HTTPConnection("127.0.0.1", self.port, timeout=120)
        client.request("OPTIONS", "/")
        status = client.getresponse().status
        client.close()
        return status

    def test_squid(self):
        config = f"""
            include {self.snippet("squid.conf", "/var/log/squid")}
            http_port 127.0.0.1:{self.port} accel
            cache_peer 127.0.0.1 parent {self.origin_port} 0 originserver no-query no-digest
            never_direct allow all
            http_access allow all
            visible_hostname cache
            dns_nameservers 127.0.0.1
            udp_incoming_address 127.0.0.1
            pinger_enable off
            pid_filename none
            cache_log {self.dir}/squid.out
            cache_mem 8 MB
            max_filedescriptors 1024
            shutdown_lifetime 0 seconds
            """
        self.serve("squid", "-N", "-n", f"test{self.port}", "-f", self.write("main.conf", config))
        self.assert_logs_are_read()

    def test_traffic_server(self):
        settings = {
            "http.server_ports STRING": f"{self.port}:ip-in=127.0.0.1",
            "admin.user_id STRING": "#-1",
            "exec_thread.autoconfig INT": 0,
            "exec_thread.limit INT": 1,
            "url_remap.pristine_host_hdr INT": 1,
            "dns.nameservers STRING": "127.0.0.1",
            "dns.resolv_conf STRING": "NULL",
            "http.wait_for_cache INT": 1,
            "log.max_secs_per_buffer INT": 1,
            "log.periodic_tasks_interval INT": 1,
            "log.max_space_mb_headroom INT": 1,
            "crash_log_helper STRING": "NULL",
        }
        lines = (f"CONFIG proxy.config.{key} {value}\n" for key, value in settings.items())
        self.write("records.config", "".join(lines))
        self.write("remap.config", f"map / http://127.0.0.1:{self.origin_port}/\n")
        self.write("storage.config", f"{self.dir} 256M\n")
        allowed = {"apply": "in", "ip_addrs": "127.0.0.1", "action": "allow", "methods": "ALL"}
        self.write("ip_allow.yaml", json.dumps({"ip_allow": [allowed]}))
        self.write("logging.yaml", (SNIPPETS / "trafficserver.yaml").read_text())
        places = ("sysconfdir", "localstatedir", "runtimedir", "logdir", "cachedir", "datadir")
        layout = {"prefix": "/usr", "exec_prefix": "/usr", **dict.fromkeys(places, str(self.dir))}
        runroot = self.write("runroot.yaml", json.dumps(layout))
        self.serve("traffic_server", env={**os.environ, "TS_RUNROOT": str(runroot)})
        self.assert_logs_are_read()


if __name__ == "__main__":
    main()
