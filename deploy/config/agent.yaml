# The Cacheprint agent. Each key is an option of cacheprint-agent(1).
# Start it:        systemctl enable --now cacheprint-agent
# After an edit:   systemctl reload cacheprint-agent      (it checks this file first)
# A line that starts with # and no space is a setting that you can uncomment.

# The access logs of one cache. The advised format, which has the cache status, writes this one: copy
# nginx.conf from /usr/share/cacheprint-agent/log-formats to /etc/nginx/conf.d/cacheprint.conf, and
# reload nginx. Other servers' formats are beside it. A usual access.log is read too, but tells less.
# The service reads what the group adm can. For another group: adduser cacheprint-agent GROUP
input: [/var/log/nginx/cacheprint.log]

# A collector's URL, or kafka://HOST:PORT/TOPIC.
output: http://127.0.0.1:9380

# The checkpoint, and the snapshots that wait for delivery. Never copy it to another server.
state-dir: /var/lib/cacheprint-agent

# The agent learns the cache's size and settings from the log's cache status. Give the size if the
# log has none, or to be alerted when the cache acts smaller than it should.
#cache-size: 500GB

# The group of servers that this one belongs to.
#pop: ams

# By default, the host's name.
#server: edge1

# How the cache stores objects: nginx, varnish, squid or trafficserver; and nginx's `inactive`.
#server-model: nginx
#idle-expiry: 10m

# What makes a class, and what the cache leaves out of its key.
#class-by: host
#drop-param: [utm_*]

# Send the names of needless query parameters and of top-level directories, for the advice.
#share-names: true

# Give all the agents of a POP the same window. Past 128MiB of memory, raise the unit's MemoryMax.
#window: 5m
#memory: 32MiB
#spool-cap: 256MiB

# Secrets, which the group cacheprint-agent must be able to read.
#token-file: /etc/cacheprint/agent-token
#ca-file: /etc/cacheprint/ca.pem
#kafka: [security.protocol=sasl_ssl, sasl.mechanism=PLAIN, sasl.username=agent]
#kafka-file: [sasl.password=/etc/cacheprint/agent-kafka-password]

# /metrics and /healthz. For a Prometheus on another machine, give 0.0.0.0:9381 and a token.
listen: 127.0.0.1:9381
#listen-token-file: /etc/cacheprint/agent-listen-token
