"""A real nginx on loopback: a proxy cache in front of an origin that has every object."""

import http.client
import os
import shutil
import signal
import unittest
from pathlib import Path

from . import Daemon, free_ports, listening, wait_for

PROGRAM = shutil.which("nginx", path=f"{os.environ.get('PATH', '')}:/usr/sbin")
LOG_FORMAT = (
    '$remote_addr - $remote_user [$time_local] "$request" $status $body_bytes_sent '
    '"$http_referer" "$http_user_agent" $msec $host $upstream_cache_status'
)

CONFIG = """
daemon off;
{user}
pid nginx.pid;
events {{}}
http {{
    client_body_temp_path temp; proxy_temp_path temp; fastcgi_temp_path temp;
    uwsgi_temp_path temp; scgi_temp_path temp;
    keepalive_requests 100000000;
    log_format cache '{log_format}';
    proxy_cache_path cache keys_zone=cache:32m max_size={cache_bytes} inactive=1d use_temp_path=off;
    upstream origin {{ server 127.0.0.1:{origin_port}; keepalive 4; }}
    server {{
        listen 127.0.0.1:{origin_port};
        access_log off;
        root sizes;
        expires 1d;
        location / {{ try_files /$http_x_size =404; }}
    }}
    server {{
        listen 127.0.0.1:{port};
        access_log {log} cache;
        location / {{
            proxy_pass http://origin;
            proxy_http_version 1.1;
            proxy_set_header Connection "";
            proxy_cache cache;
            proxy_cache_valid 200 1d;
        }}
    }}
}}
"""


class Nginx:
    """Logs in LOG_FORMAT to `self.log`, or to a `log` such as syslog:server=ADDRESS."""

    def __init__(self, directory, cache_bytes, log=None):
        if not PROGRAM:
            raise unittest.SkipTest("nginx is not installed. Run scripts/packages.sh")
        self.dir = Path(directory)
        (self.dir / "sizes").mkdir(parents=True)
        self.log = log or self.dir / "access.log"
        self.port, self.origin_port = free_ports(2)
        config = CONFIG.format(
            user="user root;" if os.geteuid() == 0 else "",  # or the workers cannot get in here
            log_format=LOG_FORMAT,
            log=self.log,
            cache_bytes=cache_bytes,
            port=self.port,
            origin_port=self.origin_port,
        )
        (self.dir / "nginx.conf").write_text(config)
        words = ("-p", self.dir, "-c", "nginx.conf", "-e", "stderr")
        self.daemon = Daemon(self.dir / "nginx.out", PROGRAM, *words)
        ended = self.daemon.process.poll
        wait_for(lambda: ended() is not None or listening(self.port), "nginx")
        if ended() is not None:
            raise AssertionError(f"nginx did not start:\n{self.daemon.output()}")
        self.client = http.client.HTTPConnection("127.0.0.1", self.port, timeout=120)

    def stock(self, size):
        """Lets the origin answer a request whose X-Size header is `size` with so many bytes."""
        body = self.dir / "sizes" / str(size)
        if not body.exists():
            with open(body, "wb") as sparse:
                sparse.truncate(size)

    def get(self, path, size):
        """Fetches an object of `size` bytes through the cache."""
        self.stock(size)
        self.client.request("GET", path, headers={"X-Size": str(size)})
        answer = self.client.getresponse()
        if (answer.status, len(answer.read())) != (200, size):
            raise AssertionError(f"{path} gave {answer.status}:\n{self.daemon.output()}")

    def reopen_log(self):
        self.daemon.process.send_signal(signal.SIGUSR1)

    def close(self):
        """Lets it finish its lines. SIGKILL would leave the workers running."""
        self.client.close()
        self.daemon.process.send_signal(signal.SIGQUIT)
        self.daemon.process.wait(120)
