# Merge this into the configuration of a Prometheus in the namespace monitoring.
rule_files: [alerts.yml]

scrape_configs:
  - job_name: eccstream
    scrape_interval: 15s
    dns_sd_configs:
      - names: [eccstream-metrics.default.svc.cluster.local] # default is the daemon's namespace
        type: A
        port: 7100
