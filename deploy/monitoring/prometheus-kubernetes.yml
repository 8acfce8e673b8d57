# Merge this into the configuration of a Prometheus in the namespace monitoring.
rule_files: [alerts.yml]

scrape_configs:
  - job_name: eccstream
    scrape_interval: 15s
    dns_sd_configs:
      - names: # default is the daemons' namespace
          - eccstream-metrics.default.svc.cluster.local
          - eccstream-guard.default.svc.cluster.local
        type: A
        port: 7100
