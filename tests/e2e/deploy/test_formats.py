"""Each snippet of deploy/log-formats, in its real server: the log must say what was asked for."""

import http.client
import json
import os
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from harness import ROOT, Case, Daemon, debian, free_port, listening, main, wait_for
from harness.logs import keys_of, read_log, records

SNIPPETS = ROOT / "deploy" / "log-formats"
SIZE, TTL_S = 5000, 3600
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
        self.send_response(200)
        self.send_header("Content-Type", "video/mp4")
        self.send_header("Content-Length", SIZE)
        self.send_header("Accept-Ranges", "bytes")
        private = self.path == "/private"
        self.send_header("Cache-Control", "no-store" if private else f"public, max-age={TTL_S}")
        self.end_headers()
        self.wfile.write(bytes(SIZE))

    def log_message(self, *_):
        pass


class Snippets(Case):
    def setUp(self):
        super().setUp()
        self.dir.chmod(0o777)  # nginx and Squid will not work as root
        origin = ThreadingHTTPServer(("127.0.0.1", 0), Origin)
        threading.Thread(target=origin.serve_forever, args=(0.05,), daemon=True).start()
        self.addCleanup(origin.server_close)
        self.addCleanup(origin.shutdown)
        self.origin_port, self.port = origin.server_port, free_port()
        self.log = self.dir / "cacheprint.log"

    def snippet(self, name, log_directory):
        text = (SNIPPETS / name).read_text()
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

    def assert_logs_are_read(self):
        for count, (host, path, headers, _, _) in enumerate(REQUESTS, 1):
            client = http.client.HTTPConnection("127.0.0.1", self.port, timeout=120)
            client.request("GET", path, headers={"Host": host, **headers})
            self.assertEqual(len(client.getresponse().read()), 100 if headers else SIZE)
            client.close()
            wait_for(
                lambda: self.log.exists() and self.log.read_text().count(".example") >= count,
                "the log",
            )
        read = self.logged()
        self.assertEqual([(r.cache, r.skip) for r in read], [r[3:] for r in REQUESTS])
        keys = keys_of(*(host + path for host, path, *_ in REQUESTS))
        for record, key in zip(read[:-1], keys):
            self.assertEqual(
                (record.key, record.size, record.name, record.ttl), (key, SIZE, "video", TTL_S)
            )
        self.assertEqual(read_log(self.log).stderr, "", "the format hides nothing")

    def test_nginx(self):
        temporary = " ".join(
            f"{kind}_temp_path temp;"
            for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        )
        config = f"""
            daemon off; pid nginx.pid; events {{}}
            http {{
                {temporary}
                include {self.snippet("nginx.conf", "/var/log/nginx")};
                proxy_cache_path cache keys_zone=cache:1m;
                server {{
                    listen 127.0.0.1:{self.port};
                    proxy_cache cache;
                    proxy_cache_key $host$request_uri;
                    location / {{ proxy_pass http://127.0.0.1:{self.origin_port}; }}
                }}
            }}"""
        self.serve("nginx", "-p", self.dir, "-c", self.write("main.conf", config), "-e", "stderr")
        self.assert_logs_are_read()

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
