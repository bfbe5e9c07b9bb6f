"""What `route` writes, in real balancers. Debian has no Envoy: bench/route.py checks that one."""

from harness import main
from harness.routing import Checks


class Nginx(Checks.Balancer):
    name = "nginx"


class HAProxy(Checks.Balancer):
    name = "haproxy"


class Varnish(Checks.Balancer):
    name = "varnish"


class TrafficServer(Checks.Balancer):
    name = "trafficserver"


if __name__ == "__main__":
    main()
