"""Real nginx, Varnish, Squid and Traffic Server on loopback, in front of one origin. Each has its
own defaults but for its size and its `settings`, and logs in the format of deploy/log-formats."""

import itertools
import math
import os
import random
import re
import shutil
import socket
import time
from collections import namedtuple
from contextlib import ExitStack
from pathlib import Path

from . import ROOT, Daemon, free_port, listening, run, wait_for
from .debian import program

FORMATS = ROOT / "deploy" / "log-formats"
AS_ROOT = os.geteuid() == 0
PIPELINED = 16  # requests that are sent at once
SWING_REQUESTS = 60_000  # in one rise and fall of the load

# `expires` is what the origin gives nginx's directive of that name: "off" for no Cache-Control.
# A range is a tenth of the object, from byte `first`.
Request = namedtuple("Request", "key size is_range expires first", defaults=(False, "1d", 0))
Server = namedtuple("Server", "port log")

NGINX = """
daemon off;
{user}
pid nginx.pid;
events {{}}
http {{
    client_body_temp_path temp; proxy_temp_path temp; fastcgi_temp_path temp;
    uwsgi_temp_path temp; scgi_temp_path temp;
    keepalive_requests 100000000;
    keepalive_timeout 600;
    access_log off;
    {http}
}}
"""
NGINX_ORIGIN = """
    server {{
        listen 127.0.0.1:{port};
        root sizes;
        sendfile on;
        expires $http_x_expires;
        location / {{ try_files /$http_x_size =404; }}
    }}
"""
NGINX_CACHE = """
    {log_format}
    proxy_cache_path cache max_size={cache_bytes} use_temp_path=off {path};
    upstream origin {{ server 127.0.0.1:{origin}; keepalive 4; }}
    server {{
        listen 127.0.0.1:{port};
        access_log access.log cacheprint;
        location / {{
            proxy_pass http://origin;
            proxy_http_version 1.1;
            proxy_set_header Connection "";
            proxy_cache cache;
            {location}
        }}
    }}
"""
NGINX_SLICES = """
    slice {size};
    proxy_cache_key $uri$slice_range;
    proxy_set_header Range $slice_range;
"""
# Squid evicts once its directory is this full (cache_swap_low), so that is the size of its cache.
SQUID_FULL = 0.9
SQUID = """
http_port 127.0.0.1:{port} accel vhost
cache_peer 127.0.0.1 parent {origin} 0 no-query originserver no-digest no-netdb-exchange
http_access allow all
never_direct allow all
{settings}
cache_mem {memory_bytes} bytes
cache_dir ufs {home}/cache {mebibytes} 4 64
{log_format}
access_log stdio:{home}/access.log cacheprint
cache_log {home}/cache.log
pid_filename {home}/pid
netdb_filename none
dns_nameservers 127.0.0.1
udp_incoming_address 127.0.0.1
visible_hostname cache
pinger_enable off
shutdown_lifetime 0 seconds
"""
TRAFFIC_SERVER = {
    "storage.config": "{home}/cache {cache_bytes}",
    "remap.config": "map / http://127.0.0.1:{origin}/",
    "ip_allow.yaml": "ip_allow: [{{apply: in, ip_addrs: 127.0.0.1, action: allow, methods: ALL}}]",
    "logging.yaml": """logging:
  formats:
    - name: cache
      {log_format}
  logs: [{{filename: access, format: cache, mode: ascii}}]""",
    "records.config": """CONFIG proxy.config.http.server_ports STRING {port}:ip-in=127.0.0.1
CONFIG proxy.config.log.logfile_dir STRING {home}
CONFIG proxy.config.local_state_dir STRING {home}
CONFIG proxy.config.log.max_secs_per_buffer INT 1
CONFIG proxy.config.log.periodic_tasks_interval INT 1
CONFIG proxy.config.admin.user_id STRING {user}
CONFIG proxy.config.http.wait_for_cache INT 1
CONFIG proxy.config.dns.nameservers STRING 127.0.0.1
CONFIG proxy.config.dns.resolv_conf STRING NULL
CONFIG proxy.config.crash_log_helper STRING NULL
{settings}""",
}


