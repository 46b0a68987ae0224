global:
  scrape_interval: 15s  # keep this under half of the monitor's --hold
  evaluation_interval: 15s
rule_files: [rules.yml]
scrape_configs:
  - job_name: edgetide
    static_configs:
      - targets: [monitor:9464]
alerting:
  alertmanagers:
    - static_configs:
        - targets: [alertmanager:9093]
