global:
  scrape_interval: 15s  # keep this under half of the monitor's --hold
  evaluation_interval: 15s
rule_files: [rules.yml]
scrape_configs:
  - job_name: edgetide
    # The monitor gives vertex ids and sentences only for its page password, which it takes as a bearer token too.
    basic_auth: {username: prometheus, password_file: /run/secrets/page-password}
    honor_labels: true  # a label that a rule gives, such as `team`, wins over a target's label of that name
    static_configs:
      - targets: [monitor:9464]
alerting:
  alertmanagers:
    - static_configs:
        - targets: [alertmanager:9093]