def advised(name, pattern):
    """The statement that defines the format in one of the files of deploy/log-formats."""
    return re.search(pattern, (FORMATS / name).read_text(), re.M)[0]


class Servers(ExitStack):
    """Use it in a `with`, which stops them all. The logs stay in `directory`."""

    def __init__(self, directory):
        super().__init__()
        self.dir = Path(directory)
        self.dir.chmod(0o755)  # started by root, a server runs as its package's user
        self.origin = None

    def start(self, name, cache_bytes, **settings):
        """`name` is one of the methods below, which takes the settings."""
        if not self.origin:
            self.origin = free_port()
            (self.dir / "origin" / "sizes").mkdir(parents=True)
            self.run_nginx(self.dir / "origin", self.origin, NGINX_ORIGIN.format(port=self.origin))
        port = free_port()
        home = self.dir / f"{name}-{port}"
        (home / "cache").mkdir(parents=True)
        getattr(self, name)(home, port, cache_bytes, **settings)
        return Server(port, home / "access.log")

    def run_daemon(self, home, name, *words, port=None, **more):
        daemon = Daemon(home / f"{name}.out", program(name), *words, **more)
        self.callback(daemon.process.wait, 120)
        self.callback(daemon.process.terminate)
        wait_for(lambda: not port or daemon.process.poll() is not None or listening(port), name)
        if daemon.process.poll() is not None:
            raise AssertionError(f"{name} did not start:\n{daemon.output()}")

    def run_nginx(self, home, port, http):
        (home / "nginx.conf").write_text(NGINX.format(user="user root;" * AS_ROOT, http=http))
        self.run_daemon(home, "nginx", "-p", home, "-c", "nginx.conf", "-e", "stderr", port=port)

    def nginx(self, home, port, cache_bytes, path="keys_zone=cache:10m", location=""):
        fields = dict(port=port, origin=self.origin, cache_bytes=cache_bytes)
        log_format = advised("nginx.conf", r"^log_format cacheprint [^;]*;")
        http = NGINX_CACHE.format(log_format=log_format, path=path, location=location, **fields)
        self.run_nginx(home, port, http)

    def varnish(self, home, port, cache_bytes, parameters=(), vcl=None):
        words = ["-F", "-j", "none", "-T", "none", "-n", home, "-s", f"malloc,{cache_bytes}"]
        words += ["-a", f"127.0.0.1:{port}"]
        words += ["-f", vcl] if vcl else ["-b", f"127.0.0.1:{self.origin}"]
        # By default it cuts an answer short if that takes more than 50 evictions.
        for parameter in ("nuke_limit=100000", "timeout_idle=600", "cli_timeout=600", *parameters):
            words += ["-p", parameter]
        self.run_daemon(home, "varnishd", *words, "-p", "thread_pool_min=10", port=port)
        log, line = home / "access.log", (FORMATS / "varnishncsa.format").read_text().strip()
        self.run_daemon(home, "varnishncsa", "-n", home, "-w", log, "-F", line, "-t", "120")
        # It says nothing once it has attached, and skips the requests that came before.
        with Client(port) as probe:
            wait_for(lambda: probe.is_refused() and log.exists() and log.stat().st_size, "its log")

    def squid(self, home, port, cache_bytes, settings=""):
        fields = dict(port=port, origin=self.origin, home=home, settings=settings)
        fields["mebibytes"] = round(cache_bytes / SQUID_FULL / 2**20)
        fields["memory_bytes"] = cache_bytes // 4
        fields["log_format"] = advised("squid.conf", r"^logformat .*")
        (home / "squid.conf").write_text(SQUID.format(**fields))
        hand_to("proxy", home)
        words = ("-N", "-n", f"cache{port}", "-f", home / "squid.conf")
        run(program("squid"), *words, "-z")
        self.run_daemon(home, "squid", *words, port=port)

    def trafficserver(self, home, port, cache_bytes, settings=""):
        fields = dict(port=port, origin=self.origin, home=home, settings=settings)
        fields.update(cache_bytes=cache_bytes, user="trafficserver" if AS_ROOT else "#-1")
        fields["log_format"] = advised("trafficserver.yaml", r"format: '[^']*'")
        for name, text in TRAFFIC_SERVER.items():
            (home / name).write_text(text.format(**fields) + "\n")
        hand_to("trafficserver", home)
        environment = {**os.environ, "PROXY_CONFIG_CONFIG_DIR": str(home)}
        self.run_daemon(home, "traffic_server", port=port, env=environment)

    def stock_origin(self, sizes):
        for size in sizes:
            with open(self.dir / "origin" / "sizes" / str(size), "wb") as sparse:
                sparse.truncate(size)
            os.utime(sparse.name, (10**9, 10**9))

    def replay(self, traces, per_second=math.inf, swing=0):
        """Sends each server its trace, all in step, and waits for their logs. `traces` has lists of
        one length, by server. The time between requests rises and falls by the share `swing`."""
        self.stock_origin({r.size for trace in traces.values() for r in trace})
        with ExitStack() as stack:
            clients = [stack.enter_context(Client(server.port)) for server in traces]
            for first in range(0, len(next(iter(traces.values()))), PIPELINED):
                start = time.monotonic()
                batches = [trace[first : first + PIPELINED] for trace in traces.values()]
                for client, batch in zip(clients, batches):
                    client.send(batch)
                for client, batch in zip(clients, batches):
                    client.receive(batch)
                slowness = 1 + swing * math.sin(2 * math.pi * first / SWING_REQUESTS)
                time.sleep(max(0, start + slowness * PIPELINED / per_second - time.monotonic()))
        for server, trace in traces.items():
            wait_for(lambda: count_lines(server.log) >= len(trace), f"all of {server.log}")


