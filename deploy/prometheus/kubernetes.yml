# The scrape job for deploy/kubernetes/edgetide.yml. With the Prometheus Operator, apply podmonitor.yml instead.
# Mount the key EDGETIDE_PAGE_PASSWORD of the Secret `edgetide` in Prometheus's pod, as the file that is named below.
scrape_configs:
  - job_name: edgetide
    basic_auth: {username: prometheus, password_file: /run/secrets/page-password}
    honor_labels: true  # a label that a rule gives, such as `team`, wins over a target's label of that name
    kubernetes_sd_configs:
      - role: pod
    relabel_configs:
      - source_labels: [__meta_kubernetes_pod_label_app, __meta_kubernetes_pod_container_port_name]
        regex: edgetide;http
        action: keep
