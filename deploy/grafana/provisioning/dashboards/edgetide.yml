apiVersion: 1
providers:
  - name: edgetide
    type: file
    options: {path: /var/lib/grafana/dashboards}
