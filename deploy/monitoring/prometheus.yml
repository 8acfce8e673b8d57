# For compose.yaml. Elsewhere change the targets, and keep the job's name: the alerts use it.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: eccstream
    static_configs:
      - targets: ["wrap:7100", "unwrap:7100"]
