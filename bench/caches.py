"""Starts each kind of real cache on loopback, in front of one origin, with its own defaults but
for what is set here. Each function returns the port and the log, and `stack` stops the cache."""

import os
import shutil
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Callable

from harness import Daemon, free_port, listening, run, wait_for
from harness.nginx import Nginx

os.environ["PATH"] += ":/usr/sbin"
Started = tuple[int, Path]
Starter = Callable[[ExitStack, Path, int, int], Started]

# Squid evicts once its directory is this full (cache_swap_low), so that is the size of its cache.
SQUID_FULL = 0.9
SQUID = """
http_port 127.0.0.1:{port} accel vhost
cache_peer 127.0.0.1 parent {origin} 0 no-query originserver no-digest no-netdb-exchange
http_access allow all
never_direct allow all
cache_mem 0
cache_dir ufs {home}/cache {mebibytes} 4 64
access_log stdio:{home}/access.log squid
cache_log {home}/cache.log
pid_filename {home}/pid
netdb_filename none
dns_nameservers 127.0.0.1
udp_incoming_address 127.0.0.1
visible_hostname bench
pinger_enable off
shutdown_lifetime 0 seconds
"""
TRAFFIC_SERVER = {
    "storage.config": "{home}/cache {cache_bytes}",
    "remap.config": "map / http://127.0.0.1:{origin}/",
    "ip_allow.yaml": "ip_allow: [{{apply: in, ip_addrs: 127.0.0.1, action: allow, methods: ALL}}]",
    "logging.yaml": """logging:
  formats:
    - name: squid
      format: '%<cqtq> %<ttms> %<chi> %<crc>/%<pssc> %<psql> %<cqhm> %<cquc> - \
%<phr>/%<shn> %<psct>'
  logs: [{{filename: access, format: squid, mode: ascii}}]""",
    "records.config": """CONFIG proxy.config.http.server_ports STRING {port}:ip-in=127.0.0.1
CONFIG proxy.config.log.logfile_dir STRING {home}
CONFIG proxy.config.local_state_dir STRING {home}
CONFIG proxy.config.log.max_secs_per_buffer INT 1
CONFIG proxy.config.log.periodic_tasks_interval INT 1
CONFIG proxy.config.admin.user_id STRING {user}
CONFIG proxy.config.http.wait_for_cache INT 1
CONFIG proxy.config.dns.nameservers STRING 127.0.0.1
CONFIG proxy.config.dns.resolv_conf STRING NULL
CONFIG proxy.config.crash_log_helper STRING NULL""",
}


def start(stack: ExitStack, home: Path, *words: Any, port: int = 0, **more: Any) -> None:
    daemon = Daemon(home / f"{words[0]}.out", *words, **more)
    stack.callback(daemon.process.wait, 120)
    stack.callback(daemon.process.terminate)
    wait_for(lambda: not port or daemon.process.poll() is not None or listening(port), words[0])
    if daemon.process.poll() is not None:
        raise SystemExit(f"{words[0]} did not start:\n{daemon.output()}")


def hand_to(user: str, home: Path) -> None:
    """Started by root, a server runs as its package's user."""
    (home / "cache").mkdir()
    for path in (home, home / "cache") if os.geteuid() == 0 else ():
        shutil.chown(path, user)


def nginx(stack: ExitStack, home: Path, cache_bytes: int, _: int) -> Started:
    """It fetches from an origin of its own, which shares the first one's files."""
    server = Nginx(home / "nginx", cache_bytes)
    stack.callback(server.close)
    (server.dir / "sizes").rmdir()
    (server.dir / "sizes").symlink_to(home.parent / "origin" / "sizes")
    return server.port, server.log


def varnish(stack: ExitStack, home: Path, cache_bytes: int, origin: int) -> Started:
    port, log = free_port(), home / "access.log"
    words = ("-F", "-j", "none", "-T", "none", "-n", home, "-s", f"malloc,{cache_bytes}")
    addresses = ("-a", f"127.0.0.1:{port}", "-b", f"127.0.0.1:{origin}")
    # By default it cuts an answer short if that takes more than 50 evictions.
    limits = ("-p", "nuke_limit=100000", "-p", "timeout_idle=600", "-p", "cli_timeout=600")
    start(stack, home, "varnishd", *words, *addresses, *limits, port=port)
    line = '%h %l %u %t "%r" %s %b "%{Referer}i" "%{User-agent}i" %{Varnish:hitmiss}x'
    start(stack, home, "varnishncsa", "-n", home, "-w", log, "-F", line, "-t", "120")
    wait_for(log.exists, "varnishncsa")
    time.sleep(2)  # it says nothing once it has attached, and skips what came before
    return port, log


def squid(stack: ExitStack, home: Path, cache_bytes: int, origin: int) -> Started:
    port, mebibytes = free_port(), round(cache_bytes / SQUID_FULL / 2**20)
    config = home / "squid.conf"
    config.write_text(SQUID.format(port=port, origin=origin, home=home, mebibytes=mebibytes))
    hand_to("proxy", home)
    words = ("squid", "-N", "-n", f"bench{port}", "-f", config)
    run(*words, "-z")
    start(stack, home, *words, port=port)
    return port, home / "access.log"


def trafficserver(stack: ExitStack, home: Path, cache_bytes: int, origin: int) -> Started:
    port, user = free_port(), "trafficserver" if os.geteuid() == 0 else "#-1"
    hand_to("trafficserver", home)
    for name, text in TRAFFIC_SERVER.items():
        filled = text.format(
            port=port, origin=origin, home=home, cache_bytes=cache_bytes, user=user
        )
        (home / name).write_text(filled + "\n")
    settings = {**os.environ, "PROXY_CONFIG_CONFIG_DIR": str(home)}
    start(stack, home, "traffic_server", port=port, env=settings)
    return port, home / "access.log"


STARTERS: dict[str, Starter] = {f.__name__: f for f in (nginx, varnish, squid, trafficserver)}
