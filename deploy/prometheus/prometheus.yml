# What to add to Prometheus's config. A daemon that listens beyond loopback wants its token:
#     authorization: {credentials_file: /etc/prometheus/cacheprint-token}
rule_files: [rules.yml]

scrape_configs:
  - job_name: cacheprint
    static_configs:
      - targets: [127.0.0.1:9380]
  - job_name: cacheprint-agent
    static_configs:
      - targets: [127.0.0.1:9381]