def hand_to(user, home):
    for path in (home, home / "cache") if AS_ROOT else ():
        shutil.chown(path, user)


def count_lines(log):
    return log.read_bytes().count(b"/objects/") if log.exists() else 0


class Client(socket.socket):
    """One connection, which pipelines requests and discards bodies without copying them."""

    LENGTH = re.compile(rb"\r\ncontent-length: (\d+)", re.I)
    SCRATCH = bytearray(1 << 20)

    def __init__(self, port):
        super().__init__()
        self.connect(("127.0.0.1", port))
        self.unread = b""

    def send(self, requests, path="/objects/"):
        text = ""
        for r in requests:
            text += f"GET {path}{r.key}.bin HTTP/1.1\r\nHost: cache.example\r\n"
            text += f"Range: bytes={r.first}-{r.first + r.size // 10}\r\n" if r.is_range else ""
            text += f"X-Size: {r.size}\r\nX-Expires: {r.expires}\r\n\r\n"
        self.sendall(text.encode())

    def read_status(self):
        data = self.unread
        while (body := data.find(b"\r\n\r\n") + 4) < 4:
            data += self.recv(4096) or self.fail("it closed the connection")
        end = body + int(self.LENGTH.search(data, 0, body)[1])
        self.unread, left = data[end:], end - len(data)
        while left > 0:
            wanted = min(left, len(self.SCRATCH))
            left -= self.recv_into(self.SCRATCH, wanted, socket.MSG_TRUNC) or self.fail("no body")
        return int(data[9:12])

    def receive(self, requests):
        for r in requests:
            if (status := self.read_status()) not in (200, 206):
                self.fail(f"{r} gave {status}")

    def is_refused(self):
        """Asks for an object that the origin lacks, which uses no cache."""
        self.send([Request("none", -1)], "/")
        return self.read_status() == 404

    def fail(self, what):
        raise AssertionError(f"port {self.getpeername()[1]}: {what}")


def zipf_trace(count, objects, median_bytes, seed=1):
    """Zipf popularity of skew 0.9, and lognormal sizes of up to 40 times their median."""
    chance = random.Random(seed)
    ratios = (min(40, math.exp(1.2 * chance.gauss(0, 1))) for _ in range(objects))
    sizes = [max(100, int(float(f"{median_bytes * ratio:.3g}"))) for ratio in ratios]
    weights = list(itertools.accumulate(rank**-0.9 for rank in range(1, objects + 1)))
    picks = chance.choices(range(objects), cum_weights=weights, k=count)
    return [Request(key, sizes[key]) for key in picks]
