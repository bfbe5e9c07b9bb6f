"""Real servers with the lines of `advise` pasted where their comments say, as an operator would."""

import os
import re
import time
from collections import defaultdict
from contextlib import ExitStack

from . import run, sites, wait_for
from .debian import program
from .servers import AS_ROOT, NGINX, Client, Servers, advised

NGINX_SITE = """
    {log_format}
    {http}
    upstream origin {{ server 127.0.0.1:{origin}; keepalive 4; }}
    server {{
        listen 127.0.0.1:{port};
        access_log access.log cacheprint;
        proxy_http_version 1.1;
        proxy_cache cache;
        {server}
        {locations}
    }}
"""
NGINX_LOCATION = 'location {} {{ proxy_pass http://origin; proxy_set_header Connection ""; {} }}\n'
VCL = 'vcl 4.1;\nbackend origin {{ .host = "127.0.0.1"; .port = "{origin}"; }}\n{lines}'


def by_comment(lines):
    """The lines under each comment."""
    places, comment = defaultdict(str), ""
    for line in lines.splitlines():
        if line.startswith("#"):
            comment = line
        else:
            places[comment] += line + "\n"
    return places


def nginx_parts(lines, home, cache_bytes, path):
    """`path` has today's settings of proxy_cache_path, of which only some are to be changed."""
    settings = dict(keys_zone="cache:10m", max_size=cache_bytes, use_temp_path="off") | dict(path)
    parts, locations = defaultdict(str), {"/": ""}
    for comment, text in by_comment(lines).items():
        if "proxy_cache_path" in comment:
            changed = re.findall(r"(\w+)=([^ ;]+)", text)
            settings.update(pair for pair in changed if pair[0] in comment)
            parts["http"] += text.replace("/var/cache/nginx", f"{home}/as").replace("=cache", "=as")
        elif comment.startswith("# In http"):
            parts["http"] += text
        elif comment.startswith("# In server"):
            parts["server"] += text
        else:
            pattern = re.search(r'location (~ ".*")', comment)
            place = pattern[1] if pattern else "/"
            locations[place] = locations.get(place, "") + text
    words = " ".join(f"{name}={value}" for name, value in settings.items())
    return dict(
        http=f"proxy_cache_path cache {words};\n{parts['http']}",
        server=parts["server"],
        locations="".join(NGINX_LOCATION.format(*pair) for pair in locations.items()),
    )


class Pasted(Servers):
    """start() takes `lines`. Each server checks its configuration, and runs unless `only_check`."""

    def __init__(self, directory, only_check=False):
        super().__init__(directory)
        self.only_check = only_check

    def run_daemon(self, home, name, *words, port=None, **more):
        if name == "squid":
            done = run(program(name), *words, "-k", "parse")
            assert not re.search("ERROR|FATAL|unknown", done.stderr, re.I), done.stderr
        elif name == "traffic_server":
            done = run(program(name), "-C", "verify_config", **more)
            assert not re.search("ERROR|Failed", done.stdout + done.stderr), done.stderr
        if not self.only_check or home.name == "origin":
            super().run_daemon(home, name, *words, port=port, **more)

    def nginx(self, home, port, cache_bytes, lines="", path=()):
        http = NGINX_SITE.format(
            log_format=advised("nginx.conf", r"^log_format cacheprint [^;]*;"),
            origin=self.origin,
            port=port,
            **nginx_parts(lines, home, cache_bytes, path),
        )
        (home / "nginx.conf").write_text(NGINX.format(user="user root;" * AS_ROOT, http=http))
        run(program("nginx"), "-t", "-p", home, "-c", "nginx.conf", "-e", "stderr")
        self.run_nginx(home, port, http)

    def varnish(self, home, port, cache_bytes, lines=""):
        vcl, size = home / "cache.vcl", re.search(r"-s malloc,(\w+)", lines)
        vcl.write_text(VCL.format(origin=self.origin, lines=lines))
        if self.only_check:
            run(program("varnishd"), "-C", "-j", "none", "-n", home, "-f", vcl)
        else:
            super().varnish(home, port, size[1] if size else cache_bytes, vcl=vcl)

    def squid(self, home, port, cache_bytes, lines=""):
        lines = lines.replace("/var/spool/squid", f"{home}/cache/more")
        super().squid(home, port, cache_bytes, f"strip_query_terms off\n{lines}")

    def trafficserver(self, home, port, cache_bytes, lines=""):
        files = defaultdict(str)
        for comment, text in by_comment(lines).items():
            files[re.search(r"\w+\.config", comment)[0]] += text
        for name in ("plugin.config", "cache.config", "parent.config"):
            (home / name).write_text(files[name])
        for name in ("ssl_multicert.config", "sni.yaml"):
            (home / name).touch()
        if size := re.search(r" (\d+)M", files["storage.config"]):
            cache_bytes = max(cache_bytes, int(size[1]) << 20)
        super().trafficserver(home, port, cache_bytes, files["records.config"])

    def visit(self, traces):
        """Sends each server its sites.Visit list, at their times. The lists have the same times."""
        self.stock_origin({v.size for trace in traces.values() for v in trace})
        with ExitStack() as stack:
            clients = [stack.enter_context(Client(server.port)) for server in traces]
            start = None
            for visits in zip(*traces.values()):
                start = start or time.monotonic() - visits[0].time
                time.sleep(max(0, start + visits[0].time - time.monotonic()))
                for client, v in zip(clients, visits):
                    client.sendall(request_of(v))
                for client, v in zip(clients, visits):
                    client.receive([v])
        for server, trace in traces.items():
            wait_for(lambda: len(hits_in(server.log)) >= len(trace), f"all of {server.log}")


def request_of(v):
    expires = "epoch" if v.ttl is None else f"{v.ttl}s"
    headers = f"Host: {v.host}\r\nX-Size: {v.size}\r\nX-Expires: {expires}\r\n"
    return f"GET {sites.url_of(v)} HTTP/1.1\r\n{headers}\r\n".encode()


def hits_in(log):
    """Whether each request that was answered 200 hit."""
    lines = log.read_text().splitlines() if os.path.exists(log) else []
    answered = [line for line in lines if re.search(r'" 200 |/200 ', line)]
    return [bool(re.search(r" HIT | hit hit |TCP_(MEM_)?HIT", line)) for line in answered]
