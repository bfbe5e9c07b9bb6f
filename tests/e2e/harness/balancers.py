"""Real load balancers on loopback, each running what `cacheprint route` wrote for it. Each passes
the name that it chose on to the site, as X-Cacheprint-Site."""

import os

from . import free_port
from .servers import AS_ROOT, TRAFFIC_SERVER, hand_to

NGINX = """
    include routing;
    server {{
        listen 127.0.0.1:{port};
        location / {{
            proxy_pass http://$cacheprint_upstream;
            proxy_http_version 1.1;
            proxy_set_header Connection "";
            proxy_set_header Host $host;
            proxy_set_header X-Cacheprint-Site $cacheprint_site;
        }}
    }}
"""
HAPROXY = """
global
    nbthread 1
defaults
    timeout connect 5s
    timeout client 600s
    timeout server 600s
frontend test
    mode http
    bind 127.0.0.1:{port}
    default_backend cacheprint
"""
VARNISH = """
vcl 4.1;
include "{home}/routing";
sub vcl_recv {{ return (pass); }}
"""
TRAFFIC_SERVER_SETTINGS = """CONFIG proxy.config.http.cache.http INT 0
CONFIG proxy.config.plugin.lua.max_states INT 2
CONFIG proxy.config.http.redirect.actions STRING self:follow,private:follow,routable:follow
CONFIG proxy.config.http.connect_attempts_max_retries INT 0"""


def nginx(servers, home, port):
    servers.run_nginx(home, port, NGINX.format(port=port))


def haproxy(servers, home, port):
    (home / "main.cfg").write_text(HAPROXY.format(port=port))
    with open(home / "routing", "a") as backend:
        backend.write("    http-request set-header X-Cacheprint-Site %[var(txn.cacheprint_site)]\n")
    words = ("-db", "-f", home / "main.cfg", "-f", home / "routing")
    servers.run_daemon(home, "haproxy", *words, port=port)


def varnish(servers, home, port):
    (home / "main.vcl").write_text(VARNISH.format(home=home))
    words = ["-F", "-j", "none", "-T", "none", "-n", home / "cache", "-a", f"127.0.0.1:{port}"]
    for parameter in ("thread_pool_min=10", "timeout_idle=600", "cli_timeout=600"):
        words += ["-p", parameter]
    servers.run_daemon(home, "varnishd", *words, "-f", home / "main.vcl", port=port)


def trafficserver(servers, home, port):
    fields = dict(port=port, home=home, cache_bytes="256M", settings=TRAFFIC_SERVER_SETTINGS)
    fields["user"] = "trafficserver" if AS_ROOT else "#-1"
    for name in ("storage.config", "ip_allow.yaml", "records.config"):
        (home / name).write_text(TRAFFIC_SERVER[name].format(**fields) + "\n")
    rule = f"map / http://127.0.0.1:{port}/ @plugin=tslua.so @pparam={home}/routing\n"
    (home / "remap.config").write_text(rule)
    hand_to("trafficserver", home)
    environment = {**os.environ, "PROXY_CONFIG_CONFIG_DIR": str(home)}
    servers.run_daemon(home, "traffic_server", port=port, env=environment)


def envoy(servers, home, port):
    text = (home / "routing").read_text().replace("port_value: 10000", f"port_value: {port}", 1)
    (home / "envoy.yaml").write_text(text)
    words = ("-c", home / "envoy.yaml", "--disable-hot-restart", "--concurrency", 1)
    servers.run_daemon(home, "envoy", *words, port=port)


BALANCERS = {start.__name__: start for start in (nginx, haproxy, varnish, trafficserver, envoy)}


def start_balancer(servers, name, routing):
    """Starts it among `servers`, a harness.servers.Servers, and returns its port."""
    port = free_port()
    home = servers.dir / f"{name}-{port}"
    (home / "cache").mkdir(parents=True)
    (home / "routing").write_text(routing)
    BALANCERS[name](servers, home, port)
    return port
