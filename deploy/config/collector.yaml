# The Cacheprint collector. Each key is an option of `cacheprint collect`; see cacheprint-collect(1).
# Start it:        systemctl enable --now cacheprint
# After an edit:   systemctl reload cacheprint      (it checks this file first)
# A line that starts with # and no space is a setting that you can uncomment.

data-dir: /var/lib/cacheprint

# Keep the data in PostgreSQL, where several collectors can share it. A change needs a restart.
# `cacheprint migrate` moves what is in data-dir there.
#store: postgresql://cacheprint@127.0.0.1/cacheprint?passfile=/etc/cacheprint/pgpass

# Agents post here, and it serves the dashboard, the API and /metrics. A change needs a restart.
# For other machines, give 0.0.0.0:9380 and a token. The group cacheprint must be able to read the
# token and the key.
listen: 127.0.0.1:9380
#listen-token-file: /etc/cacheprint/token
#tls-cert: /etc/cacheprint/cert.pem
#tls-key: /etc/cacheprint/key.pem

# Read snapshots from Kafka too. Collectors with the same topic share its POPs.
#input: [kafka://127.0.0.1:9092/cacheprint]
#kafka: [security.protocol=sasl_ssl, sasl.mechanism=PLAIN, sasl.username=collector]
#kafka-file: [sasl.password=/etc/cacheprint/kafka-password]

# Windows become hours, then days, and then go. The size limit deletes the oldest early.
#keep-windows: 2d
#keep-hours: 15d
#retention: 400d
#keep-whole: 1h
# For SQLite only.
#max-store-size: 50GB

# A drift alert fires when a hit rate is this far below the usual: 0.03 is 3 points.
#alert-drop: 0.03
#alert-webhook: [http://127.0.0.1:9093/api/v2/alerts]
# Headers for it, one a line. To try it: curl -X POST http://127.0.0.1:9380/v1/alerts/test
#alert-webhook-header-file: /etc/cacheprint/webhook-headers

# Which site should serve which class. A planner runs only if it has a section.
#provision:
#  headroom: true
#  sites:
#    - {site: east, cache_bytes: 4TB, capacity_bps: 10Gbps}
#    - {site: west, cache_bytes: 2TB, capacity_bps: 10Gbps}

# Where a forward cache would pay. The names are the agents' `pop`.
#place:
#  pops:
#    - {pop: sea, latitude: 47.6, longitude: -122.3}
#    - {pop: nyc, latitude: 40.7, longitude: -74.0}
#  ingress:
#    - {class: "*", ingress: nyc, transit: provider}

# Plans are only advice. Each one that is worth acting on is sent here.
#plan-every: 1h
#plan-output: [http://127.0.0.1:8080/hooks/plans]
